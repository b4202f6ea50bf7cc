import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from sionna.phy import mapping

from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import Demapper
from transceiver.receiver.demappers.block import Received, build_demapper
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.standard_constellations import apsk

NOISE, PHASE = 0.02, 0.01

DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]


@pytest.fixture
def constellation():
    return Constellation(torch.from_numpy(apsk(6)))


def demapper(name, constellation, **settings):
    design = SingleCarrierSettings(demapper=name, bits_per_symbol=constellation.bits_per_symbol, **settings)
    return build_demapper(design.demapper_part, design.link_info(), seed=0)


def receive(constellation, rng, symbols=500, pilots=128, phase=PHASE):
    labels = constellation.random_labels((2, symbols), rng)
    sent = torch.cat([constellation.map(labels), torch.ones(2, pilots)], 1)
    noisy = sent * torch.exp(1j * phase**0.5 * torch.randn(sent.shape, generator=rng))
    noisy = noisy + NOISE**0.5 * torch.randn(sent.shape, dtype=torch.complex64, generator=rng)
    return labels, Received(noisy[:, :symbols], noisy[:, symbols:], torch.full((2,), NOISE))


def assert_same_llrs(llrs, expected):
    # Ours saturate a little below 60, where no decoder can tell the difference.
    np.testing.assert_allclose(llrs.clamp(-45, 45), np.clip(np.asarray(expected), -45, 45), atol=5e-3)


@pytest.mark.parametrize("name", DEMAPPERS)
def test_every_demapper_recovers_most_bits_and_passes_a_gradient(name, constellation, rng):
    block = demapper(name, constellation)
    block.prepare(constellation, NOISE, PHASE, rng)
    labels, received = receive(constellation, rng)
    llrs, bits = block(received, constellation), constellation.bits[labels]
    assert ((llrs > 0) == bits).float().mean() > 0.9

    loss = block.loss(received, constellation, labels)
    wrongness = (llrs * (1 - 2 * bits)).detach().numpy()
    assert loss.item() == pytest.approx(np.logaddexp2(0, wrongness / np.log(2)).sum(2).mean(), rel=1e-4)
    assert loss < 1.8
    loss.backward()
    assert constellation.weights.grad.isfinite().all()
    assert constellation.weights.grad.abs().max() > 0


@pytest.mark.parametrize("name", DEMAPPERS)
def test_llrs_stay_finite_without_noise_and_far_from_all_points(name, constellation):
    data = torch.tensor([[0, 1e-20, 300 + 300j, constellation.points[3].item()]])
    received = Received(data, torch.ones(1, 8, dtype=torch.complex64), torch.tensor([1e-7]))
    assert demapper(name, constellation)(received, constellation).isfinite().all()


@torch.no_grad()
def test_aod_is_sionnas_demapper(constellation, rng):
    _, received = receive(constellation, rng)
    peer = mapping.Demapper("app", constellation=mapping.Constellation("custom", 6, points=constellation.points))
    llrs = demapper("aod", constellation)(received, constellation)
    assert_same_llrs(llrs.flatten(1), peer(received.data, torch.tensor(NOISE)))


@pytest.mark.parametrize("published", [True, False])
@pytest.mark.parametrize("name", ["pnd-lpn", "pnd-hsnr"])
@torch.no_grad()
def test_phase_noise_demappers_follow_the_papers_equations(name, published, constellation, rng):
    _, received = receive(constellation, rng)
    r, v, c = received.data.numpy()[..., None], received.pilots.numpy(), constellation.points.numpy().astype(complex)
    radial, across = (v.real - 1, v.imag) if name == "pnd-lpn" else (abs(v) - 1, np.angle(v))
    noise = np.mean(radial**2, 1)[:, None, None]
    phase = np.mean(across**2, 1)[:, None, None] - noise
    z, spread = r * np.exp(-1j * np.angle(c)), phase * abs(c) ** 2 + noise
    if name == "pnd-lpn":
        metric = -((z.real - abs(c)) ** 2) / noise - z.imag**2 / spread - np.log(spread)
    else:
        metric = -((abs(r) - abs(c)) ** 2) / noise - np.angle(z) ** 2 / (phase + noise / abs(c) ** 2) - np.log(spread)
    metric, bits = metric[..., None] * (1 if published else 0.5), constellation.bits.numpy()
    expected = logsumexp(np.where(bits, metric, -np.inf), 2) - logsumexp(np.where(bits, -np.inf, metric), 2)
    assert_same_llrs(
        demapper(name, constellation, likelihood="published" if published else "calibrated")(received, constellation),
        expected,
    )


@torch.no_grad()
def test_calibrated_llrs_predict_their_own_error_rate_and_published_ones_do_not(constellation, rng):
    labels, received = receive(constellation, rng, symbols=20_000, pilots=20_000, phase=0.004)
    ratios = []
    for published in (False, True):
        llrs = demapper("pnd-lpn", constellation, likelihood="published" if published else "calibrated")(
            received, constellation
        )
        ratios.append(((llrs > 0) != constellation.bits[labels]).float().mean() / (-llrs.abs()).sigmoid().mean())
    assert ratios[0] == pytest.approx(1, abs=0.04)
    assert ratios[1] > 1.5


@pytest.mark.parametrize("name", DEMAPPERS)
def test_reordering_the_bits_reorders_the_llrs(name, constellation, rng):
    block, order = demapper(name, constellation), [3, 0, 5, 1, 2, 4]
    block.prepare(constellation, NOISE, PHASE, rng)
    with torch.no_grad():
        _, received = receive(constellation, rng)
        before = block(received, constellation)
        constellation.reorder_bits(order)
        block.reorder_bits(order)
        assert_same_llrs(block(received, constellation), before[..., order])
