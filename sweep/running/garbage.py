"""Python's garbage collector, set for a process that imports a million objects and keeps them all."""

import atexit
import gc

_ALLOCATIONS = 50_000  # between collections; Python's own 700 make a tenth of an import's time


def collect_less() -> None:
    """For a process that is ours alone."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)  # or the exit spends a second on freeing them one by one
