"""What won each problem, by how much, and over what."""

from collections.abc import Sequence

from sweep.analysis.ranking import Ranking
from sweep.analysis.ranking_table import SHORT_ID, cell, name_of, strict_cells, why_unranked
from sweep.analysis.strict_verdict import strict_sentence
from sweep.store.last_run import Shortfall
from sweep.store.records import Row
from sweep.store.strict import strict_of


def winner(ranking: Ranking) -> Row | None:
    """The best of the last run."""
    return next((best for best, *_ in ranking.designs[:1] if best["current"]), None)


def is_current(ranking: Ranking) -> bool:
    """Whether the last run asked for any of its designs."""
    rows = (*ranking.rows(), *ranking.unreached, *ranking.rejected)
    return any(row["current"] and row["role"] == "learned" for row in rows)


def sentence(ranking: Ranking, shortfall: Shortfall) -> str:
    """For one problem."""
    if not (best := winner(ranking)):
        trial = "trial so far" if shortfall.unfinished else "trial"
        first = [why_unranked(row, ranking.objective) for row in ranking.unreached[:1] if row["reason"]]
        return " ".join([f"Nothing has won, since no learned {trial} is feasible and decodes.", *first])
    return f"{_at_own_target(ranking, best, shortfall)} {strict_sentence(best, ranking.baselines)}".strip()


def strict_sentences(ranking: Ranking) -> list[str]:
    """For each design of the last run that was measured at the stricter target."""
    designs = (best for best, *_ in ranking.designs if best["current"])
    return list(filter(None, (strict_sentence(best, ranking.baselines, best["name"]) for best in designs)))


def unproven_gains(rankings: Sequence[Ranking]) -> str:
    """A caution, if a winner's gain is known only at its own loose target."""
    for ranking in rankings:
        system, best = ranking.system, winner(ranking)
        if best and rival_of(ranking, best) and system.strict_care(best) and not strict_of(best):
            return (
                f"A gain that was not measured at {system.strict_target} may not hold there. "
                "Run the experiment with the evaluation.target_bler that your link needs."
            )
    return ""


def _at_own_target(ranking: Ranking, best: Row, shortfall: Shortfall) -> str:
    system, rival = ranking.system, rival_of(ranking, best)
    figure = f"{ranking.objective} of {cell(best, ranking.objective, system.metrics[ranking.objective]).strip()}"
    if shortfall.unfinished:
        place = "shares the lead so far" if best["tied"] else "leads so far"
    else:
        place = "shares first place" if best["tied"] else "wins"
    start = f"{best['name']} {place} with a {figure}"
    if not rival:
        return f"{start}, and has no baseline to compare with."
    gain = best[system.gain]
    lead = f"{abs(gain):.{system.metrics[system.gain].digits}f} {'dB' if system.gain.endswith('_db') else 'bit'}"
    within = ", which is within the intervals" * best["ties_baseline"]
    return f"{start}, {lead} {'better' if gain >= 0 else 'WORSE'} than {name_of(rival)}{within}."


def winners_table(rankings: Sequence[Ranking], shortfall: Shortfall) -> list[list[str]]:
    """The headings, and a line for each problem."""
    won = [(ranking, winner(ranking)) for ranking in rankings]
    metrics = {
        column: metric
        for ranking in rankings
        for column, metric in ranking.system.metrics.items()
        if column in (ranking.objective, ranking.system.gain, *ranking.system.front, "gbps", "range_m")
        and any(best and best.get(column) is not None for _, best in won)
    }
    first = "best so far" if shortfall.unfinished else "winner"
    strict = list(dict.fromkeys(heading for ranking, best in won if best for heading in strict_cells(best, ranking)))
    lines = [["problem", first, *(metric.heading for metric in metrics.values()), *strict, "gain against", "id"]]
    for ranking, best in won:
        if not best:
            lines.append([ranking.title, "none is feasible and decodes", *[""] * (len(metrics) + len(strict) + 2)])
            continue
        cells = [
            "(tie) " * (column == ranking.system.gain and best["ties_baseline"]) + cell(best, column, metric)
            if best.get(column) is not None
            else ""
            for column, metric in metrics.items()
        ]
        cells += [strict_cells(best, ranking).get(heading, "") for heading in strict]
        rival = rival_of(ranking, best)
        against = name_of(rival).removeprefix("baseline ") if rival else ""
        name = best["name"] + " (tied)" * best["tied"]
        lines.append([ranking.title, name, *cells, against, best["trial_id"][:SHORT_ID]])
    return lines


def small_print(rankings: Sequence[Ranking], against: str | None) -> list[str]:
    """What the figures of these rankings mean, and where they depart from that."""
    designs = [(ranking, best) for ranking in rankings for best, *_ in ranking.designs]
    lines = ["Every ranked waveform met its limits when it was measured on fresh samples."]
    if count := sum(best.get("confirmed_feasible") is False for _, best in designs):
        lines.append(f"Designs that broke a limit when they were measured again: {count}.")
    if not (gains := [(ranking, best, rival) for ranking, best in designs if (rival := rival_of(ranking, best))]):
        return lines
    objectives = " or ".join(dict.fromkeys(ranking.objective for ranking, _, _ in gains))
    lines.append(
        f"A gain is in {objectives}, by which the design is ranked, and is against the baseline named beside it."
    )
    unfit = sum(not ranking.system.competes(rival, best) for ranking, best, rival in gains)
    if against is not None:
        lines.append(f"That baseline was chosen with --against {against}.")
    elif unfit:
        lines.append("Running the experiment again adds the baselines that meet every limit of a design.")
    elif any(_has_stronger(*gain) for gain in gains):
        lines.append(
            "Of the baselines that were built for the design, it is the strongest that meets all of the design's "
            "limits. Some that were built for other designs, such as with another kind of demapper, are stronger."
        )
    elif all(ranking.system.free_keys(best) for ranking, best, _ in gains):
        lines.append("Of all the standard designs for the specification, it is the strongest within the same limits.")
    else:
        lines.append(
            "Of the baselines with the design's channel, bandwidth and code, it is the strongest that meets all of the "
            "design's limits."
        )
    if unfit:
        lines.insert(-1, f"Gains against a baseline that does not meet the design's limits: {unfit}.")
    return lines


def _has_stronger(ranking: Ranking, best: Row, rival: Row) -> bool:
    """Whether a baseline that could compete with the design beats the one that its gain is against."""
    system, objective = ranking.system, ranking.objective
    cost = system.metrics[objective].cost
    return any(
        row["contest"] == best["contest"] and cost(row.get(objective)) < cost(rival.get(objective))
        for row in ranking.baselines
        if system.competes(row, best)
    )


def rival_of(ranking: Ranking, best: Row) -> Row | None:
    """The baseline that a design's gain is against."""
    return next((row for row in ranking.baselines if row["trial_id"] == best["against"]), None)
