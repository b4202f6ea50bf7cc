"""The verdict on a waveform's limits."""

from typing import NamedTuple

from transceiver.core.results import Value


class Limited(NamedTuple):
    """A measured value, and the most that it may be; or the least, if it is a `floor`."""

    name: str  # in words
    value: float
    limit: float | None
    floor: bool = False

    @property
    def margin(self) -> float | None:
        """Negative if the limit is broken."""
        return None if self.limit is None else (self.limit - self.value) * (-1 if self.floor else 1)

    def miss(self, column: str) -> str:
        """By how much the limit is broken, in words; empty if it is not."""
        if self.margin is None or self.margin >= 0:
            return ""
        unit, side = " dB" if column.endswith("_db") else "", "under" if self.floor else "over"
        return f"{self.name} is {-self.margin:.3g}{unit} {side} its limit of {self.limit:g}{unit}"


def margin_column(column: str) -> str:
    """That of a limit whose value stands in this column, which may be a margin already."""
    stem, suffix, _ = column.partition("_db")
    return column if stem.endswith("_margin") else f"{stem}_margin{suffix}"


def verdict(**measured: Limited) -> dict[str, Value]:
    """For `papr_db=…`: the columns `papr_db` and `papr_margin_db`. For all: `feasible`, and the `reason` if not."""
    columns: dict[str, Value] = {}
    for column, limited in measured.items():
        columns[column] = limited.value
        columns.setdefault(margin_column(column), limited.margin)
    reason = "; ".join(filter(None, (limited.miss(column) for column, limited in measured.items())))
    return columns | {"feasible": not reason, "reason": reason or None}
