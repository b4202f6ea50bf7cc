"""The root-raised-cosine pulse. Loads no PyTorch."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def rrc_taps(roll_off: float, span: int, samples_per_symbol: int) -> Array:
    """Its span · samples_per_symbol + 1 taps, with unit energy."""
    length = span * samples_per_symbol
    taps = rrc_pulse(roll_off, (np.arange(length + 1) - length / 2) / samples_per_symbol)
    return np.asarray(taps / np.linalg.norm(taps))


def rrc_pulse(roll_off: float, t: Array) -> Array:
    """At these times, in symbols."""
    # The flat band plus the two cosine edges. Unlike the textbook quotient, this form has no 0/0.
    flat = (1 - roll_off) * np.sinc((1 - roll_off) * t)
    edges = sum(np.sinc(roll_off * t + q) * np.cos(np.pi * (t + q)) for q in (0.25, -0.25))
    return np.asarray(flat + roll_off * edges)
