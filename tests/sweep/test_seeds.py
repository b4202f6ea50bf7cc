"""A design with several seeds is judged by their mean, and a headline quotes the second measurement."""

import html
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sweep import api
from sweep.config.experiments import load_experiments
from sweep.running.plan import Plan
from sweep.store.records import WAVEFORM, read_learned, trial_folder
from sweep.store.results_table import Results, read_table
from transceiver.core.results import Curve
from transceiver.measure.repeats import half_interval_of_mean, mean_curve
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
STEADY, LUCKY = [10.10, 10.17, 10.29], [10.0, 10.5, 10.6]
NEURAL = [11.0, 11.05, 10.9]


def within(value):
    return {"required_ebn0_low_db": value - 0.02, "required_ebn0_high_db": value + 0.02, "papr_db": 5, "aclr_db": -60}


@pytest.fixture
def seeded(put, sweep):
    """Two designs and their baselines, as an experiment lists them. Gives the designs' records."""
    grid = {"nnd.layers": [2], "learn": ["all", "filters"], "seed": [0, 1, 2]}
    Path("experiments.yaml").write_text(json.dumps({"experiments": {"e": {"grid": grid}}}))
    records = {}
    for point in load_experiments(Path("experiments.yaml"))[0].points:
        learn, seed = point.settings["learn"], point.settings["seed"]
        values = {"all": STEADY, "filters": LUCKY, "none": NEURAL if point.settings["demapper"] == "nnd" else [10.99]}
        value = values[learn][seed]
        records[learn, seed] = put(point.settings, value, point.role, **within(value))
    return records


def measured_again(record, value, store, **more):
    again = record.measured | {"required_ebn0_db": value, **within(value), "seed": 7, **more}
    replace(record, confirmed=again).save(trial_folder(store / "e", record.point.trial_id))


def page(sweep):
    for path in Path("runs").rglob("curves.parquet"):
        path.unlink()
    assert sweep("report", "e", "--out", "page").returncode == 0
    return " ".join(html.unescape(Path("page/report.html").read_text("utf-8")).split())


def test_the_mean_decides_and_each_seed_meets_the_baseline_of_its_own(seeded, sweep, store):
    rows = json.loads(sweep("best", "e", "--json").stdout)
    assert [row["required_ebn0_db"] for row in rows[:6]] == STEADY + LUCKY
    gains = np.subtract(NEURAL, STEADY)  # the analytic baseline beats two seeds of the neural one, but not their mean
    assert [row["gain_db"] for row in rows[:3]] == pytest.approx(gains)
    best = rows[0]
    assert (best["seeds"], best["mean_gain_db"]) == (3, pytest.approx(gains.mean()))
    expected = stats.t.interval(0.95, 2, np.mean(STEADY), stats.sem(STEADY))
    assert (best["mean_required_ebn0_low_db"], best["mean_required_ebn0_high_db"]) == pytest.approx(expected)
    assert best["mean_gain_low_db"] < stats.t.interval(0.95, 2, gains.mean(), stats.sem(gains))[0]
    assert all(words in sweep("best", "e").stdout for words in ("10.19 ±0.24", "3: 10.10 to 10.29"))

    Results(store, "e").save()
    stored = {row["trial_id"]: row for row in read_table(store, "e")}[best["trial_id"]]
    assert all(stored[column] == best[column] for column in best if column.startswith("mean_"))
    assert api.results("e").iloc[0]["mean_gain_db"] == best["mean_gain_db"]


def test_a_selection_has_the_mean_of_what_it_keeps(seeded, sweep):
    assert json.loads(sweep("best", "e", "--json", "--where", "seed=0").stdout)[0]["learn"] == "filters"


def test_the_best_seed_of_the_best_design_is_measured_again_and_exported(seeded, sweep, store):
    winner = seeded["all", 0]
    task = Plan(load_experiments(Path("experiments.yaml"))[0], Results(store, "e")).next(1)
    assert (task.point.trial_id, task.confirm) == (winner.point.trial_id, True)
    measured_again(winner, 10.13, store)
    folder = trial_folder(store / "e", winner.point.trial_id)
    folder.write(WAVEFORM, read_learned(folder, None).measured_as(winner.measured).to_json().encode())  # sealed
    assert "has a required Eb/N0 of 10.13 ±0.02 dB" in sweep("export", "e", "--out", "o").stderr
    assert sweep("export", "o/waveform.json", "--out", "o", "--format", "mat").returncode == 0
    assert "needs an Eb/N0 of 10.13 dB" in Path("o/README.txt").read_text()
    assert {"waveform.mat", "waveform.npz", "confirmed.csv"} <= {path.name for path in Path("o").iterdir()}
    text = page(sweep)
    assert all(words in text for words in ("Learning gains 0.80 ±", "mean of 3 seeds", "10.13 ±0.02 dB when measured"))


def test_a_second_measurement_counts_though_only_one_seed_has_it(seeded, sweep, store):
    measured_again(seeded["filters", 0], 10.05, store)
    measured_again(winner := seeded["all", 0], 10.13, store, feasible=False, reason="it leaks")
    rows = json.loads(sweep("best", "e", "--json", "--by", "confirmed_required_ebn0_db").stdout)
    assert (rows[0]["learn"], rows[3]["trial_id"]) == ("filters", winner.point.trial_id)
    assert 'measured again">10.13 ±0.02, NOT feasible<' in page(sweep)


def test_a_headline_quotes_the_second_measurement(put, store, sweep):
    for baseline in SYSTEM.baselines(SYSTEM.settings()):
        put(baseline.flat(), 10.2, "baseline", **within(10.2))
    measured_again(put({}, 10.0, **within(10.0)), 10.18, store)
    text = page(sweep)
    assert "<b>Learning ties with the baseline.</b> 120GHz nnd wins with a required Eb/N0 of 10.18 ±0.02 dB" in text
    assert '"gain dB">(tie) 0.02<' in text


def test_a_seed_that_breaks_a_limit_is_not_in_the_mean(seeded, put, sweep):
    put(seeded["all", 0].point.settings, 9.0, feasible=False, reason="it leaks")
    best = json.loads(sweep("best", "e", "--json").stdout)[0]
    assert (best["seeds"], best["mean_required_ebn0_db"]) == (2, pytest.approx(np.mean(STEADY[1:])))


def test_the_interval_of_a_mean_holds_the_truth_as_often_as_it_says():
    values = np.random.default_rng(0).normal(size=(2000, 3))
    held = [abs(some.mean()) <= half_interval_of_mean(some.tolist(), [0.01] * 3) for some in values]
    assert np.mean(held) == pytest.approx(0.95, abs=0.015)
    assert half_interval_of_mean([1, 1, 1, 1], [0.2] * 4) == pytest.approx(0.1)


def test_a_mean_curve_has_a_band_that_holds_every_seed():
    first, second = Curve([0, 2], [1, 1e-2], [0.5, 5e-3], [1, 2e-2]), Curve([0, 1], [1, 0.3], [0.5, 0.2], [1, 0.4])
    mean = mean_curve([first, second], logarithmic=True)
    assert (mean.x_db, mean.y[1], mean.low[1], mean.high[1]) == ([0, 1, 2], *map(pytest.approx, (0.2, 0.05, 0.4)))
