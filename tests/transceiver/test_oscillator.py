import numpy as np
import pytest
import torch
from scipy.signal import periodogram

from transceiver.impairments.oscillator.block import PhaseNoise
from transceiver.impairments.oscillator.spectra import OSCILLATORS

CPU = torch.device("cpu")
REFERENCE = [  # L(f) in dBc/Hz at 1e2, 1e3, ... Hz
    ("tr38803-ue1", 120e9, [-42.8, -59.0, -68.3, -71.0, -86.3, -106.2, -119.5, -120.4]),
    ("lmx2595", 20e9, [-82.4, -92.0, -101.2, -104.1, -116.2, -140.7]),
]


@pytest.mark.parametrize(("name", "carrier_hz", "levels"), REFERENCE)
def test_spectra_have_the_reference_levels_and_rise_6_db_an_octave(name, carrier_hz, levels):
    offsets = 10.0 ** np.arange(2, 2 + len(levels))
    np.testing.assert_allclose(10 * np.log10(OSCILLATORS[name](offsets, carrier_hz)), levels, atol=0.06)
    np.testing.assert_allclose(OSCILLATORS[name](offsets, 2 * carrier_hz), 4 * OSCILLATORS[name](offsets, carrier_hz))


@pytest.mark.parametrize(("name", "carrier_hz", "levels"), REFERENCE)
def test_drawn_samples_have_the_reference_spectrum(name, carrier_hz, levels, rng):
    for decade, level in enumerate(levels, 2):
        rate = 16 * 10.0**decade
        phase = PhaseNoise([OSCILLATORS[name]], carrier_hz, rate).draw(64, 8192, rng, CPU)
        frequency, density = periodogram(phase.double().numpy(), rate, "blackmanharris", return_onesided=False)
        near = abs(frequency / 10.0**decade - 1) < 0.06
        assert 10 * np.log10(density[:, near].mean()) == pytest.approx(level, abs=0.4)


def test_a_block_does_not_end_where_it_began(rng):
    noise = PhaseNoise([OSCILLATORS["tr38803-ue1"]], 120e9, 15.72e9)
    phase = torch.cat([noise.draw(1, 16384, rng, CPU) for _ in range(100)])
    assert (phase[:, -1] - phase[:, 0]).var() > 0.8 * (phase[:, 8192] - phase[:, 0]).var()
