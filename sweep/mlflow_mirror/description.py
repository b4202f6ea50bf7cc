"""What MLflow's pages say, in Markdown."""

import re
from collections.abc import Iterable, Sequence

from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import cell, gain_cell, in_words, name_of, why_unranked
from sweep.analysis.verdict import grounds, latest, outcome
from sweep.store.last_run import Shortfall
from sweep.store.records import Row
from sweep.store.upgrade import objective_of
from transceiver.systems import find_system

NOTE = "mlflow.note.content"  # the tag that holds a description

_LAST_LINE = "wavesweep renews all above this line. Your own notes may follow it."
_LONGEST = 5000  # characters of an experiment's tag in PostgreSQL
_ROW_COUNTS = (10, 5, 2, 0)  # of a ranking, as they fit
_FIGURES_ALONE = re.compile(r"(!\[figures/[^]]*]\(get-artifact[^)]*\) ?)*")
_MARKUP = re.compile(r"[<>&|*`\\\[\]#~$@\r\n]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")


def of_experiment(rankings: Sequence[Ranking], shortfall: Shortfall, before: str) -> str:
    """Each problem's verdict and ranking, and then whatever a user had written."""
    ours, found, theirs = before.partition(_LAST_LINE)
    end = f"{_LAST_LINE}{theirs}" if found else f"{_LAST_LINE}\n\n{ours}".rstrip()
    start = [f"**{shortfall.sentence()}**"] if shortfall.lacking else []
    for rows in _ROW_COUNTS:
        parts, room = [], _LONGEST - len("".join([*start, end])) - 100
        for ranking in rankings:
            part = _of_problem(ranking, shortfall, rows, titled=len(rankings) > 1)
            if (room := room - len(part) - 2) < 0:
                break
            parts.append(part)
        if len(parts) == len(rankings):
            break
    if hidden := len(rankings) - len(parts):
        parts.append(f"{hidden} more problems are in `sweep best` and `sweep report`.")
    return text if len(text := "\n\n".join([*start, *parts, end])) <= _LONGEST else before


def of_run(row: Row, run_id: str, figures: Iterable[str], before: str) -> str:
    """Its result, and its figures by their paths among its artifacts."""
    pictures = " ".join(f"![{path}](get-artifact?run_uuid={run_id}&path={path})" for path in figures)
    return _renewed(before, _result(row), pictures)


def of_winner(row: Row, before: str) -> str:
    """For its model."""
    return _renewed(before, f"**The winner for {_plain(row['problem'])}** is {_plain(row['name'])}.", _result(row))


def of_overtaken(name: str, before: str) -> str:
    """For a model that was once a winner."""
    return _renewed(before, f"**Overtaken.** This model of {_plain(name)} is no longer a winner of its experiment.")


def _renewed(before: str, *paragraphs: str) -> str:
    """What a user has put in the place of all of ours stays as it is."""
    _, found, theirs = before.partition(_LAST_LINE)
    if not (found or _FIGURES_ALONE.fullmatch(before)):
        return before
    text = "\n\n".join([*filter(None, paragraphs), f"{_LAST_LINE}{theirs}"])
    return text if len(text) <= _LONGEST else before


def _result(row: Row) -> str:
    """One trial's, in a sentence and a few figures."""
    system, objective, reason = find_system(row["system"]), objective_of(row), _plain(str(row.get("reason"))[:1000])
    if row["status"] != "finished":
        return f"**This trial {'was pruned' if row['status'] == 'pruned' else 'failed'}:** {reason}"
    if not row["feasible"]:
        start = f"**This trial is NOT feasible:** {reason}"
    elif row.get(objective) is None:
        start = f"**This trial misses its target.** {_plain(why_unranked(row, objective)[:1000])}"
    elif (again := latest(row)) is row:
        start = f"**It has {in_words(row, objective)}.**"
    elif again["feasible"] and again.get(objective) is not None:
        start = f"**Measured again, it has {in_words(again, objective)}.** At first it had {in_words(row, objective)}."
    else:
        start = f"**This trial FAILED when it was measured again:** {_plain(str(again['reason'])[:1000])}"
    shown = {column: system.metrics[column] for column in (system.gain, *system.front) if row.get(column) is not None}
    return f"{start}  \n" + ", ".join(
        f"{metric.heading}: {cell(row, column, metric)}" for column, metric in shown.items()
    )


def _of_problem(ranking: Ranking, shortfall: Shortfall, rows: int, titled: bool) -> str:
    """A list, since MLflow's tables have no space between their cells."""
    verdict = f"{ranking.title}: " * titled + outcome(ranking, shortfall)
    metric, lines = ranking.system.metrics[ranking.objective], []
    unit = "dB" if ranking.objective.endswith("_db") else "bit"
    for row in ranking.means[:rows] if ranking.means[1:] else []:
        words = [f"{name_of(row)} has {cell(row, ranking.objective, metric).strip()} {unit}"]
        words += [f"over {row['seeds']} seeds"] * (row["seeds"] > 1)
        if rival := ranking.rival_of(row):
            words.append(f"and gains {gain_cell(row)} {unit} on the {name_of(rival)}")
        lines.append(f"- **{'=' * row['tied']}{row['rank']}** {_plain(' '.join(words))}.")
    return "\n".join(
        [f"**{_plain(verdict)}** {_plain(grounds(ranking, shortfall))}".strip(), *[""] * bool(lines), *lines]
    )


def _plain(text: str) -> str:
    """Names come from users' files, and must not become links or markup."""
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", text)
