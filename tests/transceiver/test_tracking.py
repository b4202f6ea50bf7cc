from unittest import mock

import numpy as np
import pytest
import torch

from transceiver import kernels
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.receiver.demappers.gaussian_block import phase_gradients, places_of
from transceiver.receiver.demappers.likelihoods import polar_likelihoods
from transceiver.receiver.phase_tracking import PtrsTracker
from transceiver.receiver.trackers.decision_directed.block import DecisionDirectedTracker
from transceiver.transmitter.frame import Frame

QPSK = torch.tensor([1, 1j, -1, -1j])


def link_of(settings):
    return Link.standard(SingleCarrierSettings.parse({"demapper": "pnd-hsnr"} | settings)).requires_grad_(False)


def test_ptrs_remove_a_phase_ramp_of_many_turns():
    frame = Frame(4096, 0, 32, 4, 0)
    block = frame.assemble(torch.ones(1, frame.data_symbols, dtype=torch.complex64))
    position = np.arange(4096)
    left = (PtrsTracker(frame)(block * torch.exp(0.01j * torch.arange(4096))) / block).angle()[0]
    np.testing.assert_allclose(left, 0.01 * (position - position.clip(63.5, 4031.5)), atol=1e-4)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_pull_is_the_slope_of_the_log_likelihood(compiled, rng):
    points, symbols = (torch.randn(size, dtype=torch.complex64, generator=rng) for size in ((16,), (1, 300)))
    radius, angle = np.abs(points.numpy()), np.angle(points.numpy())

    def log_likelihood(r):
        across = 0.05 + 0.02 * radius**2
        turn = np.angle(r[:, None] * np.exp(-1j * angle))
        exponent = (abs(r[:, None]) - radius) ** 2 / 0.05 + (turn * radius) ** 2 / across
        return np.log((np.exp(-exponent / 2) / across**0.5).sum(1))

    r = symbols[0].numpy().astype(complex)
    expected = (log_likelihood(r * np.exp(-1e-6j)) - log_likelihood(r * np.exp(1e-6j))) / 2e-6
    with mock.patch.object(kernels, "usable", return_value=compiled):
        gradients = phase_gradients(
            places_of(symbols, True), polar_likelihoods(points, torch.tensor([[0.05]]), torch.tensor([[0.02]]))
        )
    np.testing.assert_allclose(gradients[0], expected, rtol=1e-3, atol=1e-3)


def test_with_sure_decisions_it_is_as_good_as_the_best_linear_smoother(rng):
    """A random walk of step variance q under noise r leaves √(qr)/2, with a window of √(r/q)."""
    frame, q, r = Frame(4096, 0, 32, 4, 0), 1e-5, 1e-2
    sent = frame.assemble(QPSK[torch.randint(4, (24, frame.data_symbols), generator=rng)])
    turn = torch.exp(1j * q**0.5 * torch.randn(sent.shape, generator=rng).cumsum(1))
    received = sent * turn + (2 * r) ** 0.5 * torch.randn(sent.shape, dtype=torch.complex64, generator=rng)
    coarse = PtrsTracker(frame)(received)
    fine = DecisionDirectedTracker(frame, (r / q) ** 0.5, 3)(coarse, QPSK)
    before, after = ((blocks / received * turn).angle().square().mean() for blocks in (coarse, fine))
    assert after < before / 5
    assert (q * r) ** 0.5 / 2 < after < 2 * (q * r) ** 0.5 / 2


def test_a_symbol_has_no_say_in_its_own_correction(rng):
    frame = Frame(512, 0, 8, 4, 0)
    blocks = frame.assemble(QPSK[torch.randint(4, (1, frame.data_symbols), generator=rng)])
    blocks = blocks + 0.2 * torch.randn(blocks.shape, dtype=torch.complex64, generator=rng)
    nudged = blocks * torch.exp(0.3j * (torch.arange(512) == 64))
    tracker = DecisionDirectedTracker(frame, 20, passes=1)  # later passes bring back a faint echo
    change = ((tracker(nudged, QPSK) / nudged) / (tracker(blocks, QPSK) / blocks)).angle()[0].abs()
    assert change[64] < change[65] / 10


def test_the_receiver_sees_only_the_samples_and_the_pilots(rng):
    """Another link, which never saw what was sent and is told a false noise level, gives the very same LLRs."""
    settings = {"carrier_ghz": 220, "phase_tracking": "decision-directed"}
    link, stranger = link_of(settings), link_of(settings | {"carrier_ghz": 1, "phase_noise.rx": "none"})
    samples = link.chain(
        link.transmitter(link.random_labels(2, rng)), link.disturbance(2, rng), torch.full((1,), 0.01), rng
    )
    llrs = link.receiver.demap(link.receiver(samples, torch.full((2,), 0.01)))
    assert torch.equal(stranger.receiver.demap(stranger.receiver(torch.tensor(samples.tolist()), torch.ones(2))), llrs)


@pytest.mark.parametrize("carrier_ghz", [120, 220])
def test_it_lowers_the_loss_of_a_baseline(carrier_ghz):
    def loss(tracking):
        link, rng = link_of({"carrier_ghz": carrier_ghz, "phase_tracking": tracking}), torch.Generator().manual_seed(0)
        labels = link.random_labels(16, rng)
        received = link(labels, link.noise_variance(torch.full((16,), 12.0)), rng)
        return link.receiver.demapper.loss(received, link.constellation, labels)

    assert loss("decision-directed") < loss("ptrs") - 0.03
