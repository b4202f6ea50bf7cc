"""A user's own parts, through the experiments file and the commands."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from sweep.config.experiments import load_experiments
from sweep.config.input_files import Files
from sweep.handshake import Handshake
from tests.sweep.trials import run_to_end

ROOT = next(folder for folder in Path(__file__).parents if (folder / "examples").is_dir())
EXAMPLE = ROOT / "examples/own_parts"


@pytest.fixture
def example(sweep, forget_plugins, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("runs", "__pycache__"))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def ids(*overrides):
    return [point.trial_id for point in load_experiments(Path("experiments.yaml"), [], overrides)[0].points]


@pytest.mark.long
def test_the_example_runs_and_its_waveform_is_ranked_exported_and_measured(example, sweep, forget_plugins, one_thread):
    result = subprocess.run([sys.executable, "-m", "sweep", "run", "own-parts"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    rows = json.loads(sweep("best", "own-parts", "--json").stdout)  # with no plug-in loaded
    assert [row["spur.level_dbc"] for row in rows] == [-22] * 4
    [own] = [row for row in rows if row["demapper"] == "max-log"]
    assert None not in (own["rank"], own["gain_db"])

    assert sweep("export", "own-parts", "--out", "o", "--where", "demapper=max-log").returncode == 0
    forget_plugins()
    refusal = sweep("evaluate", "o/waveform.json", "--file", "none.yaml")
    assert (refusal.returncode, "the parts max_log, spur, which are not loaded" in refusal.stderr) == (2, True)
    again = json.loads(sweep("evaluate", "o/waveform.json", "--json").stdout)
    assert again["required_ebn0_db"] == pytest.approx(own["required_ebn0_db"], abs=0.02)
    clean = json.loads(sweep("evaluate", "o/waveform.json", "--json", "--set", "spur.level_dbc=null").stdout)
    assert clean["required_ebn0_db"] < own["required_ebn0_db"] - 0.2
    forget_plugins()
    assert sweep("report", "own-parts", "--out", "page").returncode == 0


def test_a_part_s_source_counts_in_the_ids_of_the_trials_that_use_it(example):
    before, without = ids(), ids("spur.level_dbc=null")
    Path("max_log.py").write_bytes(b"\xef\xbb\xbf" + Path("max_log.py").read_bytes().replace(b"\n", b"\r\n"))
    assert ids() == before
    edit("max_log.py", "self.scale * (", "0.5 * (")
    assert [old == new for old, new in zip(before, ids(), strict=True)] == [True] * 2 + [False, True]
    edit("spur.py", "2j *", "-2j *")
    assert not set(ids()) & set(before)
    assert ids("spur.level_dbc=null")[:2] == without[:2]


def test_a_setting_that_is_not_in_use_makes_no_new_trial(example, sweep):
    assert len(ids("max_log.scale=[0.7, 0.8]", "nnd.width=[8, 16]", "tracker.window=[5, 10]")) == 5
    assert ids("spur.level_dbc=null", "spur.offset_mhz=[1, 2]") == ids("spur.level_dbc=null")
    result = sweep("run", "own-parts", "--dry-run", "--set", "spur={level_dbc: null, offset_mhz: 3}")
    assert "spur.offset_mhz changes nothing, since spur is off" in result.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("spur.py", 'stage = "rx"', "stage = (", r"spur\.py:\d+: this is not valid Python"),
        ("spur.py", "import torch", "import torchh", r"spur\.py:3: ModuleNotFoundError: No module named 'torchh'"),
        ("spur.py", "import torch", "raise SystemExit(0)", r"spur\.py:3: SystemExit"),
        ("spur.py", 'stage = "rx"', 'stage = "air"', r"spur\.py:8: spur needs a stage, which is one of dac, tx,"),
        ("spur.py", 'name = "spur"', 'name = "frame"', r"spur\.py:8: the name frame is one of wavesweep's own"),
        ("spur.py", "float = setting(500.0,", "float = setting('x',", r"spur\.py:8: ValidationError"),
        ("spur.py", "@register\n", "", r"experiments\.yaml:2: spur\.py registers no part"),
        ("spur.py", 'name = "spur"', 'name = "max-log"', r"experiments\.yaml:2: the part max_log stands in both"),
        ("spur.py", "torch.exp(2j", "torch.expo(2j", r"spur\.py:33: AttributeError"),
        ("spur.py", "signal, rng)", "signal)", r"spur\.py:20: .* needs a method forward\(self, signal, rng\)"),
        ("max_log.py", "self.scale * (", "-self.scale * (", r"max_log\.py:\d+: .* LLRs have the wrong sign"),
        ("experiments.yaml", "spur.py]", "spurs.py]", r"experiments\.yaml:2: there is no plug-in spurs\.py"),
        ("experiments.yaml", "spur.py]", "spurs]", r"experiments\.yaml:2: ModuleNotFoundError"),
        ("experiments.yaml", "-22", "3", r"experiments\.yaml:8: spur\.level_dbc is 3, but it must be at most 0"),
        ("experiments.yaml", "-22", "nan", r"experiments\.yaml:8: spur\.level_dbc is nan"),
    ],
)
def test_a_broken_plugin_gets_one_line_with_its_place(file, old, new, message, example, sweep):
    edit(file, old, new)
    result = sweep("run", "own-parts")
    assert (result.returncode, result.stderr.count("\n"), Path("runs").exists()) == (2, 1, False)
    assert re.match(message, result.stderr)


def test_a_block_that_cuts_the_gradient_is_noted(example, sweep):
    edit("spur.py", "return signal +", "return signal.detach() +")
    assert "no gradient passes through the part spur" in sweep("run", "own-parts", "--dry-run").stderr


@pytest.mark.parametrize(
    ("result", "message"),
    [("1 / 0", r"spur\.py:33: ZeroDivisionError"), ("signal[:1]", r"spur\.py:20: the part spur is faulty")],
)
def test_a_block_that_fails_only_at_work_is_named_by_its_line(result, message, example, sweep, store):
    edit("spur.py", "return signal +", f"return {result} if len(signal) > 2 else signal +")
    record = run_to_end(load_experiments(Path("experiments.yaml"))[0].points[0], store)
    assert re.match(message, record.measured["reason"])
    result = sweep("evaluate", "220ghz", "--set", "spur.level_dbc=-30")
    assert (result.returncode, bool(re.search(message, result.stderr))) == (2, True)


def test_a_waveform_imports_nothing(example, sweep):
    Path("marker.py").write_text("open('ran', 'w')")
    os.remove("experiments.yaml")
    content = json.loads((ROOT / "transceiver/waveform/shipped/220ghz.json").read_text())
    for fields in ({"settings": content["settings"] | {"marker.source": "marker.py"}}, {"blocks": {"marker": {}}}):
        Path("w.json").write_text(json.dumps(content | fields))
        assert "needs the part marker, which is not loaded" in sweep("export", "w.json", "--out", "o").stderr
    assert not Path("ran").exists()


def test_a_job_takes_the_files_along(example, tmp_path, forget_plugins):
    edit("experiments.yaml", "spur.py]", "spur]")
    before = load_experiments(Path("experiments.yaml"), files=(files := Files()))[0]
    (job := tmp_path / "job").mkdir()
    files.pack(Path("experiments.yaml"), job)
    os.remove("spur.py"), os.remove("max_log.py"), forget_plugins()
    assert load_experiments(job / "experiments.yaml", files=Files(job, carried=True))[0].points == before.points


@pytest.mark.slow
def test_an_installed_package_registers_by_its_entry_point_and_must_be_the_same_everywhere(example, store, tmp_path):
    site = tmp_path / "site"
    for name, text in {
        "lab/__init__.py": "",
        "lab/parts.py": Path("spur.py").read_text(),
        "lab-1.0.dist-info/METADATA": "Name: lab\nVersion: 1.0\n",
        "lab-1.0.dist-info/entry_points.txt": "[wavesweep.parts]\nlab = lab.parts\n",
    }.items():
        (site / name).parent.mkdir(parents=True, exist_ok=True)
        (site / name).write_text(text)
    edit("experiments.yaml", ", spur.py]", "]")
    code = """
import json, sys, pathlib
from sweep.config.experiments import load_experiments
from sweep.handshake import Handshake
[experiment] = load_experiments(pathlib.Path("experiments.yaml"), ["own-parts"])
theirs = Handshake.from_json(sys.argv[1])
same = Handshake(**vars(theirs) | {"plugins": {"spur": vars(experiment.plugins["spur"])}})
other = Handshake(**vars(theirs) | {"plugins": {"spur": same.plugins["spur"] | {"digest": "0"}}})
print(json.dumps([experiment.points[0].settings["spur.level_dbc"], same.complaint(), other.complaint()]))
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)])}
    ours = Handshake.of(store, {})
    level, same, other = json.loads(
        subprocess.check_output([sys.executable, "-c", code, ours.to_json()], env=environment)
    )
    assert (level, same, other.split(".")[0]) == (-22, None, "has another version of the plug-in lab")
    absent = {"spur": {"module": "lab.parts", "path": "lab", "digest": "0"}}
    assert replace(ours, plugins=absent).complaint().startswith("cannot load the plug-in with the part spur")
