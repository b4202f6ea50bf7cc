"""The manual's examples work."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.io
import typer
import yaml

from docs.settings_tables import with_tables
from sweep.cli import app
from sweep.config.experiments import load_experiments
from sweep.config.grid import parse_overrides
from sweep.config.input_files import Files
from transceiver import Waveform, train
from transceiver.parts.source import Source
from transceiver.systems import find_system
from transceiver.waveform.file import shipped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    """The code blocks of a page, which is given by its name in docs/ or by its whole path."""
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


@pytest.mark.parametrize("page", ["settings.md", "systems.md"])
def test_the_tables_of_settings_are_up_to_date(page):
    """`make docs` renews them."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert with_tables(text) == text
    assert "<!-- settings of" in text
    assert "|  |\n" not in text  # a setting with no meaning


@pytest.mark.parametrize(
    "row",
    [
        "| `bits_per_symbol` | 6 | 1 to 10 |",
        "| `papr_limit_db` | 6.5 | >0, ≤30 |",
        "| `evaluation.errors` | 150 | 5 to 1e6 |",
        "| `evaluation.target_bler` | 0.01 | 1e-7 to 0.1 |",
    ],
)
def test_a_setting_has_its_range(row):
    assert row in with_tables("<!-- settings of single-carrier -->\n<!-- end -->")


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    """A folder with every file that the manual's experiments name."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "examples/backhaul", folder, dirs_exist_ok=True)
    (folder / "measured").mkdir()
    texts = {
        "synthesiser.csv": blocks("guide.md", "csv")[0],
        "amplifier.csv": blocks("specification.md", "csv")[0],
        "measured/phase_noise.csv": "Carrier,120 GHz\nOffset (Hz),Phase noise (dBc/Hz)\n1e5,-90\n1e8,-120\n",
        "measured/response.csv": "Frequency (GHz),S21 (dB)\n117,-1\n120,0\n123,-2\n",
        "filter.csv": "Frequency (GHz),S21 (dB),S31 (dB)\n117,-30,-1\n120,-40,0\n123,-30,-2\n",
        "waveguide.s2p": "# GHz S DB R 50\n" + "".join(f"{f} -20 0 -1 0 -1 0 -20 0\n" for f in (117, 120, 123)),
        "ours.csv": "re,im\n" + "".join(f"{i},{q}\n" for i in range(-7, 8, 2) for q in range(-7, 8, 2)),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    scipy.io.savemat(folder / "modem.mat", {"h": Waveform.load("120ghz").arrays()["tx_taps"]})
    return folder


def experiments_of(text, folder):
    """From a whole experiments file, or from the body of one experiment."""
    if "experiments" not in yaml.safe_load(text):
        text = yaml.safe_dump({"experiments": {"example": yaml.safe_load(text)}})
    (folder / "experiments.yaml").write_text(text)
    return load_experiments(folder / "experiments.yaml")


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{page.name}-{number}")
        for page in PAGES
        for number, text in enumerate(blocks(page, "yaml"))
        if "plugins:" not in text  # those are trained above
    ],
)
def test_an_experiment_is_accepted(text, users_files):
    assert all(one.points or one.spaces or one.specifications for one in experiments_of(text, users_files))


def test_the_example_oscillators_are_six_different_ones(users_files):
    [experiment] = experiments_of(blocks("hardware.md", "yaml")[0] + "baselines: false\n", users_files)
    assert len(experiment.points) == 6


def test_the_guide_to_modes_names_one_of_its_trials(users_files):
    [hop] = experiments_of(blocks("modes.md", "yaml")[0], users_files)
    [start] = re.findall(r"--trial (\w+)", "".join(blocks("modes.md", "sh")))
    assert any(point.trial_id.startswith(start) for point in hop.points)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_command_lines_are_understood(page, monkeypatch):
    """They are parsed and not run. Those within a sentence have placeholders, so only their options are checked."""
    monkeypatch.setenv("RAY_API_SERVER_ADDRESS", "http://127.0.0.1:8265")  # as docker/.env does
    for line in re.findall(r"^sweep (.*)", "".join(blocks(page, "sh")), re.M):
        name, *words = shlex.split(line, comments=True)
        given = COMMANDS[name].make_context(name, words).params
        parse_overrides(given.get("overrides") or [], find_system("single-carrier").settings, Files())
    for name, rest in re.findall(r"`sweep (\w[\w-]*)([^`]*)`", page.read_text("utf-8")):
        assert set(re.findall(r"--[\w-]+", rest)) <= {flag for one in COMMANDS[name].params for flag in one.opts}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_waveform_has_the_figures_of_its_file(name):
    measured = Waveform.load(name).measured
    row = f"| `{name}` | {measured['papr_db']:.2f} | {measured['required_ebn0_db']:.2f} ±"
    assert row in (ROOT / "docs/results.md").read_text("utf-8")


@pytest.mark.long
def test_the_guide_leads_from_a_trace_to_coefficients(tmp_path):
    for name, language in (("synthesiser.csv", "csv"), ("experiments.yaml", "yaml")):
        (tmp_path / name).write_text(blocks("guide.md", language)[0])
    followed("guide.md", tmp_path)
    assert "coefdata" in (tmp_path / "fpga" / "tx_taps.coe").read_text()


@pytest.mark.long
def test_the_guide_leads_from_a_specification_to_a_modem(tmp_path):
    for name, language in (("amplifier.csv", "csv"), ("experiments.yaml", "yaml")):
        (tmp_path / name).write_text(blocks("specification.md", language)[0])
    assert "The learned design needs" in followed("specification.md", tmp_path)
    assert Waveform.load(tmp_path / "modem/waveform.json").measured["gbps"] >= 5


@pytest.mark.long
def test_the_bench_guide_leads_to_a_waveform_that_fails_less(tmp_path):
    shutil.copy(ROOT / "examples/bench/emulate.py", tmp_path)
    (tmp_path / "experiments.yaml").write_text(blocks("bench.md", "yaml")[0])
    first, second = re.findall(r"(\d+) of 713 codewords are right", followed("bench.md", tmp_path))
    assert 713 - int(second) < (713 - int(first)) / 2


@pytest.mark.long
def test_the_guide_to_modes_answers_its_three_questions(tmp_path):
    (tmp_path / "experiments.yaml").write_text(blocks("modes.md", "yaml")[0])
    printed = followed("modes.md", tmp_path)
    assert re.search(r"At 500 m: [56]\.\d\d Gb/s with mode \d", printed)
    assert "The gain over the baseline" in printed
    assert (tmp_path / "modes.png").exists()
