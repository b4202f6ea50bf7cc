"""The parity checks of a quasi-cyclic code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


class BaseGraph(NamedTuple):
    """Check i of an edge's layer meets bit (shift + i) mod Z of its column.

    The edges are in the order of their layers, and then of their columns. Several may join the same two.
    """

    z: int
    width: int  # in columns
    layers: Indices  # [edge]
    columns: Indices
    shifts: Indices
    gap: int = -1  # an edge that its layer's first check lacks. The last column is then one of known zeros.

    @classmethod
    def of(cls, shifts: Indices, z: int) -> "BaseGraph":
        """From the cyclic shifts [layer, column], which are -1 where there is no edge."""
        layers, columns = np.nonzero(shifts >= 0)
        return cls(z, shifts.shape[1], layers.copy(), columns.copy(), shifts[layers, columns])

    @property
    def layer_starts(self) -> Indices:
        """Each layer's first edge, and then the number of edges."""
        return np.searchsorted(self.layers, np.arange(self.layers[-1] + 2))

    @property
    def most_edges(self) -> int:
        """Of any layer."""
        return int(np.bincount(self.layers).max())

    @property
    def repeats(self) -> NDArray[np.bool_]:
        """Whether an edge joins the same layer and column as the one before it."""
        same: NDArray[np.bool_] = (np.diff(self.layers, prepend=-1) == 0) & (np.diff(self.columns, prepend=-1) == 0)
        return same

    def places(self) -> Indices:
        """The bit [edge, check] that a check meets. In the gap that is a known zero, which is as good as none."""
        places: Indices = self.columns[:, None] * self.z + (self.shifts[:, None] + np.arange(self.z)) % self.z
        if self.gap >= 0:
            places[self.gap, 0] = self.width * self.z - 1
        return places
