"""A tracking server that turns us away is told from one that is not there."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


class Refusal(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(self.server.status)

    def log_message(self, *_):
        pass


@pytest.mark.parametrize(("status", "is_login"), [(401, True), (403, True), (404, False)])
def test_a_refused_login_is_known_by_its_status(status, is_login, put, sweep):
    put({}, 10.0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Refusal) as server:
        server.status = status
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        result = sweep("sync", "e", "--tracking-uri", f"http://127.0.0.1:{server.server_port}")
        server.shutdown()
    assert (result.returncode, "it refuses the login" in result.stderr) == (2, is_login)


def test_a_server_that_is_not_there_does_not_answer(put, sweep, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    put({}, 10.0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = sweep("sync", "e", "--tracking-uri", f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert (result.returncode, "it does not answer" in result.stderr) == (2, True)
