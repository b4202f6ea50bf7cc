import io
from functools import cache

import numpy as np
import onnxruntime
import pytest
import sigmf
import torch

from transceiver import InputError, evaluate, train
from transceiver.export import export_files
from transceiver.settings.base import flatten
from transceiver.systems import find_system

SYSTEM = find_system("ofdm")


@pytest.fixture(scope="module")
def waveform(tiny_of):
    return train(tiny_of["ofdm"], system="ofdm")


@cache
def baseline(tones):
    sizes = {"evaluation.grids": 16, "evaluation.power_samples": 2e6, "snr_db": 30}
    return evaluate(train(sizes | {"scheme": "tone-reservation", "reserved_tones": tones}, system="ofdm"))


@pytest.mark.parametrize(
    ("tones", "papr_db"),
    [
        (0, 8.5),
        pytest.param(4, 6.8, marks=pytest.mark.xfail(reason="ours is 7.12 dB: see docs/results.md", strict=True)),
        (16, 5.2),
    ],
)
@pytest.mark.slow
def test_the_baseline_has_the_papers_papr(tones, papr_db):
    assert baseline(tones)["papr_db"] == pytest.approx(papr_db, abs=0.3)


@pytest.mark.parametrize(
    ("tones", "data"), [(0, 1012), *(pytest.param(*one, marks=pytest.mark.slow) for one in ((4, 958), (16, 796)))]
)
def test_the_baseline_has_the_papers_aclr_and_overhead(tones, data):
    """Of 1050 elements, 38 are pilots. The tones are reserved in 13 symbols, and half of them in the pilots'."""
    assert baseline(tones)["aclr_db"] == pytest.approx(-20.5, abs=0.5)
    assert baseline(tones)["goodput"] == pytest.approx(2 * data / 1050, abs=1e-4)


def test_the_decoder_fails_where_the_rate_is_below_the_codes(waveform):
    low, high = (evaluate(waveform, {"snr_db": snr_db}) for snr_db in (0, 25))
    assert low["rate"] < 2 < high["rate"]
    assert low["ber"] > 0.1
    assert (high["ber"], high["goodput"]) == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize("prefix_percent", [0, pytest.param(7, marks=pytest.mark.long)])
def test_the_exported_networks_carry_bits_over_a_channel_that_they_are_not_told(prefix_percent, waveform, tiny_of):
    if prefix_percent:  # its leakage is harder to meet, so it takes longer to learn
        more = {"frame.prefix_percent": prefix_percent, "training.steps": 200}
        waveform = train(tiny_of["ofdm"] | more, system="ofdm")
    files, networks = export_files(waveform, ["onnx"]), {}
    for name, output in (("transmitter", "symbols"), ("receiver", "llrs")):
        networks[name] = onnxruntime.InferenceSession(files[f"{name}.onnx"])
        vector = dict(np.load(io.BytesIO(files[f"test_vector/{name}.npz"])))
        expected = vector.pop(output)
        np.testing.assert_allclose(networks[name].run(None, vector)[0], expected, atol=2e-3, rtol=1e-3)
        assert b"site-packages" not in files[f"{name}.onnx"]
    bits = np.random.default_rng(0).integers(2, size=(6, 25, 4)).astype(np.float32)
    sent = networks["transmitter"].run(None, {"bits": bits})[0] @ [1, 1j]
    heard = (sent * np.exp(2j - 0.01j * np.arange(25))).astype(np.complex64).view(np.float32).reshape(1, 6, 25, 2)
    [[llrs]] = networks["receiver"].run(None, {"grid": heard, "noise_variance": np.float32([0.01])})
    assert np.mean((llrs > 0) != bits) < 0.05


def test_the_recording_is_valid_and_holds_the_test_vectors_subcarriers(waveform, tmp_path):
    files = export_files(waveform, ["json", "sigmf"])
    for name in ("waveform.sigmf-meta", "waveform.sigmf-data"):
        (tmp_path / name).write_bytes(files[name])
    recording = sigmf.fromfile(str(tmp_path / "waveform.sigmf-meta"))
    recording.validate()
    starts = [note["core:sample_start"] for note in recording.get_annotations() if note["core:label"] == "symbol"]
    samples = recording.read_samples()[np.add.outer(starts, np.arange(125))]
    found = samples @ np.exp(-2j * np.pi * (np.arange(125)[:, None] / 125 - 0.5) * np.arange(-12, 13)) / 25
    expected = np.loadtxt(io.BytesIO(files["test_vector/symbols.csv"]), delimiter=",", skiprows=1) @ [1, 1j]
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("grids", [2, pytest.param(100, marks=pytest.mark.long)])
def test_a_step_of_the_papers_networks(grids):
    size = {"passes": 0, "width": 128, "blocks": 5}
    settings = SYSTEM.settings.parse(flatten({"transmitter": size, "receiver": size, "training.batch_size": grids}))
    trainer = SYSTEM.trainer(settings, "cpu")
    link = trainer.model.link
    before = [net.last.weights.clone() for net in (link.transmitter.net, link.receiver.net)]
    assert trainer.take_step().isfinite().all()
    assert not any(map(torch.equal, before, (link.transmitter.net.last.weights, link.receiver.net.last.weights)))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"frame.subcarriers": 76}, "Try 77"),
        ({"reserved_tones": 4}, "Set scheme to tone-reservation"),
        ({"scheme": "tone-reservation", "reserved_tones": 40}, "half of the 75"),
        ({"scheme": "clipped", "clipped.guard_tones": 40, "clipped.pilots": 40}, "take 80 subcarriers"),
        ({"scheme": "clipped", "clipped.guard_tones": 60}, "carries only 836 bits"),
        ({"frame.ofdm_symbols": 2}, "carries only 600 bits"),
        ({"papr_probability": 1e-5}, "takes 8000000 or more"),
    ],
)
def test_a_bad_setting_is_refused_in_words(settings, words):
    with pytest.raises(InputError, match=words):
        SYSTEM.settings.parse(settings)
