"""Running trials in the test's own process."""

import json
from pathlib import Path

from sweep import api
from sweep.config.experiments import load_experiments
from sweep.points import Task
from sweep.running.plan import Plan
from sweep.running.trial import run_trial
from sweep.store.folder import Folder
from sweep.store.last_run import LastRun
from sweep.store.records import trial_folder
from sweep.store.results_table import Results


def run_to_end(point, folder):
    """Gives its record."""
    return list(run_trial(Task(point), folder))[-1]


def write(**experiment):
    Path("experiments.yaml").write_text(json.dumps({"experiments": {"e": {"baselines": False, **experiment}}}))


def run(*overrides):
    """As `sweep run` does, but in this process. Gives the tasks that it took."""
    [experiment] = load_experiments(Path("experiments.yaml"), overrides=overrides)
    results, tasks = Results(Folder.at("runs"), "e"), []
    (plan := Plan(experiment, results)).begin()
    while task := plan.next(slots=1):
        *_, record = run_trial(task, trial_folder(results.folder, task.point.trial_id))
        results.records[task.point.trial_id] = record
        plan.ended(record)
        tasks.append(task)
    LastRun([one.trial_id for one in plan.points], [one.space_id for one in experiment.spaces]).save(results.folder)
    results.save()
    return tasks


def rows():
    return [row for row in api.results("e").to_dict("records") if row["current"]]
