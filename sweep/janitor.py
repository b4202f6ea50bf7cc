"""A temporary folder, and the processes that work in it, which go when their owner does, even after `kill -9`.

Run as a script, this is the process that waits for that. It imports nothing of wavesweep, and so stays small.
"""

import contextlib
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import psutil

_MARK = "WAVESWEEP_SCRATCH"
_PATIENCE_SECONDS = 5
_POLL_SECONDS = 0.05


@contextlib.contextmanager
def scratch_folder(prefix: str, parent: str | None = None, if_killed: str = "") -> Iterator[str]:
    """A new folder. At the end it is removed, and each process with its `mark` is killed.

    The user is told `if_killed` if this process dies within the block, and so can say nothing itself.
    """
    folder = tempfile.mkdtemp(prefix=prefix, dir=parent)
    # In a session of its own, where signals for our terminal or group do not reach it.
    with subprocess.Popen(
        [sys.executable, "-P", __file__, folder, if_killed], stdin=subprocess.PIPE, start_new_session=True
    ) as janitor:
        try:
            yield folder
        finally:
            _clear(folder)
            janitor.kill()


def mark(folder: str) -> dict[str, str]:
    """The environment that ties a process, and all that it starts, to a scratch folder."""
    return {_MARK: folder, "SPT_NOENV": "1"}  # or a process that sets its title, as Ray's do, writes over the mark


def _clear(folder: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (marked := _marked(folder)) and time.monotonic() < deadline:  # one may just have started another
        for process in marked:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        time.sleep(_POLL_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)


def _marked(folder: str) -> list[psutil.Process]:
    processes = psutil.process_iter(["environ"], ad_value={})
    return [process for process in processes if process.info["environ"].get(_MARK) == folder]


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to every process of a job
    sys.stdin.read()  # returns when the owner's end of the pipe closes, however it ended
    with contextlib.suppress(OSError):  # the terminal may have gone too
        print(sys.argv[2], end="", file=sys.stderr, flush=True)
    _clear(sys.argv[1])
