"""What --dry-run says: the trials that an experiment has left, and about what they cost."""

from collections.abc import Iterator

from sweep.cluster.lanes import CORES_A_GPU
from sweep.config.experiments import Experiment
from sweep.points import defaults
from sweep.running.plan import Plan
from sweep.running.progress import rounded


def summary(experiment: Experiment, plan: Plan) -> str:
    """One line."""
    anew = f" ({len(plan.to_measure)} to be measured anew, without training)" if plan.to_measure else ""
    finished = len(plan.points) - len(plan.open)
    if count := len(experiment.specifications):
        to_search = f"{count} specification{'s' * (count > 1)} {'searched' if plan.is_handed_out else 'to search'}"
        return f"{experiment.name}: {to_search}, {finished} trials finished{anew}"
    if experiment.spaces:
        finished = plan.total - plan.left["learned"]
        counts = f"{plan.total} trials (searched; the winners' baselines follow)"
    else:
        learned = sum(point.role == "learned" for point in plan.points)
        counts = f"{len(plan.points)} trials ({learned} learned, {len(plan.points) - learned} baselines)"
    return f"{experiment.name}: {counts}, {finished} finished{anew}"


def details(experiment: Experiment, plan: Plan, names: dict[str, str]) -> Iterator[str]:
    """A line for each trial, or for each search."""
    for one in experiment.specifications:
        yield f"  Up to {one.screenings} standard designs are screened, over {', '.join(one.screened) or 'nothing'}."
    for space in experiment.spaces:
        label = experiment.system.label(defaults(experiment.system.name) | space.fixed, [])
        yield f"  {label}: {space.trials} over {', '.join(space.dimensions)}"
    for point in [] if experiment.specifications else plan.points:
        state = "to run" if point.trial_id in plan.open else "finished"
        yield f"  {point.trial_id}  {state:<8}  {names[point.trial_id]}"


def cost(*plans: Plan) -> Iterator[str]:
    """A line, if there is work."""
    if seconds := [one for plan in plans for one in plan.seconds_left()]:
        hours = sum(seconds) / 3600
        yield (
            f"That is roughly {_duration(sum(seconds))} of work for one core: {rounded(hours)} core-hours, or "
            f"{rounded(hours / CORES_A_GPU)} GPU-hours if a GPU does the work of {CORES_A_GPU} cores. "
            f"The longest trial takes a core {_duration(max(seconds))}."
        )


def _duration(seconds: float) -> str:
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "seconds")
    return f"{rounded(seconds / units.get(unit, 1))} {unit}"
