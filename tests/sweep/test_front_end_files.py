"""Masks, responses and amplifiers' records, as files that experiments.yaml and `sweep amplifier` read."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
import skrf
import torch
from scipy.signal import resample

from sweep.config.experiments import load_experiments
from transceiver import InputError, evaluate, train
from transceiver.impairments.amplifier.memory import nmse_db
from transceiver.link.link import Link
from transceiver.systems import find_system

SYSTEM = find_system("single-carrier")
EXAMPLE = Path(__file__).parents[2] / "examples" / "backhaul"
GIVEN, TAKEN = (np.load(EXAMPLE / f"{name}.npy")[:3000] for name in ("input", "output"))
RATE = "--sample-rate-hz=10GHz"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def point_of(*lines):
    Path("e.yaml").write_text(
        "experiments:\n  e:\n    baselines: false\n    fixed:\n" + "".join(f"      {x}\n" for x in lines)
    )
    return load_experiments(Path("e.yaml"))[0].points[0]


def link_of(*lines):
    return Link.standard(SYSTEM.settings.stored(point_of(*lines).settings)).requires_grad_(False)


@pytest.mark.parametrize(
    "text",
    [
        "2.2e9,0\n3e9,-20\n6e9,-35\n",
        "\ufeffOffset [MHz];Limit [dBr]\r\n2200;0\r\n3000;-20,0\r\n6000;-35\r\n",
        "level (dB)\toffset (GHz)\n-35\t6\n-20\t3\n0\t2.2\n",
        "-6 GHz, -35\n-3 GHz, -20\n-2.2 GHz, 0\n2.2 GHz, 0\n3 GHz, -20\n6 GHz, -35\n",
        '[{"offset_hz": -2.2e9, "dbr": 0}, {"offset_hz": -3e9, "dbr": -20}, {"offset_hz": -6e9, "dbr": -35}]',
    ],
)
def test_a_mask_is_the_same_however_it_is_written(text):
    Path("mask.csv").write_text(text, "utf-8", newline="")
    typed = point_of("spectrum_mask: {table: [[2.2 GHz, 0], [3 GHz, -20], [6 GHz, -35]]}")
    assert point_of("spectrum_mask: mask.csv").trial_id == typed.trial_id != point_of("seed: 0").trial_id


@pytest.mark.parametrize(("form", "unit", "version"), [("db", "GHz", "1.0"), ("ma", "MHz", "1.0"), ("ri", "Hz", "2.0")])
def test_a_touchstone_file_acts_as_its_s21_less_its_delay(form, unit, version, rng):
    hz = np.linspace(110e9, 130e9, 801)
    offset = (hz - 120e9) / 3.93e9
    shape = 1 + 0.2 * np.cos(2 * np.pi * offset) + 0.1 * np.sin(np.pi * offset)  # real, so its pulse peaks at 0
    s = np.full((len(hz), 2, 2), 0.01 + 0j)
    s[:, 1, 0] = 0.1 * shape * np.exp(-2j * np.pi * hz * 7.3e-9)
    network = skrf.Network(frequency=skrf.Frequency.from_f(hz, unit="Hz"), s=s, name="part")
    network.frequency.unit = unit
    Path("part.s2p").write_text(network.write_touchstone(form=form, version=version, return_string=True))
    impulse = torch.eye(2048, dtype=torch.complex64)[1024:1025]
    found = link_of("channel.response: part.s2p").chain.impair(impulse, ("channel",), rng)[0].roll(-1024)
    found, cycles = torch.fft.fft(found).numpy(), np.fft.fftfreq(2048, 1 / 4)
    ratio = (found / np.interp(cycles, offset, shape))[np.abs(cycles) < 0.65]
    assert ratio == pytest.approx(ratio[0], rel=0.01)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.s1p", "# GHz S DB R 50\n100 0 0\n140 0 0\n", "1-port"),
        ("a.s2p", "# GHz S DB R 50\n100 0 0 0 0 0 0 0 0\n140 0 0 0 0\n", "cut short"),
        ("a.s2p", "# GHz S DB R 50\n100 0 0 -1,5 0 0 0 0 0\n", r"a.s2p:2: -1,5 is not a number"),
        ("a.s2p", "# GHz S DB R 50\n" + "".join(f"{f} 0 0 0 0 0 0 0 0\n" for f in (100, 140, 120)), "must rise"),
        ("a.csv", "freq (GHz),re,im\n100,1,0\n140,1,0\n", "no heading says that its column is the level in dB"),
        ("a.csv", "freq (GHz),S21 (dB),phase (ps)\n100,1,0\n140,1,0\n", "is no phase"),
        ("a.csv", "100,0,0\n140,0,0\n", "Give channel.response.frequency_unit"),
    ],
)
def test_a_bad_response_is_refused_with_its_place_and_cause(name, text, words):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=f"e.yaml:5: channel.response: .*{words}"):
        point_of(f"channel.response: {name}")


def saved(kind, name, samples):
    if kind == "csv":
        np.savetxt(f"{name}.csv", samples.view(np.float32).reshape(-1, 2), delimiter=",", header="I,Q", comments="")
    elif kind == "mat":
        scipy.io.savemat(f"{name}.mat", {"I": samples.real, "Q": samples.imag})
    elif kind == "npy":
        np.save(f"{name}.npy", samples)
    else:
        (samples.view(np.float32) * 1e4).round().astype("<i2").tofile(f"{name}.sigmf-data")
        info = {"core:datatype": "ci16_le", "core:sample_rate": 1e10}
        sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=info).tofile(f"{name}.sigmf-meta")
    return f"{name}.{kind}"


@pytest.mark.parametrize("kind", ["csv", "mat", "npy", "sigmf-meta"])
def test_records_are_aligned_and_fitted(kind, sweep):
    """The example's output is 12.34 samples late, less a little for its networks, and has noise at -55 dB."""
    done = sweep(
        "amplifier", saved(kind, "in", GIVEN), saved(kind, "out", TAKEN), "--json", *[RATE] * ("-" not in kind)
    )
    found = json.loads(done.stdout)
    assert found["nmse_db"] < -38 < -22 < found["memoryless_nmse_db"]
    assert not found["notes"]
    assert found["delay_samples"] == pytest.approx(12.34, abs=0.3)
    assert found["band_hz"] == pytest.approx([-1.1e9, 1.1e9], rel=0.02)


@pytest.mark.parametrize(
    ("taken", "options", "words"),
    [
        (TAKEN, [], "Give --sample-rate-hz"),
        (TAKEN, ["--sample-rate-hz=10"], "must be in Hz"),
        (TAKEN[:-1], [RATE], "3,000 samples and the output 2,999"),
        (TAKEN[::-1], [RATE], "do not correlate"),
        (TAKEN.conj(), [RATE], "if I and Q of one were swapped"),
        (TAKEN.real, [RATE], "its samples are real"),
        (np.ones(100_001, complex), [RATE], "limit of 100,000"),
    ],
)
def test_bad_records_are_refused_with_the_cause(taken, options, words, sweep):
    done = sweep("amplifier", saved("npy", "in", GIVEN), saved("npy", "out", taken), *options)
    assert done.returncode == 2
    assert words in done.stderr


def test_doubtful_records_are_fitted_with_a_warning(said):
    saved("npy", "a", GIVEN), saved("npy", "b", TAKEN * np.exp(2e-4j * np.arange(3000)))
    point_of("amplifier.model: {input: a.npy, output: b.npy, sample_rate_hz: 10 GS/s}")
    assert "too poor" in said()


@pytest.mark.parametrize(("given", "taken", "is_swapped"), [(TAKEN, GIVEN, True), (GIVEN, 3 * GIVEN, False)])
def test_records_that_do_not_compress_are_refused(given, taken, is_swapped, said):
    saved("npy", "a", given), saved("npy", "b", taken)
    with pytest.raises(InputError, match=r"e.yaml:5: amplifier.model: b.npy: The amplifier compresses by only 0.0"):
        point_of("amplifier.model: {input: a.npy, output: b.npy, sample_rate_hz: 10 GS/s}")
    assert ("swapped" in said()) == is_swapped


def amplifier_lines(symbol_rate_ghz, backoff_db):
    records = f"input: {saved('npy', 'in', GIVEN)}, output: {saved('npy', 'out', TAKEN)}, sample_rate_hz: 10 GHz"
    return f"amplifier: {{model: {{{records}}}, backoff_db: {backoff_db}}}", f"symbol_rate_ghz: {symbol_rate_ghz}"


def test_the_link_runs_the_model_that_was_fitted_at_a_rate_of_its_own(rng):
    link = link_of(*amplifier_lines(1.6, 5))
    link.back_off(5)
    model, signal = link.settings.amplifier.memory, link.filtered_signal(1, rng)[:, :8000]
    amplified, given = link.amplifier.amplify(signal), resample(signal[0].numpy(), 12_500)  # 6.4 to 10 GS/s

    def backoff_db(drive):
        return 10 * np.log10(model.saturation.level**2 / np.mean(np.abs(model.output(drive * given)[200:-200]) ** 2))

    drive = min(np.linspace(0.3, 0.8, 101), key=lambda one: abs(backoff_db(one) - float(amplified.backoff_db)))
    expected, found = resample(model.output(drive * given), 8000)[200:-200], amplified.signal[0, 200:-200].numpy()
    assert nmse_db(found * np.linalg.norm(expected) / np.linalg.norm(found), expected) < -48
    assert float(amplified.backoff_db) == pytest.approx(5, abs=0.05)


def test_beyond_its_records_the_model_stays_bounded_and_says_so(tiny, said):
    point = point_of(*amplifier_lines(5, 0.3))
    assert "records cover -1" in said()
    settings = tiny | {key: point.settings[key] for key in ("amplifier.model", "amplifier.backoff_db")}
    found = evaluate(train(settings | {"learn": "none", "demapper": "aod", "evaluation.max_codewords": 100}))
    assert found["beyond_records_percent"] > 1
    assert "past the highest input" in said()
    model = SYSTEM.settings.stored(point.settings).amplifier.memory
    wild = 100 * np.random.default_rng(0).standard_normal((5000, 2)) @ [1, 1j]
    assert np.abs(model.output(wild)).max() < 5 * model.saturation.level
