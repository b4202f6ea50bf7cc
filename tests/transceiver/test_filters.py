import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz, upfirdn
from sionna.phy.signal import RootRaisedCosineFilter

from transceiver.measure.spectrum import aclr_db, leakage_matrix, occupied_bandwidth
from transceiver.signal.fir_filter import Filter
from transceiver.signal.rrc import rrc_taps


@pytest.mark.parametrize("roll_off", [0, 0.25, 0.3, 1])
def test_rrc_is_sionnas(roll_off):
    expected = RootRaisedCosineFilter(32, 4, roll_off).coefficients.numpy()
    np.testing.assert_allclose(rrc_taps(roll_off, 32, 4), expected / np.linalg.norm(expected), atol=1e-6)


@pytest.mark.parametrize(("roll_off", "aclr", "obw"), [(0.25, -53.84, 1.182), (0.3, -55.15, 1.223)])
def test_rrc_has_the_reference_leakage_and_bandwidth(roll_off, aclr, obw):
    taps = torch.from_numpy(rrc_taps(roll_off, 32, 4))
    assert aclr_db(taps, leakage_matrix(129, 1 + roll_off, 4)) == pytest.approx(aclr, abs=0.01)
    assert occupied_bandwidth(taps, 4) == pytest.approx(obw, abs=0.001)


def test_aclr_of_complex_taps_is_the_integral_of_their_spectrum(rng):
    taps = torch.randn(21, dtype=torch.complex128, generator=rng)
    frequency, response = freqz(taps.numpy(), worN=np.linspace(-2, 2, 200_001), fs=4)
    power, inside = abs(response) ** 2, abs(frequency) <= 0.65
    expected = 10 * np.log10(power[~inside].sum() / power[inside].sum())
    assert aclr_db(taps, leakage_matrix(21, 1.3, 4)) == pytest.approx(expected, abs=1e-3)


@given(st.integers(1, 70), st.integers(1, 90), st.integers(1, 8), st.booleans(), st.data())
def test_filtering_is_linear_convolution(length, count, m, is_complex, data):
    rng = torch.Generator().manual_seed(length)
    taps = torch.randn(length, dtype=torch.complex64 if is_complex else torch.float32, generator=rng)
    pulse = Filter(taps, m).requires_grad_(False)
    symbols = torch.randn(2, count, dtype=torch.complex64, generator=rng)

    signal = pulse.interpolate(symbols, count * m + length)
    expected = upfirdn(pulse.taps.numpy(), symbols.numpy(), up=m)
    np.testing.assert_allclose(signal, np.pad(expected, ((0, 0), (0, signal.shape[1] - expected.shape[1]))), atol=1e-4)

    delay = data.draw(st.integers(0, 2 * length - 2))
    filtered = upfirdn(pulse.taps.numpy(), expected)
    np.testing.assert_allclose(pulse.decimate(signal, delay, count), filtered[:, delay::m][:, :count], atol=1e-4)
