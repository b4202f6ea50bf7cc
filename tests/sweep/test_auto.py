"""`search: auto`. Most tests give each trial a made-up result, whose best is known."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sweep import api
from sweep.config.experiments import load_experiments
from sweep.running.plan import Plan
from sweep.store.folder import Folder
from sweep.store.last_run import LastRun
from sweep.store.records import Record
from sweep.store.results_table import Results
from tests.sweep.trials import rows, run, write
from transceiver import InputError, Waveform

LINK = {"carrier_ghz": 220, "bandwidth_ghz": 5.109, "target_gbps": 16.27, "evaluation.max_codewords": 10_000}


def cost(point):
    """A learned design is best with 32 points, and a standard one with 16."""
    settings, is_learned = point.settings, point.role == "learned"
    return (
        11
        + 0.3 * abs(settings["bits_per_symbol"] - 4 - is_learned)
        + 3 * abs(settings["excess_bandwidth"] - 0.1)
        + 0.1 * abs(math.log2(settings["frame.ptrs_groups"] / 8))
        + 0.2 * (settings["code.type"] == "5g")
        - 0.05 * settings["receiver.iterations"]
        + 0.3 * (settings["demapper"] != "nnd")
        - 0.7 * is_learned
    )


@pytest.fixture
def search(sweep, store, save):
    """Runs at most so many tasks, and gives them and the plan."""

    def go(most=math.inf, score=cost, **experiment):
        write(**{"search": "auto", "fixed": LINK, "baselines": True} | experiment)
        results, tasks = Results(store, "e"), []
        (plan := Plan(load_experiments(Path("experiments.yaml"))[0], results)).begin()
        while len(tasks) < most and (task := plan.next(slots=1)):
            point, value = task.point, score(task.point)
            if task.stage == "final":
                measured = {"feasible": True, "reason": None, "peak_ebn0_db": value, "papr_db": 4.0, "aclr_db": -46.0}
                measured |= {"peak_se": 3.2, "multiplications": 900.0, "latency_us": 3.0}
                again = measured if task.confirm else {}
                record = save(results.folder, Record(point, "finished", measured, 0, 1, "cpu", confirmed=again))
            else:
                measured = {"reason": "it carries only 9 Gb/s", "most_gbps": 9.0}
                record = Record(point, "pruned", measured, 0, 1, "cpu", scores=[value] * (value < math.inf))
                record.save(results.folder / "trials" / point.trial_id)
            results.records[point.trial_id] = record
            plan.ended(record)
            tasks.append(task)
        LastRun([point.trial_id for point in plan.points], []).save(results.folder)
        results.save()
        return tasks, plan

    return go


def test_both_kinds_of_design_find_their_own_best_and_few_are_trained_in_full(search, sweep):
    tasks, _ = search()
    best, *others = json.loads(sweep("best", "e", "--json").stdout)
    [rival] = [row for row in others if row["trial_id"] == best["against"]]
    keys = ("bits_per_symbol", "excess_bandwidth", "frame.ptrs_groups", "code.type", "receiver.iterations")
    assert [best[key] for key in keys] == [5, 0.1, 8, "dvb-s2", 4]
    assert [rival[key] for key in keys] == [4, 0.1, 8, "dvb-s2", 4]
    assert (rival["learn"], rival["peak_reduction.method"], best["frame.prefix"]) == ("none", "clip", 0)
    assert best["gain_db"] == pytest.approx(0.7)
    assert best["confirmed_feasible"]
    assert sum(task.stage == "final" and not task.confirm for task in tasks) <= 4 < 60 < len(tasks) < 110
    assert {row["problem"] for row in rows()} == {"carrier_ghz=220"}
    assert len(rows()) == len(tasks) - 1
    assert not re.search("beta|groups|feedback", best["name"])  # only pruned trials differ in those


def test_a_change_that_helped_is_not_lost_when_two_others_do_not_go_together(search):
    def score(point):
        is_long, is_fed = point.settings["code.type"] == "dvb-s2", point.settings["receiver.iterations"] > 0
        return cost(point) + 3 * (is_long and is_fed) - 0.1 * (point.settings["frame.ptrs_symbols"] == 8)

    final = next(task.point.settings for task in search(score=score)[0] if task.stage == "final")
    assert (final["code.type"], final["receiver.iterations"], final["frame.ptrs_symbols"]) == ("dvb-s2", 0, 8)


def test_an_interrupted_search_goes_on_to_the_same_end_and_repeats_nothing(search, store, sweep):
    pieces = [task for most in (11, 40) for task in search(most)[0]]
    assert "There is no result for" in sweep("best", "e").stderr
    pieces += search()[0]
    assert not search()[0]
    assert "1 specification searched" in sweep("run", "e", "--dry-run").stdout
    Path("runs").rename("before")
    assert [task.point.trial_id for task in search()[0]] == [task.point.trial_id for task in pieces]


def test_what_is_fixed_is_not_chosen_but_the_standard_design_keeps_its_freedom(search):
    fixed = {"excess_bandwidth": 0.2, "code.type": "5g", "demapper": "aod", "training.steps": 100}
    tasks, _ = search(fixed=LINK | fixed)
    for settings in (task.point.settings for task in tasks):
        most = 0.2 if settings["family"] == "single-carrier" else 0.24  # with whole resource blocks
        assert (0.2 <= settings["excess_bandwidth"] <= most, settings["code.type"]) == (True, "5g")
    finals = {task.point.role: task.point.settings for task in tasks if task.stage == "final"}
    assert (finals["learned"]["demapper"], finals["baseline"]["demapper"]) == ("aod", "nnd")
    assert max(task.point.settings["training.steps"] for task in tasks) == 100


def test_for_rare_errors_it_takes_a_tracker_that_does_not_slip_and_an_outer_code(search):
    tasks, _ = search(fixed=LINK | {"evaluation.target_bler": 1e-6, "evaluation.max_codewords": 1e9})
    for settings in (task.point.settings for task in tasks):
        best = "decision-directed" if settings["family"] == "cp-ofdm" else "trellis"
        assert (settings["phase_tracking"], settings["frame.ptrs_groups"] >= 16) == (best, True)
        assert settings["code.outer"] == "bch" or settings["code.type"] == "dvb-s2"


@pytest.mark.parametrize("channel", [{}, {"channel.fading": "tdl-a", "channel.doppler_hz": 400}])
def test_each_side_finds_its_own_family_in_one_ranking(channel, search, sweep):
    def score(point):
        return cost(point) - (point.settings["family"] == {"learned": "dft-s-ofdm", "baseline": "cp-ofdm"}[point.role])

    tasks, _ = search(score=score, fixed=LINK | channel)
    best, *others = json.loads(sweep("best", "e", "--json").stdout)
    [rival] = [row for row in others if row["trial_id"] == best["against"]]
    assert (best["family"], best["dft_s_ofdm.extension"], rival["family"]) == ("dft-s-ofdm", None, "cp-ofdm")
    assert len({row["problem"] for row in rows()}) == 1
    prefixes = {task.point.settings["frame.prefix"] for task in tasks}
    assert min(prefixes) > 100 if channel else min(prefixes) == 0


def test_a_fixed_family_is_kept(search):
    tasks, _ = search(fixed=LINK | {"family": "CP-OFDM"})
    assert {task.point.settings["family"] for task in tasks} == {"cp-ofdm"}


def test_a_link_budget_is_added_without_a_single_trial(search):
    search()
    budget = {"saturated_power_dbm": 10, "tx_antenna_gain_dbi": 38, "rx_antenna_gain_dbi": 38, "noise_figure_db": 10}
    assert not search(fixed=LINK | {"link": budget})[0]
    assert len({row["problem"] for row in rows()}) == 1


def test_without_baselines_or_with_the_users_own(search):
    assert {task.point.role for task in search(baselines=False)[0] if task.stage != "screen"} == {"learned"}
    tasks, _ = search(baselines=[{"constellation": "rings"}])
    assert sum(task.point.settings["constellation"] == "rings" for task in tasks) == 3


def test_hardware_that_cannot_carry_the_rate_ends_it_after_the_screening(search):
    tasks, plan = search(score=lambda point: math.inf)
    assert {task.stage for task in tasks} == {"screen"}
    assert "none of the 32 screened designs meets the specification" in str(plan.autos[0].refusal)
    assert "only 9 Gb/s" in str(plan.autos[0].refusal)


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        ({"fixed": LINK | {"target_gbps": 60}}, "1024 points at 4.866 GBd carry at most 44.86 Gb/s"),
        ({"fixed": {"bandwidth_ghz": 2}}, "search: auto needs target_gbps"),
        ({"fixed": {"target_gbps": 2}}, "bandwidth_ghz or a spectrum_mask"),
        ({"fixed": LINK | {"symbol_rate_ghz": 4, "excess_bandwidth": 0.1}}, "Leave out one of the three"),
        ({"fixed": LINK | {"code.rate": 0.5}}, "code.rate is 0.5"),
        ({"fixed": LINK | {"code.type": "turbo"}}, "no such choice"),
        ({"fixed": LINK, "trials": 5}, "search: auto decides it by itself"),
        ({"fixed": LINK, "search": "automatic"}, "it must be auto"),
        ({"system": "ofdm"}, "not for the ofdm system"),
    ],
)
def test_what_cannot_be_searched_is_refused_at_once(experiment, message, sweep):
    write(**{"search": "auto"} | experiment)
    with pytest.raises(InputError, match=rf"experiments.yaml.*{message}"):
        load_experiments(Path("experiments.yaml"))


@pytest.mark.parametrize("fixed", [{"target_gbps": 17.56}, {"target_gbps": 3.5, "bits_per_symbol": 2}])
def test_a_rate_that_only_the_leanest_frame_carries_is_searched(fixed, search, sweep):
    tasks, _ = search(most=3, fixed=LINK | {"bandwidth_ghz": 2} | fixed)
    assert tasks[0].point.settings["frame.ptrs_groups"] == 4
    assert "core-hours" in sweep("run", "e", "--dry-run").stdout


@pytest.fixture
def small(tiny):
    """It leaves the order, the pilots and the points to be chosen."""
    fixed = {key: tiny[key] for key in ("frame.symbols", "nnd.width", "evaluation.power_samples", "code.iterations")}
    fixed |= {"bandwidth_ghz": 4, "excess_bandwidth": 0.3, "filter_span": 12, "aclr_limit_db": None}
    fixed |= {"code": {"type": "5g", "length": 480}, "peak_reduction": {"passes": 2, "span": 8}}
    fixed |= {"frame": {"ptrs_groups": 4, "ptrs_symbols": 4}, "phase_tracking": "ptrs", "receiver.iterations": 0}
    return fixed | {"training.steps": 20, "evaluation.errors": 5, "evaluation.max_codewords": 1000}


@pytest.mark.slow
def test_a_real_search_ends_with_a_waveform_that_carries_the_data(small, sweep):
    write(search="auto", fixed=small | {"target_gbps": 6}, baselines=True)
    run()
    table = api.results("e")
    best, sorted_ones = table.iloc[0], table[(table["status"] == "pruned") & (table["role"] == "learned")]
    assert best["peak_ebn0_db"] == pytest.approx(sorted_ones["score"].min(), abs=1)
    assert sweep("export", "e", "--out", "modem").returncode == 0
    assert Waveform.load("modem/waveform.json").measured["gbps"] == pytest.approx(6, abs=0.03)


def test_a_limit_that_no_design_meets_ends_it_after_the_screening(small, sweep):
    write(search="auto", fixed=small | {"target_gbps": 6, "bits_per_symbol": 4, "latency_limit_us": 0.05})
    assert {task.stage for task in run()} == {"screen"}
    [refused] = Plan(load_experiments(Path("experiments.yaml"))[0], Results(Folder.at("runs"), "e")).autos
    assert re.search(r"the latency in µs is 0\.\d+ over its limit of 0.05", str(refused.refusal))


@pytest.mark.long
def test_the_command_ends_with_data_sheets_and_a_ladder(small, sweep):
    write(search="auto", grid={"target_gbps": [4, 8]}, fixed=small, baselines=True)
    done = subprocess.run([sys.executable, "-m", "sweep", "run", "e"], capture_output=True, text=True, check=True)
    assert done.stdout.count("The learned design needs") == 2
    assert len(re.findall(r"^ *[12] +\d+ points, rate", done.stdout, re.M)) == 2
    assert "Screening frames" in done.stderr
    assert api.results("e")["mlflow_run_id"].notna().all()
