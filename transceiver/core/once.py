"""Working out a block's taps or points once in a training step, however many parts of the link ask for them."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar

import torch
from torch import Tensor

Block = TypeVar("Block")

_known: ContextVar[dict[object, Tensor] | None] = ContextVar("known", default=None)


@contextlib.contextmanager
def one_step() -> Iterator[None]:
    """No weight may change within it."""
    token = _known.set({})
    try:
        yield
    finally:
        _known.reset(token)


def once_a_step(method: Callable[[Block], Tensor]) -> Callable[[Block], Tensor]:
    """For a method whose answer follows from the block's weights alone."""

    @wraps(method)
    def remembering(block: Block) -> Tensor:
        if (known := _known.get()) is None:
            return method(block)
        key = block, method, torch.is_grad_enabled()
        if key not in known:
            known[key] = method(block)
        return known[key]

    return remembering
