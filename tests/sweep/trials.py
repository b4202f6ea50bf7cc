"""Running a trial in the test's own process."""

from sweep.points import Task
from sweep.running.trial import run_trial


def run_to_end(point, folder):
    """Gives its record."""
    return list(run_trial(Task(point), folder))[-1]
