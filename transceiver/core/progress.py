"""How far a long measurement has got, for whoever waits for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(share: float) -> None:
    """About this share of the measurement is done."""
    if listener := _listener.get():
        listener(min(share, 1.0))


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """It is called often, and from the thread that measures."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
