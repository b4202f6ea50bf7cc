"""The points and filters that a design begins with, and that a baseline keeps."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from transceiver.signal.fourier_filter import coefficients_of, sample_times, windowed_rrc
from transceiver.signal.rrc import rrc_pulse
from transceiver.systems.fourier.link import Shapes
from transceiver.systems.fourier.race import untrained_rate, winner, within_aclr
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.transmitter.frame import zadoff_chu
from transceiver.transmitter.standard_constellations import apsk, label_bits, pam, qam

_TRIAL_BLOCKS = 16  # on which two users' starts are compared, if there is nothing else to choose
_ROLL_OFFS = (0, 0.05, 0.1, 0.25)
_SIZES, _APSK_SIZES = range(1, 9), (4, 5, 6)  # in bits
_AXIS_SIZES = range(1, 7)  # of a user who has little more than one axis


def starting_shapes(settings: ShapingSettings) -> Shapes:
    """All but the papers' baselines start within the ACLR limit."""
    bits = settings.bits_per_symbol
    if not settings.has_network:
        assert bits
        taps = windowed_rrc(settings.roll_off, settings.filter_span, settings.samples_per_symbol)
        rrc = coefficients_of(taps, 2 * settings.harmonics + 1, settings.filter_span)
        return _shapes(settings, [qam(bits)], [rrc], rrc)
    if len(settings.user_weights) > 1:
        # Training does not find its way from one kind of sharing to the other, so it begins with the better.
        starts = [start for size in ([bits] if bits else _AXIS_SIZES) for start in _pairs(settings, size)]
        if settings.clips or not bits:
            return winner(settings, lambda start: start, starts)
        limited = [within_aclr(settings, start) for start in starts]
        return max(limited, key=lambda shapes: untrained_rate(settings, shapes, _TRIAL_BLOCKS))
    if not settings.races:
        assert bits
        return within_aclr(settings, _single(settings, qam(bits), settings.roll_off, settings.roll_off))
    sizes = [bits] if bits else _SIZES
    standard = [qam(size) for size in sizes] + [apsk(size) for size in sizes if size in _APSK_SIZES]
    return winner(settings, partial(_single, settings), standard, _ROLL_OFFS, _ROLL_OFFS)


def _shapes(settings: ShapingSettings, points: list[np.ndarray], tx: list[Tensor], rx: Tensor) -> Shapes:
    return Shapes(list(map(torch.from_numpy, points)), tx, rx, zadoff_chu(settings.pilots))


def _rrc(settings: ShapingSettings, roll_off: float) -> Tensor:
    """With no window, so that it leaves the noise white."""
    taps = rrc_pulse(roll_off, sample_times(settings.filter_span, settings.samples_per_symbol).numpy())
    return coefficients_of(torch.from_numpy(taps), 2 * settings.harmonics + 1, settings.filter_span)


def _single(settings: ShapingSettings, points: np.ndarray, tx_roll_off: float, rx_roll_off: float) -> Shapes:
    return _shapes(settings, [points], [_rrc(settings, tx_roll_off)], _rrc(settings, rx_roll_off))


def _pairs(settings: ShapingSettings, bits_per_symbol: int) -> list[Shapes]:
    """The ways in which two users can share the band."""
    flat = _rrc(settings, settings.roll_off)
    starts = [_shapes(settings, *_vestigial_pair(bits_per_symbol, flat, settings.filter_span), flat)]
    if bits_per_symbol > 1:
        weak, strong = _uneven_pair(bits_per_symbol)
        weak = weak if settings.bits_per_symbol else pam(1)
        starts += [_shapes(settings, pair, [flat, flat], flat) for pair in ([weak, strong], [strong, weak])]
    return starts


def _vestigial_pair(bits_per_symbol: int, flat: Tensor, span: int) -> tuple[list[np.ndarray], list[Tensor]]:
    """PAM on two axes, through filters that lean to opposite sides of the band, so that neither disturbs the other."""
    frequency = ((torch.arange(len(flat)) - len(flat) // 2) / span).clamp(-0.5, 0.5)
    levels = pam(bits_per_symbol)
    return [levels, 1j * levels], [flat * torch.cos(math.pi / 2 * (0.5 + side * frequency)) for side in (1, -1)]


def _uneven_pair(bits_per_symbol: int) -> list[np.ndarray]:
    """One user sends a single bit. The other has one more beside it, and the second axis to itself."""
    signs = 1 - 2 * label_bits(bits_per_symbol)
    return [signs[:, 0] + 0j, (signs[:, -1] + 1j * 3**0.5 * pam(bits_per_symbol - 1).repeat(2)) / 2]
