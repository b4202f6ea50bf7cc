"""The two LDPC codes of IEEE 802.15.3d."""

from collections.abc import Mapping

import numpy as np

from transceiver.codes.ldpc.base_graph import BaseGraph, Indices
from transceiver.codes.ldpc.part import TabledLdpc
from transceiver.parts import register

_Z, _LENGTH = 96, 1440
# The rows of the three ones in each of the first 15 columns at rate 11/15, as github.com/jb111learner/802.15.3dTHzPHY
# has them. Modulo 96 they are those of rate 14/15, which IEEE 802.15.3c-2009 gives in its table 110.
_ROWS = (
    *((96, 193, 4), (34, 320, 135), (352, 70, 270), (104, 306, 287), (31, 234, 150)),
    *((159, 364, 91), (302, 45, 286), (126, 239, 371), (17, 158, 272), (28, 336, 178)),
    *((214, 60, 369), (219, 145, 372), (7, 245, 173), (19, 140, 373), (6, 238, 363)),
)


@register
class Ieee802153d(TabledLdpc):
    """Every bit meets three checks."""

    name, source, usual_length = "802.15.3d", "IEEE 802.15.3d", _LENGTH
    weaker_db = 0.9

    @classmethod
    def codes(cls) -> Mapping[int, Mapping[str, int]]:
        return {_LENGTH: {"11/15": 1056, "14/15": 1344}}

    def graph(self, length: int, rate: str) -> tuple[BaseGraph, Indices]:
        """Bit j has the ones of bit j % 15, each moved up by j // 15 within its 96 rows."""
        count = (length - self.codes()[length][rate]) // _Z  # of layers
        edges = [(row // _Z % count, column, -row % _Z) for column, rows in enumerate(_ROWS) for row in rows]
        layers, columns, shifts = np.array(sorted(edges)).T.copy()
        turn, column = np.divmod(np.arange(length), len(_ROWS))
        return BaseGraph(_Z, len(_ROWS) + 1, layers, columns, shifts), column * _Z + -turn % _Z
