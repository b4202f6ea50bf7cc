"""The distribution of a signal's instantaneous power, by counting samples."""

from collections.abc import Callable

import torch
from torch import Tensor

from transceiver.core.results import Curve
from transceiver.core.units import to_db

PAPR_PROBABILITY = 1e-5

_BINS_PER_DB = 1000
_LOWEST_DB, _HIGHEST_DB = -30, 40


class PowerDistribution:
    """A histogram of power in steps of 0.001 dB, so memory does not grow with the count of samples.

    `draw` gives fresh complex samples on each call, with a mean power within 20 dB or so of 1.
    """

    def __init__(self, draw: Callable[[], Tensor], samples: int) -> None:
        bins = (_HIGHEST_DB - _LOWEST_DB) * _BINS_PER_DB
        counts = torch.zeros(bins, dtype=torch.int64)
        self.samples, energy = 0, 0.0
        while self.samples < samples:
            signal = draw()
            power = (signal.real.square() + signal.imag.square()).flatten()
            self.samples += len(power)
            energy += float(power.sum())
            index = power.log10_().mul_(10 * _BINS_PER_DB).sub_(_LOWEST_DB * _BINS_PER_DB).clamp_(0, bins - 1)
            counts += torch.bincount(index.int(), minlength=bins).cpu()
        # For each bin's upper edge, in dB over the mean: the share of samples above it.
        self._edges_db = torch.arange(1, bins + 1).double() / _BINS_PER_DB + _LOWEST_DB - to_db(energy / self.samples)
        self._above = (self.samples - counts.cumsum(0)).double() / self.samples

    def level_db(self, probability: float = PAPR_PROBABILITY) -> float:
        """The power over its mean that this share of the samples exceed, rounded up to a bin's edge."""
        return float(self._edges_db[int((self._above > probability).sum())])

    def ccdf(self) -> Curve:
        """The share of samples above each level, from 0 dB in steps of 0.05 dB, as far as there are any."""
        levels_db = torch.arange(0, 2000, 5).double() / 100
        above = self._above[torch.searchsorted(self._edges_db, levels_db).clamp(max=len(self._above) - 1)]
        return Curve(levels_db[above > 0].tolist(), above[above > 0].tolist())
