"""Each closed form, against numerical integration of the series itself."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from transceiver.measure.envelope import envelope_variance
from transceiver.measure.spectrum import aclr_db, series_leakage, within_leakage
from transceiver.signal.fourier_filter import Convolver, FourierFilter, coefficients_of

SPAN, COUNT = 6, 21
seeds = st.integers(0, 2**32)


def coefficients(seed):
    values = np.random.default_rng(seed).normal(size=(COUNT, 2)) @ [1, 1j]
    return torch.from_numpy(values / np.linalg.norm(values)).to(torch.complex64)


def series(theta):
    return lambda t: np.exp(2j * np.pi * t[:, None] * np.arange(-10, 11) / SPAN) @ theta.numpy() / SPAN**0.5


def integral(function, low, high):
    nodes, weights = np.polynomial.legendre.leggauss(100)
    return function(low + (nodes + 1) / 2 * (high - low)) @ weights * max(high - low, 0) / 2


def overlap(function, shift):
    """The integral over the times at which a filter and one moved by `shift` are both on."""
    return integral(function, max(0, shift) - SPAN / 2, min(0, shift) + SPAN / 2)


@given(seeds)
def test_a_filter_has_unit_energy_and_its_taps_give_it_back(seed):
    made = FourierFilter(3 * coefficients(seed), SPAN, 4).requires_grad_(False)
    assert overlap(lambda t: abs(series(made.coefficients)(t)) ** 2, 0) == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(made.taps * 2, series(made.coefficients)(np.arange(-2.875, 3, 0.25)), atol=1e-5)
    np.testing.assert_allclose(coefficients_of(made.taps, COUNT, SPAN), made.coefficients, atol=1e-6)


@given(seeds, st.floats(0, 4))
def test_the_combined_pulse(seed, delay):
    tx, rx, convolver = coefficients(seed), coefficients(seed + 1), Convolver(COUNT, SPAN, 4)
    times = convolver.lags.numpy() - delay
    expected = [overlap(lambda z, t=t: series(tx)(z) * series(rx)(t - z), t) for t in times]
    np.testing.assert_allclose(convolver.taps(convolver.pulse(tx, rx), torch.tensor(delay)), expected, atol=2e-5)


@given(seeds)
def test_the_noise_covariance(seed):
    rx, convolver = coefficients(seed), Convolver(COUNT, SPAN)
    expected = [overlap(lambda z, t=t: series(rx)(z) * series(rx)(z - t).conj(), t) for t in convolver.lags.tolist()]
    np.testing.assert_allclose(convolver.noise_correlation(rx), expected, atol=1e-5)


@given(seeds, st.sampled_from([0, -20, -40]))
def test_the_aclr_of_a_filter_that_was_brought_within_a_limit(seed, limit_db):
    leakage = series_leakage(COUNT, SPAN)
    theta = within_leakage(coefficients(seed).to(torch.complex128)[:, None], leakage, limit_db)[:, 0]
    theta /= theta.norm()

    def density(frequencies):
        return abs(overlap(lambda t: series(theta)(t) * np.exp(-2j * np.pi * frequencies[:, None] * t), 0)) ** 2

    measured_db = 10 * np.log10(1 / integral(density, -0.5, 0.5) - 1)
    assert float(aclr_db(theta, leakage)) == pytest.approx(measured_db, abs=1e-4)
    assert limit_db - 1.5 < measured_db <= limit_db


@pytest.mark.parametrize("squeeze", [1, 0.3, 0])
def test_the_variance_of_the_power_envelope_also_when_the_points_are_not_circular(squeeze):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(16, 2)) @ [1, 1j * squeeze]
    points = (points - points.mean()) / points.std()
    taps = FourierFilter(coefficients(1), SPAN, 4).taps.detach()
    signal = np.convolve(np.kron(rng.choice(points, 400_000), [2, 0, 0, 0]), taps, "valid")
    measured = np.mean([np.var(abs(signal[instant::4]) ** 2) for instant in range(4)])
    assert float(envelope_variance(torch.from_numpy(points), taps, 4)) == pytest.approx(measured, 0.02)
