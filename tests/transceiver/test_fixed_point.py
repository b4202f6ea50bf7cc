"""The fixed-point exports hold the whole transmitter, and count the whole of both ends."""

import csv
import io
import json
import re

import numpy as np
import pytest
from scipy.signal import upfirdn

from transceiver import train
from transceiver.export import export_files

pytestmark = pytest.mark.slow  # the export measures its losses through every stage

STANDARD = {"learn": "none", "demapper": "pnd-lpn", "aclr_limit_db": None, "training.steps": 2}
PEAKS = {"peak_reduction.method": "clip", "peak_reduction.passes": 2, "peak_reduction.span": 6, "papr_limit_db": 4}
AMPLIFIER = {"amplifier.model": "saleh", "predistortion.method": "polynomial", "predistortion.memory": 1}
RECEIVER = {"phase_tracking": "decision-directed", "equaliser.method": "mmse", "receiver.iterations": 1}


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | STANDARD | PEAKS | AMPLIFIER | RECEIVER)


@pytest.fixture(scope="module")
def files(waveform):
    exported = export_files(waveform, ["json", "coe", "mif", "c"], 24)
    return {name: contents.decode() for name, contents in exported.items()}


def from_header(files):
    """The arrays by name, their scales, and the other numbers."""
    text = files["waveform.h"]
    numbers = {name.lower(): json.loads(value) for name, value in re.findall(r"#define WAVEFORM_(\w+) (\S+)", text)}
    arrays = {name: json.loads(f"[{body}]") for name, body in re.findall(r"waveform_(\w+)\[\d+\] = {([^}]*)", text)}
    scales = {name.removesuffix("_scale"): value for name, value in numbers.items()}
    return arrays, scales | {"predistortion": numbers["predistortion_coefficient_scale"]}, numbers


def from_memories(files, suffix):
    def words(text):
        body = re.findall(r": (\w+);", text) if suffix == ".mif" else text.rpartition("=")[2].strip(";\n").split(",")
        return [int(word) if "coefdata" in text else (int(word, 16) + 2**23) % 2**24 - 2**23 for word in body]

    report = json.loads(files["fixed_point.json"])
    arrays = {name.removesuffix(suffix): words(text) for name, text in files.items() if name.endswith(suffix)}
    return arrays, report["scales"], report


def transmitter(arrays, scales, numbers):
    """Its points, and a function from symbols to samples, written from the notes' formulas."""

    def real(name):
        return np.array(arrays[name]) / scales[name]

    def complex_(name):
        return (arrays[f"{name}_re"] + 1j * np.array(arrays[f"{name}_im"])) / scales[name]

    def send(symbols, count):
        x = upfirdn(real("tx_taps"), symbols, 4)
        x = np.pad(x, (0, max(count - len(x), 0)))[:count]
        passes, places, taps, steps = (
            numbers[f"peak_reduction_{name}"] for name in ("passes", "places", "taps", "interpolator_steps")
        )
        interpolator = real("peak_reduction_interpolator").reshape(steps, -1)
        all_pulses = real("peak_reduction_pulses").reshape(passes, places, taps)
        for threshold, pulses in zip(real("peak_reduction_thresholds"), all_pulses, strict=True):
            v = (np.lib.stride_tricks.sliding_window_view(np.pad(x, (2, 3)), 6) @ interpolator.T).ravel()
            size, y = np.pad(abs(v), 1), np.pad(x, (taps // 2 - 1, taps))
            for i in np.flatnonzero((abs(v) > threshold) & (abs(v) >= size[:-2]) & (abs(v) > size[2:])):
                y[i // steps :][:taps] -= v[i] * (1 - threshold / abs(v[i])) * pulses[i % places]
            x = y[taps // 2 - 1 :][:count]
        x = x * numbers["peak_reduction_gain"]
        a = np.minimum(numbers["predistortion_scale"] * abs(x), 1)
        rows = complex_("predistortion").reshape(numbers["predistortion_order"], -1)
        return x + sum(np.convolve(x * a**power, row, "same") for power, row in enumerate(rows))

    return complex_("constellation"), send


def values(text):
    rows = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)
    return rows @ [1, 1j] if rows.ndim == 2 else rows.astype(int)


@pytest.mark.parametrize("suffix", [".h", ".coe", ".mif"])
def test_the_transmitter_is_rebuilt_from_one_format_alone(suffix, files, waveform):
    points, send = transmitter(*(from_header(files) if suffix == ".h" else from_memories(files, suffix)))
    symbols = points[values(files["test_vector_fixed/bits.csv"]).reshape(-1, 4) @ [8, 4, 2, 1]]
    expected = values(files["test_vector_fixed/transmitted.csv"])
    np.testing.assert_allclose(send(symbols, len(expected)), expected, atol=1e-4)

    modem, block = waveform.modem(), np.zeros(512, complex)
    for row in csv.DictReader(files["pilots.csv"].splitlines()):
        block[int(row["position"])] = float(row["re"]) + 1j * float(row["im"])
    bits = np.random.default_rng(0).integers(2, size=modem.bits_per_block)
    block[block == 0] = points[bits.reshape(-1, 4) @ [8, 4, 2, 1]]
    expected = modem.modulate(bits)[544 * 4 :]  # after the training block
    errors = (send(np.r_[block[-32:], block], len(expected)) - expected)[200:]
    # Rounding may move a peak to the next place, so a few samples differ by more.
    assert np.quantile(abs(errors), 0.9) < 2e-5


def test_the_predistorter_s_scale_is_that_of_the_other_formats_and_of_the_measurements(files, waveform):
    archive = np.load(io.BytesIO(export_files(waveform, ["npz"])["waveform.npz"]))
    numbers, report = from_header(files)[2], json.loads(files["fixed_point.json"])
    for name in ("predistortion_scale", "peak_reduction_gain"):
        assert numbers[name] == report[name] == pytest.approx(archive[name].item(), rel=1e-4)
        assert re.search(rf"{name} +{report[name]:.8g}", files["README-fixed-point.txt"])
    assert report["predistortion_backoff_db"] == pytest.approx(report["backoff_db"], abs=0.1)


def test_every_stage_of_both_ends_is_counted(files):
    counts = json.loads(files["fixed_point.json"])["multiplications"]
    stages = "tx_taps peak_reduction predistortion rx_taps equaliser ptrs_tracker decision_directed_tracker llr_table"
    assert list(counts) == [*stages.split(), "decoder_feedback"]
    assert min(counts.values()) > 0
    # Three passes, each over 16 points and with two sums over the 511 other symbols of a block.
    assert counts["decision_directed_tracker"] == 3 * (6 * 16 + 2 * 511 + 4) + 10
    stated = f"{sum(counts.values()):,} real multiplications a symbol, without the channel code and synchronisation"
    assert stated in files["README-fixed-point.txt"]
