"""The standard constellations. A point's index is its label, most significant bit first."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]


class _Rings(NamedTuple):
    radii: tuple[float, ...]
    ring: str  # of each label; 1 is innermost
    steps_per_turn: int
    phase: tuple[int, ...]  # of each label, in steps


# DVB-S2 and S2X (ETSI EN 302 307) by bits per symbol, with the radii for code rate 3/4.
# fmt: off
_DVB = {
    4: _Rings((1, 2.85), "2222222222221111", 24, (3, 21, 9, 15, 1, 23, 11, 13, 5, 19, 7, 17, 3, 21, 9, 15)),
    5: _Rings((1, 2.84, 5.27), "22222222333333332121212133333333", 48, (
        6, 10, 42, 38, 18, 14, 30, 34, 3, 9, 42, 36, 18, 12, 27, 33,
        2, 6, 46, 42, 22, 18, 26, 30, 0, 6, 45, 39, 21, 15, 24, 30)),
    6: _Rings((1, 2.2, 3.6, 5.2), "2423443324234433142314231423142324234433242344331423142314231423", 160, (
        125, 140, 135, 140, 124, 132, 124, 132, 115, 100, 105, 100, 116, 108, 116, 108,
        130, 148, 145, 148, 150, 156, 155, 156, 110, 92, 95, 92, 90, 84, 85, 84,
        35, 20, 25, 20, 36, 28, 36, 28, 45, 60, 55, 60, 44, 52, 44, 52,
        30, 12, 15, 12, 10, 4, 5, 4, 50, 68, 65, 68, 70, 76, 75, 76)),
}
# fmt: on


def apsk(bits_per_symbol: int) -> Points:
    """DVB's APSK for 4 to 6 bits, and otherwise `rings`."""
    if not (dvb := _DVB.get(bits_per_symbol)):
        return rings(bits_per_symbol)
    radius = np.array([dvb.radii[int(ring) - 1] for ring in dvb.ring])
    return _unit_power(radius * np.exp(2j * np.pi * np.array(dvb.phase) / dvb.steps_per_turn))


def rings(bits_per_symbol: int) -> Points:
    """Gray-labelled rings of equal size: 4 of 16 points for 6 bits. PSK up to 3 bits."""
    return _gray_rings(bits_per_symbol, max(bits_per_symbol // 2 - 1, 0))


def spokes(bits_per_symbol: int) -> Points:
    """The same with twice the rings, so with wide gaps in angle: 8 of 8 points for 6 bits."""
    return _gray_rings(bits_per_symbol, bits_per_symbol // 2)


def qam(bits_per_symbol: int) -> Points:
    """QAM labelled as in 5G NR: even bits choose I, odd bits Q. Rectangular for an odd count."""
    signs = 1 - 2 * label_bits(bits_per_symbol)
    return _unit_power(_pam(signs[:, 0::2]) + 1j * _pam(signs[:, 1::2]))


def cross(bits_per_symbol: int) -> Points:
    """QAM without corners, for an odd count from 5 on. The rectangle's outer columns move to its top and bottom."""
    if not has_cross(bits_per_symbol):
        return qam(bits_per_symbol)
    signs, s = 1 - 2 * label_bits(bits_per_symbol), 2 ** (bits_per_symbol // 2 - 1)
    i, q = abs(_pam(signs[:, 0::2])), abs(_pam(signs[:, 1::2]))
    moved = np.where(q > s, (i - 2 * s) + 1j * (4 * s - q), (4 * s - i) + 1j * (q + 2 * s))
    points = np.where(i > 3 * s, moved, i + 1j * q)
    return _unit_power(signs[:, 0] * points.real + 1j * signs[:, 1] * points.imag)


def has_cross(bits_per_symbol: int) -> bool:
    """Whether it differs from `qam`."""
    return bits_per_symbol >= 5 and bits_per_symbol % 2 == 1


def pam(bits_per_symbol: int) -> Points:
    """Gray-labelled points on the real axis."""
    return _unit_power(_pam(1 - 2 * label_bits(bits_per_symbol)) + 0j)


def label_bits(bits_per_symbol: int) -> NDArray[np.int64]:
    """The bits [label, K] of every label."""
    return np.arange(2**bits_per_symbol)[:, None] >> np.arange(bits_per_symbol)[::-1] & 1


def _gray_rings(bits_per_symbol: int, ring_bits: int) -> Points:
    per_ring = 2 ** (bits_per_symbol - ring_bits)
    ring, place = np.divmod(np.arange(2**bits_per_symbol), per_ring)
    return _unit_power((1.5 + _gray_rank(ring)) * np.exp(2j * np.pi * (_gray_rank(place) + 0.5) / per_ring))


def _pam(signs: NDArray[np.int64]) -> NDArray[np.float64]:
    level = np.zeros(len(signs))
    for depth, sign in enumerate(signs.T[::-1]):
        level = sign * (2**depth - level)
    return level


def _gray_rank(code: NDArray[np.int64]) -> NDArray[np.int64]:
    """The place of each word in the Gray sequence."""
    return np.asarray(np.bitwise_xor.reduce(code[:, None] >> np.arange(16), axis=1))


def _unit_power(points: NDArray[np.complexfloating]) -> Points:
    return np.asarray(points / np.sqrt(np.mean(np.abs(points) ** 2)), dtype=np.complex128)


STANDARD_CONSTELLATIONS = {"apsk": apsk, "qam": qam, "cross": cross}
STARTS = STANDARD_CONSTELLATIONS | {"rings": rings, "spokes": spokes}  # only the standard ones are baselines
