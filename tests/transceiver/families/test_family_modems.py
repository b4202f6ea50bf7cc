"""The OFDM families, and fading's receiver, through the modem, the exports and the bench."""

import io
import json

import numpy as np
import pytest
from scipy.io import loadmat

from examples.bench.emulate import Bench
from transceiver import InputError, Waveform, analyse, evaluate, train
from transceiver.export import export_files

SMALL = {
    "symbol_rate_ghz": 0.576,
    "bits_per_symbol": 4,
    "constellation": "qam",
    "frame.ptrs_groups": 8,
    "code.length": 1024,
    "papr_limit_db": None,
    "aclr_limit_db": None,
    "nnd.width": 16,
    "training.steps": 20,
    "evaluation.errors": 10,
    "evaluation.power_samples": 8e6,
}
STANDARD = {"learn": "none", "demapper": "aod"}
DFT_S, CP = {"family": "dft-s-ofdm"}, {"family": "cp-ofdm"}
FADING = {"channel.fading": "tdl-a", "channel.delay_spread_ns": 5, "equaliser.interval": 2}
CLIPPED = {"peak_reduction.method": "clip", "peak_reduction.passes": 2, "papr_limit_db": 7}
DESIGNS = {
    "dft-s learned": DFT_S | {"dft_s_ofdm.extension": 0.2, "phase_tracking": "trellis", "receiver.iterations": 1},
    "dft-s bpsk": DFT_S | STANDARD | {"bits_per_symbol": 1, "dft_s_ofdm.taper": 0.56, "code.rate": 0.5},
    "dft-s fading": DFT_S | FADING | {"phase_tracking": "decision-directed", "demapper": "pnd-hsnr", "learn": "none"},
    "cp clipped": CP | STANDARD | CLIPPED | {"receiver.iterations": 2},
    "cp fading": CP | FADING | {"phase_tracking": "decision-directed"},
    "single fading": FADING | STANDARD | {"frame.symbols": 600, "frame.prefix": 42, "phase_tracking": "trellis"},
}


@pytest.fixture(scope="module", params=DESIGNS)
def waveform(request):
    return Waveform.from_json(train(SMALL | DESIGNS[request.param]).to_json())


def through_a_channel(samples, waveform, variance):
    """With a turning phase; and for those who expect fading, with an echo that is stronger than the first path."""
    rng = np.random.default_rng(0)
    if waveform.settings["channel.fading"] != "none":
        samples = np.convolve(samples, np.r_[np.zeros(8), 0.4j, np.zeros(18), 0.9])[: len(samples)]
    noise = rng.standard_normal(2 * len(samples)).view(complex) * np.sqrt(variance / 2)
    return samples * np.exp(1j * (2 + 0.002 * rng.standard_normal(len(samples)).cumsum())) + noise


def test_the_modem_and_the_reference_modem_agree_and_decode(waveform, reference_modem):
    modem, reference = waveform.modem(), reference_modem(waveform)
    bits = np.random.default_rng(1).integers(2, size=(7, modem.code_size[0]), dtype=np.uint8)
    sent = modem.transmit(bits)
    assert np.abs(reference.transmit(bits) - sent).max() < 1e-4
    assert np.mean(np.abs(sent) ** 2) == pytest.approx(1 / 4, rel=0.05)

    variance = modem.noise_variance(13)
    received = through_a_channel(sent, waveform, variance)
    found, valid = reference.receive(received, variance)
    assert valid.all()
    assert (found == bits).all()
    assert (modem.receive(received, variance) == bits).all()
    ours, theirs = (np.clip(llrs, -25, 25) for llrs in (modem.demodulate(received, variance), reference.stages["llrs"]))
    assert np.quantile(np.abs(ours - theirs.ravel()), 0.999) < 0.1


def test_every_format_holds_it_or_says_so(waveform):
    files = export_files(waveform, ["json", "csv", "npz", "mat", "sigmf"])
    arrays, matlab = np.load(io.BytesIO(files["waveform.npz"])), loadmat(io.BytesIO(files["waveform.mat"]))
    for name, values in waveform.arrays().items():
        assert (arrays[name] == values).all()
        assert (matlab[name].ravel() == values).all()
        assert f"{name}.csv" in files
    bits = np.loadtxt(io.BytesIO(files["test_vector/sigmf_bits.csv"]), skiprows=1)
    llrs = waveform.modem().demodulate(np.frombuffer(files["waveform.sigmf-data"], np.complex64), 0.01)
    assert np.mean((llrs > 0) != bits) < 1e-3
    assert json.loads(files["waveform.sigmf-meta"])["global"]["core:sample_rate"] == pytest.approx(4 * 0.576e9)
    with pytest.raises(InputError, match=r"--format coe: it cannot hold (\S+-ofdm|a receiver for fading)\. Choose"):
        export_files(waveform, ["csv", "coe"])


@pytest.mark.parametrize("name", ["dft-s learned", "dft-s bpsk", "cp clipped"])
def test_the_specification_s_numbers_give_the_test_vector(name):
    """As someone would build it from README.txt."""
    waveform = train(SMALL | DESIGNS[name] | STANDARD)
    files, arrays = export_files(waveform, ["json"]), waveform.arrays()
    symbols, samples = (
        np.loadtxt(io.BytesIO(files[f"test_vector/{stem}.csv"]), delimiter=",", skiprows=1) @ [1, 1j]
        for stem in ("symbols", "samples")
    )
    text, values = " ".join(files["README.txt"].decode().split()), symbols
    if "tx_shaping" in arrays:
        turns = np.resize([1 + 1j, -1 + 1j], 600) / 2**0.5 if "by j if i is odd" in text else 1
        shift = int(text.partition("X[(k - ")[2].partition(")")[0])
        outputs = np.fft.fft(symbols * turns) / 600**0.5
        values = arrays["tx_shaping"] * outputs[(np.arange(len(arrays["tx_shaping"])) - shift) % 600]
    assert f"Subcarrier k is bin k - {len(values) // 2} of an inverse FFT of size 2400" in text
    assert "Put its last 168 samples ahead of it and its first 84 after it" in text
    gain = float(text.partition("after it, and multiply by ")[2].partition(". ")[0])
    body = np.fft.ifft(np.roll(np.r_[values, np.zeros(2400 - len(values))], -len(values) // 2)) * 2400**0.5
    window = np.r_[np.sin(np.pi * (np.arange(84) + 0.5) / 168) ** 2, np.ones(2484)]
    assert np.abs(gain * window * np.r_[body[-168:], body] - samples).max() < 1e-5


def test_a_recording_through_the_emulated_bench_decodes(waveform, tmp_path):
    loop = np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)
    echoes = ((4.5, -14, 60),)
    bench = Bench(0.576e9, 20, echoes=echoes, carrier_offset_hz=2e6, sample_rate_hz=1.5e9, mirrored=True)
    samples, rate_hz = bench.record(loop[: len(loop) // 3], 4 * 0.576e9, 1)
    found = analyse(samples, waveform, sample_rate_hz=rate_hz, out=tmp_path)
    family, page = waveform.settings["family"], (tmp_path / "analysis.html").read_text()
    assert (f"      family: {family}\n" in page) == (family != "single-carrier")  # which is the default
    assert (found["frames"], found["codeword_errors"], found["mirrored"]) == (2, 0, True)
    assert found["snr_db"] == pytest.approx(20, abs=0.7)
    assert found["clock_offset_ppm"] == pytest.approx(35, abs=1)
    assert abs(found["carrier_offset_hz"]) == pytest.approx(2e6, rel=0.05)


def test_a_file_that_does_not_fit_its_family_is_refused():
    content = json.loads(train(SMALL | DFT_S | STANDARD).to_json())
    for change, words in [
        ({"tx_shaping": []}, "tx_shaping is missing"),
        ({"tx_taps": [1.0]}, "tx_taps is not part of a dft-s-ofdm waveform"),
        ({"rx_shaping": [1.0] * 5}, "rx_shaping has 5 values, but these settings call for 600"),
        ({"settings": content["settings"] | {"family": "ofdm"}}, "family is ofdm, but there is no such choice"),
    ]:
        with pytest.raises(InputError, match=words):
            evaluate(Waveform.from_json(json.dumps(content | change)))


def test_the_modem_warns_of_late_samples():
    modem = train(SMALL | CP | STANDARD).modem()
    with pytest.warns(UserWarning, match="timing, scale or waveform is wrong"):
        modem.demodulate(np.roll(modem.modulate(np.arange(5000) % 3 == 0), 4))


@pytest.mark.parametrize(
    ("design", "ebn0_db", "count"),
    [
        (CP | CLIPPED | {"papr_limit_db": 4.5}, 6.8, 40),
        (DFT_S | FADING, 8.8, 40),
        pytest.param(FADING | {"frame.symbols": 600, "frame.prefix": 42}, 9.4, 120, marks=pytest.mark.slow),
    ],
)
def test_decoder_feedback_mends_clipping_or_echoes_in_both_modems(design, ebn0_db, count, reference_modem):
    waveform = train(SMALL | STANDARD | design | {"receiver.iterations": 3})
    plain = waveform.model_copy(update={"settings": waveform.settings | {"receiver.iterations": 0}})
    modem = waveform.modem()
    bits = np.random.default_rng(1).integers(2, size=(count, modem.code_size[0]), dtype=np.uint8)
    received = through_a_channel(modem.transmit(bits), waveform, modem.noise_variance(ebn0_db))
    ours, without = ((one.receive(received) != bits).any(1) for one in (modem, plain.modem()))
    theirs = (reference_modem(waveform).receive(received)[0] != bits).any(1)
    assert ours.sum() < 0.6 * without.sum()
    assert (ours != theirs).sum() <= 2
