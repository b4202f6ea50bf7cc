"""Conversions between decibels and power ratios."""

import math


def from_db(level_db: float) -> float:
    """The power ratio of a level."""
    return float(10 ** (level_db / 10))


def to_db(ratio: float) -> float:
    """The level of a power ratio."""
    return 10 * math.log10(ratio)


def shannon_ebn0_db(bits_per_channel_use: float) -> float:
    """The lowest Eb/N0 at which any code carries this rate over complex AWGN."""
    return to_db((2**bits_per_channel_use - 1) / bits_per_channel_use)


def shown_hz(frequency_hz: float) -> str:
    """As in `10 kHz`."""
    power = min(max(math.floor(math.log10(frequency_hz * 1.0005) / 3), 0), 3)
    return f"{frequency_hz / 1000**power:.4g} {('', 'k', 'M', 'G')[power]}Hz"
