"""Who may use the workbench's server, and which files it reaches."""

import http.client
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from bench.browser import workbench
from epivane import EpivaneError
from epivane.cli.app import run
from epivane.workbench import folder
from epivane.workbench.guard import MAX_UPLOAD_BYTES
from epivane.workbench.model_file import ModelFile
from epivane.workbench.state import STATE_FILE, Inputs, State
from epivane.workbench.tasks import deciding, fitting, growth, previewing, reading

SOCKET = "_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPLOAD = "_nicegui/client/none/upload/1"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    (place := tmp_path_factory.mktemp("served") / "inside").mkdir()
    for path in (place / "own.csv", place.parent / "secret.csv"):
        path.write_text("classified")
    with workbench(place) as (address, process):
        yield urlsplit(address), process


def ask(server, path="", method="GET", token=None, **headers):
    address = server[0]
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    headers = {"Origin": f"http://{address.netloc}"} | headers
    connection.request(method, (token or address.path) + path, headers={k: x for k, x in headers.items() if x})
    return connection.getresponse()


@pytest.mark.slow
class TestTheServer:
    def test_it_listens_on_loopback_alone(self, server):
        listening = [x.laddr for x in psutil.Process(server[1].pid).net_connections() if x.status == "LISTEN"]
        assert listening == [("127.0.0.1", server[0].port)]

    @pytest.mark.parametrize(
        ("path", "method", "headers", "status"),
        [("", "GET", {}, 200), ("model", "GET", {}, 200), (UPLOAD, "POST", {}, 404), (SOCKET, "GET", UPGRADE, 101)],
    )
    def test_pages_uploads_and_sockets_need_the_token_the_host_and_the_origin(
        self, server, path, method, headers, status
    ):
        assert ask(server, path, method, **headers).status == status
        port, token = server[0].port, server[0].path
        for wrong in ("/", f"{token[:-2]}/", f"{token[:-1]}0/", "/%C3%A9/"):
            assert ask(server, path, method, wrong, **headers).status == 403
        for host in (f"example.test:{port}", "127.0.0.1", f"127.0.0.1.example.test:{port}"):
            assert ask(server, path, method, Host=host, Origin=f"http://{host}", **headers).status == 403
        for origin in ("http://example.test", "null", f"http://127.0.0.1:{port + 1}"):
            assert ask(server, path, method, Origin=origin, **headers).status == 403
        assert ask(server, path, method, Origin=None, **headers).status == (200 if status == 200 else 403)

    def test_an_upload_past_the_limit_is_refused_before_it_is_read(self, server):
        response = ask(server, UPLOAD, "POST", **{"Content-Length": str(2 * MAX_UPLOAD_BYTES)})
        assert response.status == 413 and b"200 MB" in response.read()
        assert ask(server, UPLOAD, "POST", **{"Transfer-Encoding": "chunked"}).status == 411

    def test_no_file_is_served_and_no_other_page_may_frame_it(self, server):
        for path in ("own.csv", "../secret.csv", "%2e%2e/secret.csv", STATE_FILE):
            response = ask(server, path)
            assert response.status == 404 and b"classified" not in response.read()
        assert "frame-ancestors 'none'" in ask(server).headers["Content-Security-Policy"]

    def test_a_port_in_use_is_an_error(self, server, tmp_path, capsys):
        assert run(["app", tmp_path, "--port", str(server[0].port), "--no-browser"]) == 2
        assert "Leave out --port" in capsys.readouterr().err


@pytest.fixture
def secret(tmp_path, monkeypatch):
    """A file beside the workbench's folder, which holds links to it."""
    (tmp_path / "inside").mkdir()
    (path := tmp_path / "secret.csv").write_text("classified")
    monkeypatch.chdir(tmp_path / "inside")
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("link.csv", "link.epi", "link.nc"):
        Path(name).symlink_to(path)
    Path("up").symlink_to(tmp_path)
    return path


@pytest.mark.parametrize(
    "name", ["../secret.csv", "{}", "~/secret.csv", "link.csv", "up/secret.csv", "-", "http://x/y"]
)
def test_no_task_reaches_outside_the_folder(secret, name):
    name = name.format(secret)
    flags = [{"labels": name}, {"table": [f"x={name}"]}, {"table": [f"x = {name}:column"]}]
    calls = [
        lambda: fitting.fit(Inputs(name, [], {})),
        lambda: fitting.fit_view(name),
        lambda: ModelFile(name, State()),
        lambda: reading.as_understood(Inputs("", [name], {})),
        lambda: previewing.model_view("", Inputs("", [name], {}), None, {}),
        lambda: growth.growth("rt", Inputs("", [], {}), {"generation": name}),
        *(lambda x=x: previewing.model_checks("", Inputs("", [], x)) for x in flags),
        *(lambda x=x: deciding.answers("fit.nc", x) for x in ({"scenario": [f"a: {name}"]}, {"given": [name]})),
    ]
    for call in calls:
        with pytest.raises(EpivaneError, match="outside the workbench's folder"):
            call()


def test_flags_that_write_are_refused_and_links_are_neither_listed_nor_written_through(secret):
    with pytest.raises(EpivaneError, match="no --report"):
        fitting.fit(Inputs("model.epi", [], {"report": "page.html"}))
    assert folder.files((*folder.DATA, *folder.MODELS, *folder.FITS)) == []
    assert folder.store_upload("link.csv", b"new") == "link-2.csv"
    Path(STATE_FILE).symlink_to(secret)
    with pytest.raises(EpivaneError, match="outside"):
        State().save()
    assert secret.read_text() == "classified"


def test_an_upload_stays_in_the_folder_and_replaces_nothing(secret):
    names = ["../secret.csv", "..\\secret.csv", "/secret.csv", "--secret.csv", ".secret.csv"]
    assert {folder.store_upload(name, b"first") for name in names} == {"secret.csv"}
    assert folder.store_upload("secret.csv", b"second") == "secret-2.csv"
    assert Path("secret.csv").read_bytes() == b"first" and secret.read_text() == "classified"
