"""The winner of a specification beside the best standard design: what was chosen, the power, and the cost."""

from sweep.analysis.ranking import Ranking, half_interval
from sweep.analysis.ranking_table import SHORT_ID, cell, strict_cells
from sweep.analysis.verdict import latest, rival_of, winner
from transceiver.settings.wording import worded


def data_sheet(ranking: Ranking) -> list[list[str]]:
    """The headings, and a line for each figure. Empty unless it is a specification's ranking, and something has won."""
    system, best = ranking.system, winner(ranking)
    if not (best and system.free_keys(best)):
        return []
    rows = [best, rival] if (rival := rival_of(ranking, best)) else [best]
    lines = [["", "learned", "standard"][: 1 + len(rows)]]
    choices = [system.chosen(row) for row in rows]
    for key in choices[0]:
        if any(own[key] not in (None, "none") for own in choices):
            lines.append([key, *(worded(key, own[key], 4) for own in choices)])
    shown = [ranking.objective, *(column for column in system.sheet_columns if column != ranking.objective)]
    figures = [latest(row) for row in rows]
    for column in (column for column in shown if best.get(column) is not None):
        lines.append([column, *(cell(row, column, system.metrics[column]).strip() for row in figures)])
        if column == ranking.objective and (strict := [strict_cells(row, ranking) for row in rows])[0]:
            at = next(iter(strict[0]))
            lines.append([f"  {at}", *(cells.get(at, "").strip() for cells in strict)])
    return [*lines, ["trial_id", *(row["trial_id"][:SHORT_ID] for row in rows)]]


def verdict_of(ranking: Ranking) -> str:
    """On the two designs of its sheet."""
    system, objective, best = ranking.system, ranking.objective, winner(ranking)
    assert best
    rival = rival_of(ranking, best)
    own, aim = latest(best), f"The figures are for {system.aim(best).partition(',')[0]}."
    if own.get(objective) is None or not own["feasible"]:
        return f"{aim} When it was measured again, the learned design FAILED: {own['reason']}"
    if not rival:
        return f"{aim} There is no standard design that decodes within the same limits to compare with."
    lead = rival[objective] - own[objective]
    tie = ", which is a tie" * (abs(lead) <= half_interval(own) + half_interval(rival))
    if lead >= 0:
        return f"{aim} The learned design needs {lead:.2f} dB less{tie}."
    other = f"--trial {rival['trial_id'][:SHORT_ID]} exports the standard one."
    return f"{aim} The learned design needs {-lead:.2f} dB MORE{tie}. {other}"
