"""The verdict on a waveform's limits."""

from typing import NamedTuple

from transceiver.settings import Value


class Limited(NamedTuple):
    """A measured level, and the most that it may be."""

    value_db: float
    limit_db: float | None


def verdict(**levels: Limited) -> dict[str, Value]:
    """For `papr=…`: the columns `papr_db` and `papr_margin_db`. For all: `feasible`, and the `reason` if not."""
    columns: dict[str, Value] = {}
    misses = []
    for name, (value_db, limit_db) in levels.items():
        columns[f"{name}_db"] = value_db
        columns[f"{name}_margin_db"] = None if limit_db is None else limit_db - value_db
        if limit_db is not None and not value_db <= limit_db:
            misses.append(f"{name.upper()} is {value_db - limit_db:.3g} dB over its limit of {limit_db:g} dB")
    return columns | {"feasible": not misses, "reason": "; ".join(misses) or None}
