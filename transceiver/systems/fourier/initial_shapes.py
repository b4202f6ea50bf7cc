"""The points and filters that a design begins with, and that a baseline keeps."""

import math

import numpy as np
import torch
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.units import from_db
from transceiver.measure.spectrum import series_leakage, within_leakage
from transceiver.signal.fir_filter import pulse_shape
from transceiver.signal.fourier_filter import coefficients_of, sample_times, windowed_rrc
from transceiver.systems.fourier.link import Link, Shapes, fair_rate
from transceiver.systems.fourier.settings import ReceiverSettings, ShapingSettings
from transceiver.transmitter.frame import zadoff_chu
from transceiver.transmitter.standard_constellations import label_bits, pam, qam

_TRIAL_BLOCKS = 16  # on which two users' starts are compared


def starting_shapes(settings: ShapingSettings) -> Shapes:
    """A learned design starts within its ACLR limit, and with a receive filter that leaves the noise white."""
    span, m, count = settings.filter_span, settings.samples_per_symbol, 2 * settings.harmonics + 1
    points, pilots = [qam(settings.bits_per_symbol)], zadoff_chu(settings.pilots)
    if settings.scheme != "learned":
        rrc = coefficients_of(windowed_rrc(settings.roll_off, span, m), count, span)
        return Shapes([torch.from_numpy(points[0])], [rrc], rrc, pilots)

    times = sample_times(span, m)
    rx = coefficients_of(pulse_shape(settings.roll_off, times), count, span)

    def within_limit(points: list[np.ndarray], tx: list[Tensor]) -> Shapes:
        if settings.aclr_limit_db is not None:
            leakage = series_leakage(count, span)
            tx = [within_leakage(one[:, None], leakage, settings.aclr_limit_db)[:, 0] for one in tx]
        return Shapes(list(map(torch.from_numpy, points)), tx, rx, pilots)

    if len(settings.user_weights) == 1:
        return within_limit(points, [rx])
    # Training does not find its way from one kind of sharing to the other, so it begins with the better.
    starts = [within_limit(*_vestigial_pair(settings.bits_per_symbol, rx, span))]
    if settings.bits_per_symbol > 1:
        uneven = _uneven_pair(settings.bits_per_symbol)
        starts += [within_limit(pair, [rx, rx]) for pair in (uneven, uneven[::-1])]
    return max(starts, key=lambda shapes: _untrained_rate(settings, shapes))


def _vestigial_pair(bits_per_symbol: int, flat: Tensor, span: int) -> tuple[list[np.ndarray], list[Tensor]]:
    """PAM on two axes, through filters that lean to opposite sides of the band, so that neither disturbs the other."""
    frequency = ((torch.arange(len(flat)) - len(flat) // 2) / span).clamp(-0.5, 0.5)
    levels = pam(bits_per_symbol)
    return [levels, 1j * levels], [flat * torch.cos(math.pi / 2 * (0.5 + side * frequency)) for side in (1, -1)]


def _uneven_pair(bits_per_symbol: int) -> list[np.ndarray]:
    """One user sends a single bit. The other has one more beside it, and the second axis to itself."""
    signs = 1 - 2 * label_bits(bits_per_symbol)
    return [signs[:, 0] + 0j, (signs[:, -1] + 1j * 3**0.5 * pam(bits_per_symbol - 1).repeat(2)) / 2]


@torch.no_grad()
def _untrained_rate(settings: ShapingSettings, shapes: Shapes) -> float:
    """The fair rate behind the default equaliser."""
    link = Link(settings.model_copy(update={"receiver": ReceiverSettings()}), shapes)
    noise_variance = torch.full((_TRIAL_BLOCKS,), from_db(-settings.snr_db))
    rates = link.rates(noise_variance, None, stream(0, "start", "cpu"))
    return float(fair_rate(rates.mean(0), settings))
