"""The report on many trials, and on names that are not ours."""

import csv
import html
import json
import re
from pathlib import Path

import pytest

from sweep.analysis import overview
from sweep.analysis.ranking import rank
from sweep.analysis.sheets import sheet
from sweep.store.last_run import LastRun
from sweep.store.results_table import read_table
from transceiver.core.results import Curve
from transceiver.plots import drawing
from transceiver.systems import find_system


@pytest.fixture
def rankings(put, store):
    for rate in ("1/2", "5/6"):
        for limit_db, ebn0_db in ((5.5, 10.0), (6.5, 9.0)):
            put({"code.rate": rate, "papr_limit_db": limit_db, "demapper": "aod"}, ebn0_db, papr_db=limit_db)
    rows = [row | {"gain_db": 11 - row["required_ebn0_db"]} for row in read_table(store, "e")]
    return rank(rows)


def test_the_gain_is_drawn_against_each_swept_setting_with_a_legend_clear_of_the_curves(rankings):
    against_limit, against_rate = overview.gains(rankings)
    points = [(row["curve"], row["x"], row["y"]) for row in drawing.data_of(against_limit.figure)]
    assert points == [(f"code.rate={rate}", x, y) for rate in ("0.5", "5/6") for x, y in ((5.5, 1), (6.5, 2))]
    figure = against_rate.figure
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["0.5", "5/6"]
    assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_tightbbox())


def test_the_points_of_the_front_are_named_as_text(rankings):
    rankings[1].means[0]["name"] = r"_$\frac$.csv"
    picture = drawing.picture(overview.pareto(rankings[1], "", ["papr_db", "peak_se"]).figure, "svg").decode()
    assert re.findall(r">(\d: .*?)<", picture) == [r"1: _$\frac$.csv", "2: 120GHz aod papr5.5 code.rate=5/6"]


def test_a_spreadsheet_gets_text_as_text_and_numbers_as_numbers():
    rows = list(csv.reader(sheet([{"name": '=CMD("a",1)', "gain_db": -0.5}]).decode().splitlines()))
    assert rows[1] == ['\'=CMD("a",1)', "-0.5"]


def test_an_unknown_format_is_refused_before_anything_is_written(rankings, sweep):
    assert "Choose from html, pdf" in sweep("report", "e", "--out", "page", "--format", "pfd").stderr
    assert not Path("page").exists()


@pytest.fixture
def page(sweep):
    """The report's text. Trials without curves leave only the figures of many trials, which are quick to draw."""

    def call(*options):
        for path in Path("runs").rglob("curves.parquet"):
            path.unlink()
        assert sweep("report", "e", "--out", "page", *options).returncode == 0
        return " ".join(html.unescape(Path("page/report.html").read_text("utf-8")).split())

    return call


def test_an_interrupted_sweep_has_no_winner_yet(put, store, page):
    LastRun([put({"demapper": "aod"}, 10.0).point.trial_id, "0" * 12], []).save(store / "e")
    text = page("--format", "csv")
    assert all(words in text for words in ("no result for 1 of the last run's 2 trials", "aod leads so far"))
    assert not any(words in text for words in ("What won", " wins ", ">winner<"))
    assert [path.name for path in Path("page").rglob("*.csv")] == ["best-so-far.csv"]


def test_an_interrupted_search_lacks_the_trials_that_it_has_not_asked_for(put, store, page):
    entry = json.dumps({"format": 1, "time": 0, "values": {"seed": 0}}).encode()
    store.write(f"e/searches/abc/{put({}, 10.0).point.trial_id}.json", entry)
    store.write("e/last_run.json", json.dumps({"trials": [], "searches": ["abc"], "to_search": 8}).encode())
    assert "no result for 7 of the last run's 8 trials" in page()


@pytest.mark.parametrize(
    ("baseline_db", "numbered"), [(11.0, ["1: papr6.5", "2: papr5.5 seed0"]), (9.5, ["1: papr6.5"]), (8.0, [])]
)
def test_a_design_that_a_baseline_beats_is_not_on_the_front(baseline_db, numbered, put, page):
    for limit_db, ebn0_db, seed in ((5.5, 10.0, 0), (6.5, 9.0, 0), (6.5, 9.1, 1)):
        put({"papr_limit_db": limit_db, "demapper": "aod", "seed": seed}, ebn0_db, papr_db=limit_db - seed)
    put({"learn": "none", "demapper": "aod"}, baseline_db, "baseline", papr_db=5.0)
    assert ("beats a numbered design" in page("--format", "csv")) == bool(numbered)
    points = list(csv.DictReader(Path("page/figures/e/1-pareto-front.csv").read_text().splitlines()))
    assert sorted({point["curve"] for point in points if ":" in point["curve"]}) == numbered
    assert {"9.0", "9.1"}.isdisjoint(point["y"] for point in points)  # a design is shown by its mean


@pytest.fixture
def with_baselines(put):
    """Stores a design that needs 9 dB, and its baselines."""

    def add(settings, baseline_db):
        system, within = find_system("single-carrier"), {"papr_db": 5.0, "aclr_db": -60.0}
        for baseline in system.baselines(system.settings.parse(settings)):
            put(baseline.flat(), baseline_db if baseline.demapper == "nnd" else 11.0, "baseline", **within)
        put(settings, 9.0, **within)

    return add


def test_the_small_print_says_what_the_page_s_gains_are_against(with_baselines, put, page):
    strongest = "bandwidth and code, it is the strongest that meets all"
    with_baselines({"demapper": "aod"}, 11.0)
    assert all(words in page() for words in ("A gain is in required_ebn0_db", strongest))
    with_baselines({"demapper": "nnd"}, 10.0)
    text = page()
    assert ("built for other designs" in text, strongest in text) == (True, False)
    peaky = put({"learn": "none", "demapper": "aod"}, 8.0, "baseline", papr_db=9.0).point.trial_id
    text = page("--against", peaky)
    assert ("does not meet the design's limits: 2." in text, "strongest" in text) == (True, False)


@pytest.mark.parametrize("last", [(0, 0, 0), (1e-4, 0, 3e-4)])
def test_the_band_of_an_error_rate_keeps_to_its_intervals(last):
    y, low, high = zip((0.1, 0.09, 0.11), (0.071, 0.068, 0.074), last, strict=True)
    figure, axes = drawing.canvas()
    drawing.ber(axes, Curve([1, 2, 3], list(y), list(low), list(high)))
    [band] = axes.collections[0].get_paths()
    assert (band.vertices[:, 1].min(), band.vertices[:, 1].max()) == (0.068, 0.11)
    assert [row["high"] for row in drawing.data_of(figure)] == list(high)


def test_an_error_rate_goes_on_to_its_upper_bound():
    _, axes = drawing.canvas()
    drawing.against_target(axes, Curve([1, 2, 3], [0.5, 0.1, 0], [0.4, 0.05, 0], [0.6, 0.2, 0.004]), "BLER", 0.01)
    assert axes.collections[-1].get_offsets().tolist() == [[3, 0.004]]


def test_numbers_that_would_overprint_share_a_label():
    _, axes = drawing.canvas()
    axes.plot(*zip(*(points := [(0, 0), (1, 1), (0.01, 0.01)]), strict=True))
    drawing.numbered(axes, points)
    assert [text.get_text() for text in axes.texts] == ["1, 3", "2"]


def test_a_narrow_window_gets_the_panels_below_each_other():
    figure, grid = drawing.panels(1, 3)
    drawing.narrowed(figure).draw_without_rendering()
    tops = [axes.get_position().y1 for axes in grid]
    assert (figure.get_figwidth() < 4.5, tops == sorted(set(tops), reverse=True)) == (True, True)
