"""A symbol's likelihood, as a table over its magnitude and angle."""

import math

import torch
from torch import Tensor, nn

from transceiver.kernels.phase_trellis import LONG_STEP
from transceiver.receiver.trackers.trellis.grid import OUTLIERS, Grid, Level

_SCALE = 10.0  # keeps a product of eight within the range of a float32
_KEPT_VALUES = 2**25
_ROWS_AT_ONCE = 8
_FAINTEST = -30  # an exponent that is as good as none


class Tables:
    """Those of one constellation, each made when it is first needed.

    A table is flat. It has a row for each magnitude of a data symbol, and then for each of a pilot. A row goes twice
    round the circle, so that a symbol's likelihoods under all the grid's turns lie side by side.
    """

    def __init__(self, points: Tensor) -> None:
        self.points, self.grid = points.clone(), Grid(len(points))
        self._angles = self.grid.spacing * torch.arange(self.grid.size, device=points.device)
        self.circle = torch.stack([self._angles.cos(), self._angles.sin()])  # [2, turn]
        self._thermal: dict[int, Tensor] = {}
        self._tables: dict[tuple[int, int], Tensor] = {}

    def __getitem__(self, level: Level) -> Tensor:
        if (key := (level.along, level.across)) not in self._tables:
            if len(self._tables) * 4 * self.grid.size**2 >= _KEPT_VALUES:
                del self._tables[next(iter(self._tables))]
            self._tables[key] = self._table(*key)
        return self._tables[key]

    def starts(self, magnitude: Tensor, angle: Tensor, is_pilot: Tensor) -> Tensor:
        """Where each symbol's likelihoods begin in any table. The last row, which is flat, fills up a long step."""
        size = self.grid.size
        row = (size * magnitude).div_(2 + magnitude).round_().clamp_(max=size - 1).add_(is_pilot, alpha=size)
        column = (angle / self.grid.spacing).round_()
        column.sub_((column / size).floor_(), alpha=size)
        starts = column.add_(row, alpha=2 * size).nan_to_num_(0).int()
        return nn.functional.pad(starts, (0, -starts.shape[1] % LONG_STEP), value=(size - 1) * 2 * size)

    def _table(self, along: int, across: int) -> Tensor:
        """White phase noise blurs the thermal noise's table along the circle."""
        noises = self.grid.noises
        if along not in self._thermal:
            self._thermal[along] = torch.cat(
                [self._density(one, noises[along]) for one in (self.points, self.points.new_ones(1))]
            )
        apart = (self._angles[:, None] - self._angles).abs()
        apart = torch.minimum(apart, 2 * math.pi - apart)
        blur = (-apart.square() / (2 * max(noises[across] - noises[along], 1e-9))).clamp(min=_FAINTEST).softmax(0)
        return (_SCALE * (self._thermal[along] @ blur + OUTLIERS)).repeat(1, 2).flatten()

    def _density(self, points: Tensor, variance: float) -> Tensor:
        """[magnitude, angle], around these points. Of many points, most are too far from a row to count."""
        size, reach = self.grid.size, math.sqrt(-2 * variance * _FAINTEST)
        rows, magnitudes, sums = torch.arange(size, device=points.device), points.abs(), []
        for radii in torch.split(2 * rows / (size - rows), _ROWS_AT_ONCE):
            near = points[(magnitudes > radii[0] - reach) & (magnitudes < radii[-1] + reach)]
            x, y = radii[:, None, None] * self.circle[:, None, :, None]
            squares = (x - near.real).square_() + (y - near.imag).square_()
            sums.append(squares.div_(-2 * variance).clamp_(min=_FAINTEST).exp_().sum(2))
        return torch.cat(sums) / (2 * math.pi * variance * len(points))
