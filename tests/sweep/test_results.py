import json
from pathlib import Path

import pytest

from sweep.store.results_table import Results, read_table
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")


@pytest.fixture
def results(put, store):
    for limit_db, ebn0_db in ((6.5, 11.0), (6, 11.1), (5.5, 11.4)):
        neural, analytic, papers = SYSTEM.baselines(SYSTEM.settings(papr_limit_db=limit_db))
        put(neural.flat(), ebn0_db, "baseline", papr_db=limit_db - 0.05)
        put(analytic.flat(), ebn0_db + 0.5, "baseline", papr_db=limit_db - 0.05)
    put(papers.flat(), 10.8, "baseline", papr_db=6.55)
    put({"papr_limit_db": 6.5}, 10.0, papr_db=6.4)
    put({"papr_limit_db": 6}, 10.9, papr_db=5.9)
    put({"papr_limit_db": 5.5}, 10.5, papr_db=5.4)
    put({"papr_limit_db": 4}, None, papr_db=3.9)
    put({"papr_limit_db": 3}, 9.0, papr_db=3.5, feasible=False, reason="PAPR is 0.5 dB over its limit of 3 dB")
    put({"papr_limit_db": 2}, None, status="failed")
    Results(store, "e").save()


def limits(result):
    return [row["papr_limit_db"] for row in json.loads(result.stdout) if row["rank"]]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], [6.5, 5.5, 6]),
        (["--by", "gain_db"], [6.5, 5.5, 6]),
        (["--by", "PAPR_dB"], [5.5, 6, 6.5]),
        (["--where", "papr_db<=6", "--where", "demapper = NND"], [5.5, 6]),
        (["--where", "gain_db!=null", "--where", "papr_db>6"], [6.5]),
        (["--pareto"], [6.5, 5.5]),
    ],
)
def test_only_trials_that_are_feasible_and_decode_are_ranked(options, expected, results, sweep):
    assert limits(sweep("best", "e", "--json", *options)) == expected


def test_overlapping_intervals_tie(results, put, sweep):
    def interval(value):
        return {"required_ebn0_low_db": value - 0.06, "required_ebn0_high_db": value + 0.06}

    for settings, value in [({}, 10.0), ({"demapper": "aod"}, 10.1), ({"learn": "filters"}, 10.2)]:
        put(settings, value, **interval(value))
    put({"learn": "none"}, 10.95, **interval(10.95))
    rows = json.loads(sweep("best", "e", "--json", "--where", "papr_limit_db=6.5").stdout)
    assert [(row["required_ebn0_db"], row["rank"], row["tied"], row["ties_baseline"]) for row in rows[:4]] == [
        (10.0, 1, True, False),
        (10.1, 1, True, False),
        (10.2, 3, False, False),
        (10.95, 4, False, True),
    ]
    text = sweep("best", "e").stdout
    assert (text.count("=1 "), text.count("(tie) 0.05")) == (2, 1)


def test_a_front_spans_bandwidths_but_not_carriers(put, sweep):
    put({}, 10.0)
    put({"excess_bandwidth": 0.2}, 10.5, peak_se=3.5)
    put({"excess_bandwidth": 0.4}, 10.1, peak_se=3.0)
    put({"carrier_ghz": 220}, 12.0)
    assert [row["required_ebn0_db"] for row in json.loads(sweep("best", "e", "--pareto", "--json").stdout)] == [
        10,
        10.5,
        12,
    ]


def test_the_ranking_says_why_the_others_are_left_out(results, sweep):
    text = sweep("best", "e").stdout
    assert text.index("120GHz nnd papr6.5") < text.index("baseline 120GHz apsk pnd-lpn")
    assert "not feasible: PAPR is 0.5 dB over" in text
    assert "failed: it broke" in text


def gains(result):
    return {row["papr_limit_db"]: round(row["gain_db"], 2) for row in json.loads(result.stdout) if row["rank"]}


def test_a_gain_is_against_the_strongest_baseline_that_meets_the_limit(results, put, sweep):
    assert gains(sweep("best", "e", "--json")) == {6.5: 1.0, 6: 0.2, 5.5: 0.9}
    [own, *_] = SYSTEM.baselines(SYSTEM.settings(), {"constellation": "rings"})
    put(own.flat(), 10.7, "baseline", papr_db=5.8)
    assert gains(sweep("best", "e", "--json")) == {6.5: 0.7, 6: -0.2, 5.5: 0.9}


def test_a_gain_waits_for_all_of_a_design_s_baselines(results, store, put):
    put({"carrier_ghz": 220}, 12.0)
    put(SYSTEM.baselines(SYSTEM.settings(carrier_ghz=220))[0].flat(), 20.0, "baseline")
    assert {row["name"]: row["gain_db"] for row in read_table(store, "e")}["220GHz nnd papr6.5"] is None


def test_another_baseline_can_be_chosen(results, put, sweep):
    Path("Ours.csv").write_text("".join(f"{i % 8},{i // 8}\n" for i in range(64)))
    [own, *_] = SYSTEM.baselines(SYSTEM.settings(), {"constellation": "Ours.csv"})
    own_id = put(own.flat(), 12.0, "baseline", papr_db=7.0).point.trial_id
    assert gains(sweep("best", "e", "--json", "--against", "Paper")) == {6.5: 0.8, 6: -0.1, 5.5: 0.3}
    for choice in ("ours.csv", "ours.csv aod", own_id[:6]):
        assert gains(sweep("best", "e", "--json", "--against", choice)) == {6.5: 2.0, 6: 1.1, 5.5: 1.5}
    assert "does not meet the design's limits" in sweep("best", "e", "--against", "paper").stdout
    assert "does not meet" not in sweep("best", "e").stdout


def test_export_writes_the_best_and_overwrites_a_changed_file_only_when_forced(results, sweep):
    assert sweep("export", "e", "--out", "o", "--format", "CSV").returncode == 0
    assert {path.name for path in Path("o").iterdir()} == {
        ".wavesweep-files",
        "waveform.json",
        "README.txt",
        "README-csv.txt",
        "test_vector",
        "constellation.csv",
        "pilots.csv",
        "tx_taps.csv",
        "rx_taps.csv",
    }
    other = ["export", "e", "--out", "o", "--where", "papr_db<6"]
    Path("o/tx_taps.csv").write_text("mine")
    assert sweep(*other).returncode == 2
    assert json.loads(Path("o/waveform.json").read_text())["settings"]["papr_limit_db"] == 6.5
    assert sweep(*other, "--force").returncode == 0
    assert json.loads(Path("o/waveform.json").read_text())["settings"]["papr_limit_db"] == 5.5


def test_a_front_is_exported_into_a_folder_each(results, sweep):
    sweep("export", "e", "--out", "o", "--pareto")
    assert len(list(Path("o").glob("*/waveform.npz"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["best", "f"], "there are no results of f. Choose from e."),
        (["best", "../e"], "cannot name an experiment"),
        (["best", "e", "--against", "16qam"], "no baseline is called so"),
        (["report", "e", "--out", "o", "--against", ""], "no baseline is called so"),
        (["best", "e", "--by", "gain"], "Did you mean gain_db?"),
        (["best", "e", "--by", "demapper"], "that column is text"),
        (["best", "e", "--where", "papr_db"], "write one comparison"),
        (["best", "e", "--where", "papr_db<__import__('os')"], "papr_db is a number"),
        (["export", "e", "--out", "o", "--where", "papr_db<1"], "No learned trial is feasible"),
        (["export", "e", "--out", "o", "--format", "doc"], "no such format"),
        (["export", "e", "--out", "o", "--trial", "xyz"], "no trial has"),
        (["ui"], "there are no runs yet"),
    ],
)
def test_bad_selections_are_refused(arguments, message, results, sweep):
    result = sweep(*arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert not Path("o").exists()
