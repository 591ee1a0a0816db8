"""Data from a URL, kept in the cache folder."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import urlsplit

from epivane.errors import DownloadError, EpivaneError, warning
from epivane.readers.formats.cached_copy import CachedCopy
from epivane.readers.formats.content import Content

SILENCE_SECONDS = 30.0  # long enough for a server that builds the file on request
TOTAL_SECONDS = 600.0  # stops a server that trickles data for ever
FRESH_SECONDS = 3600.0  # surveillance files change daily, so a copy is not trusted for long
Parsed = TypeVar("Parsed")


def download(url: str, parse: Callable[[Content], Parsed], max_bytes: int, advice: str, refresh: bool = True) -> Parsed:
    """What `parse` makes of a URL's content, which is kept only if that succeeds. `advice` ends a failure's message.

    A copy older than FRESH_SECONDS is revalidated if `refresh`. It is used with a warning if the server is down or
    sends something unreadable, but not if the server says that the file is gone or forbidden.
    """
    name, copy = _public_name(url), CachedCopy(url)
    if copy.checked is not None and (not refresh or time.time() - copy.checked < FRESH_SECONDS):
        return parse(Content(name, copy.path.read_bytes(), [f"used the copy downloaded at {copy.when}"]))
    try:
        status, headers, data = _get(url, name, max_bytes, copy.conditions())
    except ConnectionError as error:
        return _fall_back(copy, name, parse, str(error), DownloadError(f"Can't download {name}: {error}. {advice}."))
    if status == HTTPStatus.NOT_MODIFIED and copy.checked is not None:
        copy.confirm()
        return parse(Content(name, copy.path.read_bytes()))
    if status != HTTPStatus.OK:
        cause = f"the server answered {status}"
        failure = DownloadError(f"Can't download {name}: {cause}. {advice}.")
        if status >= 500 or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS):
            return _fall_back(copy, name, parse, cause, failure)
        if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            copy.remove()
        raise failure
    try:
        parsed = parse(Content(name, data))
    except EpivaneError as error:
        return _fall_back(copy, name, parse, f"what it sends now can't be read: {str(error).rstrip('.')}", error)
    copy.replace(data, headers)
    return parsed


def _fall_back(
    copy: CachedCopy, name: str, parse: Callable[[Content], Parsed], cause: str, failure: EpivaneError
) -> Parsed:
    if copy.checked is not None:
        message = f"Can't download {name} ({cause}), so the copy of {copy.when} was used. Run again later."
        with suppress(EpivaneError):
            return parse(Content(name, copy.path.read_bytes(), warnings=[warning("stale-download", message)]))
    raise failure from None


def _public_name(url: str) -> str:
    """The URL without its password or query, which may hold a key, since the name is saved in shared results."""
    scheme, _, rest = url.split("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def _get(url: str, name: str, max_bytes: int, conditions: dict[str, str]) -> tuple[int, Mapping[str, str], bytes]:
    """The status, headers and body.

    Raises ConnectionError with a cause that is safe to show. The libraries' own messages quote the query.
    """
    import requests
    from urllib3.exceptions import HTTPError, ProtocolError

    deadline, data = time.monotonic() + TOTAL_SECONDS, bytearray()
    try:
        if "@" in urlsplit(url).netloc:
            raise ConnectionError("addresses with a user name are not supported")
        headers, hooks = {"User-Agent": "epivane", **conditions}, {"response": _close_redirect}
        with requests.get(url, headers=headers, hooks=hooks, timeout=SILENCE_SECONDS, stream=True) as response:
            if response.status_code != HTTPStatus.OK:
                return response.status_code, response.headers, b""
            promised = response.raw.length_remaining or 0
            # read1 returns whatever has arrived. iter_content would wait for a whole chunk, past the deadline.
            while max(promised, len(data)) <= max_bytes and (part := response.raw.read1(1 << 20, decode_content=True)):
                data += part
                if time.monotonic() > deadline:
                    raise ConnectionError("timed out")
    except ProtocolError:
        raise ConnectionError("the connection closed before the end of the file") from None
    except (OSError, HTTPError, ValueError) as error:
        raise ConnectionError(_root_cause(error)) from None
    if max(promised, len(data)) > max_bytes:
        raise DownloadError(f"{name} holds more than {max_bytes / 1e6:,.0f} MB, which is the limit for a data file.")
    return response.status_code, response.headers, bytes(data)


def _close_redirect(response: Any, **_: Any) -> None:
    """Otherwise requests reads a redirect's whole body, with no limit on its size or time."""
    if response.is_redirect:
        response.close()


def _root_cause(error: BaseException) -> str:
    while not isinstance(error, ConnectionError) and (inner := error.__cause__ or error.__context__):
        error = inner
    cause = str(error) if isinstance(error, ConnectionError | TimeoutError) else "the request failed"
    return getattr(error, "strerror", None) or cause
