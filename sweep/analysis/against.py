"""`--against`: gains over a baseline of the user's choice."""

from sweep.store.gains import Rivals
from sweep.store.records import Row
from sweep.store.seeds import with_means
from transceiver.core.errors import InputError, shown
from transceiver.systems import find_system

PAPER = "paper"

_SHORTEST_ID, _MOST_NAMED = 4, 8


def compared_with(choice: str | None, rows: list[Row]) -> list[Row]:
    """The rows with each gain taken over the strongest chosen baseline that meets its limits, or else of all."""
    if choice is None:
        return rows
    baselines = [row for row in rows if row["role"] == "baseline" and row["status"] == "finished"]
    by_contest: dict[str, list[Row]] = {}
    for row in (row for row in baselines if _is_meant(choice.strip().casefold(), row)):
        by_contest.setdefault(row["contest"], []).append(row)
    if not by_contest:
        names = "; ".join(dict.fromkeys(row["name"] for row in baselines[:_MOST_NAMED])) or "none"
        raise InputError(
            f"--against {shown(choice)}: no baseline is called so. The experiment's baselines are: {names}."
        )
    rows = [_compared(row, by_contest.get(row["contest"], [])) if row["role"] == "learned" else row for row in rows]
    return with_means(rows)


def _compared(design: Row, baselines: list[Row]) -> Row:
    within_limits = [row for row in baselines if find_system(design["system"]).competes(row, design)]
    return design | Rivals(within_limits or baselines, design).gain(design)


def _is_meant(choice: str, row: Row) -> bool:
    if choice == PAPER:
        return find_system(row["system"]).is_papers(row)
    # A name leaves out what all baselines share, and a file's name stands with a hash.
    texts = [
        row["name"],
        row.get("chosen") or "",
        *(value for value in row.values() if isinstance(value, str) and "#" in value),
    ]
    words = {word.partition("#")[0] for text in texts for word in text.casefold().split()}
    is_id = len(choice) >= _SHORTEST_ID and row["trial_id"].startswith(choice)
    return is_id or (bool(choice) and words.issuperset(choice.split()))
