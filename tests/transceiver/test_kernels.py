"""Each kernel against its plain PyTorch form."""

from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from transceiver import kernels
from transceiver.impairments.chain import Disturbance
from transceiver.kernels.noise import normals, phasors
from transceiver.link.families.single_carrier.block import PulseShaper
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.papr_estimators import pattern_papr_db, peak_patterns
from transceiver.parts import Demapper
from transceiver.receiver.demappers.block import Received, build_demapper
from transceiver.receiver.demappers.gaussian_block import phase_gradients, places_of
from transceiver.receiver.demappers.likelihoods import polar_likelihoods
from transceiver.receiver.phase_tracking import PtrsTracker
from transceiver.signal.fir_filter import Filter
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.frame import Frame

DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]


def assert_both_forms_agree(compute, inputs=()):
    def results():
        value = compute()
        probe = torch.randn(value.shape, dtype=value.dtype, generator=torch.Generator().manual_seed(0))
        return [value, *(torch.autograd.grad(value, inputs, probe, materialize_grads=True) if inputs else ())]

    compiled = results()
    with mock.patch.object(kernels, "usable", return_value=False):
        plain = results()
    for ours, oracle in zip(compiled, plain, strict=True):
        assert (ours - oracle).abs().max() <= 5e-4 * oracle.abs().max() + 1e-5


@given(st.integers(2, 140), st.integers(2, 140), st.integers(1, 6), st.integers(1, 300))
def test_filters_and_channel(tx_length, rx_length, m, count):
    rng = torch.Generator().manual_seed(count)
    tx, rx = (Filter(torch.randn(length, generator=rng), m) for length in (tx_length, rx_length))
    symbols = torch.randn(3, count, dtype=torch.complex64, generator=rng, requires_grad=True)
    shaper = PulseShaper(SingleCarrierSettings(), tx, rx, rx_length - 1)
    noise = Disturbance(*torch.randn(2, 3, count * m + rx_length - 1, dtype=torch.complex64, generator=rng))

    def compute():
        variance = torch.tensor([0.0, 0.1, 2.0])
        if shaper.can_fuse:
            return shaper.fused(symbols, noise.phasor, noise.noise, variance)
        signal = shaper.modulate(symbols, noise.phasor.shape[1])
        return shaper.demodulate(signal * noise.phasor + (variance[:, None] / 2).sqrt() * noise.noise, count)

    assert_both_forms_agree(compute, [symbols, tx.weights, rx.weights])
    with torch.no_grad():
        assert_both_forms_agree(compute)
        assert_both_forms_agree(lambda: tx.interpolate(symbols, count * m + rx_length - 2))


@given(bits=st.integers(1, 8), count=st.integers(1, 600), variance=st.floats(0.01, 1))
def test_phase_gradients(bits, count, variance):
    rng = torch.Generator().manual_seed(count)
    points = torch.randn(2**bits, dtype=torch.complex64, generator=rng, requires_grad=True)
    symbols = torch.randn(2, count, dtype=torch.complex64, generator=rng, requires_grad=True)
    noise = torch.tensor([[variance], [2 * variance]], requires_grad=True)

    def compute():
        return phase_gradients(places_of(symbols, polar=True), polar_likelihoods(points, noise, noise / 2))

    assert_both_forms_agree(compute, [symbols, points, noise])


@given(groups=st.integers(1, 12), pilots=st.integers(1, 4), symbols=st.integers(100, 600))
def test_the_ptrs_tracker(groups, pilots, symbols):
    rng = torch.Generator().manual_seed(symbols)
    tracker = PtrsTracker(Frame(symbols, 7, groups, pilots, 1))
    blocks = torch.randn(2, symbols + 7, dtype=torch.complex64, generator=rng, requires_grad=True)
    gain = torch.tensor(0.8, requires_grad=True)
    assert_both_forms_agree(lambda: tracker(blocks[:, 7:], gain), [blocks, gain])


def test_a_tracker_with_no_gain_gives_nothing_finite():
    tracked = PtrsTracker(Frame(64, 0, 2, 2, 0))(torch.ones(1, 64, dtype=torch.complex64), torch.tensor(0.0))
    assert not tracked.isfinite().any()


@given(bits=st.integers(1, 8), length=st.integers(8, 140), m=st.integers(1, 6))
def test_the_papr_of_patterns(bits, length, m):
    rng = torch.Generator().manual_seed(length)
    points = torch.randn(2**bits, dtype=torch.complex64, generator=rng, requires_grad=True)
    taps = (torch.randn(length, generator=rng) / length**0.5).requires_grad_()
    patterns = peak_patterns(points, taps, m, 256, rng)
    assert_both_forms_agree(lambda: pattern_papr_db(points, taps, patterns, 1e-3), [points, taps])


def test_phasors():
    phase = torch.linspace(-20, 20, 100_000).view(2, -1)
    assert (phasors(phase) - torch.exp(1j * phase.double())).abs().max() < 2e-6


def test_normals_are_gaussian_far_into_their_tail_and_independent(rng):
    pairs = normals((2, 2_000_000), rng).flatten(0, 1).double().numpy()
    edges = np.array([-np.inf, *np.linspace(-4.5, 4.5, 91), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * pairs.size
    assert stats.chisquare(np.histogram(pairs, edges)[0], expected).pvalue > 0.01
    for values in (pairs, pairs**2):
        neighbours = np.corrcoef(np.hstack([values[1:], values[:-1]]).T)
        assert abs(neighbours - np.eye(4)).max() < 4 / len(pairs) ** 0.5


def test_normals_follow_their_generator():
    rng = torch.Generator().manual_seed(5)
    first, second, again = (normals((9,), one) for one in (rng, rng, torch.Generator().manual_seed(5)))
    assert torch.equal(first, again)
    assert not torch.isclose(first, second).any()


def demapper_of(name, bits):
    design = SingleCarrierSettings(demapper=name, bits_per_symbol=bits, nnd={"width": bits + 9})
    return build_demapper(design.demapper_part, design.link_info(), seed=0)


@pytest.mark.parametrize("name", DEMAPPERS)
@given(bits=st.integers(1, 8), count=st.integers(1, 600), variance=st.floats(0.01, 1))
def test_demappers(name, bits, count, variance):
    rng = torch.Generator().manual_seed(count)
    constellation = Constellation(torch.randn(2**bits, dtype=torch.complex64, generator=rng))
    demapper = demapper_of(name, bits)
    for weights in demapper.parameters():
        weights.data.normal_(generator=rng)
    labels = constellation.random_labels((2, count), rng)
    noise = variance**0.5 * torch.randn(2, count + 32, dtype=torch.complex64, generator=rng)
    pilots = 1 + noise[:, count:] + 1j * noise[:, count:].imag
    parts = [constellation.map(labels).detach() + noise[:, :count], pilots, torch.tensor([variance, 2 * variance])]
    received = Received(*(part.requires_grad_() for part in parts))

    inputs = [*parts, constellation.weights, *demapper.parameters()]
    assert_both_forms_agree(lambda: demapper.loss(received, constellation, labels), inputs)
    with torch.no_grad():
        assert_both_forms_agree(lambda: demapper(received, constellation))


@pytest.mark.parametrize("name", DEMAPPERS)
def test_a_nan_is_not_swallowed(name):
    constellation = Constellation(torch.tensor([1, -1j]))
    demapper = demapper_of(name, 1)
    received = Received(torch.full((1, 20), complex("nan")), torch.full((1, 4), 1.1 + 0j), torch.ones(1))
    assert demapper.loss(received, constellation, torch.zeros(1, 20, dtype=torch.int64)).isnan()
