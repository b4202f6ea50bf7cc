"""The manual's examples work."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from docs.settings_tables import with_tables
from sweep.config.experiments import load_experiments
from transceiver import train
from transceiver.parts.source import Source

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.M | re.S)


def followed(page, folder):
    """What its commands print."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.check_output(
        ["sh", "-ec", "".join(blocks(page, "sh"))], cwd=folder, env=os.environ | path, text=True
    )


@pytest.mark.parametrize(
    "code",
    [pytest.param(code, marks=[pytest.mark.slow] * ("sweep.run" in code)) for code in blocks("library.md", "python")],
    ids=lambda code: code.split("\n")[0],
)
def test_a_python_example_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert" in code
    exec(code, {})


def test_the_parts_of_the_manual_are_trained_together(tmp_path, tiny, forget_plugins):
    files = ["iq_gain.py", "small.py", "kurtosis.py"]
    for name, code in zip([*files, "e.yaml"], blocks("parts.md", "python") + blocks("parts.md", "yaml"), strict=True):
        (tmp_path / name).write_text(code)
    assert len(load_experiments(tmp_path / "e.yaml")[0].points) == 6
    for name in files:
        Source.read(tmp_path / name).load()
    settings = {"iq_gain.error_db": 0.5, "demapper": "small", "kurtosis.limit_db": 3, "training.steps": 20}
    waveform = train(tiny | settings | {"papr_limit_db": None})
    assert [key for key in waveform.settings if key.endswith(".source")] == [f"{n[:-3]}.source" for n in sorted(files)]


@pytest.mark.parametrize("page", ["settings.md", "fourier.md", "ofdm.md"])
def test_the_tables_of_settings_are_up_to_date(page):
    """`make docs` renews them."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert with_tables(text) == text
    assert "<!-- settings of" in text
    assert "|  |" not in text  # a setting with no meaning


def test_the_example_oscillators_are_six_different_ones(tmp_path):
    (tmp_path / "synthesiser.csv").write_text("1 kHz,-90\n1 MHz,-120\n")
    experiment = yaml.safe_load(blocks("hardware.md", "yaml")[0]) | {"baselines": False}
    (tmp_path / "e.yaml").write_text(yaml.safe_dump({"experiments": {"e": experiment}}))
    assert len(load_experiments(tmp_path / "e.yaml")[0].points) == 6


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


@pytest.mark.slow
def test_the_guide_leads_from_a_trace_to_coefficients(tmp_path):
    for name, language in (("synthesiser.csv", "csv"), ("experiments.yaml", "yaml")):
        (tmp_path / name).write_text(blocks("guide.md", language)[0])
    followed("guide.md", tmp_path)
    assert "coefdata" in (tmp_path / "fpga" / "tx_taps.coe").read_text()


@pytest.mark.slow
def test_the_bench_guide_leads_to_a_waveform_that_fails_less(tmp_path):
    shutil.copy(ROOT / "examples/bench/emulate.py", tmp_path)
    (tmp_path / "experiments.yaml").write_text(blocks("bench.md", "yaml")[0])
    first, second = re.findall(r"(\d+) of 713 codewords are right", followed("bench.md", tmp_path))
    assert 713 - int(second) < (713 - int(first)) / 2


@pytest.mark.slow
def test_the_guide_to_modes_answers_its_three_questions(tmp_path):
    (tmp_path / "experiments.yaml").write_text(blocks("modes.md", "yaml")[0])
    printed = followed("modes.md", tmp_path)
    assert re.search(r"At 500 m: [56]\.\d\d Gb/s with mode \d", printed)
    assert "The gain over the baseline" in printed
    assert (tmp_path / "modes.png").exists()
