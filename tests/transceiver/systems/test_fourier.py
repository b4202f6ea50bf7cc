import io

import numpy as np
import onnxruntime
import pytest
import torch
from scipy.signal import upfirdn
from scipy.special import logsumexp

from transceiver import InputError, evaluate, train
from transceiver.export import export_files
from transceiver.impairments.multipath_umi import Paths
from transceiver.receiver.demappers.soft import entropies
from transceiver.systems import find_system
from transceiver.systems.fourier.link import Link
from transceiver.systems.fourier.receiver import MARGIN

QUICK = {"evaluation.blocks": 128, "evaluation.power_samples": 8e6, "samples_per_symbol": 4, "harmonics": 60}


def qam16_rate(snr_db):
    """Of bit-metric decoding on AWGN, by quadrature over one of its two Gray-labelled axes."""
    levels, bits = np.array([-3, -1, 1, 3]) / 10**0.5, np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    nodes, weights = np.polynomial.hermite.hermgauss(60)
    n0, rate = 10 ** (-snr_db / 10), 4.0
    for level, own in zip(levels, bits, strict=True):
        metrics = -((level + n0**0.5 * nodes[:, None] - levels) ** 2) / n0
        for same in (bits == own).T:
            rate -= (logsumexp(metrics, 1) - logsumexp(metrics[:, same], 1)) @ weights / np.pi**0.5 / np.log(2) / 2
    return rate


@pytest.fixture(
    scope="module", params=["awgn", *(pytest.param(name, marks=pytest.mark.slow) for name in ("umi-nlos", "two users"))]
)
def waveform(request, tiny_of):
    if request.param == "two users":
        return train(tiny_of["multiple-access"], system="multiple-access")
    return train(tiny_of["fourier"] | {"channel": request.param}, system="fourier")


@pytest.mark.parametrize("passes", [0, 3])
def test_a_wide_rrc_has_the_rate_of_16qam(passes):
    found = evaluate(train(QUICK | {"scheme": "rrc", "roll_off": 0.5, "receiver.passes": passes}, system="fourier"))
    assert found["rate"] == pytest.approx(qam16_rate(10), abs=0.012)
    assert 0 < found["rate_high"] - found["rate_low"] < 0.025


def test_users_who_take_turns_send_twice_as_hard_for_half_the_time():
    found = evaluate(train(QUICK | {"scheme": "orthogonal", "roll_off": 0.5}, system="multiple-access"))
    for column in ("rate_1", "rate_2", "fair_rate"):
        assert found[column] == pytest.approx(qam16_rate(13.01) / 2, abs=0.006)


@pytest.mark.parametrize(
    ("weight", "rates"),
    [
        (0.2, (0.9, 2.7)),
        *(pytest.param(*one, marks=pytest.mark.slow) for one in ((0.5, (1.9, 1.9)), (0.8, (2.7, 0.9)))),
    ],
)
def test_two_users_share_the_band_as_their_weights_ask(weight, rates):
    found = evaluate(train(QUICK | {"weight": weight, "training.steps": 1}, system="multiple-access"))
    assert (found["rate_1"], found["rate_2"]) == pytest.approx(rates, abs=0.15)


def test_the_ofdm_baseline_nears_the_rate_of_its_data_symbols():
    found = evaluate(train(QUICK | {"scheme": "ofdm", "channel": "umi-los", "snr_db": 40}, system="fourier"))
    assert found["rate"] == pytest.approx(4 * 13 / 14, abs=0.005)
    assert found["papr_db"] == pytest.approx(10 * np.log10(-np.log(1e-5)), abs=0.25)  # of Gaussian noise


@pytest.mark.slow
def test_an_export_alone_gives_the_rate_that_was_measured(waveform):
    """With the taps applied to oversampled signals and white noise, and the receiver run by onnxruntime."""
    files, rng = export_files(waveform, ["npz", "onnx"]), np.random.default_rng(0)
    arrays, receiver = np.load(io.BytesIO(files["waveform.npz"])), onnxruntime.InferenceSession(files["receiver.onnx"])
    vector = dict(np.load(io.BytesIO(files["test_vector/receiver.npz"])))
    expected = vector.pop("llrs")
    np.testing.assert_allclose(receiver.run(None, vector)[0], expected, atol=5e-3, rtol=1e-3)

    settings = find_system(waveform.system).settings_of(waveform, {})
    users, pilots, blocks = ["", "_2"][: len(settings.user_weights)], settings.pilots, 200
    labels, signal = rng.integers(16, size=(len(users), blocks + 2, 128)), 0
    for own, user in zip(labels, users, strict=True):
        symbols = arrays[f"constellation{user}"][own]
        symbols[:, :pilots] = arrays.get("pilots", 0)
        signal += upfirdn(arrays[f"tx_taps{user}"], symbols.ravel(), 4)
    noise = rng.normal(size=(len(signal), 2)) @ [1, 1j] * 0.05**0.5
    samples = np.convolve(signal + noise, arrays["rx_taps"])[waveform.delay :: 4].astype(np.complex64)
    rates = []
    for block in range(1, blocks + 1):
        heard = samples[128 * block - MARGIN : 128 * (block + 1) + MARGIN].copy().view(np.float32).reshape(1, -1, 2)
        [[llrs]] = receiver.run(None, {"samples": heard, "noise_variance": np.float32([0.1])})
        bits = labels[:, block, pilots:, None] >> np.arange(3, -1, -1) & 1
        rates.append((4 - entropies(torch.tensor(llrs), torch.tensor(bits).float())).sum(1) / 128)

    direct = Paths(torch.ones(blocks, 1, dtype=torch.complex64), torch.zeros(blocks, 1)) if pilots else None
    modelled = Link.of(waveform, settings).rates(torch.full((blocks,), 0.1), direct, torch.Generator().manual_seed(0))
    np.testing.assert_allclose(torch.stack(rates).mean(0), modelled.mean(0), atol=0.04)
    assert modelled.sum(1).mean() > 2


@pytest.mark.slow
def test_the_variance_of_the_envelope_is_kept_to_its_limit(tiny_of):
    settings = tiny_of["fourier"] | {"channel": "awgn", "papr_limit_db": None, "training.steps": 100}
    found = evaluate(train(settings | {"envelope_variance_limit": 0.45}, system="fourier"))
    assert found["feasible"]
    assert 0.4 < found["envelope_variance"] <= 0.45


@pytest.mark.parametrize("name", ["fourier", "multiple-access"])
def test_a_step_of_the_papers_network_reaches_its_weights(name):
    system = find_system(name)
    sizes = {"receiver.passes": 0, "receiver.width": 128, "receiver.blocks": 5, "training.batch_size": 2}
    trainer = system.trainer(
        system.settings.parse(sizes | ({"channel": "umi-los"} if name == "fourier" else {})), "cpu"
    )
    before = [weights.clone() for weights in trainer.model.link.receiver.parameters() if weights.numel()]
    assert all(trainer.take_step().isfinite().all() for _ in range(2))
    assert not any(map(torch.equal, before, filter(torch.numel, trainer.model.link.receiver.parameters())))


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("fourier", {"channel": "umi_lo"}, "umi-los"),
        ("fourier", {"aclr_limit_db": 30}, "aclr_limit_db"),
        ("fourier", {"harmonics": 10}, "must be 32 to 127"),
        ("fourier", {"scheme": "ofdm"}, "is for multipath"),
        ("fourier", {"channel": "umi-los", "frame.symbols": 128, "frame.pilots": 65}, "may take half"),
        ("multiple-access", {"weight": 1}, "0.95"),
        ("multiple-access", {"snr": 10}, "snr_db"),
    ],
)
def test_a_bad_setting_is_refused_in_words(name, settings, words):
    with pytest.raises(InputError, match=words):
        find_system(name).settings.parse(settings)


def test_a_waveform_whose_parts_do_not_fit_is_refused(waveform):
    with pytest.raises(InputError, match="rx_taps has 47 values"):
        evaluate(waveform.model_copy(update={"rx_taps": waveform.rx_taps[1:]}))
    with pytest.raises(InputError, match="filter_span is built into"):
        evaluate(waveform, {"filter_span": 16})
