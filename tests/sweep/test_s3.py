"""Reading from a bucket whose object changes between two requests."""

import hashlib
import itertools
import random
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sweep.store.folder import Folder, StoreError


class Bucket(BaseHTTPRequestHandler):
    """Answers each request from the next of the server's `versions`. None is no object, and a number an error."""

    def do_HEAD(self):
        self.answer(send_body=False)

    def do_GET(self):
        self.answer(send_body=True)

    def answer(self, send_body):
        content = next(self.server.versions)
        if content is None or isinstance(content, int):
            status, body, headers = content or 404, b"", {}
        else:
            status, body, headers = 200, content, {"ETag": f'"{hashlib.sha256(content).hexdigest()}"'}
            if wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
                first, last = map(int, wanted.groups())
                body = content[first : last + 1]
                status = 206 if body else 416
                headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{len(content)}"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if send_body else b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def read(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "test")
        store = Folder.at(f"s3://{uuid.uuid4().hex}/runs")

        def read(versions):
            server.versions = itertools.chain(versions, itertools.repeat(versions[-1]))
            return store.read("file")

        yield read
        server.shutdown()


def content(size, seed):
    return None if size is None else random.Random(seed).randbytes(size)


@pytest.mark.parametrize("old_size", [0, 100, 200_000])
@pytest.mark.parametrize("new_size", [None, 0, 50, 100, 200_000, 300_000])
def test_a_file_that_is_replaced_or_removed_meanwhile_is_read_whole(read, old_size, new_size):
    old, new = content(old_size, seed=0), content(new_size, seed=1)
    for requests in range(1, 6):
        assert read([old] * requests + [new]) in (old, new)


def test_a_file_that_never_rests_is_an_error(read):
    with pytest.raises(StoreError, match="file was replaced during each of"):
        read([content(100 + seed, seed) for seed in range(100)])


def test_a_refusal_in_mid_read_is_told(read):
    with pytest.raises(StoreError, match="access is denied"):
        read([b"data", 403, b"data"])
