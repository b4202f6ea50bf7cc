"""What `sweep robustness` found, as a table, a sentence and a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sweep.analysis.ranking import half_interval
from sweep.analysis.ranking_table import cell
from sweep.store.problems import describe
from sweep.store.records import Row
from transceiver.settings.wording import worded
from transceiver.systems import find_system

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 4  # points
_BASELINE = "baseline_"


class Study(NamedTuple):
    """A row for each point has the waveform's columns, and its baseline's under names that begin `baseline_`."""

    keys: list[str]  # the settings that were given several values
    baseline: str  # its name
    rows: list[Row]

    def table(self) -> list[list[str]]:
        """The headings, and a line for each point."""
        system = find_system(self.rows[0]["system"])
        columns = [*dict.fromkeys(map(system.objective, self.rows)), *["range_m"] * ("range_m" in self.rows[0])]
        metrics = {column: system.metrics[column] for column in columns}
        headings = [f"{whose}{metric.heading}" for metric in metrics.values() for whose in ("", "baseline ")]
        lines = [[*self.keys, *headings, system.metrics[system.gain].heading, ""]]
        for row in self.rows:
            both = row, _of_baseline(row)
            cells = [cell(one, column, metric) * (column in one) for column, metric in metrics.items() for one in both]
            gain = cell(row, system.gain, system.metrics[system.gain])
            lines.append([*(worded(key, row[key]) for key in self.keys), *cells, gain, _remark(row)])
        return lines

    def verdict(self) -> str:
        """Where the gain ends."""
        lost = [describe({key: row[key] for key in self.keys}) for row in self.rows if not row["gain_holds"]]
        over = f"over the baseline {self.baseline}"
        if not lost:
            return f"The gain {over} holds at every point."
        if len(lost) == len(self.rows):
            return f"At no point is there a sure gain {over}."
        named = "; ".join(lost[:_MOST_NAMED]) + (f"; and {len(lost) - _MOST_NAMED} more" if lost[_MOST_NAMED:] else "")
        return f"The gain {over} holds at {len(self.rows) - len(lost)} of {len(self.rows)} points. It ends at {named}."

    def figure(self) -> Figure:
        """The objective and the gain against the first setting, with a line for each combination of the others."""
        from transceiver.plots import drawing

        system, (along, *others) = find_system(self.rows[0]["system"]), self.keys
        lines: dict[str, list[Row]] = {}
        for row in self.rows:
            lines.setdefault(describe({key: row[key] for key in others}), []).append(row)
        is_numeric = all(isinstance(row[along], int | float) for row in self.rows)
        figure, (left, right) = drawing.panels(1, 2, height=4.4)
        for index, (name, rows) in enumerate(lines.items()):
            rows = sorted(rows, key=lambda row: row[along]) if is_numeric else rows
            x = [row[along] if is_numeric else drawing.literal(worded(along, row[along])) for row in rows]
            for whose, line, own in (("", "-", rows), ("baseline ", "--", map(_of_baseline, rows))):
                y = np.array([row.get(system.objective(rows[0])) for row in own], float)
                label = f"{whose}{name}".strip() or "waveform"
                left.plot(x, y, line, marker="o", markersize=4, color=f"C{index}", label=label)
            gains, is_lost = (
                np.array([row[system.gain] for row in rows], float),
                [not row["gain_holds"] for row in rows],
            )
            halves = [half_interval(row) + half_interval(row | _of_baseline(row)) for row in rows]
            drawing.with_bars(right, x, list(gains), halves, linestyle="-", marker="o", color=f"C{index}")
            right.plot(x, np.where(is_lost, gains, np.nan), "o", color=f"C{index}", markerfacecolor="white")
        right.axhline(0, **drawing.LIMIT)
        left.set(xlabel=along, ylabel=system.metrics[system.objective(self.rows[0])].heading)
        right.set(xlabel=along, ylabel=system.metrics[system.gain].heading, title="Hollow where the gain has ended")
        drawing.legend_below(figure)
        return figure


def _of_baseline(row: Row) -> Row:
    return {column.removeprefix(_BASELINE): value for column, value in row.items() if column.startswith(_BASELINE)}


def _remark(row: Row) -> str:
    floors = {"error floor": row.get("bler_floor"), "the baseline's error floor": row.get("baseline_bler_floor")}
    remarks = [f"{whose} at {floor:.2g}" for whose, floor in floors.items() if floor]
    remarks += ["tie"] * row["ties_baseline"] + [f"NOT feasible: {row['reason']}"] * (not row["feasible"])
    remarks += ["the baseline breaks a limit"] * (not row["baseline_feasible"])
    if row["feasible"] and row["reason"]:  # it never decodes
        remarks.append(row["reason"])
    return "; ".join(remarks)
