"""Memory management, set for a process that imports a million objects, keeps them all, and runs for days."""

import atexit
import ctypes
import gc
import platform

_ALLOCATIONS = 50_000  # between collections; Python's own 700 make a tenth of an import's time
_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """For a driver. glibc would give its many threads heaps of their own, whose holes no other thread can fill."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def collect_less() -> None:
    """For a process that is ours alone."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)  # or the exit spends a second on freeing them one by one
