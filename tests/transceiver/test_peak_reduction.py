"""Peak reduction, from its kernel to its exports."""

import io

import numpy as np
import pytest
import torch
from scipy.signal import resample, welch

from transceiver import InputError, Waveform, evaluate, train
from transceiver.export import export_files
from transceiver.kernels import peak_pass
from transceiver.parts import LinkInfo
from transceiver.signal.oversampling import oversampled, oversampled_at
from transceiver.transmitter.peak_reduction import PeakReduction
from transceiver.transmitter.peak_reduction.block import cancel_peaks
from transceiver.transmitter.peak_reduction.tuning import TunedCanceller

CLIP = {"peak_reduction.method": "clip"}


@pytest.fixture(scope="module")
def design(tiny):
    return tiny | {"frame.symbols": 2048, "filter_span": 24, "demapper": "aod", "constellation": "qam"}


@pytest.fixture(scope="module")
def clipped(design):
    waveform = train(design | CLIP | {"learn": "none", "papr_limit_db": 3.5})
    return waveform, evaluate(waveform)


def sent(waveform, blocks):
    modem = waveform.modem()
    return modem.modulate(np.random.default_rng(0).integers(2, size=blocks * modem.bits_per_block))


@pytest.mark.parametrize(("m", "span"), [(4, 16), (5, 7), (16, 4)])
def test_the_kernel_has_the_values_and_gradients_of_plain_pytorch(m, span, rng):
    canceller = TunedCanceller(PeakReduction(method="learned", span=span), LinkInfo(1, 1, m, 0.3, 4, 33), None)
    canceller.weights.data.normal_(generator=rng)
    planes, outer = torch.randn(2, 2, 2, 301, generator=rng)
    given = planes, torch.tensor(1.2), canceller.coefficients()[1][0]
    results = []
    for one_pass in (cancel_peaks, peak_pass.cancel_peaks):
        inputs = [values.detach().requires_grad_() for values in given]
        reduced = one_pass(*inputs, canceller.interpolator)
        results.append([reduced.detach(), *torch.autograd.grad(reduced, inputs, outer)])
    assert (results[0][0] - planes).abs().max() > 1
    for plain, compiled in zip(*results, strict=True):
        torch.testing.assert_close(compiled, plain, atol=2e-4, rtol=1e-4)


def test_oversampling_follows_a_tone_between_its_samples():
    tone = torch.exp(2j * torch.pi * 0.16 * torch.arange(200.0))
    fine = oversampled(tone[None], 4)[0]
    assert fine == pytest.approx(np.exp(2j * np.pi * 0.16 * (6 + np.arange(len(fine)) / 4)), abs=5e-4)
    assert oversampled_at(tone, 4, places := torch.tensor([0, 7, 751])) == pytest.approx(fine[places], abs=1e-5)


def test_clipping_meets_its_limit_between_the_samples_too_and_the_spectrum_is_the_signal_s(clipped):
    waveform, row = clipped
    signal = sent(waveform, 60)
    power = abs(resample(signal, 12 * len(signal))[9999:-9999]) ** 2  # at 48 samples a symbol
    assert 3.35 < 10 * np.log10(np.quantile(power, 1 - 1e-5) / power.mean()) < 3.5
    assert (row["feasible"], 3.35 < row["papr_db"] < 3.5) == (True, True)
    assert row["peak_ebn0_db"] == row["papr_db"] + row["required_ebn0_db"]
    assert 4 * power.mean() == pytest.approx(1, abs=0.005)  # no Eb/N0 is bought with gain

    frequency, density = welch(signal, 4, "blackmanharris", 8192, detrend=False, return_onesided=False)
    outside = density[abs(frequency) > 0.65].sum()
    assert row["aclr_db"] == pytest.approx(10 * np.log10(outside / (density.sum() - outside)), abs=0.2)
    assert density[abs(frequency) <= row["obw"] / 2].sum() / density.sum() == pytest.approx(0.999, abs=1e-4)


def test_the_start_of_a_stream_does_not_depend_on_what_follows(clipped):
    waveform, row = clipped
    one, three = sent(waveform, 1), sent(waveform, 3)
    known = 4 * (2048 + 32) - round(4 * row["peak_reduction_delay_symbols"])
    assert one[:known] == pytest.approx(three[:known], abs=1e-6)


def causal_pass(stream, threshold, pulses, interpolator):
    """README-peak-reduction.txt as a circuit: a sample in, and the one from 35 samples before out."""
    line, window, fine = np.zeros(67, complex), np.zeros(6, complex), np.zeros(9, complex)
    for clock, sample in enumerate(stream):
        line, window = np.append(line[1:], 0), np.append(window[1:], sample)
        line[35] += sample
        fine = np.append(fine[4:], interpolator @ window)  # from sample clock - 4, with a neighbour on each side
        size = abs(fine)
        for step in range(4):
            if size[step + 1] > max(threshold, size[step + 2]) and size[step + 1] >= size[step]:
                line[:64] -= fine[step + 1] * (1 - threshold / size[step + 1]) * pulses[(4 * clock + step) % 16]
        yield line[0]


def test_a_causal_circuit_built_from_the_export_gives_its_test_vector():
    waveform = Waveform.load("120ghz-peak")
    files = export_files(waveform, ["json", "csv", "npz"])
    csv = {
        name: np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1)
        for name, data in files.items()
        if name.endswith(".csv") and name != "pilots.csv"
    }
    npz = np.load(io.BytesIO(files["waveform.npz"]))
    thresholds, pulses, interpolator, gain = (
        csv[f"peak_reduction_{name}.csv"] for name in ("thresholds", "pulses", "interpolator", "gain")
    )
    assert np.array_equal(npz["peak_reduction_pulses"], pulses)
    signal, expected = (csv[f"test_vector/{name}.csv"] @ [1, 1j] for name in ("samples", "peak_reduced"))
    assert abs(signal - expected).max() > 0.1
    for threshold, own in zip(thresholds, pulses.reshape(len(thresholds), 16, 64), strict=True):
        signal = np.array(list(causal_pass([*signal, *[0] * 35], threshold, own, interpolator)))[35:]
    assert gain * signal == pytest.approx(expected, abs=1e-4)
    assert 4 * waveform.measured["peak_reduction_delay_symbols"] == 35 * len(thresholds)


def test_a_format_that_cannot_hold_it_says_so(clipped, said):
    assert b"cannot hold peak-reduction" in export_files(clipped[0], ["json", "gnuradio"])["README-gnuradio.txt"]
    assert "gnuradio cannot hold peak-reduction" in said()
    measured = clipped[0].model_copy(update={"measured": {"aclr_db": clipped[1]["aclr_db"]}})
    export_files(measured, ["json", "csv", "npz", "mat", "sigmf"])
    assert not said()


@pytest.mark.slow
def test_a_finished_waveform_can_be_clipped_but_not_given_learned_pulses(design):
    waveform = train(design | {"learn": "none", "papr_limit_db": None})
    plain, row = evaluate(waveform), evaluate(waveform, CLIP | {"papr_limit_db": 4.5})
    assert (plain["papr_db"] > 6, row["feasible"], 4.3 < row["papr_db"] < 4.5) == (True, True, True)
    assert row["peak_ebn0_db"] < plain["peak_ebn0_db"] - 1
    with pytest.raises(InputError, match="learned peak reduction is built into a waveform"):
        evaluate(waveform, {"peak_reduction.method": "learned"})


@pytest.mark.long
def test_with_the_papr_left_free_learning_beats_clipping(design):
    free = design | {"papr_limit_db": None, "training.steps": 200, "evaluation.errors": 300}
    standard = evaluate(train(free | CLIP | {"learn": "none"}))
    learned = evaluate(train(free | {"peak_reduction.method": "learned"}))
    assert (learned["objective"], learned["feasible"]) == ("peak_ebn0_db", True)
    assert learned["peak_ebn0_high_db"] < standard["peak_ebn0_low_db"]


@pytest.mark.slow
def test_a_limit_that_cannot_be_met_is_reported_with_its_margin(design):
    row = evaluate(
        train(design | CLIP | {"learn": "none", "papr_limit_db": 0.5, "peak_reduction.passes": 1, "training.steps": 20})
    )
    assert (row["feasible"], "PAPR is" in row["reason"]) == (False, True)
    assert row["papr_margin_db"] == pytest.approx(0.5 - row["papr_db"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"objective": "peak_ebn0"}, "Did you mean"),
        ({"objective": "peak_ebn0_db", "amplifier.model": "rapp"}, "with an amplifier it must be total_degradation_db"),
        (CLIP | {"objective": "required_ebn0_db", "papr_limit_db": None}, "Set a limit"),
        ({"peak_reduction.passes": 0}, "at least 1"),
    ],
)
def test_what_makes_no_sense_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        train(values)
