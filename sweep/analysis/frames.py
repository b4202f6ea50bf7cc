"""Results as pandas DataFrames. pandas is slow to import, so that waits until one is asked for."""

from typing import TYPE_CHECKING

from sweep.analysis.ranking import as_rows, rank
from sweep.store.folder import Folder
from sweep.store.records import DamageError, Row, curves_table, read_curves, trial_folder
from transceiver.core.notes import notes
from transceiver.systems import find_system

if TYPE_CHECKING:
    from pandas import DataFrame

_UNRANKED = {"rank": None, "tied": False, "ties_baseline": False}
_NAMING_COLUMNS = ("trial_id", "name", "role")


def with_ranks(rows: list[Row]) -> list[Row]:
    """Every row: those of `sweep best --json` in its order, and then the rest."""
    listed = {row["trial_id"]: row for row in as_rows(rank(rows))}
    rest = [row for row in rows if row["trial_id"] not in listed]
    return [_UNRANKED | row for row in [*listed.values(), *rest]]


def results_frame(rows: list[Row]) -> "DataFrame":
    """From the rows of `with_ranks`. A metric is a column of numbers even if no trial has a value in it."""
    import pandas as pd

    frame = pd.DataFrame(rows)
    metrics = {column for name in {row["system"] for row in rows} for column in find_system(name).metrics}
    return frame.astype({column: float for column in metrics if column in frame} | {"rank": "Int64"})


def curves_frame(experiment: Folder, rows: list[Row]) -> "DataFrame":
    """The curves of these trials, as one long table. A trial whose file is damaged is left out, with a warning."""
    import pandas as pd

    points: list[Row] = []
    for row in rows:
        if row["status"] != "finished":
            continue
        try:
            table = curves_table(read_curves(trial_folder(experiment, row["trial_id"])))
        except DamageError as error:
            notes.warning(str(error))
            continue
        trial = {column: row[column] for column in _NAMING_COLUMNS}
        points += [trial | point for point in table.to_pylist()]
    columns = curves_table({}).column_names
    numbers = {column: float for column in columns if column != "curve"}
    return pd.DataFrame(points, columns=[*_NAMING_COLUMNS, *columns]).astype(numbers)
