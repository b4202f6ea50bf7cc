"""Under a specification, all frames share one ranking and face the best standard design of any of them."""

import json
from pathlib import Path

import pytest

from sweep.config.experiments import load_experiments
from sweep.store.problems import problem_of
from tests.sweep.trials import rows, run, write

LINK = {"bandwidth_ghz": 4, "target_gbps": 8}
MASKED = {"spectrum_mask": "802.11ad", "target_gbps": 4}


def load(**experiment):
    write(**experiment | {"baselines": experiment.get("baselines", True)})
    return load_experiments(Path("experiments.yaml"))[0]


@pytest.fixture
def frames(sweep, put):
    """Two designs, each with its baselines. The strongest of those is the other's."""
    grid = [{"excess_bandwidth": 0.1, "bits_per_symbol": 4}, {"code.type": "dvb-s2", "phase_tracking": "trellis"}]
    experiment = load(grid=grid, fixed=LINK)
    for point, cost in zip(experiment.points, [13, 13.5, 12, 14, 11, 12.5], strict=True):
        put(point.settings, 8, point.role, peak_ebn0_db=cost)


def test_frames_share_a_ranking_and_a_gain_is_over_the_best_of_all_baselines(frames, sweep):
    ranked = json.loads(sweep("best", "e", "--json").stdout)
    assert len({row["problem"] for row in ranked}) == 1
    assert [(row["rank"], row["gain_db"]) for row in ranked[:2]] == [(1, 1), (2, -0.5)]


@pytest.mark.parametrize(
    ("fixed", "contests"), [(LINK, 1), ({"bandwidth_ghz": 4}, 4), ({"target_gbps": 8}, 2), (MASKED, 1)]
)
def test_only_what_is_bounded_is_left_to_the_designer(fixed, contests, sweep):
    points = load(grid={"excess_bandwidth": [0.1, 0.3], "bits_per_symbol": [4, 6]}, fixed=fixed).points
    assert len({point.contest for point in points}) == contests


def test_designs_that_cannot_carry_the_data_are_left_out_with_a_note(sweep):
    load(grid={"bits_per_symbol": [2, 4], "seed": [0, 1], "excess_bandwidth": [0.1, 1]}, fixed=LINK, baselines=False)
    done = sweep("run", "e", "--dry-run")
    assert done.returncode == 0
    assert "2 trials (2 learned" in done.stdout
    assert "Left out for that reason: 3 of the 4 designs." in " ".join(done.stderr.split())


def test_a_rate_that_no_design_carries_is_refused_with_the_most_that_one_does(sweep):
    write(grid={"target_gbps": [8, 30], "bits_per_symbol": [4, 6, 2]}, fixed={"bandwidth_ghz": 4})
    done = sweep("run", "e")
    assert done.returncode == 2
    assert "target_gbps is 30, but 64 points at 3.077 GBd carry at most 15.46 Gb/s" in " ".join(done.stderr.split())
    assert not Path("runs").exists()


def test_a_users_own_baseline_may_have_a_frame_of_its_own(sweep):
    own = {"constellation": "qam", "bits_per_symbol": 4, "excess_bandwidth": 0.25}
    points = load(fixed=LINK, baselines=[own]).points
    assert len({point.contest for point in points}) == 1
    assert [point.settings["symbol_rate_ghz"] for point in points].count(3.2) == 3


@pytest.mark.slow
def test_the_ladder_has_the_best_design_for_each_rate_and_the_report_draws_the_costs(tiny, sweep):
    fixed = tiny | {"bandwidth_ghz": 4, "learn": "none", "demapper": "aod", "constellation": "qam"}
    fixed |= {"aclr_limit_db": None, "evaluation.max_codewords": 5000}
    write(grid={"target_gbps": [4, 8], "excess_bandwidth": [0.25, 0.5]}, fixed=fixed)
    run()
    assert all(row["gbps"] == pytest.approx(row["target_gbps"], rel=0.01) for row in rows())
    modes = json.loads(sweep("modes", "e", "--json").stdout)
    assert [row["trial_id"] for row in modes] == [row["trial_id"] for row in rows() if row["rank"] == 1][:2]
    assert sweep("report", "e", "--out", "page").returncode == 0
    assert 'alt="What it costs"' in Path("page/report.html").read_text()
    assert sweep("export", "e", "--modes", "--out", "modem").returncode == 0
    assert "symbol_rate_ghz" in Path("modem/modes.csv").read_text()
    assert not run()


def test_what_is_searched_poses_no_problem_under_a_specification_either(sweep):
    points = load(grid={"carrier_ghz": [120, 220]}, fixed=LINK, baselines=False).points
    assert len({problem_of(point) for point in points}) == 2
    assert len({problem_of(point, ["carrier_ghz"]) for point in points}) == 1
