"""The peak canceller while it is trained, when its thresholds and pulses follow from a few parameters."""

import math

import torch
from torch import Tensor, nn

from transceiver.parts import LinkInfo
from transceiver.signal.oversampling import fine_steps
from transceiver.transmitter.peak_reduction import PeakReduction
from transceiver.transmitter.peak_reduction.block import PeakCanceller

_FREE_START_DB, _FREE_CEILING_DB = 3.5, 15.0  # of the thresholds, when there is no PAPR limit
_UNDER_LIMIT_DB = 0.05
# Neighbouring peaks share their pulses, so the first half of the passes take a little off many of them.
_EARLY_GAIN, _EARLY_DEPTH_DB = 0.5, 0.55
_LEVEL_PACE_DB, _OFFSET_PACE_DB = 8.7, 1.7  # for a unit of the parameter
_KAISER_BETA, _KAISER_SKIRT = 4.0, 2.1  # the window widens a pulse's band by the latter over its span


class TunedCanceller(PeakCanceller):
    """No threshold rises above the PAPR limit, and the last pass takes off a peak's whole excess.

    So the limit also holds for peaks that are too rare for training to see.
    """

    standard: Tensor  # [place, tap]
    basis: Tensor  # [shape, place · tap]

    def __init__(self, part: PeakReduction, link: LinkInfo, papr_limit_db: float | None) -> None:
        super().__init__(link, part.passes, part.span)
        self.part = part
        self.ceiling_db = _FREE_CEILING_DB if papr_limit_db is None else papr_limit_db - _UNDER_LIMIT_DB
        depth_db = _FREE_CEILING_DB - _FREE_START_DB if papr_limit_db is None else 3 * _UNDER_LIMIT_DB
        is_early = torch.arange(part.passes) < part.passes // 2
        self.depth = nn.Parameter(torch.tensor(depth_db / _LEVEL_PACE_DB))
        self.offsets = nn.Parameter(is_early * _EARLY_DEPTH_DB / _OFFSET_PACE_DB)
        self.gains = nn.Parameter(torch.where(is_early, _EARLY_GAIN, 1.0)[:-1])
        standard, basis = _shapes(link, part.span)
        self.register_buffer("standard", standard.float(), persistent=False)
        self.register_buffer("basis", basis.flatten(1).float(), persistent=False)
        self.weights = nn.Parameter(torch.zeros(part.passes, len(basis)), requires_grad=part.method == "learned")

    def coefficients(self) -> tuple[Tensor, Tensor]:
        levels_db = self.ceiling_db - (_LEVEL_PACE_DB * self.depth + _OFFSET_PACE_DB * self.offsets).abs()
        gains = nn.functional.pad(self.gains, (0, 1), value=1)
        pulses = gains[:, None, None] * self.standard + (self.weights @ self.basis).view_as(self.pulses)
        return 10 ** (levels_db / 20) / math.sqrt(self.link.samples_per_symbol), pulses

    def finished(self) -> PeakCanceller:
        """The same circuit, with nothing but its values."""
        canceller = self.part.build(self.link).to(self.pulses.device)
        canceller.thresholds, canceller.pulses = (values.detach() for values in self.coefficients())
        return canceller


def _shapes(link: LinkInfo, span: int) -> tuple[Tensor, Tensor]:
    """A windowed sinc that fills the band [place, tap], and the shapes [shape, place, tap] that may be added to it.

    Those are windowed waves within the band that are 0 at the peak. A band under two symbol rates wide repeats only
    once when it is sampled, so one cosine and one sine of the peak's place hold all that the place can be worth.
    """
    m, steps, band = link.samples_per_symbol, fine_steps(link.samples_per_symbol), 1 + link.excess_bandwidth
    place = torch.arange(m * steps, dtype=torch.float64)[:, None]
    time = (torch.arange(span * m) - (span * m // 2 - 1) - place % steps / steps) / m  # from the peak, in symbols
    window = torch.special.i0(_KAISER_BETA * (1 - (2 * time / span) ** 2).relu().sqrt())
    window = window / window.max()
    standard = torch.sinc((band - _KAISER_SKIRT / span) * time) * window

    frequency = torch.arange(0, band / 2 + 1 / span, 0.8 / span, dtype=torch.float64)[:, None, None]
    size = 2 / len(frequency) * (1 + (frequency / (band / 2 - 0.5 / span)) ** 24).rsqrt()  # small where it would leak
    angle = 2 * math.pi * frequency * time
    waves = torch.cat([size * (angle.cos() * window - standard), size * angle.sin() * window])
    turn = 2 * math.pi * place / (m * steps)
    return standard, torch.cat([waves, waves * turn.cos(), waves * turn.sin()])
