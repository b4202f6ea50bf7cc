"""`sweep reproduce`, and the papers' studies under the other commands."""

import csv
import html
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sweep.config.experiments import load_experiments
from transceiver.core.results import Curve
from transceiver.papers import EXPERIMENTS, PAPERS, experiment_names
from transceiver.papers.study import Claim, Estimate, papr_db
from transceiver.plots import MeasuredWaveform

SHAPING = "frame.symbols=128 evaluation.blocks=16 evaluation.power_samples=8e6 training.steps=20 samples_per_symbol=4"
SHAPING += " harmonics=20 filter_span=12"
SMALL = {
    "sub-thz": "bits_per_symbol=4 frame.symbols=512 frame.prefix=32 frame.ptrs_groups=8 code.length=512 seed=0 "
    "training.steps=20 evaluation.errors=5 evaluation.power_samples=8e6",
    "pulse-shaping": SHAPING,
    "next-generation": SHAPING,
    "learned-ofdm": "frame.subcarriers=65 frame.ofdm_symbols=4 code.length=256 training.steps=20 evaluation.grids=16 "
    "evaluation.power_samples=1e5",
}
NUMBERS = {
    "sub-thz": "2 4 5 6 7 8 9 IV 10 V 11 12",
    "pulse-shaping": "3a 3b 4a 4b",
    "next-generation": "4 5 6 7 8 10 11 12 13 14 15",
    "learned-ofdm": "7 8 9 10 11 12 13 14 15 16",
}


def reproduced(paper, folder, *more):
    """Its page and its table, from a process of its own."""
    changes = [f"--set={change}" for change in (*SMALL[paper].split(), *more)]
    command = [sys.executable, "-m", "sweep", "reproduce", paper, "--out", "o", "--format", "csv", *changes]
    subprocess.run(command, cwd=folder, check=True)
    page = html.unescape((folder / "o/report.html").read_text("utf-8"))
    return page, list(csv.DictReader((folder / "o/published.csv").read_text("utf-8").splitlines()))


@pytest.mark.long
@pytest.mark.parametrize("paper", PAPERS)
def test_every_figure_and_table_is_drawn_and_every_published_value_has_ours(paper, tmp_path):
    page, rows = reproduced(paper, tmp_path)
    assert re.findall(r"<b>(?:Figure|Table) (\w+)\.</b>", page) == NUMBERS[paper].split()
    assert "It is left out" not in page
    assert all(float(row["low"]) <= float(row["ours"]) <= float(row["high"]) for row in rows if row["ours"])
    assert sum(row["agrees"] == "unknown" for row in rows) < len(rows) / 4


@pytest.mark.slow
def test_a_study_that_was_cut_down_says_so_and_shows_what_it_can(tmp_path):
    page, rows = reproduced("pulse-shaping", tmp_path, "aclr_limit_db=-30", "envelope_variance_limit=0.4")
    assert all(
        words in page for words in ("reduced scale", "changed from that: frame.symbols=128", "over the fair one")
    )
    assert "It is left out, since no trial has finished with" in page
    assert list(rows[0]) == ["claim", "published", "ours", "low", "high", "agrees"]
    assert [(row["published"], row["agrees"] == "unknown") for row in rows[:3]] == [
        ("30.0", True),
        ("7.53", False),
        ("6.45", False),
    ]


def test_the_shipped_experiments_are_those_that_the_papers_name():
    assert {one.name for one in load_experiments(EXPERIMENTS)} == experiment_names()


def test_the_full_scale_says_what_it_costs_and_how_to_submit_it(sweep):
    result = sweep("reproduce", "Learned_OFDM", "--full", "--dry-run", "--set", "seed=1")
    assert (result.returncode, "GPU-hours" in result.stdout, list(Path().iterdir())) == (0, True, [])
    [line] = re.findall(r"On a cluster: \S+ (.*)", result.stderr)
    assert "ofdm-full: 42 trials" in sweep(*line.split(), "--dry-run").stdout


def test_a_study_is_known_by_its_name_unless_the_user_has_one_of_that_name(sweep):
    assert "paper-counting: 12 trials" in sweep("run", "paper-counting", "--dry-run").stdout
    Path("experiments.yaml").write_text("experiments: {paper: {baselines: false}}")
    assert "paper: 1 trials" in sweep("run", "paper", "--dry-run").stdout
    assert "paper-counting: 12 trials" in sweep("run", "paper-counting", "--dry-run").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["subthz", "--out", "new"], "Did you mean sub-thz?"),
        (["sub-thz"], "Give --out DIR"),
        (["sub-thz", "--out", "mine"], "files that wavesweep did not write there: mine/notes.txt"),
        (["sub-thz", "--out", "mine/notes.txt"], "it is a file, but must be a folder"),
        (["sub-thz", "--out", "new", "--format", "doc"], "no such format"),
        (["sub-thz", "--out", "new", "--set", "snr_db=3"], "snr_db"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, sweep):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("mine")
    result = sweep("reproduce", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert sorted(map(str, Path().rglob("*"))) == ["mine", "mine/notes.txt"]


@pytest.mark.parametrize(
    ("published", "bound", "ours", "agrees"),
    [
        ("2.5", "", (2.4, 2.46), True),
        ("2.50", "", (2.4, 2.46), False),
        ("3.2e-3", "", (3.24e-3, 3.3e-3), True),
        ("3.2e-3", "", (3.26e-3, 3.3e-3), False),
        ("0", "at least", (0.4, 0.6), True),
        ("0", "at least", (-0.2, -0.1), False),
    ],
)
def test_a_value_agrees_to_the_digits_that_were_printed(published, bound, ours, agrees):
    assert Claim("", published, None, bound=bound).agrees(Estimate(np.mean(ours), *ours)) == agrees


def test_the_papr_of_gaussian_noise_is_read_from_its_curve():
    x_db = np.arange(0, 12, 0.05)
    curve = Curve(x_db.tolist(), np.exp(-(10 ** (x_db / 10))).tolist())
    row = {"evaluation.power_samples": 8e6, "samples_per_symbol": 4}
    found = papr_db(MeasuredWaveform("", row, None, {"papr_ccdf": curve}), 1e-4)
    assert found.value == pytest.approx(10 * math.log10(math.log(1e4)), abs=1e-3)
    assert 0.1 < found.high - found.low < 0.16
