"""Searches on made-up results, without Ray."""

import contextlib
import itertools
import json
import math
from pathlib import Path
from statistics import median
from unittest import mock

import pytest
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.running.driver import Driver
from sweep.running.plan import Plan
from sweep.running.progress import Listener, Usage
from sweep.store.records import Record
from sweep.store.results_table import Results

SEARCH = "experiments:\n  e:\n    search:\n      "
BOWL = SEARCH + "excess_bandwidth: {low: 0, high: 1}\n      training: {learning_rate: {low: 1e-4, high: 1, log: yes}}\n"


def bowl(settings):
    """Lowest at β = 0.7, which is past a limit at 0.5."""
    beta, rate = settings["excess_bandwidth"], settings["training.learning_rate"] or 0.01
    cost = 10 + 4 * (beta - 0.7) ** 2 + (math.log10(rate) + 2) ** 2
    return {"required_ebn0_db": cost, "papr_db": beta, "papr_margin_db": 0.5 - beta, "feasible": beta <= 0.5}


@pytest.fixture
def run(tmp_path, store, save):
    def carry_out(text, *overrides, stop_after=None):
        """The tasks that were handed out. With `stop_after`, the last is left unfinished."""
        (tmp_path / "e.yaml").write_text(text)
        [experiment] = load_experiments(tmp_path / "e.yaml", ["e"], overrides)
        results, tasks = Results(store, "e"), []
        plan = Plan(experiment, results)
        while task := plan.next(slots=1):
            tasks.append(task)
            if len(tasks) == stop_after:
                return tasks
            measured = bowl(task.point.settings)
            scores = [measured["required_ebn0_db"]] * task.scored
            record = Record(task.point, "pruned", {"reason": "score"}, 0, 1, "cpu", scores=scores)
            if not (task.scored and plan.prunes(record)):
                record = Record(task.point, "finished", measured, 0, 1, "cpu", None, 0, scores)
                record = record.confirmed_as(measured if task.confirm else {}, measured if task.strict else {})
            results.records[task.point.trial_id] = record = save(results.folder, record)
            plan.ended(record)
        assert plan.is_handed_out
        assert plan.left.total() == 0
        return tasks

    return carry_out


def searched(tasks):
    return [task.point.settings for task in tasks if task.point.role == "learned" and not task.confirm]


@pytest.mark.slow
def test_it_learns_where_the_limit_is_and_beats_random_search(run):
    regret, infeasible = {}, {}
    for sampler in ("tpe", "random"):
        tasks = run(
            BOWL + "    grid: {seed: [0, 1, 2, 3, 4, 5, 6]}\n    baselines: no", "trials=30", f"sampler={sampler}"
        )
        regret[sampler] = median(bowl(t.point.settings)["required_ebn0_db"] - 10.16 for t in tasks if t.confirm)
        infeasible[sampler] = sum(not bowl(settings)["feasible"] for settings in searched(tasks)[-70:])
    assert 0 <= regret["tpe"] < regret["random"] / 2
    assert infeasible["tpe"] < infeasible["random"]


def test_it_goes_on_after_a_stop_and_can_be_extended(run):
    first = run(BOWL, "trials=12", stop_after=5)
    second = run(BOWL, "trials=12")
    assert second[0] == first[-1]
    assert len({json.dumps(settings) for settings in searched(first[:-1] + second)}) == 12 == 4 + len(searched(second))
    assert run(BOWL, "trials=12") == []
    assert len(searched(run(BOWL, "trials=15"))) == 3


class Interrupted(Exception):
    pass


@pytest.mark.parametrize("is_interrupted", [True, False])
def test_a_search_lacks_trials_if_it_was_interrupted_but_not_if_its_space_is_used_up(
    is_interrupted, tmp_path, store, save, sweep
):
    (tmp_path / "e.yaml").write_text(SEARCH + "papr_limit_db: [5, 6, 7]\n    trials: 8\n    baselines: no")
    [experiment] = load_experiments(tmp_path / "e.yaml", ["e"], [])

    def tune(driver):
        while task := driver.next_task(slots=1):
            measured = bowl(task.point.settings) | {"peak_se": 3.2, "aclr_db": -50.0}
            record = Record(task.point, "finished", measured, 0, 1, "cpu", confirmed=measured if task.confirm else {})
            driver.ended(save(driver.results.folder, record))
            if is_interrupted:
                raise Interrupted
        return Usage()

    with contextlib.suppress(Interrupted):
        Driver(experiment, store, tracking_uri(None, store), mock.Mock(Listener, is_live=False)).run(tune)
    assert ("no result for 7 of the last run's 8 trials" in sweep("best", "e").stderr) == is_interrupted
    client = MlflowClient(tracking_uri(None, store))
    found = client.get_experiment_by_name("e")
    assert ("leads so far" in found.tags["mlflow.note.content"]) == is_interrupted
    assert bool(client.search_logged_models([found.experiment_id])) != is_interrupted


def test_the_winner_gets_its_baselines_and_is_measured_again(run):
    tasks = run(BOWL, "trials=10")
    best = min((s for s in searched(tasks) if bowl(s)["feasible"]), key=lambda s: bowl(s)["required_ebn0_db"])
    assert [task.point.settings for task in tasks if task.confirm] == [best]
    [winner] = [task.point for task in tasks if task.confirm]
    assert [
        task.point.trial_id for task in tasks if task.point.role == "baseline" and not task.strict
    ] == winner.baselines


def test_several_objectives_give_a_front(run):
    tasks = run(BOWL + "    objectives: [required_ebn0_db, PAPR_dB]\n    baselines: no", "trials=20")
    costs = [bowl(task.point.settings) for task in tasks if task.confirm]
    assert len(costs) > 1
    for a, b in itertools.combinations(costs, 2):
        assert (a["required_ebn0_db"] - b["required_ebn0_db"]) * (a["papr_db"] - b["papr_db"]) <= 0


def test_pruning_remembers_the_scores_of_an_earlier_run(run, store):
    tasks = run(BOWL, "trials=16", "prune=true", stop_after=9)[:-1] + run(BOWL, "trials=16", "prune=true")
    records, scores = Results(store, "e").records, []
    for task in tasks[:16]:
        record = records[task.point.trial_id]
        scores += record.scores
        assert (record.status == "pruned") == (scores[-1] > sorted(scores)[max(len(scores) // 2 - 1, 0)])
    assert {records[task.point.trial_id].status for task in tasks} == {"pruned", "finished"}


def test_a_small_space_is_used_up_without_repeats_or_invalid_points(run):
    text = SEARCH + "frame.symbols: [256, 4096]\n      frame.ptrs_groups: {low: 20, high: 60, step: 20}"
    found = [
        (s["frame.symbols"], s["frame.ptrs_groups"])
        for s in searched(run(text + "\n    baselines: no\n    fixed: {frame.prefix: 0}"))
    ]
    assert sorted(found) == [(256, 20), (4096, 20), (4096, 40), (4096, 60)]


def test_set_pins_a_searched_setting(run):
    assert {s["excess_bandwidth"] for s in searched(run(BOWL, "trials=3", "excess_bandwidth=0.25"))} == {0.25}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (SEARCH + "seed: {low: 5, high: 1}", 4, "low must be below high"),
        (SEARCH + "seed: {low: 5}", 4, "needs two numbers"),
        (SEARCH + "seed: {min: 0, max: 5}", 4, "Choose from low, high"),
        (SEARCH + "seed: {low: 0, high: 5, log: true}", 4, "above 0"),
        (SEARCH + "seed: {low: 0, high: 5, step: 0.5}", 4, "whole for a count"),
        (SEARCH + "demapper: {low: aod, high: nnd}", 4, "Put other values in a [list]"),
        (SEARCH + "excess_bandwidth: {low: 0.1, high: 30}", 4, "at most 1"),
        (SEARCH + "excess: {low: 0.1, high: 0.3}", 4, "Did you mean excess_bandwidth?"),
        (SEARCH + "seed: [0, 1]\n    fixed: {seed: 1}", 4, "already given at experiments.yaml:5"),
        (SEARCH + "seed: [0, 1]\n    trials: 0", 5, "at least 1"),
        (SEARCH + "seed: [0, 1]\n    trials: 1e6", 5, "at most 5000"),
        (SEARCH + "seed: [0, 1]\n    objectives: gain_db", 5, "cannot be an objective"),
        (SEARCH + "seed: [0, 1]\n    objectives: papr_db\n    prune: true", 6, "must be the one objective"),
        (SEARCH, 3, "the search is empty"),
        ("experiments:\n  e:\n    trials: 5", 3, "has no `search:`"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_gets_its_place_and_remedy(text, line, words, sweep):
    Path("experiments.yaml").write_text(text)
    result = sweep("run")
    assert (result.returncode, result.stderr.partition(" ")[0]) == (2, f"experiments.yaml:{line}:")
    assert words in result.stderr
