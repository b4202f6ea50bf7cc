import numpy as np
import pytest
import torch
from scipy.signal import periodogram, welch

from benchmarks.convex import least_peak
from transceiver.core.randomness import complex_noise
from transceiver.measure.spectrum import looped_leakage, subcarrier_leakage, symbols_aclr_db
from transceiver.receiver.ofdm_estimation import channel_modes, lmmse_estimate, modal_estimate
from transceiver.signal.cyclic_prefix import SymbolTiming, centred_leakage
from transceiver.signal.ofdm import to_signal
from transceiver.transmitter.standard_constellations import qam
from transceiver.transmitter.tone_reservation import reserve_tones


def random_symbols(count, rng):
    return torch.from_numpy(qam(4)).to(torch.complex64)[torch.randint(16, (count, 75), generator=rng)]


def test_the_signal_is_the_sum_of_its_subcarriers(rng):
    symbols, times = random_symbols(2, rng), np.arange(375) / 375 - 0.5
    expected = symbols.numpy() @ np.exp(2j * np.pi * np.arange(-37, 38)[:, None] * times) / 75**0.5
    np.testing.assert_allclose(to_signal(symbols, 5), expected, atol=1e-5)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_the_aclr_is_that_of_a_measured_spectrum(smoothing, rng):
    symbols = random_symbols(100, rng)
    symbols[:, 1:] += smoothing * symbols[:, :-1].clone()  # neighbours' sidelobes then cancel
    frequency, density = periodogram(to_signal(symbols, 32).numpy(), 32, nfft=75 * 32 * 15, detrend=False)
    inside = np.clip((0.5 - abs(frequency)) / frequency[1] + 0.5, 0, 1)
    measured_db = 10 * np.log10((density * (1 - inside)).sum() / (density * inside).sum())
    assert float(symbols_aclr_db(symbols, subcarrier_leakage(75))) == pytest.approx(measured_db, abs=0.05)


def test_the_lmmse_estimate_errs_by_as_much_as_it_says(rng):
    mixing, pilots = complex_noise((4, 15), rng) / 2, torch.arange(0, 15, 2)
    channels = complex_noise((20_000, 4), rng) @ mixing
    heard = channels[:, pilots] + 0.1**0.5 * complex_noise((20_000, 8), rng)
    found, variance = lmmse_estimate(heard, pilots, mixing.T @ mixing.conj(), 0.1)
    np.testing.assert_allclose((found - channels).abs().square().mean(0), variance, rtol=0.04)
    assert variance[pilots].max() < 0.1


@pytest.mark.parametrize("tones", [2, 4, 16, 32])
def test_reserved_tones_lower_the_peak_as_far_as_a_convex_solver_does(tones, rng):
    symbols, reserved = random_symbols(8, rng), torch.rand(8, 75, generator=rng).argsort(1) < tones
    sent = reserve_tones(symbols, reserved, 5)
    assert torch.equal(sent[~reserved], symbols[~reserved])
    assert (sent * reserved).abs().square().sum(1).max() <= tones + 1e-4
    least = [least_peak(*pair, 5)[0] for pair in zip(symbols.numpy(), reserved.numpy(), strict=True)]
    excess_db = 10 * np.log10(to_signal(sent, 5).abs().square().amax(1).numpy() / least)
    assert -1e-3 < excess_db.min() <= excess_db.max() < 0.05


@pytest.mark.parametrize("window_percent", [0, 10])
def test_the_leakage_with_a_prefix_is_that_of_a_measured_spectrum(window_percent, rng):
    timing, symbols = SymbolTiming.of(75, 5, 7, window_percent), random_symbols(1000, rng)
    symbols[:, 1:] += symbols[:, :-1].clone()
    signal = timing.signal(symbols).flatten()
    frequency, density = welch(signal.numpy(), 5, nperseg=20_001, detrend=False, return_onesided=False)
    outside, inside = (density[side].sum() * frequency[1] for side in (abs(frequency) > 0.5, abs(frequency) <= 0.5))
    looped_db = 10 * np.log10(float(looped_leakage(signal.reshape(1, -1), 5)))
    assert looped_db == pytest.approx(10 * np.log10(outside / inside), abs=0.2)
    centred = (symbols * timing.centring()).numpy()
    leaked = (centred @ centred_leakage(timing).numpy() * centred.conj()).real.mean()
    assert leaked * (1 - timing.window / 4 / timing.period) == pytest.approx(outside, rel=0.05)  # a ramp has 3/4 power


def test_the_modal_estimate_is_the_lmmse_estimate(rng):
    mixing, pilots, heard = complex_noise((4, 15), rng) / 2, torch.arange(0, 15, 2), complex_noise((3, 15), rng)
    covariance, precision = mixing.T @ mixing.conj(), torch.zeros(3, 15).index_fill(1, pilots, 10)
    expected, expected_variance = lmmse_estimate(heard[:, pilots], pilots, covariance, 0.1)
    found, variance = modal_estimate(channel_modes(covariance, 4), heard * precision, precision)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(variance[0], expected_variance, atol=1e-4)
