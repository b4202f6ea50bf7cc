"""Calls functions in new Python processes, and passes on what they tell their listener.

Ray and MLflow read their settings once, from the environment, and put in handlers, loggers and hooks for good. A sweep
that runs in a process of its own leaves none of that with its caller, and finds none of the caller's in its way.
A pool of `multiprocessing` or `loky` would leave its resource trackers behind, and the first runs the caller's script.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import IO, Any, Self, TypeVar

from sweep.running.garbage import collect_less
from sweep.running.progress import Listener, Status, send_notes_to
from transceiver.core.errors import InputError

T = TypeVar("T")

_RETURNED, _RAISED = "returned", "raised"  # the other kinds of message are a listener's methods
_LOOK_SECONDS = 0.5


class Processes:
    """When the block or the caller ends, they are interrupted and tidy up. A second interrupt kills them."""

    def __init__(self, count: int, listener: Listener) -> None:
        self._listener, self._children, self._own = listener, [_start() for _ in range(count)], threading.local()
        # Each has a thread here. An interrupt never lands in that, and so never in the middle of a message.
        free = list(self._children)
        self._threads = ThreadPoolExecutor(count, initializer=lambda: setattr(self._own, "child", free.pop()))

    def submit(self, function: Callable[[Listener], T]) -> Future[T]:
        """The function and its result must pickle."""
        return self._threads.submit(self._call, pickle.dumps((function, self._listener.is_live)))

    def call(self, function: Callable[[Listener], T]) -> T:
        """The same, waiting for the result."""
        future = self.submit(function)
        while not future.done():  # a signal that another thread took is noticed only on waking
            wait([future], _LOOK_SECONDS)
        return future.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            self._threads.shutdown(wait=False, cancel_futures=True)
            for child in self._children:
                child.terminate()
            if kind is KeyboardInterrupt:
                self._listener.show(Status("Stopping"))
            self._threads.shutdown()
            for child in self._children:
                child.communicate()
        finally:
            for child in self._children:
                child.kill()
                child.wait()

    def _call(self, request: bytes) -> Any:
        child = self._own.child
        with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
            child.stdin.write(request)
            child.stdin.flush()
            while (message := pickle.load(child.stdout))[0] not in (_RETURNED, _RAISED):
                getattr(self._listener, message[0])(message[1])
            ending, value = message
            if ending == _RAISED:
                raise value
            return value
        raise RuntimeError(f"A process of the sweep ended with code {child.wait()}. Finished trials are kept.")


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({os.getpid()})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # or Ctrl-C would reach it twice: from the terminal, and from us
    )


class _Sender:
    """The listener in the new process."""

    is_live = False

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def say(self, line: str) -> None:
        self.send("say", line)

    def warn(self, line: str) -> None:
        self.send("warn", line)

    def show(self, status: Status | None) -> None:
        self.send("show", status)

    def send(self, kind: str, value: object) -> None:
        with contextlib.suppress(BrokenPipeError):  # the caller has died, and tidying up must go on
            self._stream.write(pickle.dumps((kind, value)))  # in one piece, since MLflow's thread sends too
            self._stream.flush()


def serve(caller: int) -> None:
    """The new process. It takes the two pipes for itself, so that nothing that it starts or prints gets into them."""
    collect_less()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    sender = _Sender(replies)
    send_notes_to(lambda note, level: sender.warn(note) if level >= logging.WARNING else sender.say(note))
    with contextlib.suppress(KeyboardInterrupt, EOFError):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            threading.Thread(target=_end_with, args=(caller,), daemon=True).start()
            while True:
                function, sender.is_live = pickle.load(requests)
                try:
                    sender.send(_RETURNED, function(sender))
                except Exception as error:
                    sender.send(_RAISED, _portable(error))
        finally:  # the pipe's end and the signal come together, and the later must not interrupt the exit
            signal.signal(signal.SIGTERM, lambda *_: None)
    with contextlib.suppress(BrokenPipeError):
        replies.close()


def _end_with(caller: int) -> None:
    while os.getppid() == caller:
        time.sleep(_LOOK_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)


def _portable(error: Exception) -> Exception:
    """Not every exception unpickles, and one of Ray's or MLflow's would import them into the caller."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, OSError):
        return OSError(str(error))
    return RuntimeError(f"A process of the sweep failed.\n{''.join(traceback.format_exception(error))}")
