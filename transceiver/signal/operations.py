"""The real multiplications that common operations take."""

import math

TURN = 6  # by an angle: its sine and cosine, and a complex product


def neighbour_sum_cost(window: float, symbols: int) -> int:
    """For each real value."""
    return min(2 * int(8 * window), symbols - 1)


def fft_cost(size: int) -> float:
    """In all."""
    return 2 * size * math.log2(size)
