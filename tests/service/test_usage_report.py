"""A head keeps to itself. The only address that it is ever given for its report is a listener of this test."""

import select
import socket

import pytest
from stack import IMAGE_ENVIRONMENT, Stack, wait_for

pytestmark = pytest.mark.service

URL = "RAY_USAGE_STATS_REPORT_URL"


@pytest.mark.parametrize("as_in_the_image", [False, True])
def test_a_head_reports_with_statistics_off_but_not_from_the_image(as_in_the_image):
    stack = Stack()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        environment = {URL: f"http://127.0.0.1:{listener.getsockname()[1]}"}
        environment |= IMAGE_ENVIRONMENT if as_in_the_image else {}
        # On ports of its own, as the other tests' head may be up.
        ports = [
            "--port=6380",
            "--dashboard-port=8266",
            "--ray-client-server-port=6381",
            "--dashboard-agent-listen-port=0",
        ]
        head = stack.start("ray-head", *ports, healthy=False, **environment)
        log = stack.path / "ray/session_latest/logs/dashboard.log"
        try:
            wait_for(lambda: head.poll() or (log.exists() and "Usage reporting is disabled" in log.read_text()))
            assert head.poll() is None, stack.log("ray-head")
            was_called = bool(select.select([listener], [], [], 10)[0])  # the report follows that line at once
        finally:
            stack.close()
    assert was_called != as_in_the_image
