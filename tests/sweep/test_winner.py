"""The winner comes from the experiment as it was last run, and only from among those that solve its problem."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

from sweep.config.experiments import load_experiments
from sweep.mlflow_mirror.uri import tracking_uri
from sweep.store.last_run import LastRun
from sweep.store.records import trial_folder
from transceiver.systems.single_carrier import SingleCarrier


@pytest.fixture
def run(sweep, put, store, empty_database):
    """`sweep run`, after each of the experiment's trials was stored with the next of these made-up outcomes."""
    Path("runs").mkdir()
    shutil.copy(empty_database, "runs")

    def call(experiment, *outcomes):
        Path("experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": {"baselines": False} | experiment}}))
        for point, outcome in zip(load_experiments(Path("experiments.yaml"))[0].points, outcomes, strict=False):
            measured = {"ebn0_db": None} | outcome if isinstance(outcome, dict) else {"ebn0_db": outcome}
            record = put(point.settings, system=point.system, **measured)
            record.confirmed_as(record.measured, {"reason": None}).save(trial_folder(store / "e", point.trial_id))
        result = sweep("run", "e")
        assert result.returncode == 0, result.stderr
        return result

    return call


@pytest.fixture
def exported(sweep):
    """The value of a setting in the waveform that `export` writes, and what it said."""

    def call(key, *options):
        result = sweep("export", "e", "--out", "o", "--force", *options)
        assert result.returncode == 0, result.stderr
        return json.loads(Path("o/waveform.json").read_text())["settings"][key], result.stderr

    return call


def ranks(sweep, *columns):
    return [tuple(row[key] for key in (*columns, "rank")) for row in json.loads(sweep("best", "e", "--json").stdout)]


def test_an_edited_experiment_exports_its_new_winner_and_lists_the_old(run, sweep, exported):
    run({"fixed": {"carrier_ghz": 120}}, 9.0)
    assert "120GHz nnd (earlier)" in run({"fixed": {"carrier_ghz": 220}}, 12.0).stdout
    assert exported("carrier_ghz")[0] == exported("carrier_ghz", "--pareto")[0] == 220
    assert ranks(sweep, "carrier_ghz", "current") == [(220, True, 1), (120, False, 1)]
    carrier_ghz, said = exported("carrier_ghz", "--where", "carrier_ghz=120")
    assert (carrier_ghz, "is from an earlier run" in said) == (120, True)
    run({"fixed": {"carrier_ghz": 120}})
    assert exported("carrier_ghz")[0] == 120


def test_an_earlier_trial_of_the_same_problem_does_not_win(run, sweep, exported):
    run({"fixed": {"papr_limit_db": 8}}, 9.0)
    run({"grid": {"papr_limit_db": [5, 6]}}, 11.0, 10.0)
    assert ranks(sweep, "papr_limit_db", "current") == [(6, True, 1), (5, True, 2), (8, False, 3)]
    assert exported("papr_limit_db")[0] == exported("papr_limit_db", "--where", "papr_db<7")[0] == 6
    assert exported("papr_limit_db", "--where", "current=false")[0] == 8


def test_a_system_that_was_changed_back_wins_again(run, sweep, exported):
    run({}, 10.0)
    run({"system": "fourier"}, {"rate": 3.0})
    assert ranks(sweep, "system") == [("fourier", 1), ("single-carrier", 1)]
    run({})
    assert ranks(sweep, "problem") == [("system=single-carrier carrier_ghz=120", 1), ("system=fourier channel=awgn", 1)]
    assert exported("demapper")[0] == "nnd"


def test_each_problem_has_its_own_winner(run, sweep, exported):
    grid = {"carrier_ghz": [220, 120], "code.rate": [0.75, 0.5], "papr_limit_db": [5, 6]}
    text = run({"grid": grid}, 12.5, 12.0, 9.0, 9.5, 10.5, 10.0, 7.5, 7.0).stdout
    problems = [f"carrier_ghz={carrier} code.rate={rate}" for carrier in (220, 120) for rate in (0.75, 0.5)]
    assert [line for line in text.splitlines() if line.startswith("carrier_ghz=")] == problems
    assert [row for row in ranks(sweep, "required_ebn0_db") if row[1] == 1] == [(12, 1), (9, 1), (10, 1), (7, 1)]

    carrier_ghz, said = exported("carrier_ghz")
    assert (carrier_ghz, f"Left out: {'; '.join(problems[1:])}." in said) == (220, True)
    assert sweep("export", "e", "--out", "all", "--each").returncode == 0
    winners = {path.parent.name: json.loads(path.read_text())["settings"] for path in Path("all").glob("*/*.json")}
    expected = {problem.replace(" ", "_"): limit for problem, limit in zip(problems, (6, 5, 6, 6), strict=True)}
    assert {folder: settings["papr_limit_db"] for folder, settings in winners.items()} == expected


def test_a_file_s_name_stays_inside_its_folder_s_name(run, sweep):
    for name, level in ((".. a:b.csv", -80), ("c.csv", -90)):
        Path(name).write_text(f"Carrier,10 GHz\n1e3,{level}\n1e6,-130\n")
    run({"grid": {"phase_noise.tx": [".. a:b.csv", "c.csv"]}}, 10.0, 9.0)
    assert sweep("export", "e", "--out", "all", "--each").returncode == 0
    assert sorted(path.name[:-7] for path in Path("all").glob("*/")) == [
        "carrier_ghz=120_phase_noise.tx=.._a_b.csv",
        "carrier_ghz=120_phase_noise.tx=c.csv",
    ]


def test_amplifiers_rank_by_total_degradation_beside_a_trial_without_one(run, sweep, exported):
    outcomes = [{"ebn0_db": 3.7, "total_degradation_db": 15.7}, 3.5, {"ebn0_db": 4.8, "total_degradation_db": 5.8}]
    run({"grid": {"amplifier.backoff_db": [12, 1], "amplifier.model": ["rapp", "none"]}}, *outcomes)
    assert ranks(sweep, "amplifier.backoff_db") == [(1, 1), (12, 2), (None, 1)]
    assert exported("amplifier.backoff_db")[0] == 1


def test_a_waveform_that_never_decodes_is_not_ranked_or_exported(run, sweep, exported):
    run({"fixed": {"carrier_ghz": 120}}, 9.0)
    result = run({"fixed": {"carrier_ghz": 900}}, None)
    assert ("never decodes" in result.stdout, "Export the best" in result.stderr) == (True, False)
    assert ranks(sweep, "carrier_ghz") == [(120, 1), (900, None)]
    refusal = sweep("export", "e", "--out", "o")
    assert (refusal.returncode, "as it was last run" in refusal.stderr, Path("o").exists()) == (2, True, False)
    trial_id = json.loads(sweep("best", "e", "--json").stdout)[1]["trial_id"]
    assert "NEVER decodes" in exported("carrier_ghz", "--trial", trial_id)[1]


def test_a_winner_that_broke_its_limit_when_measured_again_is_exported_with_a_warning(put, store, exported):
    record = put({}, 10.0)
    again = record.measured | {"feasible": False, "reason": "PAPR is 0.01 dB over"}
    replace(record, confirmed=again).save(trial_folder(store / "e", record.point.trial_id))
    assert "NOT feasible when measured again: PAPR is 0.01 dB over" in exported("seed")[1]


def test_best_shows_no_column_that_only_other_problems_have(run, sweep):
    run({"system": "fourier"}, {"rate": 3.0})
    grid = {"amplifier.model": ["none", "rapp"], "amplifier.backoff_db": [1]}
    ran = run({"grid": grid}, 3.5, {"ebn0_db": 4.8, "total_degradation_db": 5.8}).stdout
    shown = sweep("best", "e").stdout
    assert shown in ran
    assert ("not reached" in shown, shown.count("total"), shown.count("Eb/N0")) == (False, 1, 2)


def test_a_trial_without_a_value_to_rank_by_is_no_winner(run, sweep, exported):
    grid = {"amplifier.model": ["none", "rapp"], "amplifier.backoff_db": [1]}
    run({"grid": grid}, 3.5, {"ebn0_db": 4.8, "total_degradation_db": 5.8})
    model, said = exported("amplifier.model", "--by", "total_degradation_db")
    assert (model, "No winner for: carrier_ghz=120 amplifier.model=none." in said) == ("rapp", True)
    refusal = sweep("export", "e", "--out", "p", "--by", "total_degradation_db", "--where", "amplifier.model=none")
    assert (refusal.returncode, "has a value of total_degradation_db" in refusal.stderr) == (2, True)


def test_the_two_parts_of_a_search_over_having_an_amplifier_differ_in_name(put, store, sweep):
    for model, more in (("none", {}), ("rapp", {"total_degradation_db": 9.0})):
        trial_id = put({"amplifier.model": model}, 4.0, **more).point.trial_id
        entry = {"format": 1, "time": 0, "values": {"amplifier.model": model}}
        store.write(f"e/searches/abc/{trial_id}.json", json.dumps(entry).encode())
    LastRun([], ["abc"]).save(store / "e")
    assert sorted(ranks(sweep, "problem")) == [
        ("carrier_ghz=120 objective=required_ebn0_db", 1),
        ("carrier_ghz=120 objective=total_degradation_db", 1),
    ]


def test_the_last_run_s_problems_without_a_winner_are_named(run, sweep, exported):
    run({"fixed": {"carrier_ghz": 60}}, None)
    run({"grid": {"carrier_ghz": [900, 120, 220]}}, None, 9.0, {"ebn0_db": 9.0, "feasible": False, "reason": "PAPR"})
    named = "No winner for: carrier_ghz=900; carrier_ghz=220."
    carrier_ghz, said = exported("carrier_ghz")
    assert (carrier_ghz, named in said) == (120, True)
    assert named in sweep("export", "e", "--out", "all", "--each").stderr
    assert "No winner" not in exported("carrier_ghz", "--where", "carrier_ghz=120")[1]


def test_why_a_trial_never_decodes_is_shown_wherever_it_is(run, sweep, exported, store, monkeypatch):
    monkeypatch.setattr(SingleCarrier, "compare", lambda *_: [])  # made-up trials have nothing to draw
    reason = "The phase tracker slips. Try code.spread: 16."
    ran = run({"fixed": {"carrier_ghz": 900}}, {"reason": reason, "bler_floor": 2e-5}).stdout
    [row] = json.loads(sweep("best", "e", "--json").stdout)
    assert (row["rank"], row["feasible"], row["reason"]) == (None, True, reason)
    assert sweep("report", "e", "--out", "page").returncode == 0
    client = MlflowClient(tracking_uri(None, store))
    texts = [ran, sweep("best", "e").stdout, Path("page/report.html").read_text("utf-8")]
    texts += [exported("seed", "--trial", row["trial_id"])[1], client.get_run(row["mlflow_run_id"]).data.tags["reason"]]
    texts += [client.get_experiment_by_name("e").tags["mlflow.note.content"]]
    assert [reason in " ".join(text.split()) for text in texts] == [True] * 6
