"""What the sweep relies on, for every system."""

import copy
import io
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

from transceiver import InputError, Waveform
from transceiver.core.registry import SYSTEMS
from transceiver.core.results import Curve
from transceiver.export import export_files
from transceiver.plots import MeasuredWaveform
from transceiver.systems import find_system


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name == "multiple-access")) for name in SYSTEMS],
)
def system(request):
    return find_system(request.param)


@pytest.fixture(scope="module")
def settings(system, tiny_of):
    return system.settings.parse(tiny_of[system.name])


@cache
def trained(system, settings):
    state = torch.get_rng_state()
    trainer = system.trainer(settings, "cpu")
    history, waveform = list(trainer.run()), trainer.model.waveform()
    assert torch.equal(torch.get_rng_state(), state), "training drew from PyTorch's own generator"
    return history, waveform


@cache
def measured(system, settings):
    waveform = trained(system, settings)[1]
    return waveform, system.evaluate(waveform, settings, "cpu")


def is_drawn(x, y, figures):
    lines = [line for figure in figures for axes in figure.axes for line in axes.lines]
    return any(np.array_equal(line.get_xdata(), x) and np.array_equal(line.get_ydata(), y) for line in lines)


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
    def points(seed):
        trainer = system.trainer(system.settings.parse(settings.flat() | {"seed": seed, "training.steps": 2}), "cpu")
        next(trainer.run())
        return trainer.model.waveform().constellation

    state = torch.get_rng_state()
    assert points(0) != points(1)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_step_stays_on_its_device_and_reads_nothing_back(system, settings, meta_steps):
    assert meta_steps(system, settings) == ["meta", "meta"]


def test_the_file_alone_gives_the_same_measurement(system, settings):
    waveform, evaluation = measured(system, settings)
    copied = Waveform.from_json(waveform.to_json())
    assert system.evaluate(copied, system.settings_of(copied, {}), "cpu") == evaluation
    assert evaluation.scalars["feasible"] is True
    assert {system.objective(settings.flat()), *system.front} <= set(evaluation.scalars) & set(system.metrics)


def test_the_figures_show_each_measured_curve_and_the_points(system, settings):
    waveform, evaluation = measured(system, settings)
    figures = system.figures(waveform, evaluation)
    assert "papr_ccdf" in evaluation.curves
    for name, curve in evaluation.curves.items():
        [axes] = figures[name].axes
        assert is_drawn(curve.x_db, curve.y, [figures[name]]), name
        assert "(dB)" in axes.get_xlabel()
        assert axes.get_ylabel()
    if not waveform.transmitter_weights:  # a network's points are only its first layer
        assert is_drawn(*np.transpose(waveform.constellation), [figures["constellation"]])


@pytest.mark.parametrize("roles", [("learned", "baseline"), ("learned",), ("baseline",)], ids="+".join)
def test_a_comparison_shows_every_curve_of_each_waveform_under_its_name(roles, system, settings):
    waveform, evaluation = measured(system, settings)
    entries = {"learned": [], "baseline": []}
    for shift_db, role in enumerate(roles):
        row = {**settings.flat(), **evaluation.scalars, "role": role, "contest": "c", "trial_id": "0"}
        row["problem"] = "p"
        curves = {name: Curve([x + shift_db for x in one.x_db], one.y) for name, one in evaluation.curves.items()}
        entries[role].append(MeasuredWaveform(f"${role}^$", row, waveform, curves))

    shown = list(system.compare(entries["learned"], entries["baseline"]))
    assert len({one.title for one in shown}) == len(shown)
    assert all(one.caption.endswith(".") for one in shown)
    figures = [one.figure for one in shown]
    texts = [text for figure in figures for text in figure.findobj(Text)]
    for entry in entries["learned"] + entries["baseline"]:
        assert all(is_drawn(curve.x_db, curve.y, figures) for curve in entry.curves.values())
        names = [text for text in texts if entry.name in text.get_text().replace(r"\$", "$")]
        assert names
        # As a formula, this name could not be drawn.
        assert not any(text.get_parse_math() and is_math_text(text.get_text()) for text in names)


def test_the_default_export_holds_the_waveform_and_the_files_that_its_notes_name(system, settings):
    waveform = trained(system, settings)[1]
    files = export_files(waveform, None)
    assert files == export_files(waveform, None)
    assert Waveform.from_json(files["waveform.json"].decode()) == waveform
    notes = b"".join(contents for name, contents in files.items() if name.startswith("README")).decode()
    assert f"{system.name} system, with 2^{settings.bits_per_symbol} points" in notes
    named = set(re.findall(r"\b[\w/]+\.(?:json|csv|npz|txt|sigmf-\w+)\b", notes))
    assert {name for name in files if not name.startswith(("README", "test_vector/"))} <= named <= files.keys()


def test_the_exported_bits_give_the_exported_symbols(system, settings):
    waveform = trained(system, settings)[1]
    files = export_files(waveform, ["json"])
    bits, symbols = (
        np.loadtxt(io.BytesIO(files[f"test_vector/{name}.csv"]), delimiter=",", skiprows=1)
        for name in ("bits", "symbols")
    )
    labels = bits.reshape(len(symbols), -1).astype(int) @ 2 ** np.arange(settings.bits_per_symbol)[::-1]
    assert set(labels) == set(range(len(waveform.constellation)))
    points, symbols = np.array(waveform.constellation)[labels] @ [1, 1j], symbols @ [1, 1j]
    if waveform.transmitter_weights:  # the network adds offsets and takes off peaks
        assert abs(np.corrcoef(points, symbols)[0, 1]) > 0.8
        assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1, abs=0.1)
    else:
        assert np.array_equal(symbols, points)


@pytest.mark.slow
def test_baselines_differ_and_keep_their_standard_points(system, settings):
    baselines = system.baselines(settings)
    assert len({settings, *baselines}) == 1 + len(baselines) > 1
    for baseline in (baselines[0], baselines[-1]):
        trainer = system.trainer(baseline, "cpu")
        before = trainer.model.waveform()
        list(trainer.run())  # clipping is tuned, and a neural demapper is trained
        after = trainer.model.waveform()
        assert after.tx_taps == before.tx_taps
        assert np.sort(after.constellation, 0) == pytest.approx(np.sort(before.constellation, 0), abs=1e-5)
        assert baseline.bits_per_symbol is None or before.bits_per_symbol == settings.bits_per_symbol


def test_baselines_follow_the_size_and_two_sizes_compete_only_where_a_baseline_may_choose_its_own(system, settings):
    other = system.settings.parse(settings.flat() | {"bits_per_symbol": 8})
    sizes = {baseline.bits_per_symbol for baseline in system.baselines(other)}
    assert sizes - {None} == {8}
    assert (system.contest(other) == system.contest(settings)) == (None in sizes)


def test_baselines_are_in_the_same_contest_whatever_the_seed(system, settings):
    baselines = system.baselines(settings)
    assert baselines
    assert all(system.contest(baseline) == system.contest(settings) for baseline in baselines)
    assert system.baselines(system.settings.parse(settings.flat() | {"seed": 1})) == baselines


def test_a_default_is_what_its_validator_would_give(system):
    usual = system.settings().flat()
    assert repr(system.settings.parse(usual).flat()) == repr(usual)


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


def test_settings_are_checked_and_baselines_chosen_without_pytorch(tiny_of):
    code = f"""
import sys
from transceiver.core.registry import SYSTEMS
from transceiver.systems import find_system
for name in SYSTEMS:
    system = find_system(name)
    settings = system.settings.parse({tiny_of!r}[name])
    for one in (system.settings(), settings, *system.baselines(settings)):
        system.contest(one), system.unused(one), system.doubts(one), system.memory_gib(one)
    print(name, *{{"torch", "numba", "matplotlib"}} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines() == list(SYSTEMS)


@pytest.mark.slow
def test_the_library_stands_alone():
    code = """
import importlib, pkgutil, sys, transceiver
for module in pkgutil.walk_packages(transceiver.__path__, "transceiver."):
    importlib.import_module(module.name)
print(*{"ray", "mlflow", "sweep", "sionna"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
