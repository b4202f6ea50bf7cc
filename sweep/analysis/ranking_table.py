"""A ranking as cells of text, for the terminal and the report."""

from itertools import chain
from typing import NamedTuple

from sweep.analysis.ranking import Ranking
from sweep.store.records import Row
from sweep.store.strict import gain_metric, is_strict_tie, strict_of
from sweep.store.upgrade import objective_of
from transceiver.core.results import Metric
from transceiver.systems import find_system

SHORT_ID = 6  # characters
_LEAST_FIXED = 0.005  # less is lost in three decimals


class Cells(NamedTuple):
    """A ranking as a table of text. Each row begins with its rank and name, and ends with its id."""

    headings: list[str]
    designs: list[list[str]]
    baselines: list[list[str]]
    notes: list[str]


def ranking_cells(ranking: Ranking, most: int, with_details: bool = False) -> Cells:
    """At most so many designs and baselines, and why the other trials do not count."""
    system, designs, means = ranking.system, ranking.designs[:most], ranking.means[:most]
    rows = [*ranking.means, *ranking.standards]
    filled = {ranking.objective, system.gain, *(key for row in rows for key in row if row[key] is not None)}
    shown = {ranking.objective, *(column for column, metric in system.metrics.items() if metric.in_ranking)} & filled
    metrics = {column: metric for column, metric in system.metrics.items() if column in shown}
    details = [column for column in system.details if with_details and column in filled - {ranking.by}]
    by = metrics.setdefault(ranking.by, system.metrics.get(ranking.by) or _other_metric(ranking))
    extras = {"seeds": [_spread(design, ranking.by, by) for design in designs]}
    extras["gain against"] = [(ranking.rival_of(row) or {}).get("trial_id", "")[:SHORT_ID] for row in means]
    extras["measured again"] = [confirmation_cell(best, ranking) for best, *_ in designs]
    strict = [strict_cells(best, ranking) for best, *_ in designs]
    extras |= {heading: [cells.get(heading, "") for cells in strict] for cells in strict for heading in cells}
    extras = {heading: cells for heading, cells in extras.items() if any(cells)}

    def line(row: Row, place: str, more: list[str]) -> list[str]:
        cells = {column: cell(row, column, metric) for column, metric in metrics.items()}
        cells[system.gain] = gain_cell(row)
        more = [*more, *(detail(row, column) for column in details)]
        return [place, name_of(row), *cells.values(), *more, row["trial_id"][:SHORT_ID]]

    design_lines = []
    for index, best in enumerate(means):
        place = f"={best['rank']}" if best["tied"] else str(best["rank"])
        design_lines.append(line(best, place, [cells[index] for cells in extras.values()]))
    baseline_lines = []
    measured = {row["design_id"]: row for row in ranking.baselines if strict_of(row)}
    for row in ranking.standards[:most]:
        own = strict_cells(measured.get(row["design_id"], row), ranking)
        own["seeds"] = str(row["seeds"]) if (row.get("seeds") or 1) > 1 else ""
        baseline_lines.append(line(row, "", [own.get(heading, "") for heading in extras]))
    headings = ["#", "trial", *(metric.heading for metric in metrics.values()), *extras]
    headings += [system.metrics[column].heading if column in system.metrics else column for column in details]
    return Cells([*headings, "id"], design_lines, baseline_lines, _notes(ranking, most))


def _other_metric(ranking: Ranking) -> Metric:
    """For ranking by a column that is no metric, such as a target or `confirmed_ber`."""
    values = [abs(row[ranking.by]) for row in ranking.rows() if row.get(ranking.by)]
    is_rare = min(values, default=1) < _LEAST_FIXED
    return Metric.error_rate(ranking.by) if is_rare else Metric(ranking.by, "lower", digits=3)


def strict_cells(row: Row, ranking: Ranking) -> dict[str, str]:
    """By heading, its objective and its gain at the stricter target, if it was measured there."""
    if not (strict := strict_of(row)):
        return {}
    system, at = ranking.system, f"at {ranking.system.strict_target.split()[-1]}"
    gain = "" if strict.get(system.gain) is None else cell(strict, system.gain, gain_metric(system.name))
    figure = cell(strict, ranking.objective, system.metrics[ranking.objective])
    return {at: figure, f"gain {at}": f"(tie) {gain}" if is_strict_tie(row) else gain}


def _notes(ranking: Ranking, most: int) -> list[str]:
    system, designs = ranking.system, ranking.designs[:most]
    rejected = [row for row in ranking.rejected if row["status"] != "pruned"]
    notes = [] if designs else ["No learned trial is feasible, decodes and fits the selection."]
    if any(best["tied"] or best["ties_baseline"] or is_strict_tie(best) for best in ranking.means[:most]):
        notes.append("= and (tie) mark differences that lie within the 95 % intervals.")
    if any(design[1:] for design in designs):
        notes.append(
            "A design with several seeds has their mean figures. Its best seed gives the id, and is measured again."
        )
    if any(not best["current"] for best, *_ in designs):
        notes.append("(earlier) marks a trial that the last run did not ask for. Those are ranked after the others.")
    rivals = {row["trial_id"]: row for row in ranking.baselines}
    if any(not system.competes(rivals[best["against"]], best) for best, *_ in designs if best["against"] in rivals):
        notes.append("A gain is against a baseline that does not meet the design's limits.")
    for row in ranking.unreached[:most]:
        notes.append(why_unranked(row, ranking.objective))
    for row in [row for row in ranking.baselines[:most] if row.get(ranking.objective) is None and row["reason"]]:
        notes.append(why_unranked(row, ranking.objective))
    for row in rejected[:most]:
        verdict = "not feasible" if row["status"] == "finished" else row["status"]
        notes.append(f"{_name_and_id(row)}, {verdict}: {row['reason']}")
    if pruned := len(ranking.rejected) - len(rejected):
        notes.append(f"Pruned before the end of training: {pruned}.")
    current = [row for row in chain(*ranking.designs, ranking.baselines) if row["current"]]
    if old := sum(row["measurement_version"] < system.measurement_version for row in current):
        notes.append(
            f"Measured by an older method: {old}. Running the experiment measures them anew, with no training."
        )
    if hidden := sum(len(rows[most:]) for rows in (ranking.designs, ranking.baselines, ranking.unreached, rejected)):
        notes.append(f"{hidden} more rows are not shown. Narrow them with --where, or use `sweep best --json`.")
    return notes


def why_unranked(row: Row, objective: str) -> str:
    """For a feasible trial that has no value of the objective."""
    if floor := row.get("bler_floor"):
        return with_reason(
            f"{_name_and_id(row)} has an error floor at a BLER of {floor:.2g}, and misses its target.", row
        )
    if objective_of(row) == objective:
        return with_reason(f"{_name_and_id(row)} never decodes: its {objective} was not reached.", row)
    return f"{_name_and_id(row)} was measured by an older method, which has no {objective}."


def with_reason(text: str, row: Row) -> str:
    """Followed by why the row never decodes, if it says."""
    return f"{text.removesuffix('.')}. {row['reason']}" if row.get("reason") else text


def name_of(row: Row) -> str:
    """With what it chose, and whether it is from an earlier run."""
    remarks = [row.get("chosen"), not row["current"] and "earlier"]
    return " ".join([row["name"], *(f"({remark})" for remark in remarks if remark)])


def _name_and_id(row: Row) -> str:
    return f"{name_of(row)} ({row['trial_id'][:SHORT_ID]})"


def cell(row: Row, column: str, metric: Metric) -> str:
    """A value with its interval, if it has one."""
    if (value := row.get(column)) is None:
        return "not reached" if metric.interval else ""
    text = metric.text(value)
    if metric.interval:
        half = metric.half_interval(column, row)
        text += " ±?   " if half is None else f" ±{metric.text(half)}"
    return text


def gain_cell(row: Row) -> str:
    """A mean over seeds has its interval."""
    system = find_system(row["system"])
    if row.get(system.gain) is None:
        return ""
    metric = gain_metric(system.name) if row["seeds"] > 1 else system.metrics[system.gain]
    return "(tie) " * bool(row["ties_baseline"]) + cell(row, system.gain, metric)


def in_words(row: Row, objective: str) -> str:
    """As in `a required Eb/N0 of 9.59 ±0.03 dB`."""
    metric = find_system(row["system"]).metrics[objective]
    return metric.words.format(cell(row, objective, metric).strip())


def detail(row: Row, column: str) -> str:
    """As `cell`, for a column that may hold text."""
    metric = find_system(row["system"]).metrics.get(column)
    return cell(row, column, metric) if metric else row.get(column) or ""


def _spread(design: list[Row], column: str, metric: Metric) -> str:
    """As in `3: 11.95 to 12.08`."""
    if len(design) == 1:
        return ""
    ends = ("none" if row.get(column) is None else metric.text(row[column]) for row in (design[0], design[-1]))
    return f"{len(design)}: {' to '.join(ends)}"


def confirmation_cell(row: Row, ranking: Ranking) -> str:
    """The objective in a trial's second measurement, if it has had one."""
    again = {column.removeprefix("confirmed_"): value for column, value in row.items() if "confirmed_" in column}
    if again.get("feasible") is None:
        return ""
    text = cell(again, ranking.objective, ranking.system.metrics[ranking.objective])
    return text if again["feasible"] else f"{text}, NOT feasible"
