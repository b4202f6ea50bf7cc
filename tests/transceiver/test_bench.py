"""The test signal, and recordings of it through an emulated bench."""

import html
import io
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.io import savemat

from examples.bench.emulate import Bench, synthesisers
from sweep.config.experiments import load_experiments
from transceiver import InputError, Waveform, analyse, evaluate, train
from transceiver.export import export_files
from transceiver.exports.awg_options import AwgOptions

RATE_HZ = 4 * 3.93e9
STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "demapper": "pnd-lpn"}


def loop_of(waveform):
    return np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)


@pytest.fixture(scope="module")
def waveform(tiny):
    return train(tiny | STANDARD)


@pytest.fixture(scope="module")
def loop(waveform):
    return loop_of(waveform)


@pytest.fixture(scope="module")
def short(loop):
    """One frame, at 2 samples a symbol."""
    return Bench(sample_rate_hz=RATE_HZ / 2, snr_db=25).record(loop[: len(loop) // 6], RATE_HZ, 1)


@pytest.mark.parametrize(("rate_hz", "granularity"), [(5.5e9, 48), (12e9, 1000)])
def test_the_loop_fits_the_generator_and_has_no_seam(rate_hz, granularity, waveform):
    files = export_files(waveform, ["awg"], awg=AwgOptions(sample_rate_hz=rate_hz, granularity=granularity))
    samples = np.frombuffer(files["awg.sigmf-data"], np.complex64)
    assert len(samples) % granularity == 0
    assert json.loads(files["awg.sigmf-meta"])["global"]["core:sample_rate"] == rate_hz
    assert np.abs(np.frombuffer(files["awg_int16.bin"], "<i2") / 32767 - samples.view(np.float32)).max() < 2e-5
    assert (
        np.abs(np.loadtxt(io.BytesIO(files["awg.csv"]), delimiter=",", max_rows=99) @ [1, 1j] - samples[:99]).max()
        < 2e-6
    )
    # A jump would spread over all frequencies, and a gap would lower the power.
    seam = np.roll(samples, 256)[:512]
    density = np.abs(np.fft.fft(seam * np.kaiser(512, 12))) ** 2
    assert density[np.abs(np.fft.fftfreq(512, 3.93e9 / rate_hz)) > 0.69].sum() < 1e-4 * density.sum()
    assert np.abs(seam[236:276]).mean() > 0.7 * np.abs(samples).mean()
    found = analyse(np.tile(samples, 2)[len(samples) * 3 // 4 :][: len(samples) // 2], waveform, sample_rate_hz=rate_hz)
    assert (found["frames"], found["ber"], found["bler"]) == (2, 0, 0)
    assert abs(found["clock_offset_ppm"]) < 0.2


@pytest.mark.parametrize(
    "changes",
    [
        {"sample_rate_hz": 1.4 * 3.93e9, "carrier_offset_hz": 39e6, "clock_offset_ppm": -100, "mirrored": True},
        {"sample_rate_hz": 20e9, "if_hz": 14e9, "carrier_offset_hz": -39e6, "clock_offset_ppm": 100},
        {"sample_rate_hz": 16e9, "if_hz": 4e9, "mirrored": True, "carrier_offset_hz": 0, "phase_noise": None},
    ],
)
def test_it_finds_what_the_bench_did_and_decodes(changes, waveform, loop):
    bench = Bench(snr_db=16, **changes)
    samples, rate_hz = bench.record(loop, RATE_HZ, 0.5)
    found = analyse(samples, waveform, sample_rate_hz=rate_hz, if_hz=bench.if_hz)
    assert (found["frames"], found["mirrored"]) == (3, bench.mirrored)
    assert found["carrier_offset_hz"] == pytest.approx(bench.carrier_offset_hz * (-1) ** bench.mirrored, abs=1e5)
    assert found["clock_offset_ppm"] == pytest.approx(bench.clock_offset_ppm, abs=0.3)
    assert found["snr_db"] == pytest.approx(16, abs=0.3)
    assert found["bler"] <= found["bler_high"] < 0.03


@pytest.mark.slow
def test_on_white_noise_its_figures_are_the_closed_forms(tiny):
    from scipy.special import ndtr

    clean = {"bits_per_symbol": 2, "constellation": "qam", "phase_noise.tx": "none", "phase_noise.rx": "none"}
    qpsk = train(tiny | STANDARD | clean | {"demapper": "aod", "code.rate": 1 / 3, "frame.ptrs_symbols": 32})
    bench = Bench(snr_db=3, phase_noise=None, echoes=((1, -200, 0),), tx_mixer=(0, 0), rx_mixer=(0, 0))
    samples, rate_hz = bench.record(loop_of(qpsk), RATE_HZ, 1)
    found = analyse(samples, qpsk, sample_rate_hz=rate_hz)
    assert found["snr_db"] == pytest.approx(3, abs=0.2)
    assert found["ber"] == pytest.approx(ndtr(-(10**0.15)), rel=0.06)
    assert found["evm_percent"] == pytest.approx(100 * 10**-0.15, rel=0.03)
    assert abs(found["loss_db"]) < 0.3
    assert found["bler"] == 0


def test_the_known_bits_do_not_help_it_to_decode(waveform, short):
    samples, rate_hz = short[0].copy(), short[1]
    whole = analyse(samples, waveform, sample_rate_hz=rate_hz)
    samples[45_000:55_000] = samples[45_000:55_000][::-1]
    spoilt = analyse(samples, waveform, sample_rate_hz=rate_hz)
    assert whole["bler"] == 0
    assert spoilt["bler"] == pytest.approx(5000 / (31 * 544), abs=0.06)


@pytest.mark.slow
def test_the_measured_hardware_is_the_bench_s_and_can_be_learned_for(waveform, loop, tmp_path):
    samples, rate_hz = (bench := Bench(snr_db=20, mirrored=True)).record(loop, RATE_HZ, 1)
    analyse(samples, waveform, sample_rate_hz=rate_hz, out=tmp_path)
    hz, db, degrees = np.loadtxt(tmp_path / "response.csv", delimiter=",", skiprows=1).T
    inside = np.abs(hz - 120e9) < 0.55 * 3.93e9
    ratio = (10 ** (db / 20) * np.exp(1j * np.radians(degrees)) / bench.response(hz - 120e9))[inside]
    assert np.std(20 * np.log10(np.abs(ratio))) < 0.15
    delay = np.polyfit(np.arange(len(ratio)), phase := np.unwrap(np.angle(ratio)), 1)
    assert np.degrees(np.std(phase - np.polyval(delay, np.arange(len(ratio))))) < 1
    offset_hz, dbc_per_hz = np.loadtxt(tmp_path / "phase_noise.csv", delimiter=",", skiprows=2).T
    assert np.abs(dbc_per_hz - 10 * np.log10(synthesisers(offset_hz)))[offset_hz > 3e6].max() < 1.5

    files = {"channel.response": tmp_path / "response.csv", "phase_noise.tx": tmp_path / "phase_noise.csv"}
    changes = {key: str(path) for key, path in files.items()} | {"code.iterations": 50}
    assert evaluate(waveform, changes)["required_ebn0_db"] < 12
    assert (tmp_path / "analysis.html").read_text().count("<img") == 5


def as_sigmf(samples, rate_hz, folder, kind="cf32_le"):
    values = np.ascontiguousarray(samples / np.abs(samples).max()).view(np.float32).astype(float)
    name, _, order = kind.partition("_")
    size = int(name[2:]) // 8
    if name[1] != "f":
        values = np.round((0.99 * values + (name[1] == "u")) * 2 ** (8 * size - 1))
    values.astype(f"{'>' if order == 'be' else '<'}{name[1]}{size}").tofile(folder / "r.sigmf-data")
    info = {"core:datatype": kind} | ({"core:sample_rate": rate_hz} if rate_hz else {})
    sigmf.SigMFFile(data_file=folder / "r.sigmf-data", global_info=info).tofile(folder / "r.sigmf-meta", overwrite=True)
    return folder / "r.sigmf-meta"


def as_text(columns, folder, head="", separator=",", decimal=".", encoding="utf-8"):
    rows = "".join(separator.join(f"{value:.7g}" for value in row) + "\r\n" for row in zip(*columns, strict=True))
    (folder / "r.csv").write_bytes((head + rows.replace(".", decimal)).encode(encoding))
    return folder / "r.csv"


def test_every_kind_of_file_gives_the_same_samples(short, tmp_path):
    from transceiver.readers.recording import RecordingOptions, open_recording

    samples, rate_hz = short[0][30_000:33_000], short[1]
    i, q, time = samples.real, samples.imag, np.arange(len(samples)) / rate_hz

    def check(path, expected=samples, tolerance=1e-5, **options):
        recording = open_recording(path, RecordingOptions(**options))
        read, expected = recording.read(100, 10**6), expected[100:]
        assert read.dtype == expected.dtype
        assert np.abs(read / np.linalg.norm(read) * np.linalg.norm(expected) - expected).max() < tolerance
        assert recording.sample_rate_hz == pytest.approx(rate_hz, rel=1e-6)

    sizes = [f"{kind}{bits}_{order}" for kind in "iu" for bits in (16, 32) for order in ("le", "be")]
    for kind in ("f32_le", "f32_be", "f64_le", "f64_be", "i8", "u8", *sizes):
        check(as_sigmf(samples, rate_hz, tmp_path, f"c{kind}"), tolerance=1e-3)
        check(as_sigmf(i, rate_hz, tmp_path, f"r{kind}"), i, tolerance=1e-3)
    sigmf.fromfile(as_sigmf(samples, rate_hz, tmp_path)).archive(tmp_path / "r.sigmf")
    check(tmp_path / "r.sigmf")
    rate = {"sample_rate_hz": rate_hz}
    check(shutil.copy(tmp_path / "r.sigmf-data", tmp_path / "r.bin"), sample_type="CF32", **rate)
    for array in (samples, np.c_[i, q], np.c_[i, q].T, samples[:, None].astype(complex)):
        np.save(tmp_path / "r.npy", array)
        check(tmp_path / "r.npy", **rate)
    for variables in ({"Y": samples, "XDelta": 1 / rate_hz}, {"I": i, "Q": q, "Fs": rate_hz}):
        savemat(tmp_path / "r.mat", variables)
        check(tmp_path / "r.mat")
    check(as_text([i, q], tmp_path, encoding="utf-8-sig"), **rate)
    check(as_text([np.arange(len(i)), q, i], tmp_path, "n\tQ\tI\r\n", "\t", encoding="utf-16"), **rate)
    check(as_text([time * 1e9, i, q], tmp_path, "Model;X1\r\nPoints;3000\r\n\r\nTime (ns);I;Q\r\n", ";", ","))
    check(as_text([time, i], tmp_path, "TIME,CH1\r\n"), i)
    check(as_text([time, q, i], tmp_path, "TIME,CH1,CH2\r\n"), i, variable="ch2")
    check(as_text([i], tmp_path), i, **rate)
    check(as_text([i, q], tmp_path, f"XStart,0\r\nXDelta,{1 / rate_hz:.9E}\r\nY\r\n"))
    (tmp_path / "r.csv").write_bytes((tmp_path / "r.csv").read_bytes() + b",\r\n,\r\n")
    check(tmp_path / "r.csv")
    np.savetxt(tmp_path / "r.csv", samples)
    check(tmp_path / "r.csv", **rate)


def test_what_cannot_be_analysed_is_refused_with_its_cause(waveform, short, tiny, tmp_path):
    (samples, rate_hz), rng = short, np.random.default_rng(0)

    def refused(cause, capture, waveform=waveform, **options):
        with pytest.raises(InputError, match=cause):
            analyse(capture, waveform, **{"sample_rate_hz": rate_hz} | options)

    refused("only noise", rng.normal(size=(10**5, 2)))
    refused("no signal", np.ones(10**5, complex))
    refused("holds another waveform", samples, train(tiny | STANDARD | {"code.rate": 0.5}))
    refused("sample rate or the IF is wrong", samples, sample_rate_hz=1.4 * rate_hz)
    refused("sample rate is not 7.93", samples, sample_rate_hz=1.01 * rate_hz)
    (1e4 * samples.view(np.float32)).astype("<i2").tofile(tmp_path / "r.bin")
    refused("Check too that its samples are ci16_be", tmp_path / "r.bin", sample_type="ci16_be")
    refused("too short", samples[:40_000])
    refused("a preamble, but no whole frame", samples[:68_000])
    refused("saturated", np.clip(samples.view(np.float32), -0.03, 0.07).view(np.complex64))
    refused(
        "does not state its sample rate. Give sample_rate_hz", as_sigmf(samples, None, tmp_path), sample_rate_hz=None
    )
    refused("real, so the signal must be at an IF", samples.real)
    refused("fold", samples.real, if_hz=1e9)
    refused("signal is 5.109 GHz wide", samples, sample_rate_hz=4e9)
    refused("sample 30,000 is not a finite number", np.where(np.arange(len(samples)) == 30_000, np.nan, samples))
    np.save(tmp_path / "r.npy", samples)
    as_text([samples.real[:5000], samples.imag[:5000]], tmp_path)
    for name, lost in (("r.sigmf-data", 8000), ("r.sigmf-data", 3), ("r.npy", 8000), ("r.csv", 14)):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-lost])
        refused("cut short", tmp_path / name)


def test_if_nothing_decodes_it_warns_and_names_a_tone(waveform, short, said):
    samples, rate_hz = short
    tone = 1.2 * samples.std() * np.exp(2j * np.pi * 1e9 / rate_hz * np.arange(len(samples)))
    found = analyse(samples + tone, waveform, sample_rate_hz=rate_hz)
    assert (found["bler"], found["loss_db"]) == (1, None)
    assert "do not trust these measurements or learn for them. A tone at 1.00 GHz" in said()
    assert found["likely_cause"].startswith("a tone at 1.00 GHz")


@pytest.mark.parametrize("level", [0, 0.1])
def test_a_weak_spur_is_named_with_its_cost(level, waveform, short, tmp_path, monkeypatch, said):
    (samples, rate_hz), _ = short, monkeypatch.chdir(tmp_path)
    tone = level * samples.std() * np.exp(-2j * np.pi * 0.7e9 / rate_hz * np.arange(len(samples)))
    clean = analyse(samples, waveform, sample_rate_hz=rate_hz)
    found = analyse(samples + tone, waveform, sample_rate_hz=rate_hz, out="lab: #1")
    page = html.unescape(Path("lab: #1/analysis.html").read_text())
    costs_db = re.findall(r"a tone at -0.70 GHz .* costs about (\S+) dB", page)
    assert ("a tone" in said(), found["bler"]) == (bool(level), 0)
    assert list(map(float, costs_db)) == [pytest.approx(clean["snr_db"] - found["snr_db"], abs=1)] * bool(level)
    assert "has 16 points at 3.93 GBd" in page
    Path("experiments.yaml").write_text(re.search("<pre>(.*)</pre>", page, re.S)[1])
    assert "response.csv" in load_experiments(Path("experiments.yaml"))[0].points[0].settings["channel.response"]


@pytest.mark.parametrize(("late", "cause"), [(0.5, "fraction of a symbol"), (37, "timing, scale or waveform")])
def test_the_modem_warns_when_the_pilots_do_not_match(late, cause, recwarn):
    modem, rng = Waveform.load("220ghz").modem(), np.random.default_rng(0)
    sent = modem.modulate(rng.integers(2, size=4 * modem.bits_per_block))
    noise = rng.normal(scale=(modem.noise_variance(10) / 2) ** 0.5, size=(len(sent), 2)) @ [1, 1j]
    modem.demodulate(sent), modem.demodulate(sent + noise)
    assert not recwarn
    with pytest.warns(UserWarning, match=cause) as caught:
        modem.demodulate(np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * late * np.fft.fftfreq(len(sent)))) + noise)
    assert caught[0].filename == __file__


_GNU_RADIO = """
import sys
from gnuradio import blocks, channels, gr
deviation, offset, epsilon = map(float, sys.argv[1:])
graph = gr.top_block()
model = channels.channel_model(deviation, offset, epsilon, [1, 0, 0, 0.1j, 0, 0, 0, 0, 0, -0.06], 7)
graph.connect(blocks.file_source(8, "sent.cf32"), model, blocks.file_sink(8, "received.cf32"))
graph.run()
"""


@pytest.mark.tools
@pytest.mark.parametrize(("offset", "ppm"), [(0.01, 100), (-0.01, -100)])
def test_it_decodes_what_gnu_radio_s_channel_model_has_impaired(offset, ppm, tmp_path):
    """As well as the simulated link does with those echoes, and no offsets."""
    shipped, taps = Waveform.load("120ghz"), np.array([1, 0, 0, 0.1j, 0, 0, 0, 0, 0, -0.06])
    echoes = [[3e9 / RATE_HZ, -20, 90], [9e9 / RATE_HZ, 20 * np.log10(0.06), 180]]
    simulated = evaluate(
        shipped, {"phase_noise.tx": "none", "phase_noise.rx": "none", "channel.response": {"echoes": echoes}}
    )
    (sent := np.tile(loop_of(shipped), 16)).tofile(tmp_path / "sent.cf32")
    snr_db = simulated["required_ebn0_db"] + 0.3 + 10 * np.log10(4.5 * (4096 - 64) / (4096 + 288) / (1 + 1 / 64))
    deviation = np.sqrt(4 * np.mean(np.abs(np.convolve(sent[: 10**6], taps)) ** 2) / 10 ** (snr_db / 10))
    with open(shutil.which("grcc")) as script:  # the Python that has GNU Radio
        python = script.readline()[2:].split()
    subprocess.run(
        [*python, "-c", _GNU_RADIO, *map(str, (deviation, offset / 4, 1 + ppm * 1e-6))], cwd=tmp_path, check=True
    )
    found = analyse(tmp_path / "received.cf32", shipped, sample_rate_hz=RATE_HZ, sample_type="cf32")
    print(snr_db, found)
    assert found["frames"] > 120
    assert found["bler"] < 0.01
    assert found["snr_db"] == pytest.approx(snr_db, abs=0.3)
    assert found["clock_offset_ppm"] == pytest.approx(ppm, abs=0.3)
    assert found["carrier_offset_hz"] == pytest.approx(offset * 3.93e9, rel=1e-3)


@pytest.mark.slow
def test_with_all_offsets_it_needs_hardly_more_than_the_stated_figure():
    shipped = Waveform.load("220ghz-peak")
    from benchmarks.bench import WORST, prepared

    _, _, loop, bench = prepared("220ghz-peak")
    flat = replace(bench, snr_db=bench.snr_db + 0.3, echoes=((1, -200, 0),), **WORST)
    samples, rate_hz = flat.record(loop, RATE_HZ, 12)
    assert analyse(samples, shipped, sample_rate_hz=rate_hz)["bler"] < 0.01


@pytest.mark.long
@pytest.mark.parametrize("name", ["120ghz-16gbps", "220ghz-16gbps"])
def test_so_does_a_waveform_with_a_small_roll_off_and_no_prefix(name):
    from benchmarks.bench import WORST, prepared

    shipped, _, loop, bench = prepared(name)
    offsets = WORST | {"carrier_offset_hz": bench.symbol_rate_hz / 100, "sample_rate_hz": 1.4 * bench.symbol_rate_hz}
    flat = replace(bench, snr_db=bench.snr_db + 0.1, echoes=((1, -200, 0),), **offsets)
    samples, rate_hz = flat.record(loop, 4 * bench.symbol_rate_hz, 6)
    found = analyse(samples, shipped, sample_rate_hz=rate_hz)
    assert (found["codewords"] > 40, found["codeword_errors"]) == (True, 0)
