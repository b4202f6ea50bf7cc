"""What the sweep relies on, for every system."""

import copy
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from transceiver import InputError, Waveform
from transceiver.core.registry import SYSTEMS
from transceiver.export import export_files
from transceiver.plots import MeasuredWaveform
from transceiver.systems import find_system


@pytest.fixture(scope="module", params=SYSTEMS)
def system(request):
    return find_system(request.param)


@pytest.fixture(scope="module")
def settings(system, tiny_of):
    return system.settings.parse(tiny_of[system.name])


@cache
def trained(system, settings):
    trainer = system.trainer(settings, "cpu")
    return list(trainer.run()), trainer.model.waveform()


def test_a_checkpoint_continues_to_the_same_waveform(system, settings):
    history, waveform = trained(system, settings)
    first = system.trainer(settings, "cpu")
    steps = first.run()
    before = [next(steps), next(steps)]
    second = system.trainer(settings, "cpu")
    second.load_state_dict(copy.deepcopy(first.state_dict()))
    assert second.model.score() == first.model.score()
    assert before + list(second.run()) == history
    assert second.model.waveform() == waveform


def test_the_seed_alone_decides_the_waveform(system, settings):
    state = torch.get_rng_state()
    other = system.settings.parse(settings.flat() | {"seed": 1})
    assert trained(system, settings)[1].constellation != trained(system, other)[1].constellation
    assert torch.equal(torch.get_rng_state(), state)


def test_a_step_stays_on_its_device_and_reads_nothing_back(system, settings, meta_steps):
    assert meta_steps(system, settings) == ["meta", "meta"]


def test_the_file_alone_gives_the_same_measurement(system, settings):
    waveform = trained(system, settings)[1]
    evaluation = system.evaluate(waveform, settings, "cpu")
    copied = Waveform.from_json(waveform.to_json())
    assert system.evaluate(copied, system.settings_of(copied, {}), "cpu") == evaluation
    assert evaluation.scalars["feasible"] is True
    assert {system.objective(settings.flat()), *system.front} <= set(evaluation.scalars) & set(system.metrics)
    assert all(figure.axes[0].lines for figure in system.figures(waveform, evaluation).values())
    row = {**settings.flat(), **evaluation.scalars, "role": "learned", "contest": "c", "trial_id": "0"}
    assert list(system.compare([MeasuredWaveform("$a^$", row, waveform, evaluation.curves)], []))


def test_the_default_export_holds_the_waveform_and_a_test_vector(system, settings):
    waveform = trained(system, settings)[1]
    files = export_files(waveform, None)
    assert Waveform.from_json(files["waveform.json"].decode()) == waveform
    assert {"README.txt", "test_vector/bits.csv"} <= files.keys()


def test_baselines_are_in_the_same_contest_whatever_the_seed(system, settings):
    baselines = system.baselines(settings)
    assert baselines
    assert all(system.contest(baseline) == system.contest(settings) for baseline in baselines)
    assert system.baselines(system.settings.parse(settings.flat() | {"seed": 1})) == baselines


@given(data=st.data())
def test_any_value_is_taken_or_refused_in_words(system, data):
    keys = st.sampled_from(list(system.settings().flat()))
    values = data.draw(
        st.dictionaries(keys, st.none() | st.booleans() | st.integers() | st.floats() | st.text(), max_size=2)
    )
    try:
        parsed, refusal = system.settings.parse(values), ""
    except InputError as error:
        parsed, refusal = system.settings(), str(error)
    assert system.settings.parse(parsed.flat()) == parsed
    assert "\n" not in refusal


def test_the_reference_gives_every_setting_and_its_default(system):
    pages = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[3] / "docs").glob("*.md"))
    sections = re.findall(rf"^## Settings of [^\n]*`{system.name}`(.*?)(?=^#|\Z)", pages, re.M | re.S)
    listed = dict(re.findall(r"^\| `([\w.]+)` \| `?([^|`]+)`? \|", "".join(sections), re.M))
    assert listed.keys() == system.settings().flat().keys()
    assert system.settings.parse(listed) == system.settings()


def test_the_library_stands_alone():
    code = """
import importlib, pkgutil, sys, transceiver
for module in pkgutil.walk_packages(transceiver.__path__, "transceiver."):
    importlib.import_module(module.name)
print(*{"ray", "mlflow", "sweep", "sionna"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
