"""Small files, laid out as real tools write them, through the commands and experiments.yaml."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from sweep.config.experiments import load_experiments
from sweep.config.input_files import Files
from transceiver.settings.file_values import content_of

INPUTS = Path(__file__).parents[1] / "data" / "inputs"

HALF_PULSE = {
    "whole": [514, -199, -1216, -1698, -762, 1862, 5470, 8614, 9861],
    "receiver": [260, -97, -605, -846, -378, 934, 2738, 4310, 4933],
    "real": [0.057119, -0.022073, -0.135164, -0.188633, -0.08469, 0.206871, 0.607774, 0.957126, 1.095634],
}
OFFSETS = [100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6]
LEVELS = [-71.5, -80.25, -88, -93.5, -97, -101.75, -112, -122.5, -133]
OUTPUT_DBM = np.array([-4.001, -1.005, 1.978, 4.915, 7.681, 9.938, 11.272, 11.793, 11.946])
DEGREES = np.array([40.17, 40.28, 40.47, 40.76, 41.25, 42.05, 43.35, 45.49, 49.0])
DRY_RUN = ("run", "a", "--file", "one.yaml", "--dry-run", "--set")


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def read(sweep):
    """What a trial gets for this setting, and what the user is told."""

    def call(key, value):
        result = sweep(*DRY_RUN, f"{key}={value}")
        assert result.returncode == 0, result.stderr
        (point,) = load_experiments(Path("one.yaml"), overrides=[f"{key}={value}"])[0].points
        return content_of(point.settings[key]), " ".join(result.stderr.split())

    return call


def test_the_bits_beside_the_points_label_them(read):
    content, told = read("constellation", "{file: points_and_bits.mat, variable: X}")
    gray = [-3, -1, 3, 1]
    np.testing.assert_allclose(np.array(content["points"]) * 10**0.5, [[i, q] for i in gray for q in gray], atol=1e-6)
    assert "labelled by L" in told


def test_the_labels_can_be_turned_down(read):
    content, told = read("constellation", "{file: points_and_bits.mat, labels: none}")
    rows = [-3, -1, 1, 3]
    np.testing.assert_allclose(np.array(content["points"]) * 10**0.5, [[i, q] for i in rows for q in rows], atol=1e-6)
    assert "Left out: L." in told


@pytest.mark.parametrize(
    ("key", "name", "pulse"),
    [
        ("tx_taps", "taps_hex.coe", "whole"),
        ("tx_taps", "taps_decimal.coe", "whole"),
        ("tx_taps", "taps_hex.fcf", "real"),
        ("tx_taps", "taps_tx_and_rx.ftr", "whole"),
        ("rx_taps", "taps_tx_and_rx.ftr", "receiver"),
    ],
)
def test_the_taps_of_a_design_tool(key, name, pulse, read):
    taps = np.array(HALF_PULSE[pulse] + HALF_PULSE[pulse][-2::-1])
    np.testing.assert_allclose(read(key, name)[0]["taps"], taps / np.mean(taps**2) ** 0.5, atol=1e-7)


@pytest.mark.parametrize(
    ("value", "degrees"),
    [
        ("{file: amplifier_snake_case.json, level_unit: db, phase_unit: degrees}", DEGREES - DEGREES[0]),
        ("{file: amplifier_simulator_gain.csv, level_unit: db}", 0),
    ],
)
def test_the_curve_of_an_amplifier(value, degrees, read):
    curve = read("amplifier.model", value)[0]
    assert curve["input_db"] == list(range(0, 25, 3))
    np.testing.assert_allclose(curve["output_db"], OUTPUT_DBM - OUTPUT_DBM[0], atol=1e-9)
    np.testing.assert_allclose(curve["phase_degrees"], degrees, atol=1e-9)


@pytest.mark.parametrize(("ghz", "rise_db"), [(140, 11.946 + 10), (145, 10.907 + 12.21), (150, 8.918 + 13.93)])
def test_one_frequency_of_several(ghz, rise_db, read):
    curve, told = read("amplifier.model", f"{{file: amplifier_three_frequencies.csv, frequency_ghz: {ghz}}}")
    assert (curve["input_db"], curve["output_db"][-1]) == (list(range(0, 31, 2)), pytest.approx(rise_db))
    assert "Efficiency" in told.partition("Left out")[2]


@pytest.mark.parametrize(
    ("arguments", "carrier_ghz", "count"),
    [
        ("trace_by_decade.pnp --trace 1 --level-unit dBc/Hz --carrier-ghz 2", 2, 8),
        ("trace_by_decade.pnp", 2, 8),
        ("trace_with_floors.tim --carrier-ghz 0.1 --trace 1", 0.1, 9),
        ("trace_with_floors.tim", 0.1, 9),
    ],
)
def test_the_trace_of_an_instrument(arguments, carrier_ghz, count, sweep):
    found = json.loads(sweep("phase-noise", *arguments.split(), "--json").stdout)
    assert found["carrier_ghz"] == carrier_ghz
    assert (found["offset_hz"], found["dbc_per_hz"]) == (OFFSETS[:count], LEVELS[:count])


def test_a_setting_reads_such_a_trace_too(read):
    assert read("phase_noise.tx", "trace_with_floors.tim")[0]["dbc_per_hz"][1:] == LEVELS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (*DRY_RUN, "amplifier.model=amplifier_three_frequencies.csv"),
            "(140, 145, 150 GHz). Give amplifier.model.frequency_ghz",
        ),
        ((*DRY_RUN, "tx_taps=taps_complex_gnuradio.csv"), "its taps are complex"),
        (("evaluate", "220ghz", "--set", "tx_taps=taps_complex.csv"), "write them into a waveform.json"),
        (("phase-noise", "trace_first_level_empty.csv", "--carrier-ghz", 10), ".csv:2: a number is missing"),
        (("phase-noise", "trace_first_level_empty_khz.csv", "--carrier-ghz", 10), ".csv:2: a number is missing"),
    ],
)
def test_a_refusal_names_the_cause(arguments, message, sweep):
    result = sweep(*arguments)
    assert result.returncode == 2
    assert message in " ".join(result.stderr.split())
    assert "sweep evaluate" not in result.stderr


def test_both_halves_of_a_memory_start_from_the_experiments_file_and_travel_with_a_job(tmp_path):
    for part, words in (("re", "1,1,F,F"), ("im", "1,F,1,F")):
        text = f"memory_initialization_radix=16;\nmemory_initialization_vector={words};"
        (tmp_path / f"qpsk_{part}.coe").write_text(text)
    (job := tmp_path / "job").mkdir()
    for folder in (tmp_path, job):
        (folder / "e.yaml").write_text("experiments: {e: {fixed: {constellation: qpsk_im.coe}, baselines: false}}")
    load_experiments(tmp_path / "e.yaml", files=(files := Files(tmp_path)))
    files.pack(tmp_path / "e.yaml", job)
    (point,) = load_experiments(job / "e.yaml", files=Files(job, carried=True))[0].points
    assert np.sign(content_of(point.settings["constellation"])["points"]).tolist() == [
        [1, 1],
        [1, -1],
        [-1, 1],
        [-1, -1],
    ]
