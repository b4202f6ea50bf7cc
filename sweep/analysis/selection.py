"""Choosing the waveforms to export, and naming their folders."""

import re
from collections import Counter
from collections.abc import Sequence

from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import with_reason
from sweep.store.folder import Folder
from sweep.store.records import Record, Row, read_waveform, trial_folder
from sweep.store.upgrade import objective_of
from transceiver.core.errors import InputError, shown
from transceiver.systems import find_system
from transceiver.waveform.file import Waveform

_LONGEST = 80  # characters of a folder's name


def find_trial(rows: list[Row], trial: str) -> Row:
    """The finished trial whose id begins so."""
    found = [row for row in rows if trial and row["trial_id"].startswith(trial.lower())]
    if len(found) != 1:
        count = "several trials have" if found else "no trial has"
        raise InputError(f"--trial {shown(trial)}: {count} an id that begins so. `sweep best --json` lists the ids.")
    if not found[0]["waveform"]:
        raise InputError(f"--trial {trial}: it has no waveform, as it was not finished: {found[0]['reason']}")
    return found[0]


def winners(rankings: Sequence[Ranking], selected: bool, every_design: bool) -> list[Row]:
    """The best row of each ranking, or the best seed of every design. Only a selection reaches earlier trials."""
    leaders = [[best for best, *_ in ranking.designs if best.get(ranking.by) is not None] for ranking in rankings]
    if not any(leaders):
        raise InputError(
            f"No learned trial {demands(rankings, selected=True)}. See `sweep best`; --trial ID exports any."
        )
    if any(row["current"] for rows in leaders for row in rows):
        leaders = [[row for row in rows if row["current"]] for rows in leaders]
    elif not selected:
        raise InputError(
            f"No trial of the experiment as it was last run {demands(rankings, selected)}. See `sweep best`; "
            "--where current=false or --trial ID exports an earlier one."
        )
    return [row for rows in leaders for row in rows[: None if every_design else 1]]


def without_winner(rankings: Sequence[Ranking], chosen: Sequence[Row]) -> list[str]:
    """The titles of the last run's rankings from which no row was chosen."""
    chosen_ids, titles = {row["trial_id"] for row in chosen}, []
    for ranking in rankings:
        rows = [row for row in (*ranking.rows(), *ranking.unreached, *ranking.rejected) if row["role"] == "learned"]
        if any(row["current"] for row in rows) and not any(row["trial_id"] in chosen_ids for row in rows):
            titles.append(ranking.title)
    return titles


def demands(rankings: Sequence[Ranking], selected: bool) -> str:
    """What is asked of a winner, as in `is feasible and decodes`."""
    columns = {ranking.by for ranking in rankings if ranking.by != ranking.objective}
    *first, last = (
        "is feasible",
        "decodes",
        *(f"has a value of {by}" for by in columns),
        *["fits the selection"] * selected,
    )
    return f"{', '.join(first)} and {last}"


def caveats(row: Row) -> list[str]:
    """What should be known of a trial before its waveform goes into a modem."""
    system = find_system(row["system"])
    found = {
        "is from an earlier run": not row["current"],
        f"is NOT feasible: {row['reason']}": not row["feasible"],
        with_reason("NEVER decodes", row if row["feasible"] else {}): row.get(objective_of(row)) is None,
        "was measured by an older method": row["measurement_version"] < system.measurement_version,
        f"was NOT feasible when measured again: {row.get('confirmed_reason')}": row.get("confirmed_feasible") is False,
    }
    return [text for text, holds in found.items() if holds]


def problem_folders(rows: Sequence[Row]) -> list[str]:
    """A name for each row's folder, from its problem. Its id is added where a name is long or would be taken twice."""
    names = [re.sub(r"[^\w.=+-]+", "_", row["problem"]).rstrip(".") for row in rows]
    uses = Counter(name.casefold() for name in names)
    return [
        name if uses[name.casefold()] == 1 and len(name) <= _LONGEST else f"{name[:_LONGEST]}_{row['trial_id']}"
        for name, row in zip(names, rows, strict=True)
    ]


def waveform_of(row: Row, experiment: Folder) -> Waveform:
    """That of a finished trial."""
    folder = trial_folder(experiment, row["trial_id"])
    return read_waveform(folder, Record.load(folder))
