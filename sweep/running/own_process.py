"""Calls a function in a new Python process, and passes on what it tells its listener.

Ray and MLflow read their settings once, from the environment, and put in handlers, loggers and hooks for good. A sweep
that runs in a process of its own leaves none of that with its caller, and finds none of the caller's in its way.
"""

import contextlib
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, TypeVar

from sweep.running.garbage import collect_less
from sweep.running.progress import Listener, Status, send_notes_to
from transceiver.core.errors import InputError

T = TypeVar("T")

_Message = tuple[str, Any]  # a listener's method and its argument, or how the call ended
_RETURNED, _RAISED, _GONE = "returned", "raised", "gone"
_WAKE_SECONDS = 0.5  # a signal that another thread took is noticed only on waking


def call_in_own_process(function: Callable[[Listener], T], listener: Listener) -> T:
    """Returns or raises what `function` does. It and its result must pickle.

    If the caller is interrupted or dies, the function is interrupted and tidies up. A second interrupt kills it.
    """
    request = pickle.dumps(function)
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": search_path},
        start_new_session=True,  # or Ctrl-C would reach it twice: from the terminal, and from us
    )
    assert child.stdin
    messages = queue.SimpleQueue[_Message]()
    # An interrupt never lands in this thread, and so never in the middle of a message.
    threading.Thread(target=_receive, args=(child.stdout, messages), daemon=True).start()
    try:
        with contextlib.suppress(BrokenPipeError):
            child.stdin.write(request + pickle.dumps(listener.is_live))
            child.stdin.flush()
        ending, value = _relay(messages, listener)
        child.wait()
    except BaseException:
        _interrupt(child.stdin)
        if child.poll() is None:
            listener.show(Status("Stopping"))
            _relay(messages, listener)
            child.wait()
        raise
    finally:
        child.kill()
        child.wait()
        _interrupt(child.stdin)
    if ending == _GONE:
        raise RuntimeError(f"The sweep's process ended with code {child.returncode}. Finished trials are kept.")
    if ending == _RAISED:
        raise value
    return value  # type: ignore[no-any-return]


def _receive(stream: IO[bytes], messages: queue.SimpleQueue[_Message]) -> None:
    try:
        with stream, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(stream))
    finally:
        messages.put((_GONE, None))


def _relay(messages: queue.SimpleQueue[_Message], listener: Listener) -> _Message:
    """Gives the listener its messages, and returns the one that ends the call."""
    while True:
        with contextlib.suppress(queue.Empty):
            kind, value = messages.get(timeout=_WAKE_SECONDS)
            if kind == _GONE:
                messages.put((kind, value))  # an interrupt may make us wait for it once more
            if kind in (_RETURNED, _RAISED, _GONE):
                return kind, value
            getattr(listener, kind)(value)


def _interrupt(pipe: IO[bytes]) -> None:
    """Closing alone would not do: a process that the caller has forked holds the pipe open too."""
    with contextlib.suppress(OSError, ValueError), pipe:
        pipe.write(b"\n")


class _Sender:
    """The listener in the new process."""

    def __init__(self, stream: IO[bytes], is_live: bool) -> None:
        self._stream, self.is_live = stream, is_live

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


def serve() -> None:
    """The new process. It takes the two pipes for itself, so that nothing that it starts or prints gets into them."""
    collect_less()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)

    def interrupt_when_asked() -> None:
        os.read(requests.fileno(), 1)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    with contextlib.suppress(KeyboardInterrupt, EOFError):
        function, sender = pickle.load(requests), _Sender(replies, is_live=pickle.load(requests))
        threading.Thread(target=interrupt_when_asked, daemon=True).start()
        send_notes_to(lambda note, level: sender.warn(note) if level >= logging.WARNING else sender.say(note))
        ending: _Message
        try:
            ending = _RETURNED, function(sender)
        except Exception as error:
            ending = _RAISED, _portable(error)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sender.send(*ending)
    with contextlib.suppress(BrokenPipeError):
        replies.close()


def _portable(error: Exception) -> Exception:
    """Not every exception unpickles, and one of Ray's or MLflow's would import them into the caller."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, OSError):
        return OSError(str(error))
    return RuntimeError(f"The sweep's process failed.\n{''.join(traceback.format_exception(error))}")
