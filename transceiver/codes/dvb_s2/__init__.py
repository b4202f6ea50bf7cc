"""The codes of DVB-S2, and those of DVB-S2X that add a rate (ETSI EN 302 307, §5.3)."""

from collections.abc import Mapping
from functools import cache
from importlib import resources

import numpy as np

from transceiver.codes.bch import Bch
from transceiver.codes.ldpc.base_graph import BaseGraph, Indices
from transceiver.codes.ldpc.part import TabledLdpc
from transceiver.parts import register
from transceiver.parts.kinds import CodeInfo

_Z, _SHORT, _NORMAL = 360, 16200, 64800
_FEWER_ERRORS = {"2/3": 10, "5/6": 10, "8/9": 8, "9/10": 8}  # that a normal frame's BCH code corrects, where not 12


@register
class DvbS2(TabledLdpc):
    """An LDPC code whose parity bits come from an accumulator, inside a BCH code."""

    name, source, usual_length = "dvb-s2", "DVB-S2 and S2X (EN 302 307, 5.3.2)", _NORMAL
    weaker_db = -0.2

    @classmethod
    @cache
    def codes(cls) -> Mapping[int, Mapping[str, int]]:
        return {n: {rate: _Z * len(rows) for rate, rows in tables.items()} for n, tables in _tables().items()}

    def own_outer(self, asked: CodeInfo) -> Bch:
        length, rate = self.entry(asked)
        return Bch(m=14, t=12) if length == _SHORT else Bch(m=16, t=_FEWER_ERRORS.get(rate, 12))

    def graph(self, length: int, rate: str) -> tuple[BaseGraph, Indices]:
        """Check j, and parity bit j, is number j // q of layer, or column, j % q. That makes the code quasi-cyclic."""
        rows = _tables()[length][rate]
        first, q = len(rows), length // _Z - len(rows)  # the first column of parity bits, and their number
        edges = [(x % q, column, -(x // q) % _Z) for column, row in enumerate(rows) for x in map(int, row.split())]
        # Check j also meets parity bits j and j - 1. The last of them does not come round to check 0.
        wrapping = (0, first + q - 1, _Z - 1)
        edges += [(j, first + j, 0) for j in range(q)] + [(j, first + j - 1, 0) for j in range(1, q)] + [wrapping]
        layers, columns, shifts = np.array(edges := sorted(edges)).T.copy()
        places = np.r_[: first * _Z, np.arange(first * _Z, length).reshape(q, _Z).T.ravel()]
        return BaseGraph(_Z, first + q + 1, layers, columns, shifts, edges.index(wrapping)), places


@cache
def _tables() -> dict[int, dict[str, list[str]]]:
    """The rows of addresses, by length and rate."""
    tables: dict[int, dict[str, list[str]]] = {}
    for line in resources.files(__name__).joinpath("addresses.txt").read_text().splitlines():
        if not line.startswith("#"):
            length, rate, rows = line.split(" ", 2)
            tables.setdefault(int(length), {})[rate.rstrip(":")] = rows.split(",")
    return tables
