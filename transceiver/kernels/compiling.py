"""Compiling with Numba, which keeps the result on disk where it can."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """`njit(cache=True)`, but where no folder can hold the cache, each process compiles for itself."""

    def decorate(function: F) -> F:
        try:
            return cast(F, njit(cache=True, **options)(function))
        except RuntimeError:  # Numba has found no folder that it may write to
            return cast(F, njit(**options)(function))

    return decorate
