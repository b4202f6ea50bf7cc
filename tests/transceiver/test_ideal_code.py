"""The Eb/N0 for an ideal code, against integrals on white noise."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

from transceiver import evaluate, train
from transceiver.link.ideal_code import bit_metric_rate

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def gray_pam_rate(levels, variance):
    """The bit-metric rate of one dimension of square QAM with power 1."""
    points = np.arange(1 - levels, levels, 2) / np.sqrt(2 * (levels**2 - 1) / 3)
    gray, bits = np.arange(levels) ^ np.arange(levels) >> 1, levels.bit_length() - 1
    likelihoods = np.exp(-((points[:, None, None] + variance**0.5 * NODES[:, None] - points) ** 2) / 2 / variance)
    lost = 0
    for bit in range(bits):
        alike = (gray[:, None] >> bit & 1) == (gray >> bit & 1)
        lost += np.log2(likelihoods.sum(2) / (likelihoods * alike[:, None]).sum(2)).mean(0) @ WEIGHTS / WEIGHTS.sum()
    return bits - lost


@pytest.mark.parametrize(
    ("bits", "rate"), [(4, 0.75), *(pytest.param(*one, marks=pytest.mark.long) for one in [(2, 0.5), (8, 0.875)])]
)
def test_on_white_noise_it_is_where_the_integral_says(bits, rate, tiny):
    plain = {"learn": "none", "constellation": "qam", "demapper": "aod", "papr_limit_db": None, "filter_span": 32}
    quiet = {"phase_noise.tx": "none", "phase_noise.rx": "none", "frame.ptrs_groups": 1, "frame.ptrs_symbols": 256}
    care = {"evaluation.errors": 100, "evaluation.target_bler": 0.1, "frame.symbols": 4096}
    row = evaluate(train(tiny | plain | quiet | care | {"bits_per_symbol": bits, "code.rate": rate}))
    snr_db = brentq(lambda db: 2 * gray_pam_rate(2 ** (bits // 2), 10 ** (-db / 10) / 2) - bits * rate, -5, 25)
    carried = bits * rate * (4096 - 256) / (4096 + 32)
    assert row["ideal_code_ebn0_db"] == pytest.approx(snr_db - 10 * np.log10(carried), abs=0.06)
    assert 0.4 < row["required_ebn0_db"] - row["ideal_code_ebn0_db"] < 2.5


@pytest.mark.parametrize("scale", [0.1, 1, 8])
def test_the_rate_does_not_depend_on_the_scale_of_the_llrs(scale, rng):
    llrs = -4 * (1 + 0.5**0.5 * torch.randn(200_000, 1, generator=rng))  # of BPSK, at an Es/N0 of 0 dB
    assert bit_metric_rate(scale * llrs) == pytest.approx(gray_pam_rate(2, 0.25), abs=0.005)
