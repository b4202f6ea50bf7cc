"""Lets a generator tell how far a measurement is, although that only calls back."""

import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Future, wait
from typing import TypedDict, TypeVar

from transceiver.core import progress

T = TypeVar("T")

REPORT_SECONDS = 2.0


class Measuring(TypedDict):
    """What a trial tells the driver during a long measurement."""

    measured: float  # the share that is done


def watched(measure: Callable[[], T]) -> Generator[Measuring, None, T]:
    """Gives the result of a call, which has a thread of its own. Once nobody waits, it ends when it next tells."""
    result, abandoned = Future[T](), threading.Event()
    share, since = 0.0, None

    def listen(done: float) -> None:
        nonlocal share, since
        if abandoned.is_set():
            raise CancelledError
        share, since = done, since or time.monotonic()

    def work() -> None:
        try:
            with progress.listening(listen):
                result.set_result(measure())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while not wait([result], REPORT_SECONDS).done:
            if since and time.monotonic() - since >= REPORT_SECONDS:
                yield Measuring(measured=share)
    finally:
        abandoned.set()
    return result.result()
