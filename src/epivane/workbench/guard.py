"""The checks on every request, which keep other people and other web pages out."""

import secrets
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_UPLOAD_BYTES = 200_000_000
TOO_LARGE = f"An upload may hold {MAX_UPLOAD_BYTES // 10**6} MB. Copy a larger file into the workbench's folder."
_FORM_BYTES = 10_000  # around an uploaded file
_HEADERS = {
    # The framework's page has inline scripts and styles, and compiles its templates.
    "Content-Security-Policy": "default-src 'self' data: blob: 'unsafe-inline'; "
    "script-src 'self' 'unsafe-inline' 'unsafe-eval'; form-action 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first part of every path. A cookie would also go to any other server on this computer."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self._hosts, self._token = app, (f"127.0.0.1:{port}", f"localhost:{port}"), token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan" or (refusal := self._refusal(scope)) is None:
            await self.app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(*refusal)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[Any, int] | None:
        headers, is_reading = Headers(scope=scope), scope.get("method") in ("GET", "HEAD")
        if (host := headers.get("host")) not in self._hosts:
            return "The workbench answers only at 127.0.0.1 and localhost.", 403
        if headers.get("origin", f"http://{host}" if is_reading else None) != f"http://{host}":
            return "The workbench answers only its own pages.", 403
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that 'epivane app' printed. It is new at each start.", 403
        if "transfer-encoding" in headers:
            return "An upload must state its length.", 411
        return (TOO_LARGE, 413) if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES + _FORM_BYTES else None
