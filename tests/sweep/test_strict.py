"""A winner is also measured at a BLER of 1e-4, and so are the rivals that may be the strongest there."""

import html
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.running.plan import Plan
from sweep.running.trial import run_trial
from sweep.store.records import trial_folder
from sweep.store.results_table import Results
from transceiver import evaluate, train
from transceiver.core.results import Evaluation
from transceiver.systems import find_system, single_carrier
from transceiver.systems.single_carrier import SingleCarrier

# Each trial is known by its PAPR limit, or as a baseline by its demapper.
AT_1_PERCENT = {6.5: 9.0, 6.0: 9.5, "pnd-lpn": 10.0, "pnd-hsnr": 10.4, "aod": 12.5}
EXPERIMENT = {
    "grid": {"papr_limit_db": [6.5, 6.0]},
    "fixed": {"demapper": "aod"},
    "baselines": [{"constellation": "qam"}],
}


def known_as(settings):
    return settings["demapper"] if settings["learn"] == "none" else settings["papr_limit_db"]


def figures(ebn0_db):
    if ebn0_db is None:
        return {"required_ebn0_db": None, "bler_floor": 3e-4, "reason": "The phase tracker slips. Try code.spread: 16."}
    ends = {"required_ebn0_low_db": ebn0_db - 0.1, "required_ebn0_high_db": ebn0_db + 0.1}
    return {"required_ebn0_db": ebn0_db, **ends, "reason": None}


@pytest.fixture
def run(put, store, sweep, monkeypatch):
    """Does what is left of an experiment whose measurements are made up. Gives those that were made at 1e-4."""
    monkeypatch.setattr(SingleCarrier, "compare", lambda *_: [])
    monkeypatch.setattr(SingleCarrier, "evaluate", lambda _, waveform, *__: Evaluation(waveform.measured, {}))

    def call(at_1e_4, **fixed):
        def measure(_, waveform, seed, device):
            measured.append(known_as(waveform.settings))
            return figures(at_1e_4[measured[-1]])

        monkeypatch.setattr(SingleCarrier, "evaluate_strictly", measure)
        experiment, measured = EXPERIMENT | {"fixed": EXPERIMENT["fixed"] | fixed}, []
        Path("experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
        [loaded] = load_experiments(Path("experiments.yaml"))
        for point in loaded.points if not Path("runs/e").exists() else []:
            is_ours = point.role == "learned" or point.settings["constellation"] == "qam"
            put(point.settings, None, point.role, **figures(AT_1_PERCENT[known_as(point.settings)] if is_ours else 15))
        plan = Plan(loaded, results := Results(store, "e"))
        while task := plan.next(slots=2):
            *_, record = run_trial(task, trial_folder(results.folder, task.point.trial_id))
            results.records[task.point.trial_id] = record
            plan.ended(record)
        assert plan.is_handed_out
        results.save()
        return measured

    return call


def best(sweep, *options):
    return json.loads(sweep("best", "e", "--json", *options).stdout)


def test_the_gain_is_against_the_strongest_there_and_is_shown_everywhere(run, sweep, store, empty_database):
    assert run({6.5: 11.5, "pnd-lpn": 12.0, "pnd-hsnr": 11.0}) == [6.5, "pnd-lpn", "pnd-hsnr"]  # aod is out
    assert run({}) == []
    winner, second, *_ = rows = best(sweep)
    names = {row["trial_id"]: row["demapper"] for row in rows}
    assert (winner["gain_db"], names[winner["against"]]) == (1, "pnd-lpn")
    assert (names[winner["confirmed_strict_against"]], second.get("confirmed_strict_gain_db")) == ("pnd-hsnr", None)
    gains = [winner[f"confirmed_strict_gain{end}_db"] for end in ("_low", "", "_high")]
    assert gains == pytest.approx([-0.641, -0.5, -0.359], abs=1e-3)
    assert best(sweep, "--against", "qam pnd-lpn")[0]["confirmed_strict_gain_db"] == 0.5
    assert best(sweep, "--against", "qam aod")[0]["confirmed_strict_gain_db"] is None

    shutil.copy(empty_database, "runs")
    texts = [sweep("run", "e").stdout, sweep("export", "e", "--out", "o").stderr]
    assert sweep("report", "e", "--out", "page").returncode == 0
    client, exported = MlflowClient(tracking_uri(None, store)), pd.read_csv("o/confirmed.csv").iloc[0]
    texts += [Path("page/report.html").read_text("utf-8"), Path("o/README-confirmed.txt").read_text("utf-8")]
    texts += [client.get_experiment_by_name("e").tags["mlflow.note.content"]]
    for text in (" ".join(html.unescape(text).split()) for text in texts):
        assert "has a required Eb/N0 of 11.50 ±0.10 dB, 0.50 ±0.14 dB WORSE than baseline" in text
        assert "so the gain REVERSES" in text
    assert "-0.50 ±0.14" in texts[0]
    metrics = client.get_run(best(sweep)[0]["mlflow_run_id"]).data.metrics
    assert metrics["confirmed_strict_gain_db"] == exported["confirmed_strict_gain_db"] == -0.5


@pytest.mark.parametrize(
    ("own", "others", "words"),
    [
        (10.0, 11.0, "1.00 ±0.14 dB better than baseline"),
        (11.1, 11.0, "which is a tie"),
        (None, 11.0, "does NOT get there (its BLER levels off at 0.0003), but baseline"),
        (None, None, "and neither does any baseline. The phase tracker slips."),
        (10.0, None, "No baseline gets there"),
    ],
)
def test_each_outcome_is_said_plainly(own, others, words, run, sweep):
    run({6.5: own} | dict.fromkeys(["aod", "pnd-lpn", "pnd-hsnr", "best-analytic"], others))
    text = " ".join(sweep("best", "e").stdout.split())
    assert (words in text, "REVERSES" in text) == (True, False), text


@pytest.mark.parametrize("care", [{"target_bler": 1e-4}, {"target_ber": 1e-7}, {"max_codewords": 5000}])
def test_not_if_its_own_target_is_as_low_or_too_few_codewords_are_allowed(care, run, sweep):
    assert (run({}, evaluation=care), "1e-4" in sweep("best", "e").stdout) == ([], False)


def test_a_gain_that_was_not_measured_there_comes_with_a_caution(run, sweep):
    run({6.5: 10.0, "pnd-lpn": 11.0, "pnd-hsnr": 11.0})
    assert "may not hold" not in sweep("best", "e").stdout
    assert "may not hold" in sweep("best", "e", "--where", "papr_limit_db=6").stdout


def test_a_dry_run_counts_what_is_left_of_it(run, sweep, monkeypatch):
    def seconds(_, settings, trains=True):
        return 1 if trains else 100 if settings["evaluation.target_bler"] == 1e-4 else 10

    def foreseen(*options):
        return sweep("run", "e", "--dry-run", *options).stdout.splitlines()[-1]

    monkeypatch.setattr(SingleCarrier, "seconds", seconds)
    with monkeypatch.context() as earlier:
        earlier.setattr(SingleCarrier, "strict_care", lambda *_: {})
        run({})
        assert "roughly" not in foreseen()
    assert "The longest trial takes a core 100 seconds" in foreseen()
    assert "roughly 5.2 minutes" in foreseen("--set", "seed=1")  # the trials, 10 + 100 for the winner, and two rivals


def test_a_winner_of_an_earlier_version_gains_what_it_lacks(run, sweep, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(SingleCarrier, "strict_care", lambda *_: {})
        run({})
    assert best(sweep)[0]["confirmed_required_ebn0_db"] == 9
    monkeypatch.setattr(SingleCarrier, "evaluate", lambda *_: pytest.fail("it was measured a third time"))
    assert run({6.5: 9.6, "pnd-lpn": 10.1}) == [6.5, "pnd-lpn"]
    assert best(sweep)[0]["confirmed_strict_gain_db"] == 0.5


def test_a_measurement_that_breaks_is_named_and_leaves_the_first_result(run, sweep, said):
    assert run({"pnd-lpn": 12.0, "pnd-hsnr": 11.0}) == [6.5, "pnd-lpn", "pnd-hsnr"]
    assert "could not be measured again: KeyError: 6.5" in said()
    assert (best(sweep)[0]["confirmed_required_ebn0_db"], "At a BLER" in sweep("best", "e").stdout) == (9, False)


@pytest.mark.long
@pytest.mark.parametrize(("bler", "errors"), [(5e-3, 5), (1e-4, 20)])
def test_it_agrees_with_a_count_at_that_target(bler, errors, tiny, monkeypatch):
    monkeypatch.setattr(single_carrier, "_STRICT_BLER", bler)
    monkeypatch.setattr(single_carrier, "_LEAST_ERRORS", errors)
    own = {"learn": "none", "demapper": "pnd-hsnr", "papr_limit_db": None, "evaluation.target_bler": 0.1}
    own |= (
        {"amplifier.model": "rapp", "amplifier.backoff_db": 7.0} if errors > 5 else {"evaluation.max_codewords": 1000}
    )
    waveform = train(tiny | own)
    usual = evaluate(waveform)
    strict = find_system(waveform.system).evaluate_strictly(waveform.measured_as(usual), 1, "cpu")
    care = {"evaluation.target_bler": bler, "evaluation.method": "counted", "evaluation.max_codewords": 10**6}
    counted, name = evaluate(waveform, care), "total_degradation" if errors > 5 else "peak_ebn0"
    assert strict[f"{name}_low_db"] < counted[f"{name}_high_db"]
    assert counted[f"{name}_low_db"] < strict[f"{name}_high_db"]
    assert strict["method"] == ("estimated" if bler < 2e-4 else "counted")
    assert strict[f"{name}_db"] > usual[f"{name}_db"] + 0.3
