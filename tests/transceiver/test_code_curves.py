"""The codes against published error rates, with QPSK in white noise. `pytest -s` shows the counts."""

import pytest
import torch
from sionna.phy.fec.ldpc import LDPCBPDecoder

from benchmarks.codes import parity_checks

pytestmark = pytest.mark.long

BATCH = 10
# The Es/N0 of EN 302 307-1, table 13, and EN 302 307-2, tables 20a and 20c. The errors there are too rare to count.
QUASI_ERROR_FREE = {
    64800: {"1/4": -2.35, "1/3": -1.24, "2/5": -0.3, "1/2": 1.0, "3/5": 2.23, "2/3": 3.1, "3/4": 4.03, "4/5": 4.68}
    | {"5/6": 5.18, "8/9": 6.2, "9/10": 6.42, "13/45": -2.03, "9/20": 0.22, "11/20": 1.45},
    16200: {"11/45": -2.5, "4/15": -2.24, "14/45": -1.46, "7/15": 0.6, "8/15": 1.45, "32/45": 3.66},
}
THRESHOLDS = [(n, rate, esn0_db) for n, rates in QUASI_ERROR_FREE.items() for rate, esn0_db in rates.items()]


def failures(code, esn0_db, words, enough=float("inf"), decode=None):
    """Among so many codewords, or until they are enough. The noise is the same at every Es/N0."""
    rng, snr, found = torch.Generator().manual_seed(0), 10 ** (esn0_db / 10), 0
    bits = torch.randint(2, (BATCH, code.k), generator=rng, dtype=torch.uint8)
    means = 2 * snr * (2.0 * code.encode(bits) - 1)
    for _ in range(words // BATCH):
        llrs = means.add(torch.randn(means.shape, generator=rng), alpha=2 * snr**0.5)
        decoded = decode(llrs)[:, : code.k] if decode else code.decode(llrs).bits
        if (found := found + int((decoded != bits).any(1).sum())) >= enough:
            break
    return found


def test_dvb_s2_at_rate_three_quarters_needs_4_03_db(coded):
    code = coded(type="dvb-s2", rate="3/4")
    print(below := failures(code, 3.93, 3000), "of 3000 fail at 3.93 dB")
    assert below >= 3
    assert failures(code, 4.03, 30_000) == 0


@pytest.mark.parametrize(("n", "rate", "esn0_db"), THRESHOLDS)
def test_dvb_s2_does_not_fail_at_the_standards_threshold(n, rate, esn0_db, coded):
    assert failures(coded(type="dvb-s2", length=n, rate=rate), esn0_db, 500) == 0


@pytest.mark.parametrize(("n", "rate", "esn0_db"), THRESHOLDS)
def test_with_the_standards_effort_it_fails_a_tenth_of_a_db_below_and_not_above(n, rate, esn0_db, coded):
    """The standard has 50 iterations, and a layered one does about as much as two of a flooding decoder."""
    code = coded(type="dvb-s2", length=n, rate=rate, iterations=25)
    assert failures(code, esn0_db - 0.1, 10_000, enough=1)
    assert failures(code, esn0_db + 0.1, 300) == 0


@pytest.mark.parametrize(
    ("settings", "esn0_db", "published"),
    [
        # github.com/aff3ct/dvbs2, refs/TX_RX_BB
        ({"rate": "3/5"}, 2.12, 3.4e-2),
        ({"rate": "8/9"}, 6.15, 5.39e-2),
        # github.com/aff3ct/error_rate_references, for layered sum-product. Its BPSK needs 3.01 dB less.
        ({"rate": "3/4", "outer": "none"}, 4.06, 1.9e-3),
        ({"rate": "4/5", "outer": "none"}, 4.62, 6.71e-3),
        ({"rate": "8/9", "outer": "none"}, 6.2, 1.64e-2),
    ],
    ids=str,
)
def test_short_dvb_s2_codes_are_within_a_tenth_of_a_db_of_aff3ct(settings, esn0_db, published, coded):
    assert_within_a_tenth(coded(type="dvb-s2", length=16200, **settings), esn0_db, published, 20)


@pytest.mark.parametrize(("rate", "esn0_db", "published"), [("11/15", 4, 89 / 256), ("14/15", 7, 91 / 256)])
def test_802_15_3d_is_within_a_tenth_of_a_db_of_another_simulation(rate, esn0_db, published, coded):
    """From tjx_theoretical_lut.yaml of github.com/shnp8gi/ros2-gazebo-comms-sim, for normalised min-sum."""
    assert_within_a_tenth(coded(type="802.15.3d", rate=rate), esn0_db, published, 1000)


@pytest.mark.parametrize(("rate", "esn0_db"), [("11/15", 4.4), ("14/15", 7.5)])
@torch.no_grad()
def test_802_15_3d_is_within_a_tenth_of_a_db_of_sionnas_decoder(rate, esn0_db, coded):
    code = coded(type="802.15.3d", rate=rate)
    theirs = failures(code, esn0_db, 1000, decode=LDPCBPDecoder(parity_checks(code), num_iter=50))
    better, ours, worse = (failures(code, esn0_db + shift, 1000) for shift in (0.1, 0, -0.1))
    print(f"{rate} at {esn0_db} dB: {ours} of 1000 fail, and with Sionna {theirs}")
    assert better < theirs < worse


def assert_within_a_tenth(code, esn0_db, published, errors):
    words = BATCH * round(errors / published / BATCH)
    print(f"({code.k}, {code.n}) at {esn0_db} dB: {failures(code, esn0_db, words)} of {words} fail")
    assert failures(code, esn0_db + 0.1, words) < errors <= failures(code, esn0_db - 0.1, words, enough=errors)
