"""`sweep modes`, shared filters, and `sweep robustness`."""

import csv
import json
import math
from pathlib import Path

import pytest
import yaml

from sweep.config.experiments import load_experiments
from sweep.running.plan import Plan
from sweep.running.trial import run_trial
from sweep.store.folder import Folder
from sweep.store.records import trial_folder
from sweep.store.results_table import Results
from transceiver import Waveform

HOP = {"saturated_power_dbm": 10, "tx_antenna_gain_dbi": 38, "rx_antenna_gain_dbi": 38, "noise_figure_db": 10}
BUDGET = [f"--set=link.{key}={value}" for key, value in HOP.items()]


@pytest.fixture
def ladder(put):
    """The second mode is not worth having. The standard ladder has no mode at the rate of the third."""

    def mode(bits, rate, snr_db, role="learned", papr_db=5.0, **measured):
        settings = {"bits_per_symbol": bits, "code.rate": rate, "demapper": "aod"}
        settings |= {"learn": "none", "papr_limit_db": None} if role == "baseline" else {}
        put(settings, snr_db, role, gbps=bits * rate, required_snr_db=snr_db, papr_db=papr_db, **measured)

    mode(2, 0.5, 1.0), mode(2, 0.9, 7.0), mode(4, 0.5, 6.0), mode(6, 2 / 3, 13.0), mode(8, 0.9, None, bler_floor=0.03)
    mode(8, 0.75, 3.0, feasible=False, reason="it leaks")
    mode(2, 0.5, 1.5, "baseline"), mode(6, 2 / 3, 14.5, "baseline"), mode(4, 0.5, 5.0, "baseline", papr_db=7.0)


def test_the_ladder_has_the_modes_worth_having_and_their_gains_at_the_same_rate(ladder, sweep):
    rows = json.loads(sweep("modes", "e", "--json").stdout)
    assert [(row["mode"], row["gbps"], row["required_snr_db"]) for row in rows] == [(1, 1, 1), (2, 2, 6), (3, 4, 13)]
    between_db = 1.5 + (14.5 - 10 * math.log10(4) - 1.5) / 3 + 10 * math.log10(2)
    assert [row["ladder_gain_db"] for row in rows] == pytest.approx([0.5, between_db - 6, 1.5])
    text = sweep("modes", "e", "--plot", "modes.svg").stdout
    assert all(words in text for words in ("64 points, rate 2/3", "error floor at a BLER of 0.03", "it leaks"))
    assert "Rate (Gb/s)" in Path("modes.svg").read_text()


def test_where_the_back_off_counts_the_ladder_and_its_plot_rise_with_the_rate(put, sweep):
    from sweep.analysis.modes import ladders
    from sweep.analysis.modes_view import figure
    from sweep.store.results_table import read_table

    put({"bits_per_symbol": 4}, 7.2, gbps=2.8, required_snr_db=7.2, papr_db=4.0)
    put({"bits_per_symbol": 6}, 7.0, gbps=2.9, required_snr_db=7.0, papr_db=6.0)
    found = ladders("e", read_table(Folder.at("runs"), "e"), link={f"link.{key}": one for key, one in HOP.items()})
    assert figure(found).axes[0].lines[0].get_xydata().tolist() == [[11.2, 2.8], [13.0, 2.9]]
    result = sweep("modes", "e", *BUDGET, "--distance-m", 1e5, "--where", "gbps>1")
    assert "No gains are given" in result.stdout
    assert "Try mode 1 " in result.stderr
    assert "'--where=gbps>1'" in result.stderr


def test_a_link_budget_gives_ranges_and_the_rate_at_a_distance(ladder, sweep):
    def ranges(*more):
        return [row["range_m"] for row in json.loads(sweep("modes", "e", "--json", *BUDGET, *more).stdout)]

    far, middle, near = ranges()
    assert {row["ladder_gain_db"] for row in json.loads(sweep("modes", "e", "--json", *BUDGET).stdout)} == {None}
    assert far > middle > near > ranges("--set=link.rain_mm_per_h=30 mm/h")[2]
    assert (
        "2.00 Gb/s with mode 2. The standard ladder gives 1.00"
        in sweep("modes", "e", *BUDGET, "--distance-m", middle - 1).stdout
    )
    assert "no mode reaches" in sweep("modes", "e", *BUDGET, "--distance-m", far + 1, "--plot", "a.png").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["modes", "e", "--distance-m", "500"], "needs a link budget"),
        (["modes", "e", "--distance-m", "nan"], "positive number of metres"),
        (["modes", "e", "--set", "link.rain_mm_per_h=5"], "--set link.rain_mm_per_h=5: the link budget is incomplete"),
        (["modes", "e", "--set", "carrier_ghz=140"], "only link.* can be changed"),
        (["modes", "e", "--where", "gbps>100"], "no learned trial"),
        (["export", "e", "--modes", "--pareto", "--out", "o"], "does not go with"),
        (["robustness", "120ghz", "--set", "bits_per_symbol=[4,6]"], "built into the waveform"),
        (["robustness", "120ghz", "--set", "phase_noise.offset_db=[0,3 dB,x]"], "must be a number of dB"),
        (["robustness", "120ghz", "--set", "seed=1", "--trial", "ab"], "nothing for --trial to choose"),
        (
            ["robustness", "120ghz", "--set", f"seed={list(range(40))}", "--set", f"carrier_ghz={list(range(1, 40))}"],
            "limit is 1,000",
        ),
    ],
)
def test_bad_input_is_refused(ladder, sweep, arguments, message):
    result = sweep(*arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_each_carrier_has_its_own_ladder(put, sweep):
    for carrier_ghz, snr_db in ((120, 10.0), (220, 12.0)):
        put({"carrier_ghz": carrier_ghz}, snr_db, gbps=4.0, required_snr_db=snr_db)
    rows = json.loads(sweep("modes", "e", "--json").stdout)
    assert [(row["ladder"], row["mode"]) for row in rows] == [("carrier_ghz=120", 1), ("carrier_ghz=220", 1)]
    assert "there are 2 ladders" in sweep("export", "e", "--modes", "--out", "o").stderr


def test_a_dry_run_says_that_a_lower_target_takes_longer(sweep):
    sweep("init")
    one = ["--set", "demapper=nnd", "--set", "excess_bandwidth=0.3", "--set", "peak_reduction.method=none"]
    assert "seconds of work" in sweep("run", "quickstart", "--dry-run", *one).stdout
    rare = ["run", "quickstart", "--dry-run", "--set", "evaluation.target_bler=1e-5"]
    assert "minutes of work" in sweep(*rare).stdout
    assert "hours of work" in sweep(*rare, "--set", "evaluation.method=counted").stdout


def test_modes_wait_for_their_filters_and_are_exported_as_one_set(tiny, store, sweep):
    fixed = tiny | {"demapper": "aod", "bits_per_symbol": 2, "training.steps": 40, "aclr_limit_db": -25}
    experiment = {"fixed": fixed | {"shared_filters": {"bits_per_symbol": 4, "code_rate": "2/3"}}, "baselines": False}
    Path("e.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
    plan = Plan(load_experiments(Path("e.yaml"))[0], Results(store, "e"))
    for bits in (4, 2):
        task = plan.next(slots=8)
        assert task.point.settings["bits_per_symbol"] == bits
        assert bits == 2 or plan.next(slots=8) is None
        plan.ended(list(run_trial(task, trial_folder(store / "e", task.point.trial_id)))[-1])

    assert "2 modes share one pair" in sweep("export", "e", "--modes", "--out", "modem").stderr
    listed = list(csv.DictReader(Path("modem/modes.csv").read_text().splitlines()))
    slow, fast = (Waveform.load(f"modem/{row['folder']}/waveform.json") for row in listed)
    assert (len(slow.constellation), len(fast.constellation)) == (4, 16)
    assert (slow.tx_taps, slow.rx_taps) == (fast.tx_taps, fast.rx_taps)
    assert Path("modem/tx_taps.csv").read_text() == Path("modem/mode1/tx_taps.csv").read_text()


@pytest.mark.slow
def test_robustness_measures_what_evaluate_does_and_finds_where_the_gain_ends(tiny, sweep, one_thread):
    from transceiver import train

    Path("w.json").write_text(train(tiny | {"demapper": "pnd-hsnr", "papr_limit_db": 5}).to_json())
    result = sweep("robustness", "w.json", "--set", "phase_noise.offset_db=[0,3,25]", "--json", "--plot", "r.svg")
    rows = json.loads(result.stdout)
    alone = json.loads(sweep("evaluate", "w.json", "--set", "phase_noise.offset_db=3", "--json").stdout)
    assert rows[1]["required_ebn0_db"] == pytest.approx(alone["required_ebn0_db"], abs=0.02)
    assert rows[1]["gain_db"] == pytest.approx(rows[1]["baseline_required_ebn0_db"] - rows[1]["required_ebn0_db"])
    assert rows[0]["baseline_papr_db"] <= 5
    assert (rows[2]["gain_db"], rows[2]["gain_holds"]) == (None, False)
    assert "phase_noise.offset_db" in Path("r.svg").read_text()
