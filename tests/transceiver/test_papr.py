import numpy as np
import pytest
import torch

from transceiver.measure.papr import PowerDistribution
from transceiver.measure.papr_estimators import pattern_papr_db, peak_patterns, sampled_papr_db
from transceiver.signal.fir_filter import Filter
from transceiver.signal.rrc import rrc_taps
from transceiver.transmitter.standard_constellations import apsk, qam

REFERENCE = [  # PAPR at 1e-3, 1e-4 and 1e-5, with RRC
    (apsk, 0.25, [5.79, 6.43, 6.89]),
    (apsk, 0.3, [5.60, 6.17, 6.57]),
    (apsk, 0.4, [5.28, 5.61, 5.84]),
    (qam, 0.3, [5.63, 6.31, 6.80]),
]


def parts(shape, roll_off):
    return torch.from_numpy(shape(6)).to(torch.complex64), torch.from_numpy(rrc_taps(roll_off, 32, 4)).float()


def signal(points, taps, rng, symbols=50_000):
    pulse = Filter(taps, 4).requires_grad_(False)
    return pulse.interpolate(points[torch.randint(64, (1, symbols), generator=rng)], 4 * symbols)[:, 129:]


def test_gaussian_noise_has_an_exponential_power(rng):
    power = PowerDistribution(lambda: 3 * torch.randn(500_000, dtype=torch.complex64, generator=rng), 8_000_000)
    assert power.level_db() == pytest.approx(10 * np.log10(np.log(1e5)), abs=0.1)
    curve = power.ccdf()
    np.testing.assert_allclose(curve.y[:160], np.exp(-(10 ** (np.array(curve.x_db[:160]) / 10))), rtol=0.03)


@pytest.mark.parametrize(("shape", "roll_off", "levels"), REFERENCE)
def test_counting_and_peak_patterns_both_give_the_reference_papr(shape, roll_off, levels, rng):
    points, taps = parts(shape, roll_off)
    power = PowerDistribution(lambda: signal(points, taps, rng), 16_000_000)
    np.testing.assert_allclose([power.level_db(p) for p in (1e-3, 1e-4, 1e-5)], levels, atol=0.05)
    patterns = peak_patterns(points, taps, 4, 30_000, rng)
    assert pattern_papr_db(points, taps, patterns, 1e-5) == pytest.approx(levels[2], abs=0.05)


def test_a_thousand_patterns_scatter_less_than_400_000_samples(rng):
    points, taps = parts(apsk, 0.3)
    patterns = [pattern_papr_db(points, taps, peak_patterns(points, taps, 4, 1024, rng), 1e-5) for _ in range(30)]
    samples = [sampled_papr_db(signal(points, taps, rng, 100_000), 1e-5) for _ in range(30)]
    assert np.mean(samples) == pytest.approx(6.57, abs=0.08)
    assert np.std(patterns) < np.std(samples) / 2


def test_patterns_stay_true_for_another_filter_and_their_gradient_points_there(rng):
    points, taps = parts(apsk, 0.3)
    other = parts(apsk, 0.25)[1]
    patterns = peak_patterns(points, taps, 4, 30_000, rng)
    assert pattern_papr_db(points, other, patterns, 1e-5) == pytest.approx(6.89, abs=0.05)
    halfway = ((taps + other) / 2).requires_grad_()
    pattern_papr_db(points, halfway, patterns, 1e-5).backward()
    assert halfway.grad @ (other - taps) == pytest.approx(6.89 - 6.57, abs=0.05)
