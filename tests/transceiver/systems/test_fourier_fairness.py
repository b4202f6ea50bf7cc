"""Clipping, the conventional baseline, sizes that users choose, and the curves of dispersion and bit errors."""

import io
import re

import numpy as np
import onnxruntime
import pytest
import torch
from scipy.signal import fftconvolve, upfirdn, welch

from transceiver import InputError, Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.impairments.multipath_umi import Paths
from transceiver.measure.envelope import dispersion_ccdf
from transceiver.systems import find_system
from transceiver.systems.fourier.clipping import Clipping
from transceiver.systems.fourier.initial_shapes import starting_shapes
from transceiver.systems.fourier.link import Link
from transceiver.systems.fourier.receiver import MARGIN

M = 4
SMALL = {"filter_span": 12, "harmonics": 20, "samples_per_symbol": M, "frame.symbols": 256, "aclr_limit_db": -25}
QUICK = SMALL | {"evaluation.blocks": 128, "evaluation.power_samples": 8e6, "training.steps": 1}
CLIPPED = {"papr_limit_db": 4, "clipping.passes": 3}


@pytest.fixture(scope="module")
def conventional():
    waveform = train(QUICK | CLIPPED | {"scheme": "conventional"}, system="fourier")
    return Waveform.from_json(waveform.to_json()), evaluate(waveform)


def clipped_as_the_note_says(files, symbols, taps):
    note = files["README.txt"].decode()
    ceiling, strength, gain = map(float, re.search(r"A is (\S+), S is (\S+), and G is (\S+)\.\n", note).groups())
    rounds, delay = (int(re.search(words, note)[1]) for words in (r"this (\d+) times", r"delay of (\d+)"))

    def excess(x):
        return x * (1 - ceiling / np.maximum(abs(x), ceiling))

    x = upfirdn(taps, symbols, M)
    for _ in range(rounds):
        x = x - fftconvolve(excess(x), np.convolve(taps, taps[::-1].conj()))[delay : delay + len(x)] * strength / M
    return (x - excess(x)) * gain


def test_a_transmitter_built_from_the_export_has_the_measured_figures(conventional):
    waveform, found = conventional
    files, rng, arrays = export_files(waveform, ["json"]), np.random.default_rng(0), waveform.arrays()
    symbols, vector = (
        np.loadtxt(io.BytesIO(files[f"test_vector/{name}.csv"]), delimiter=",", skiprows=1) @ [1, 1j]
        for name in ("symbols", "clipped")
    )
    rebuilt = clipped_as_the_note_says(files, symbols, arrays["tx_taps"])
    np.testing.assert_allclose(rebuilt[: len(vector)], vector, atol=1e-4)

    labels = rng.integers(16, size=(402, 256))
    sent = clipped_as_the_note_says(files, arrays["constellation"][labels].ravel(), arrays["tx_taps"])
    power = abs(sent) ** 2
    frequency, density = welch(sent, M, nperseg=8190, return_onesided=False, detrend=False)
    aclr_db = 10 * np.log10(density[abs(frequency) > 0.5].sum() / density[abs(frequency) < 0.5].sum())
    assert M * power.mean() == pytest.approx(1, abs=0.01)
    assert 10 * np.log10(power.max() / power.mean()) == pytest.approx(found["papr_db"], abs=0.03)
    assert aclr_db == pytest.approx(found["aclr_db"], abs=0.25)
    by_phase = M * power[: labels.size * M].reshape(-1, M)
    assert by_phase.var(0).mean() == pytest.approx(found["envelope_variance"], abs=0.01)

    noise = rng.normal(size=(len(sent), 2)) @ [1, 1j] * 0.05**0.5
    heard = fftconvolve(sent + noise, arrays["rx_taps"])[waveform.delay :: M].astype(np.complex64)
    blocks = torch.tensor(np.array([heard[256 * i - MARGIN : 256 * (i + 1) + MARGIN] for i in range(1, 401)]))
    link = Link.of(waveform, find_system("fourier").settings_of(waveform, {}))
    llrs = link.receiver(torch.view_as_real(blocks), torch.full((400,), 0.1), link.knowledge())[:, 0].numpy()
    signs = 1 - 2 * (labels[1:-1, :, None] >> np.arange(3, -1, -1) & 1)
    assert 4 - 4 * np.logaddexp(0, signs * llrs).mean() / np.log(2) == pytest.approx(found["rate"], abs=0.03)


def test_the_conventional_baseline_uses_up_its_limits_and_keeps_standard_points(conventional):
    waveform, found = conventional
    assert found["feasible"]
    assert 3.95 < found["papr_db"] <= 4
    assert -25.6 < found["aclr_db"] <= -25
    assert found["rate"] > 3  # 16QAM has 3.16 with no limits at all
    assert np.unique(np.round(np.array(waveform.constellation) * 10**0.5, 4)).tolist() == [-3, -1, 1, 3]


def test_the_code_decodes_soon_after_the_rate_reaches_its_own(conventional):
    curve = conventional[1].curves["ber"]
    ber = dict(zip(curve.x_db, curve.y, strict=True))
    # 16QAM carries 3 bits at an SNR of 9.3 dB, which is an Eb/N0 of 4.5 dB.
    assert min(ber) < 4.5
    assert all(value > 0.02 for ebn0_db, value in ber.items() if ebn0_db <= 4.5)
    assert min(ebn0_db for ebn0_db, value in ber.items() if value == 0) <= 7


def test_the_dispersion_of_gaussian_noise_is_that_of_an_exponential_power(rng):
    curve = dispersion_ccdf(torch.randn(400_000, dtype=torch.complex64, generator=rng), M)
    levels = 10 ** (np.array(curve.x_db) / 10)
    np.testing.assert_allclose(curve.y, np.exp(-1 - levels) + 1 - np.exp(-np.maximum(1 - levels, 0)), atol=3e-3)


def test_a_clipper_that_never_clips_gives_the_closed_forms_signal_on_multipath():
    settings = find_system("fourier").settings.parse(SMALL | {"channel": "umi-nlos", "scheme": "rrc", "roll_off": 0.3})
    shapes, paths = starting_shapes(settings), Paths(torch.tensor([[0.8, 0.6j]]), torch.tensor([[0, 2.3]]))
    clipping = settings.model_copy(update={"clipping": settings.clipping.model_copy(update={"passes": 2})})
    llrs = []
    for link in (Link(settings, shapes), Link(clipping, shapes._replace(clipping=[Clipping(30, 1)]))):
        link.expect(paths)
        llrs.append(link.carry(torch.tensor([0.1]), paths, torch.Generator().manual_seed(0))[0][1].detach())
    assert (llrs[0] - llrs[1]).norm() < 0.01 * llrs[0].norm()


@pytest.mark.parametrize(("snr_db", "bits"), [(-5, 2), (10, 6), pytest.param(22, 8, marks=pytest.mark.slow)])
def test_users_who_take_turns_choose_more_points_at_a_higher_snr(snr_db, bits):
    settings = SMALL | {"scheme": "conventional", "bits_per_symbol": None, "snr_db": snr_db, "training.steps": 1}
    assert train(settings, system="multiple-access").bits_per_symbol == bits


@pytest.mark.slow
def test_learned_users_choose_sizes_of_their_own_and_are_exported_with_them():
    settings = QUICK | {"weight": 0.2, "bits_per_symbol": None, "papr_limit_db": 6, "clipping.passes": 2}
    waveform = Waveform.from_json(train(settings | {"training.steps": 40}, system="multiple-access").to_json())
    assert len(waveform.constellation) == 2 < len(waveform.constellation_2)
    found = evaluate(waveform)
    assert found["feasible"]
    assert 0.8 < found["rate_1"] < 1 < 2.5 < found["rate_2"]

    files = export_files(waveform, ["json", "onnx"])
    assert f"second user has 2^{len(waveform.constellation_2).bit_length() - 1} points" in files["README.txt"].decode()
    vector = dict(np.load(io.BytesIO(files["test_vector/receiver.npz"])))
    expected = vector.pop("llrs")
    llrs = onnxruntime.InferenceSession(files["receiver.onnx"]).run(None, vector)[0]
    np.testing.assert_allclose(llrs, expected, atol=5e-3, rtol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conventional", "learned"])
def test_clipping_meets_a_limit_on_the_variance(scheme):
    settings = QUICK | {"scheme": scheme, "envelope_variance_limit": 0.4, "clipping.passes": 2, "training.steps": 60}
    found = evaluate(train(settings | {"aclr_limit_db": -27}, system="fourier"))
    assert found["feasible"]
    assert 0.37 < found["envelope_variance"] <= 0.4


@pytest.mark.parametrize("name", ["fourier", "multiple-access"])
def test_only_baselines_within_a_designs_limits_count_against_it(name):
    system = find_system(name)
    design = system.settings.parse({"papr_limit_db": 5, "aclr_limit_db": -40, "receiver.passes": 5})
    [fair] = [one for one in system.baselines(design) if one.scheme == "conventional"]
    assert (fair.papr_limit_db, fair.aclr_limit_db, fair.receiver, fair.clips) == (5, -40, design.receiver, True)
    assert fair.bits_per_symbol == (4 if name == "fourier" else None)
    assert system.contest(fair) == system.contest(design)

    row = fair.flat() | {"aclr_db": -40.2, "papr_db": 4.98, "envelope_variance": 0.5}
    assert system.competes(row, design.flat())
    for change in ({"aclr_db": -39.9}, {"papr_db": 5.1}, {"papr_probability": 1e-3}):
        assert not system.competes(row | change, design.flat())
    assert not system.competes(row, design.flat() | {"envelope_variance_limit": 0.4})


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ({}, "names and sizes"),
        ({"clipping.level_db": [4.0, 4.0], "clipping.strength": [1.0]}, "names and sizes"),
        ({"clipping.level_db": [400.0], "clipping.strength": [1.0]}, "at most 30"),
    ],
)
def test_a_waveform_whose_clipping_does_not_fit_is_refused(conventional, weights, words):
    with pytest.raises(InputError, match=words):
        evaluate(conventional[0].model_copy(update={"transmitter_weights": weights}))


def test_the_papers_baselines_need_a_size():
    with pytest.raises(InputError, match="needs a number for bits_per_symbol"):
        train({"scheme": "orthogonal", "bits_per_symbol": None}, system="multiple-access")
