"""A link budget decides the ranking, and never what is trained."""

import json
import math
import shutil
from pathlib import Path

import pytest

import transceiver
from sweep.config.experiments import load_experiments
from tests.sweep.trials import rows, run, write
from transceiver import Waveform
from transceiver.training.trainer import Trainer

HOP = {
    "link.saturated_power_dbm": 10,
    "link.tx_antenna_gain_dbi": 38,
    "link.rx_antenna_gain_dbi": 38,
    "link.noise_figure_db": 10,
}


def touchstone(path, loss_db):
    Path(path).write_text(
        "# GHz S DB R 50\n" + "".join(f"{ghz} -30 0 {-loss_db} 0 -30 0 -30 0\n" for ghz in (110, 130))
    )


@pytest.fixture(scope="module")
def small(tiny):
    return tiny | {"demapper": "aod", "training.steps": 60, "evaluation.errors": 30, "evaluation.max_codewords": 15_000}


@pytest.fixture(scope="module")
def swept(small, tmp_path_factory, one_thread):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("swept"))
        write(grid={"papr_limit_db": [5.2, 8]}, fixed=small)
        run()
    return folder


@pytest.fixture
def trained(swept, sweep, tmp_path, monkeypatch):
    """Two trials with no link budget. No more may be trained."""
    shutil.copytree(swept, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))


def sets(values):
    return [f"{key}={value}" for key, value in values.items()]


def test_with_a_budget_the_winner_is_the_one_that_reaches_furthest(trained, sweep):
    assert json.loads(sweep("best", "e", "--json").stdout)[0]["papr_limit_db"] == 8
    assert all(task.confirm for task in run(*sets(HOP)))
    assert sweep("export", "e", "--out", "o").returncode == 0
    exported = Waveform.load("o/waveform.json")
    assert exported.settings["papr_limit_db"] == 5.2
    assert exported.measured["range_m"] == max(row["range_m"] for row in rows())
    run(*sets(HOP), "objective=required_ebn0_db")
    assert json.loads(sweep("best", "e", "--json").stdout)[0]["papr_limit_db"] == 8


def test_another_budget_changes_the_range_alone(trained, sweep):
    run(*sets(HOP))
    before, wet = {row["trial_id"]: row for row in rows()}, sets(HOP | {"link.rain_mm_per_h": 25})
    files = {path: path.read_bytes() for path in Path("runs").rglob("*.*")}
    assert ", 2 finished\n" in sweep("run", "e", "--dry-run", *(f"--set={one}" for one in wet)).stdout
    assert files == {path: path.read_bytes() for path in Path("runs").rglob("*.*")}
    assert run(*wet) == []
    for row in rows():
        then, waveform = before[row["trial_id"]], Waveform.load(Path("runs", row["waveform"]))
        assert (row["required_ebn0_db"], row["link.rain_mm_per_h"]) == (then["required_ebn0_db"], 25)
        assert row["range_m"] == waveform.measured["range_m"] < 0.6 * then["range_m"]
        assert transceiver.evaluate(waveform)["range_m"] == pytest.approx(row["range_m"])
    assert run() == []
    assert "range_m" not in rows()[0]


def test_a_grid_of_budgets_trains_each_waveform_once(trained):
    run(*sets(HOP), "link.rain_mm_per_h=[0, 25]")
    found = {(row["papr_limit_db"], row["link.rain_mm_per_h"]): row for row in rows()}
    assert len({row["trial_id"] for row in found.values()}) == 4
    assert found[8, 0]["required_ebn0_db"] == found[8, 25]["required_ebn0_db"]
    assert found[8, 0]["range_m"] > found[8, 25]["range_m"]
    assert run(*sets(HOP), "link.rain_mm_per_h=[25, 5]") == []
    assert {row["trial_id"] for row in rows() if row["link.rain_mm_per_h"] == 25} == {
        found[limit, 25]["trial_id"] for limit in (5.2, 8)
    }


@pytest.mark.slow
def test_a_change_that_was_cut_off_before_its_record_trains_nothing(trained):
    records = {path: path.read_bytes() for path in Path("runs/e/trials").glob("*/trial.json")}
    run(*sets(HOP))
    for path, data in records.items():
        path.write_bytes(data)
    run(*sets(HOP))
    assert [row["range_m"] > 0 for row in rows()] == [True, True]


@pytest.mark.slow
def test_a_search_goes_on_under_another_budget(small, sweep, monkeypatch):
    fixed = small | HOP | {"training.steps": 20, "evaluation.errors": 5, "papr_limit_db": None, "aclr_limit_db": None}
    write(fixed=fixed, search={"training.learning_rate": {"low": 0.01, "high": 0.05}}, trials=2)
    run()
    before = {row["trial_id"]: row["range_m"] for row in rows()}
    monkeypatch.setattr(Trainer, "__init__", lambda *_: pytest.fail("it was trained again"))
    assert run("link.losses_db=6") == []
    assert [row["range_m"] < 0.6 * before.pop(row["trial_id"]) for row in rows()] == [True, True]


def test_under_a_budget_the_baseline_is_clipped_as_far_as_pays(put, sweep):
    write(fixed={"demapper": "aod", "papr_limit_db": None, **HOP}, baselines=True)
    fair, papers, design = load_experiments(Path("experiments.yaml"))[0].points
    assert (fair.settings["peak_reduction.method"], fair.settings["objective"]) == ("clip", "peak_ebn0_db")
    for point, peak_db in ((fair, 16.0), (papers, 17.5), (design, 17.0)):
        put(point.settings, 11.0, point.role, peak_ebn0_db=peak_db)
    assert json.loads(sweep("best", "e", "--json").stdout)[0]["gain_db"] == -1


@pytest.mark.slow
def test_a_response_s_loss_counts_as_any_other(trained):
    waveform, found = Waveform.load(Path("runs", rows()[0]["waveform"])), {}
    for name, loss_db, more in (
        ("thru", 0, {}),
        ("lossy", 10, {}),
        ("lna", -10, {}),
        ("as", 0, {"link.losses_db": 10}),
    ):
        touchstone(f"{name}.s2p", loss_db)
        found[name] = transceiver.evaluate(waveform, HOP | {"channel.response": f"{name}.s2p"} | more)
    assert found["lossy"]["channel_loss_db"] == pytest.approx(10)
    assert found["lossy"]["range_m"] == pytest.approx(found["as"]["range_m"])
    assert found["lna"]["range_m"] == pytest.approx(found["thru"]["range_m"])
    assert found["thru"]["range_m"] / math.sqrt(10) < found["lossy"]["range_m"] < found["thru"]["range_m"] / 2.3


def test_a_flat_loss_makes_no_new_trial(sweep):
    def trial_id(key, loss_db):
        touchstone(f"{loss_db}.s2p", loss_db)
        write(fixed={key: f"{loss_db}.s2p"})
        return load_experiments(Path("experiments.yaml"))[0].points[0].trial_id

    assert trial_id("channel.response", 3) == trial_id("channel.response", 10)
    assert trial_id("upconverter.response", 3) == trial_id("upconverter.response", 10)
