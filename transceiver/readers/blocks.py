"""A block of numbers in a table, and the joining of blocks that belong together."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import shown
from transceiver.readers.cells import Cell


@dataclass
class Block:
    """Rows of numbers, and the text above them."""

    above: list[str]
    headings: list[str]  # of the columns, with their units; empty if there are none
    lines: list[int]
    texts: list[list[str]]
    cells: list[list[Cell | None]]

    @property
    def width(self) -> int:
        """How many columns it has."""
        return max(map(len, self.cells))

    @property
    def caption(self) -> str:
        """The line just above, unless it gives a value. It may be headings that could not be told apart."""
        return "".join(line for line in self.above[-1:] if not re.search(r"(?i)(?<![a-z^/])(?<!s\d)\d", line))

    def column(self, index: int) -> list[Cell | None]:
        """None where a row has no number."""
        return [row[index] if index < len(row) else None for row in self.cells]

    def heading(self, index: int) -> str:
        """That of one column."""
        return self.headings[index] if index < len(self.headings) else ""

    def stated(self, index: int) -> str:
        """What may give a column's unit: its cells and its heading."""
        return " ".join([*sorted(set(self.units(index))), self.heading(index)]).strip()

    def axis(self, name: str) -> str:
        """The line that gives the unit of `x` or `y`, as in `x-Unit;Hz`."""
        return "".join(line for line in self.above if re.match(rf"(?i)\W*{name}\W*(axis\W*)?unit", line))

    def units(self, index: int) -> list[str]:
        """Those that a column's cells have of their own."""
        return [cell.unit if cell else "" for cell in self.column(index)]

    def words(self, index: int) -> list[str]:
        """A column as it is written."""
        return [row[index] if index < len(row) else "" for row in self.texts]

    def name(self, index: int) -> str:
        """As in `column 2 (Pout)`."""
        return f"column {index + 1}" + (f" ({shown(self.heading(index))})" if self.heading(index) else "")

    def only(self, rows: list[int]) -> "Block":
        """These of its rows."""
        texts, cells = [self.texts[row] for row in rows], [self.cells[row] for row in rows]
        return Block(self.above, self.headings, [self.lines[row] for row in rows], texts, cells)

    def rough(self, index: int) -> NDArray[np.float64]:
        """A column's numbers without regard to units, which is enough to tell what it is."""
        return np.array([next(iter(cell.readings.values())) for cell in self.column(index) if cell])

    def numeric(self) -> list[int]:
        """The columns that have a number in them."""
        return sorted({index for row in self.cells for index, cell in enumerate(row) if cell})

    def counts_rows(self, index: int) -> bool:
        """Whether this column only numbers the rows."""
        values = self.rough(index)
        counting = len(values) == len(self.cells) > 1 and values[0] in (0, 1)
        return counting and np.array_equal(values, values[0] + np.arange(len(values)))


def joined(blocks: list[Block]) -> list[Block]:
    """Joins blocks that only empty lines, comments or a repeated heading part, if one goes on where the other ends."""
    scattered = all(len(block.cells) == 1 for block in blocks)
    runs: list[list[Block]] = []
    span = np.zeros(0)  # the least and the most in the first column of the last run
    for block in blocks:
        own = block.rough(0)
        lone = len(block.cells) == 1 and not block.above  # a row that only an empty one parts from the others
        apart = scattered or lone or not (len(own) and len(span)) or own.min() > span[1] or own.max() < span[0]
        if runs and apart and _is_like(runs[-1][0], block):
            runs[-1].append(block)
            own = np.concatenate([span, own])
        else:
            runs.append([block])
        span = np.array([own.min(), own.max()]) if len(own) else own
    return list(map(merged, runs))


def _is_like(first: Block, block: Block) -> bool:
    """Whether `block` has the columns of `first`, and no title of its own."""
    titles = [line for line in block.above if line not in first.above]
    if block.width != first.width or not all(re.match(r"[#!%]|//|\W*$", line) for line in titles):
        return False
    are_alike = block.width == 1 or _has_levels(block) == _has_levels(first)
    return are_alike and not re.search("(?i)spur|allan", " ".join(titles))


def _has_levels(block: Block) -> bool:
    """Those of phase noise are negative, unless they are close to the carrier. An Allan deviation is tiny."""
    last = block.rough(block.width - 1)
    return bool((last < 0).any() or ((last > 1e-3).all() and (block.rough(0) <= 100).all()))


def merged(blocks: list[Block]) -> Block:
    """All their rows, under the first one's headings."""
    rows = [row for block in blocks for row in zip(block.lines, block.texts, block.cells, strict=True)]
    lines, texts, cells = (list(part) for part in zip(*rows, strict=True))
    return Block(blocks[0].above, blocks[0].headings, lines, texts, cells)
