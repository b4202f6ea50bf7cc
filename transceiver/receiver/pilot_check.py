"""Whether samples are what a receiver takes them for. A demapper is as sure of itself when they are not."""

import torch
from torch import Tensor

from transceiver.transmitter.frame import Frame

WRONG_SAMPLES = "their timing, scale or waveform is wrong, or the noise is too strong to decode"

_LATE = 0.01  # of a neighbour in each pilot, which a delay of a thirtieth of a symbol gives
_SURE = 4  # standard deviations


def pilot_misfit(blocks: Tensor, frame: Frame, noise_variance: float) -> str | None:
    """What is wrong with tracked blocks [block, symbol], if their noise has at most this variance."""
    errors = (blocks[:, frame.ptrs_index] - frame.ptrs).flatten()
    if (variance := float(errors.abs().square().mean())) > noise_variance * (1 + _SURE / len(errors) ** 0.5):
        return WRONG_SAMPLES
    slopes = (blocks.roll(-1, 1) - blocks.roll(1, 1))[:, frame.ptrs_index].flatten()
    power = float(slopes.abs().square().sum())
    late = float(torch.vdot(slopes, errors).real) / max(power, 1e-20)
    if abs(late) > _LATE + _SURE * (variance / 2 / max(power, 1e-20)) ** 0.5:
        return "they are early or late by a fraction of a symbol"
    return None
