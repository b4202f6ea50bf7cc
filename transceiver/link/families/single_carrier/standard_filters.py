"""The filters that a link starts from: RRC, the user's, or those designed by least squares. Loads no PyTorch."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from transceiver.core.units import from_db, shannon_ebn0_db, to_db
from transceiver.limits.mask.description import mask_of
from transceiver.link.settings import SingleCarrierSettings
from transceiver.signal.rrc import Array, rrc_taps
from transceiver.transmitter.settings import LEAST_SQUARES, own_taps

_BINS = 2**14
_OCCUPIED_SHARE = 0.999
_ACLR_ROOM_DB = 0.02
_CLIPPED_ROOM_DB = 1.5  # clipping takes power from within the band, and leaves what leaks
_CLIPPING_LEAKS_DB, _LEAST_SHARE = -73, 0.1  # by itself; and the share of the limit that the filter keeps even so
_MASK_ROOM_DB, _SE_ROOM = 0.5, 1.002
_ROLL_OFFS = np.linspace(1, 0, 21)  # as shares of the excess bandwidth
_DAMPINGS = np.concatenate([[0], np.logspace(-1, 12, 131)])
_WORKING_GAP_DB = 4  # from Shannon's limit to the noise that the receive filter is made for
_EVEN_DB = 0.01  # a narrower filter has higher peaks, so it must gain more than this


class _Demands(NamedTuple):
    """All that the filters depend on, which most designs of a grid share."""

    excess_bandwidth: float
    span: int
    samples_per_symbol: int
    leakage: float  # the most power outside the band, over that inside
    occupied_bandwidth: float  # in symbol rates
    mask: str
    symbol_rate_hz: float

    @classmethod
    def of(cls, settings: SingleCarrierSettings, is_clipped: bool) -> Self:
        leakage = from_db(min(settings.aclr_limit_db or np.inf, settings.amplifier.aclr_limit_db or np.inf))
        if is_clipped:
            leakage = max(leakage / from_db(_CLIPPED_ROOM_DB) - from_db(_CLIPPING_LEAKS_DB), _LEAST_SHARE * leakage)
        occupied = settings.bits_per_channel_use / settings.min_peak_se / _SE_ROOM if settings.min_peak_se else np.inf
        sizes = settings.excess_bandwidth, settings.filter_span, settings.samples_per_symbol
        return cls(
            *sizes, leakage / from_db(_ACLR_ROOM_DB), occupied, settings.spectrum_mask, settings.symbol_rate_ghz * 1e9
        )

    def are_met(self, taps: Array) -> bool:
        density = np.abs(np.fft.rfft(taps, _BINS)) ** 2
        frequency = np.fft.rfftfreq(_BINS, 1 / self.samples_per_symbol)
        beyond = np.cumsum(density[::-1])[::-1] - density / 2  # by the trapezoid rule, and exact where it is small
        edges = np.array([1 + self.excess_bandwidth, self.occupied_bandwidth]) / 2
        leaked, unoccupied = np.interp(edges, frequency, beyond / beyond[0])
        if leaked > self.leakage * (1 - leaked) or unoccupied > 1 - _OCCUPIED_SHARE:
            return False
        if not (mask := mask_of(self.mask)):
            return True
        allowed_db = np.minimum(*(mask.at(side * frequency * self.symbol_rate_hz) for side in (-1, 1)))
        level_db = 10 * np.log10(density / density.max() + 1e-30)
        return bool((level_db <= allowed_db - _MASK_ROOM_DB)[allowed_db < -_MASK_ROOM_DB].all())


def rrc_meets_limits(settings: SingleCarrierSettings, is_clipped: bool) -> bool:
    """Those on the spectrum."""
    return _rrc_meets(_Demands.of(settings, is_clipped))


def starting_taps(settings: SingleCarrierSettings) -> tuple[Array, Array]:
    """Those of the transmit filter and of the receive filter."""
    if settings.tx_taps == LEAST_SQUARES:
        tx_taps, rx_taps = _least_squares(settings)
    else:
        rrc = rrc_taps(settings.excess_bandwidth, settings.filter_span, settings.samples_per_symbol)
        tx_taps = _own_or(settings.tx_taps, rrc)
        rx_taps = rrc if tx_taps is rrc else tx_taps[::-1].copy()
    return tx_taps, _own_or(settings.rx_taps, rx_taps)


def _own_or(setting: str, usual: Array) -> Array:
    """The user's taps, with unit energy and in the middle of as many as `usual` has."""
    if not (own := own_taps(setting)):
        return usual
    spare = len(usual) - len(own.taps)
    return np.pad(own.taps / np.linalg.norm(own.taps), (spare // 2, spare - spare // 2))


def _least_squares(settings: SingleCarrierSettings) -> tuple[Array, Array]:
    """The transmit filter that is nearest to an RRC within the limits, and the receive filter with the least error.

    Of all roll-offs up to the excess bandwidth, it takes the one that loses least. If none will do, it is RRC.
    """
    bits = settings.bits_per_channel_use
    noise_variance = 1 / (bits * from_db(shannon_ebn0_db(bits) + _WORKING_GAP_DB))
    return _designed(_Demands.of(settings, settings.peak_reduction.is_on), noise_variance)


@lru_cache(1024)
def _rrc_meets(demands: _Demands) -> bool:
    return demands.are_met(rrc_taps(demands.excess_bandwidth, demands.span, demands.samples_per_symbol))


@lru_cache(16)
def _designed(demands: _Demands, noise_variance: float) -> tuple[Array, Array]:
    from transceiver.measure.spectrum import leakage_matrix

    m = demands.samples_per_symbol
    rrc = rrc_taps(demands.excess_bandwidth, demands.span, m)
    best, best_db = (rrc, rrc), -np.inf
    for roll_off in demands.excess_bandwidth * _ROLL_OFFS:
        shares, directions = np.linalg.eigh(leakage_matrix(len(rrc), 1 + roll_off, m).numpy())
        parts = directions.T @ rrc_taps(roll_off, demands.span, m)
        damped = (directions @ (parts / (1 + damping * shares.clip(0))) for damping in _DAMPINGS)
        if (tx := next(filter(demands.are_met, damped), None)) is None:
            continue
        rx, sinr_db = _receive_filter(tx := tx / np.linalg.norm(tx), m, noise_variance)
        if sinr_db < best_db + _EVEN_DB:
            break
        best, best_db = (tx, rx), sinr_db
    return best


def _receive_filter(tx: Array, samples_per_symbol: int, noise_variance: float) -> tuple[Array, float]:
    """The taps with the least mean squared error, and the SINR in dB that they leave."""
    from scipy.linalg import convolution_matrix

    at_symbols = convolution_matrix(tx, len(tx))[::samples_per_symbol]
    rx = np.linalg.solve(at_symbols.T @ at_symbols + noise_variance * np.eye(len(tx)), tx[::-1])
    gain = float(rx @ tx[::-1])
    return rx / np.linalg.norm(rx), to_db(gain / (1 - gain))
