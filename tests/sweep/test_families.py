"""The three families in one experiment, through the command."""

import json
from pathlib import Path

import pytest
import yaml

from sweep.config.experiments import load_experiments
from sweep.points import name_points
from tests.sweep.trials import rows, run

FAMILIES = ["single-carrier", "dft-s-ofdm", "cp-ofdm"]
LINK = {"carrier_ghz": 140, "bandwidth_ghz": 0.7, "target_gbps": 0.6, "excess_bandwidth": 0.2, "bits_per_symbol": 2}
MASK = {"table": [[0.82e9, 0], [0.95e9, -11], [1.02e9, -24], [3e9, -33]]}


def points_of(**experiment):
    Path("experiments.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
    return load_experiments(Path("experiments.yaml"))[0].points


def test_a_specification_makes_one_contest_of_them_and_a_plain_grid_three(sweep):
    points = points_of(grid={"family": FAMILIES}, fixed=LINK)
    assert len({point.contest for point in points}) == 1
    for settings in (point.settings for point in points):
        assert settings["symbol_rate_ghz"] * (1 + settings["excess_bandwidth"]) == pytest.approx(0.7)
    assert {point.settings["family"] for point in points if point.role == "baseline"} == set(FAMILIES)
    assert all(f"baseline 140GHz {name} best" in sweep("run", "e", "--dry-run").stdout for name in FAMILIES)
    assert len({point.contest for point in points_of(grid={"family": FAMILIES})}) == 3


@pytest.mark.parametrize(
    ("given", "rounds"), [({}, 4), ({"receiver.iterations": 0}, 0), ({"channel.fading": "none"}, 0)]
)
def test_under_fading_designs_and_baselines_have_decoder_feedback_unless_it_is_refused(sweep, given, rounds):
    points = points_of(grid={"family": FAMILIES}, fixed=LINK | {"channel.fading": "tdl-a"} | given)
    assert {point.settings["receiver.iterations"] for point in points} == {rounds}


def test_an_ofdm_prefix_is_named_unless_it_is_nr_s(sweep):
    points = points_of(grid=[{"family": "dft-s-ofdm", "frame.prefix": [12, 24]}, {"family": "dft-s-ofdm"}])
    names = name_points(points).values()
    assert len(set(names)) == len(names)
    assert {word for name in names for word in name.split() if "prefix" in word} == {
        "frame.prefix=12",
        "frame.prefix=24",
    }


def test_a_user_s_baseline_may_be_of_another_family(sweep):
    points = points_of(fixed=LINK, baselines=[{"family": "cp-ofdm", "constellation": "qam"}])
    assert {point.settings["frame.symbols"] for point in points if point.settings["family"] == "cp-ofdm"} == {600}


def test_dft_s_ofdm_has_the_single_carrier_s_share_of_pilots_unless_it_is_given_more(sweep):
    def groups(**fixed):
        points = points_of(fixed=LINK | fixed, baselines=[{"family": "dft-s-ofdm", "constellation": "qam"}])
        return {one.settings["frame.ptrs_groups"] for one in points if one.settings["family"] == "dft-s-ofdm"}

    assert groups() == groups(family="cp-ofdm") == groups(family="dft-s-ofdm") == {5}
    assert groups(family="dft-s-ofdm", target_gbps=0.4, **{"frame.ptrs_groups": 32}) == {32}


@pytest.mark.parametrize(
    ("given", "words"),
    [({"frame.prefix": 0}, "less than the delay spread of 10 ns"), ({"equaliser.method": "none"}, "nothing undoes")],
)
def test_a_link_that_cannot_follow_its_fading_is_doubted(sweep, said, given, words):
    points_of(fixed={"channel.fading": "tdl-a"} | given)
    assert words in sweep("run", "e", "--dry-run").stderr + said()


def test_under_a_mask_subcarriers_keep_to_its_flat_top(sweep):
    fixed = {"spectrum_mask": MASK, "target_gbps": 4, "excess_bandwidth": 0.1}
    points = points_of(grid={"family": FAMILIES}, fixed=fixed, baselines=False)
    single, dft_s, cp = (point.settings["symbol_rate_ghz"] for point in points)
    assert (dft_s, cp) == (1.5552, 1.63584)
    assert single > cp


def test_cp_ofdm_with_a_papr_limit_and_nothing_to_meet_it_with_is_doubted(sweep, said):
    points_of(fixed={"family": "cp-ofdm"})
    assert "cp-ofdm has a PAPR of 10.6 dB whatever its points" in sweep("run", "e", "--dry-run").stderr + said()


@pytest.mark.long
def test_one_ranking_and_one_figure_hold_them_all_and_each_is_exported(sweep):
    small = {
        "constellation": "qam",
        "demapper": "aod",
        "code.length": 1024,
        "frame.ptrs_groups": 4,
        "training.steps": 20,
    }
    care = {"errors": 10, "target_bler": 0.1, "power_samples": 8e6, "max_codewords": 2000}
    fixed = LINK | small | {"evaluation": care, "aclr_limit_db": -30, "channel.fading": "tdl-d", "frame.symbols": 600}
    points_of(
        grid={"family": FAMILIES},
        fixed=fixed | {"excess_bandwidth": 0.7 / 0.576 - 1},
        baselines=[{"family": "cp-ofdm", "constellation": "qam"}],
    )
    run()
    ranked = [row for row in json.loads(sweep("best", "e", "--json").stdout) if row["role"] == "learned"]
    assert len({row["problem"] for row in ranked}) == 1
    assert (ranked[2]["rank"], ranked[2]["family"]) == (3, "cp-ofdm")  # by its peaks
    assert {row["against"] for row in ranked} < {row["trial_id"] for row in rows() if row["family"] == "cp-ofdm"}
    assert sweep("report", "e", "--out", "report", "--format", "csv").returncode == 0
    page = Path("report/report.html").read_text()
    assert all(words in page for words in ("The best of each family", "Spectral shaping", "Filters"))
    for row in ranked:
        assert sweep("export", "e", "--trial", row["trial_id"], "--out", row["family"]).returncode == 0
    assert Path("dft-s-ofdm/tx_shaping.csv").exists()
    refused = sweep("export", "e", "--trial", ranked[2]["trial_id"], "--out", "x", "--format", "gnuradio")
    assert (refused.returncode, "it cannot hold cp-ofdm" in refused.stderr, Path("x").exists()) == (2, True, False)


def test_a_plug_in_is_tried_in_a_family_s_own_frame(sweep, forget_plugins):
    plugins = [str(Path(__file__).parents[2] / "examples/own_parts/max_log.py")]
    points_of(plugins=plugins, grid={"family": FAMILIES}, fixed=LINK | {"demapper": "max-log"})
    assert sweep("run", "e", "--dry-run").returncode == 0
