import gzip
import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from epivane.api.data import data
from epivane.batch.constants import constants_of
from epivane.errors import DataError, warning_code
from epivane.hubs.hubverse import Hub
from epivane.hubs.rules import HubRules
from epivane.readers.formats import downloads, sources
from epivane.readers.options import DataOptions

TABLE = "date,cases\n2020-03-01,4\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.path == "/silent":
            self.server.done.wait(5)
        elif self.path == "/trickle":
            self.send_response(200)
            self.end_headers()
            with suppress(OSError):
                while not self.server.done.wait(0.01):
                    self.wfile.write(b"1")
        elif self.path == "/moved":
            self.send_response(302)
            self.send_header("Location", "/cases.csv")
            self.end_headers()
            self.server.done.wait(5)  # the body doesn't end
            self.server.redirect_ended = True
        elif self.path == "/compressed":
            self.send_response(200)
            self.send_header("Content-Encoding", "gzip")
            self.end_headers()
            self.wfile.write(gzip.compress(TABLE.encode() * 99))
        elif self.server.failing:
            self.send_error(self.server.failing)
        elif self.headers[self.server.validator[1]] == (version := str(hash(self.server.body))):
            self.send_response(304)
            self.end_headers()
        else:
            self.server.bodies += 1
            self.send_response(200)
            self.send_header(self.server.validator[0], version)
            self.send_header("Content-Length", str(len(self.server.body) + 9 * (self.path == "/short")))
            self.end_headers()
            self.wfile.write(self.server.body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIVANE_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.failing, server.done = 0, False, threading.Event()
        server.body, server.bodies, server.validator = TABLE, 0, ("ETag", "If-None-Match")
        server.redirect_ended = False
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.done.set()
        server.shutdown()


def test_a_download_is_cached_and_its_query_is_not_shown(server):
    first, second = (data(f"{server.url}/cases.csv?key=secret") for _ in range(2))
    assert (first.to_csv(), second.to_csv(), server.requests) == (TABLE, TABLE, 1)
    assert first.series["cases"].source == f"{server.url}/cases.csv, column 'cases'"


def test_an_old_copy_is_renewed_or_used_with_a_warning(server, monkeypatch):
    monkeypatch.setattr(downloads, "FRESH_SECONDS", -1)
    assert not data(server.url).warnings + data(server.url).warnings
    server.failing = 503
    stale = data(server.url)
    assert (stale.to_csv(), server.requests) == (TABLE, 3)
    assert "503" in stale.warnings[0]
    assert warning_code(stale.warnings[0]) == "stale-download"


@pytest.mark.parametrize("validator", [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")])
def test_a_file_is_sent_again_only_if_it_changed(server, monkeypatch, validator):
    monkeypatch.setattr(downloads, "FRESH_SECONDS", -1)
    server.validator = validator
    assert [data(server.url).to_csv() for _ in range(2)] == [TABLE, TABLE]
    assert (server.requests, server.bodies) == (2, 1)
    server.body = TABLE.replace("4", "5")
    assert data(server.url).to_csv() == server.body


@pytest.mark.parametrize("page", ["<html>Back soon</html>", "Down for maintenance\nBack soon\nSorry\n", "", '{"a": 1}'])
def test_a_notice_is_not_kept_and_does_not_replace_a_good_copy(server, monkeypatch, page):
    server.body = page
    with pytest.raises(DataError):
        data(server.url)
    server.body = TABLE
    assert data(server.url).to_csv() == TABLE
    monkeypatch.setattr(downloads, "FRESH_SECONDS", -1)
    server.body = page
    for _ in range(2):
        stale = data(server.url)
        assert (stale.to_csv(), warning_code(stale.warnings[0])) == (TABLE, "stale-download")


@pytest.mark.parametrize("status", [403, 404, 410])
def test_no_copy_stands_in_for_a_file_that_is_gone(server, monkeypatch, status):
    monkeypatch.setattr(downloads, "FRESH_SECONDS", -1)
    data(server.url)
    server.failing = status
    with pytest.raises(DataError, match=f"answered {status}"):
        data(server.url)


def test_the_body_of_a_redirect_is_not_read(server):
    assert data(f"{server.url}/moved").to_csv() == TABLE
    assert not server.redirect_ended


def test_old_copies_of_labels_constants_and_a_hubs_rules_are_reported(server, monkeypatch, write):
    monkeypatch.setattr(downloads, "FRESH_SECONDS", -1)
    task = {"task_ids": {}, "output_type": {"quantile": {"output_type_id": {"required": [0.5]}}}}
    uses = {
        "a,b\n": lambda: data(write(TABLE), labels=f"{server.url}/labels.csv").warnings,
        "place,population\na,9\nb,8\n": lambda: constants_of(server.url, "place", ["a"], {}, DataOptions())[1],
        json.dumps({"rounds": [{"round_id": "2020-03-01", "model_tasks": [task]}]}): (
            lambda: Hub(HubRules.read(f"{server.url}/tasks.json")).warnings()
        ),
    }
    for body, warnings in uses.items():
        server.body = body
        assert not warnings()
        server.body = "<html>Back soon</html>"
        assert list(map(warning_code, warnings())) == ["stale-download"]


@pytest.mark.parametrize(
    ("path", "cause"), [("/silent", "timed out"), ("/trickle", "timed out"), ("/short", "closed before the end")]
)
def test_a_failed_download_says_why_and_is_not_kept(server, monkeypatch, tmp_path, path, cause):
    monkeypatch.setattr(downloads, "SILENCE_SECONDS", 0.2 if path == "/silent" else 30)
    monkeypatch.setattr(downloads, "TOTAL_SECONDS", 0.2 if path == "/trickle" else 600)
    with pytest.raises(DataError, match=f"Can't download.*{cause}"):
        data(server.url + path)
    assert not list(tmp_path.glob("downloads/*"))


@pytest.mark.parametrize(("path", "limit"), [("/cases.csv", 10), ("/trickle", 10), ("/compressed", 1000)])
def test_a_download_stops_at_the_size_limit(server, monkeypatch, tmp_path, path, limit):
    monkeypatch.setattr(sources, "MAX_BYTES", limit)
    with pytest.raises(DataError, match="the limit for a data file"):
        data(server.url + path)
    assert not list(tmp_path.glob("downloads/*"))


def test_a_failure_shows_no_password_or_query(server):
    server.failing = 404
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        causes = {
            server.url: "answered 404",
            server.url.replace("//", "//me:secret@"): "user name",
            f"http://127.0.0.1:{unanswered.getsockname()[1]}": "refused",
            "http://127.0.0.1:port": "request failed",
        }
        for address, cause in causes.items():
            with pytest.raises(DataError, match=cause) as error:
                data(f"{address}/cases.csv?key=secret")
            assert "secret" not in str(error.value)
