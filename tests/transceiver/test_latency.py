"""The column `latency_us`, against what the modem's samples and LLRs are seen to depend on."""

import numpy as np
import pytest

from transceiver import evaluate, train
from transceiver.export import export_files

STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "constellation": "qam"}
SMALL = {"frame.symbols": 128, "frame.prefix": 0, "frame.ptrs_groups": 2, "code.length": 336, "demapper": "pnd-lpn"}
TRACKED = {"phase_tracking": "decision-directed", "tracker.window": 100}  # so that all of a block matters
SAMPLES_PER_US = 4 * 3930


def stated_us(waveform):
    return float(export_files(waveform, ["json"])["README.txt"].decode().split("Latency   At most ")[1].split()[0])


def first_true(is_so, count):
    """By bisection."""
    low, high = 0, count
    while high - low > 1:
        low, high = (low, middle) if is_so(middle := (low + high) // 2) else (middle, high)
    return high


def observed_samples(waveform, spread, groups):
    """Bits come at the rate at which they are sent. How late must the signal be, and how late are the LLRs then?"""
    modem, rng = waveform.modem(), np.random.default_rng(0)
    (k, n), settings = modem.code_size, waveform.settings
    bits = rng.integers(2, size=((groups + 3) * spread, k))
    sent = modem.transmit(bits)
    received = sent + rng.normal(scale=0.15, size=(len(sent), 2)) @ [1, 1j]  # or the LLRs would be at their limit
    llrs, noise = modem.demodulate(received), rng.normal(scale=3, size=len(sent))
    blocks = spread * n / modem.bits_per_block
    blocks *= 1 + (settings["equaliser.method"] == "mmse") / settings["equaliser.interval"]
    period, lags, waits = blocks * 4 * (settings["frame.symbols"] + settings["frame.prefix"]), [], []
    for group in range(groups):
        other = bits.copy()
        other[group * spread : (group + 1) * spread] ^= 1
        lags.append((group + 1) * period - np.flatnonzero(abs(modem.transmit(other) - sent) > 1e-5)[0])

        def suffices(samples, own=slice(group * spread * n, (group + 1) * spread * n)):
            spoilt = received + noise * (np.arange(len(sent)) >= samples)
            return np.allclose(modem.demodulate(spoilt)[own], llrs[own], rtol=0, atol=1e-3)

        waits.append(first_true(suffices, len(sent)) - group * period)
    return max(lags) + max(waits)


@pytest.mark.filterwarnings("ignore:The pilots do not match")
@pytest.mark.parametrize(
    ("design", "groups"),
    [
        ({}, 4),
        ({"code.spread": 5, "frame.prefix": 32}, 4),
        ({"code.spread": 3, "equaliser.method": "mmse", "equaliser.interval": 3}, 4),
    ],
    ids=["plain", "spread, with a prefix", "equaliser"],
)
def test_it_is_what_the_modem_is_seen_to_wait_for(design, groups, tiny):
    """After so many groups, they begin at the same places again."""
    waveform = train(tiny | STANDARD | SMALL | TRACKED | design)
    observed = observed_samples(waveform, design.get("code.spread", 1), groups)
    # The far ends of the filters are too faint to be seen.
    assert stated_us(waveform) * SAMPLES_PER_US - 16 < observed <= stated_us(waveform) * SAMPLES_PER_US * 1.001 + 1


@pytest.mark.long
def test_stages_add_their_delay_and_each_round_of_feedback_a_block(tiny):
    settings = tiny | STANDARD | SMALL | {"code.length": 332, "evaluation.errors": 5}
    plain = train(settings)
    row = evaluate(plain)
    assert row["latency_us"] == pytest.approx(stated_us(plain), rel=1e-3)
    peaks = {"peak_reduction.method": "clip", "papr_limit_db": 6, "training.steps": 2}
    more = {"receiver.iterations": 2}
    for changes, samples in (peaks, 35 * plain.settings["peak_reduction.passes"]), (more, 2 * 4 * 128):
        added_us = stated_us(train(settings | changes)) - row["latency_us"]
        assert added_us * SAMPLES_PER_US == pytest.approx(samples, abs=2)
