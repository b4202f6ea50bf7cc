"""Compiling with Numba, which keeps the result on disk where it can."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """`njit(cache=True)`, but where the cache cannot be written, each process compiles for itself."""

    def decorate(function: F) -> F:
        dispatcher = njit(**options)(function)
        with contextlib.suppress(RuntimeError):  # Numba has found no folder that it may write to
            dispatcher._cache = _OptionalCache(function)  # type: ignore[no-untyped-call]
        return cast(F, dispatcher)

    return decorate


class _OptionalCache(FunctionCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except OSError:  # the disk is full, or a quota is used up
            # The index is written first, and may now lead to an older version's code.
            with contextlib.suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
