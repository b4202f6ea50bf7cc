"""Fading, against Sionna's channels and link, and Rayleigh's closed forms."""

import math

import numpy as np
import pytest
import torch
from scipy.special import j0

from transceiver import evaluate, train
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.link.operating_point import likely_backoff_db
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.tally import Tally
from transceiver.receiver.demappers.soft import entropies

FAMILIES = ["single-carrier", "dft-s-ofdm", "cp-ofdm"]
ONE_IN_CI = [pytest.param(name, marks=[pytest.mark.long] * (name != "cp-ofdm")) for name in FAMILIES]
FADING = {
    "channel.fading": "tdl-a",
    "symbol_rate_ghz": 0.576,
    "frame.symbols": 600,
    "frame.prefix": 42,
    "frame.ptrs_groups": 2,
    "frame.ptrs_symbols": 24,
    "bits_per_symbol": 2,
    "code.length": 1024,
    "constellation": "qam",
    "demapper": "aod",
    "learn": "none",
    "papr_limit_db": None,
    "aclr_limit_db": None,
    "phase_noise.tx": "none",
    "phase_noise.rx": "none",
    "evaluation.power_samples": 8e6,
}


def link_of(settings):
    return Link.standard(SingleCarrierSettings.parse(FADING | settings)).requires_grad_(False)


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("model", "abcde")
def test_the_paths_have_the_model_s_spread_power_and_doppler(model):
    link = link_of({"channel.fading": f"tdl-{model}", "channel.doppler_hz": 2e5, "equaliser.interval": 1})
    training, data = link.fades(20_000, seeded()).chunk(2)
    powers, delays_ns = training[:, 0].abs().square().mean(0), link.chain.fading.delays.float() / 4 / 0.576
    assert float(powers.sum()) == pytest.approx(1, abs=0.01)
    assert float((powers @ delays_ns**2 - (powers @ delays_ns) ** 2).sqrt()) == pytest.approx(10, rel=0.03)
    turn = 2 * math.pi * 2e5 * 642 / 0.576e9  # in a block
    for later, blocks in ((training[:, 1], 1), (data[:, 0], 1), (data[:, 1], 2)):
        alike = (later * training[:, 0].conj())[:, 1:].sum(1).mean() / powers[1:].sum()
        assert complex(alike) == pytest.approx(j0(turn * blocks), abs=0.02)
    # The fourth moment of a Rician path, with TR 38.901's K of 13.3 and 22 dB.
    k = {"d": 10**1.33, "e": 10**2.2}.get(model, 0)
    assert float(training[:, 0, 0].abs().pow(4).mean() / powers[0] ** 2) == pytest.approx(
        2 - (k / (1 + k)) ** 2, rel=0.03
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_flat_fading_gives_rayleigh_s_bit_errors(family):
    link, rng, errors = link_of({"family": family, "channel.delay_spread_ns": 0, "cp_ofdm.ici_taps": 1}), seeded(), []
    for _ in range(12):
        labels = link.random_labels(100, rng)
        llrs = link.receiver.demap(link(labels, torch.full((100,), 0.1), rng))
        errors.append(((llrs > 0) != link.constellation.bits[labels].bool()).float().mean())
    # Three standard deviations of 1200 channels are 15 %, and estimating a deep fade costs a little.
    assert np.mean(errors) == pytest.approx(1.05 * (1 - math.sqrt(5 / 6)) / 2, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("family", ONE_IN_CI)
def test_under_flat_fading_a_codeword_fails_when_its_channel_is_too_weak(family):
    design = FADING | {"family": family, "channel.delay_spread_ns": 0, "evaluation.target_bler": 0.1}
    waveform = train(design | {"evaluation.errors": 300})
    receiver = {"equaliser.method": "mmse", "receiver.iterations": 4}  # as under fading
    still = evaluate(waveform, receiver | {"channel.fading": "none", "evaluation.errors": 30})
    faded, curve = evaluate(waveform), still.curves["bler"]
    threshold_db = np.interp(-0.5, -np.array(curve.y), curve.x_db)
    outage_db = threshold_db - 10 * math.log10(-math.log(0.9))
    assert faded["required_ebn0_low_db"] - 0.1 < outage_db < faded["required_ebn0_high_db"] + 0.1


def test_intervals_count_channels_and_not_codewords():
    link = link_of({"family": "cp-ofdm", "channel.delay_spread_ns": 0, "code.length": 256, "code.rate": 0.5})
    coded = CodedLink(link, seeded())
    assert (coded.places // link.frame.data_symbols).diff().abs().max() == 0  # no codeword has two channels
    tally = Tally(coded.span)
    for _ in range(12):
        tally.add(coded.failures(9))
    assert coded.codewords == 4 * coded.blocks
    assert 2.7 < tally.burstiness < 4.5


def test_spread_codewords_stay_in_one_channel():
    coded = CodedLink(link := link_of({"code.spread": 3}), seeded())
    bursts = coded.places // (link.frame.data_symbols * link.bursts.blocks)
    assert (link.bursts.blocks, int(bursts.diff().abs().max()), coded.span) == (3, 0, 5)
    assert len(coded.places.unique()) == coded.places.numel()


@pytest.mark.slow
@pytest.mark.parametrize("family", ONE_IN_CI)
@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({"channel.delay_spread_ns": 300}, ["The delay spread is too long for this frame", "a longer frame.prefix"]),
        ({"channel.doppler_hz": 5e3}, ["The Doppler shift is too high for this frame", "Try equaliser.interval: "]),
    ],
)
def test_what_the_frame_cannot_bear_is_named(family, channel, words):
    design = FADING | channel | {"family": family, "bits_per_symbol": 4, "evaluation.errors": 10}
    measured = evaluate(train(design))
    assert measured["required_ebn0_db"] is None
    assert all(one in measured["reason"] for one in words)


def arrived(link, labels, paths, variance):
    """Our samples, through Sionna's channels."""
    count, rng = len(labels), seeded(1)
    disturbance = link.disturbance(count, rng)._replace(fades=paths[0].view(count, 1, -1).repeat(2, 2, 1))
    return link.chain(link.transmitter(labels), disturbance, torch.full((2 * count,), variance), rng)


def demapped_by(peer, link, samples, variance):
    early = torch.exp(2j * torch.pi * 4 * torch.arange(-300, 300) / 600)  # ours is timed four symbols ahead
    grids = (link.frame.strip_prefix(link.modulator.demodulate(samples, 642)) * early).view(2, -1, 1, 1, 600)
    llrs = [peer.receive(some, torch.tensor(variance)) for some in grids.permute(1, 2, 3, 0, 4).split(10)]
    return link.frame.data(torch.cat(llrs).view(-1, 600, 4))


@pytest.mark.slow
def test_the_link_is_sionna_s():
    """Both meet the same channels. The loss is that of Sionna's link at some noise, and at 0.1 dB to either side."""
    from sionna.phy import config

    from benchmarks.ofdm_peer import SionnaOfdm

    config.seed, count, variance = 0, 300, 0.05
    link = link_of({"family": "cp-ofdm", "bits_per_symbol": 4, "channel.delay_spread_ns": 5, "frame.window_percent": 0})
    peer, rng = SionnaOfdm(link, 1).requires_grad_(False), seeded()
    paths, bits = peer.paths(count, 1, 1.0), torch.randint(2, (count, 600, 4), generator=rng).float()
    less, more = (
        entropies(peer(bits.flatten(1), torch.tensor(variance * 10**decades), paths).view_as(bits), bits).mean()
        for decades in (-0.01, 0.01)
    )

    labels = link.random_labels(count, rng)
    samples, sent = arrived(link, labels, paths, variance), link.constellation.bits[labels]
    assert less < entropies(demapped_by(peer, link, samples, variance), sent).mean() < more
    own = link.receiver.demap(link.receiver(samples, torch.full((count,), variance)))
    assert entropies(own, sent).mean() < less  # our estimator is the better one


@pytest.mark.long
def test_our_receiver_lies_between_sionna_s_plain_one_and_one_that_is_told_the_delay_profile():
    from sionna.phy import config

    from benchmarks.ofdm_peer import SionnaOfdm

    config.seed, count, variance = 0, 150, 0.05
    link = link_of({"family": "cp-ofdm", "bits_per_symbol": 4, "frame.window_percent": 0})
    plain, told = (SionnaOfdm(link, 1, knows_profile).requires_grad_(False) for knows_profile in (False, True))
    labels, paths = link.random_labels(count, seeded()), plain.paths(count, 1, 1.0)

    def loss(peer, more_db):
        noise = variance * 10 ** (more_db / 10)
        samples = arrived(link, labels, paths, noise)
        own = link.receiver.demap(link.receiver(samples, torch.full((count,), noise)))
        llrs = demapped_by(peer, link, samples, noise) if peer else own
        return entropies(llrs, link.constellation.bits[labels]).mean()

    assert loss(plain, -0.4) > loss(None, 0)
    assert loss(told, 0.4) < loss(None, 0) < loss(told, 0.8)


@pytest.mark.long
def test_an_estimate_of_rare_fades_agrees_with_a_count():
    waveform = train(FADING | {"family": "cp-ofdm", "evaluation.errors": 30})
    estimated, counted = (
        evaluate(waveform, {"evaluation.target_bler": 1e-3, "evaluation.method": method})
        for method in ("estimated", "counted")
    )
    assert estimated["required_ebn0_low_db"] < counted["required_ebn0_db"] < estimated["required_ebn0_high_db"]


def test_the_back_off_at_which_training_starts_is_not_left_to_the_luck_of_a_few_channels():
    driven = {"amplifier.model": "modified-rapp", "bits_per_symbol": 4, "equaliser.method": "mmse"}
    flat_db = likely_backoff_db(link_of(driven | {"channel.fading": "none"}), seeded())
    assert {likely_backoff_db(link_of(driven), seeded(seed)) for seed in range(2)} == {flat_db}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bler"), [(0, 0.1), (1, 0.1), (2, 0.1), (0, 0.005)])
def test_a_slow_curve_of_few_channels_is_followed_to_its_target(seed, bler):
    design = FADING | {"channel.delay_spread_ns": 0, "code.length": 128, "receiver.iterations": 0, "seed": seed}
    measured = evaluate(train(design | {"evaluation.errors": 10, "evaluation.target_bler": bler}))
    assert measured["required_ebn0_db"] == pytest.approx(3.5 - 10 * math.log10(bler), abs=3.5)
