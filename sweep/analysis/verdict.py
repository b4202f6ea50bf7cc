"""What won each problem, by how much, and over what."""

from collections.abc import Sequence

from sweep.analysis.ranking import Ranking, is_tie
from sweep.analysis.ranking_table import (
    SHORT_ID,
    cell,
    confirmation_cell,
    gain_cell,
    in_words,
    name_of,
    strict_cells,
    why_unranked,
)
from sweep.analysis.strict_verdict import strict_sentence
from sweep.points import SEED
from sweep.store.last_run import Shortfall
from sweep.store.records import Row
from sweep.store.seeds import averaged
from sweep.store.strict import is_strict_tie, strict_of


def winner(ranking: Ranking) -> Row | None:
    """The best seed of the last run's best design."""
    return best if (best := next(ranking.rows(), None)) and best["current"] else None


def is_current(ranking: Ranking) -> bool:
    """Whether the last run asked for any of its designs."""
    rows = (*ranking.means, *ranking.unreached, *ranking.rejected)
    return any(row["current"] and row["role"] == "learned" for row in rows)


def quoted(ranking: Ranking) -> Row | None:
    """The winner as a headline gives it: the mean of its seeds, or else its second measurement if it has had one."""
    if not (best := winner(ranking)):
        return None
    system, objective, rival = ranking.system, ranking.objective, rival_of(ranking, best)
    if ranking.means[0]["seeds"] > 1 or (again := latest(best)) is best or again.get(objective) is None:
        return ranking.means[0]
    if not rival:
        return again | {"seeds": 1}
    cost = system.metrics[objective].cost
    row = averaged([again | {system.gain: cost(rival[objective]) - cost(again[objective])}], {best["against"]: rival})
    return row | {"ties_baseline": is_tie(row)}


def latest(row: Row) -> Row:
    """With its second measurement, if it has had one, since the first had a say in the choice."""
    if row.get("confirmed_feasible") is None:
        return row
    return row | {column: row[again] for column in row if (again := f"confirmed_{column}") in row}


def outcome(ranking: Ranking, shortfall: Shortfall) -> str:
    """The verdict on one problem in a few words."""
    if not (best := winner(ranking)) or not (row := quoted(ranking)):
        trial = "trial so far" if shortfall.unfinished else "trial"
        return f"Nothing has won, since no learned {trial} is feasible and decodes."
    if (again := latest(best)).get(ranking.objective) is None or not again["feasible"]:
        return f"The best trial FAILED when it was measured again: {str(again['reason']).removesuffix('.')}."
    system, start = ranking.system, "So far, learning" if shortfall.unfinished else "Learning"
    if row[system.gain] is None:
        return "There is no baseline to compare with."
    gain = gain_cell(row | {"ties_baseline": False}).removeprefix("-")
    text = f"{start} {_does(row[system.gain], gain, row['ties_baseline'], system.gain)}"
    if (strict := strict_of(best)).get(system.gain) is None:
        return f"{text}."
    there = _does(strict[system.gain], f"{abs(strict[system.gain]):.1f}", is_strict_tie(best), system.gain)
    return f"{text} at {system.aim(best).partition(',')[0]}, and {there} at {system.strict_target}."


def grounds(ranking: Ranking, shortfall: Shortfall) -> str:
    """The figures behind that."""
    if not (best := winner(ranking)) or not (row := quoted(ranking)):
        return " ".join(why_unranked(row, ranking.objective) for row in ranking.unreached[:1] if row["reason"])
    objective, again, has_seeds = ranking.objective, latest(best), row["seeds"] > 1
    is_confirmed = again is not best and again.get(objective) is not None
    if shortfall.unfinished:
        place = "shares the lead so far" if best["tied"] else "leads so far"
    else:
        place = "shares first place" if best["tied"] else "wins"
    how = f" as the mean of {row['seeds']} seeds" if has_seeds else " when measured again" * is_confirmed
    texts = [f"{row['name']} {place} with {in_words(row, objective)}{how}."]
    if rival := ranking.rival_of(best) if has_seeds else rival_of(ranking, best):
        texts.append(f"The {name_of(rival)} has {in_words(rival, objective)}.")
    if has_seeds:
        figure = in_words(again if is_confirmed else best, objective)
        texts.append(f"The best seed, {best[SEED]}, has {figure}{' when measured again' * is_confirmed}.")
    return " ".join(
        [*texts, strict_sentence(best, ranking.baselines, "that seed" if has_seeds else "the design")]
    ).strip()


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


def _does(gain: float, figure: str, ties: bool, column: str) -> str:
    unit = "dB" if column.endswith("_db") else "bit"
    return "ties with the baseline" if ties else f"{'gains' if gain >= 0 else 'LOSES'} {figure} {unit}"


def winners_table(rankings: Sequence[Ranking], shortfall: Shortfall) -> list[list[str]]:
    """The headings, and a line for each problem."""
    won = [(ranking, quoted(ranking)) for ranking in rankings]
    metrics = {
        column: metric
        for ranking in rankings
        for column, metric in ranking.system.metrics.items()
        if column in (ranking.objective, ranking.system.gain, *ranking.system.front, "gbps", "range_m")
        and any(best and best.get(column) is not None for _, best in won)
    }
    first = "best so far" if shortfall.unfinished else "winner"
    more = [_more_cells(best, ranking) if best else {} for ranking, best in won]
    extra = list(dict.fromkeys(heading for cells in more for heading in cells))
    lines = [["problem", first, *(metric.heading for metric in metrics.values()), *extra, "gain against", "id"]]
    for (ranking, best), own in zip(won, more, strict=True):
        if not best:
            lines.append([ranking.title, "none is feasible and decodes", *[""] * (len(metrics) + len(extra) + 2)])
            continue
        known = {column: cell(best, column, one) for column, one in metrics.items() if best.get(column) is not None}
        known[ranking.system.gain] = gain_cell(best)
        cells = [*(known.get(column, "") for column in metrics), *(own.get(heading, "") for heading in extra)]
        rival = ranking.rival_of(best)
        against = name_of(rival).removeprefix("baseline ") if rival else ""
        name = best["name"] + " (tied)" * best["tied"]
        lines.append([ranking.title, name, *cells, against, best["trial_id"][:SHORT_ID]])
    return lines


def _more_cells(best: Row, ranking: Ranking) -> dict[str, str]:
    cells = {"seeds": str(best["seeds"])} if best["seeds"] > 1 else {}
    if cells and (again := confirmation_cell(best, ranking)):
        cells["best seed, measured again"] = again
    return cells | strict_cells(best, ranking)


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
    mean = ranking.rival_of(best) or rival
    return any(
        row["contest"] == best["contest"] and cost(row.get(objective)) < cost(mean.get(objective))
        for row in ranking.standards
        if system.competes(row, best)
    )


def rival_of(ranking: Ranking, best: Row) -> Row | None:
    """The baseline that a design's gain is against."""
    return next((row for row in ranking.baselines if row["trial_id"] == best["against"]), None)
