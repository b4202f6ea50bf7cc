"""The trellis tracker. test_reference.py compares it with the reference modem's."""

import itertools
from unittest import mock

import numpy as np
import pytest
import torch

from examples.bench.emulate import Bench
from transceiver import Waveform, analyse, evaluate, kernels, train
from transceiver.export import export_files
from transceiver.kernels import phase_trellis
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.receiver.trackers.trellis import recursions
from transceiver.receiver.trackers.trellis.block import TrellisTracker
from transceiver.systems import find_system
from transceiver.transmitter.frame import Frame

SYSTEM = find_system("single-carrier")
TRELLIS = {"phase_tracking": "trellis", "carrier_ghz": 220}
STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "demapper": "pnd-hsnr"}
CLIPPED = {"peak_reduction.method": "clip", "papr_limit_db": 5}
LEVELS = torch.tensor([-3.0, -1, 1, 3]) / 10**0.5
QAM = (LEVELS[:, None] + 1j * LEVELS).flatten()


def through_walk(frame, blocks, noise, walk, rng):
    """16QAM with this variance in each dimension, and a phase whose steps have that one. Also the true turns."""
    sent = frame.assemble(QAM[torch.randint(16, (blocks, frame.data_symbols), generator=rng)])
    steps, start = walk**0.5 * torch.randn(sent.shape, generator=rng), 7 * torch.rand(blocks, 1, generator=rng)
    turns = torch.exp(1j * (start + steps.cumsum(1)))
    return sent * turns + (2 * noise) ** 0.5 * torch.randn(sent.shape, dtype=torch.complex64, generator=rng), turns


def found_turns(frame, received):
    return frame.strip_prefix(received) / TrellisTracker(frame)(received, QAM)


def link_of(settings):
    return Link.standard(SingleCarrierSettings.parse(STANDARD | TRELLIS | settings)).requires_grad_(False)


def sent_through(link, blocks, ebn0_db):
    """With the same labels and noise for every link."""
    labels = link.random_labels(blocks, rng := torch.Generator().manual_seed(0))
    return link(labels, link.noise_variance(torch.full((blocks,), float(ebn0_db))), rng), labels


@pytest.mark.parametrize("stride", [1, 2])
def test_both_forms_of_the_recursions_give_the_sums_over_all_paths(stride, rng):
    size, chance, symbols = 5, 0.2, 16
    table = torch.rand(60, generator=rng) + 0.05
    starts = torch.randint(55, (1, symbols), generator=rng, dtype=torch.int32)
    own = np.array([table[start : start + size].tolist() for start in starts[0]])
    moves = {0: 1 - 2 * chance, stride: chance, size - stride: chance}

    def paths(steps):
        """Each one's turn at every symbol, and its probability together with the symbols."""
        for path in itertools.product(range(size), repeat=steps):
            turns = np.repeat(path, symbols // steps)
            prior = np.prod([moves.get(move % size, 0) for move in np.diff(path)]) / size
            yield turns, prior * own[range(symbols), turns].prod()

    nats = np.log(sum(weight for _, weight in paths(2)))
    assert phase_trellis.log_likelihood(table.numpy(), starts[0].numpy(), size, stride, chance) == pytest.approx(nats)
    assert recursions.log_likelihoods([table], starts, size, [(stride, chance)]).item() == pytest.approx(nats)

    phasors = np.exp(2j * np.pi * np.arange(size) / size)
    means = sum(weight / own[range(symbols), turns] * phasors[turns] for turns, weight in paths(4))
    circle = torch.tensor(np.array([phasors.real, phasors.imag]), dtype=torch.float32)
    compiled = phase_trellis.mean_turns(table.numpy(), starts[0].numpy(), circle.numpy(), stride, chance)
    for x, y in (compiled, recursions.mean_turns([table], starts, circle, [(stride, chance)])[0].numpy()):
        np.testing.assert_allclose(np.angle((x + 1j * y) / means), 0, atol=1e-4)


@pytest.mark.parametrize(("noise", "walk"), [(0.02, 1e-4), (0.004, 5e-4), (0.01, 1e-5)])
def test_it_is_nearly_as_good_as_an_exact_smoother_that_is_told_the_noise(noise, walk, rng):
    """That has a finer grid, no table, a Gaussian step after every symbol, and double precision."""
    frame, grid = Frame(1024, 64, 4, 4, 0), np.exp(2j * np.pi * np.arange(720) / 720)
    received, turns = through_walk(frame, 2, noise, walk, rng)
    pilots = frame.assemble(torch.zeros(1, frame.data_symbols))[0].numpy()
    step = np.exp(-walk * np.arange(361) ** 2 / 2)  # the spectrum of its density

    def given_earlier(likelihoods):
        chances = np.ones_like(likelihoods)
        for k in range(1, len(chances)):
            now = chances[k - 1] * likelihoods[k - 1]
            chances[k] = np.fft.irfft(np.fft.rfft(now / now.sum()) * step)
        return chances

    def smoothed(block):
        back = block[:, None] * grid.conj()
        data = sum(np.exp(-(abs(back - point) ** 2) / (2 * noise)) for point in QAM.numpy())
        own = np.where(pilots[:, None] == 0, data, np.exp(-(abs(back - pilots[:, None]) ** 2) / (2 * noise)))
        return (given_earlier(own) * given_earlier(own[::-1])[::-1]) @ grid

    exact = frame.strip_prefix(np.array([smoothed(block) for block in received.numpy()]))
    found, true = found_turns(frame, received).numpy(), frame.strip_prefix(turns).numpy()
    least, ours, apart = (np.mean(np.angle(a / b) ** 2) for a, b in ((exact, true), (found, true), (found, exact)))
    rounding = (2 * np.pi / 128) ** 2 / 12  # what its own grid may add, which shows if the walk is slow
    assert ours < 1.1 * least + rounding
    assert apart < rounding + 5 / 8 * walk  # the latter is how far the phase strays within a step of four symbols


def test_it_does_not_slip_where_the_decision_directed_tracker_does():
    def slipped(tracking):
        link = link_of({"bits_per_symbol": 4, "constellation": "qam", "frame.ptrs_groups": 2} | tracking)
        received, labels = sent_through(link, 16, 12)
        products = received.data * link.constellation.map(labels).conj()
        return int((products.unfold(1, 64, 64).sum(2).angle().abs() > 0.25).any(1).sum())

    assert slipped({"phase_tracking": "decision-directed"}) >= 3
    assert slipped({}) == 0


def test_it_follows_a_frequency_offset_of_many_turns(rng):
    frame = Frame(1024, 64, 16, 4, 0)
    received, turns = through_walk(frame, 2, 0.005, 1e-5, rng)
    ramp = torch.exp(0.04j * torch.arange(frame.length))
    assert (found_turns(frame, received * ramp) / frame.strip_prefix(turns * ramp)).angle().abs().max() < 0.08


def test_a_signal_that_arrives_weaker_than_its_points_is_tracked_as_well(rng):
    frame = Frame(2048, 0, 16, 4, 4)
    received, turns = through_walk(frame, 4, 0.003, 1e-4, rng)
    full, weak = ((found_turns(frame, gain * received) / turns).angle().square().mean() for gain in (1, 0.8))
    assert weak < 1.1 * full


@pytest.fixture
def unlike_blocks(rng):
    """Clean, noisy, fast, silent and far too loud, with a length that fills no step."""
    frame = Frame(601, 30, 4, 4, 2)
    blocks = [through_walk(frame, 1, *levels, rng)[0] for levels in ((1e-5, 0), (0.03, 1e-4), (0.003, 2e-3))]
    return frame, torch.cat([*blocks, 0 * blocks[0], 1e6 * blocks[1]])


def test_the_plain_form_gives_what_the_kernels_do_in_batches_of_any_size(unlike_blocks):
    frame, blocks = unlike_blocks
    expected = TrellisTracker(frame)(blocks, QAM)
    assert expected.isfinite().all()
    with mock.patch.object(kernels, "usable", return_value=False):
        for parts in ([blocks], blocks.split(3)):
            plain = torch.cat([TrellisTracker(frame)(part, QAM) for part in parts])
            torch.testing.assert_close(plain[:4], expected[:4], rtol=1e-3, atol=0)


def test_a_block_s_result_depends_on_no_other_block(unlike_blocks):
    frame, blocks = unlike_blocks
    used = TrellisTracker(frame)
    used(blocks, 1j**0.3 * QAM)  # which leaves it the tables of other points
    alone = torch.cat([TrellisTracker(frame)(block[None], QAM) for block in blocks])
    torch.testing.assert_close(used(blocks, QAM), alone, rtol=1e-5, atol=0)


@pytest.mark.parametrize("demapper", ["aod", "pnd-lpn", "pnd-hsnr"])
def test_an_analytic_demapper_does_as_well_behind_it_as_behind_the_other_trackers(demapper):
    def loss(tracking):
        link = link_of({"demapper": demapper, "phase_tracking": tracking})
        received, labels = sent_through(link, 8, 12)
        return link.receiver.demapper.loss(received, link.constellation, labels)

    assert loss("trellis") < min(loss("decision-directed"), loss("ptrs") - 0.03)


@pytest.mark.parametrize(
    ("bits", "constellation"),
    [(1, "qam"), (3, "apsk"), (6, "apsk"), (8, "qam"), pytest.param(10, "qam", marks=pytest.mark.slow)],
)
def test_it_leaves_a_clean_link_clean(bits, constellation, tiny):
    """So its grid puts no floor under the error rate."""
    clean = {"phase_noise.tx": "none", "phase_noise.rx": "none", "filter_span": 32}
    link = link_of(tiny | clean | {"bits_per_symbol": bits, "constellation": constellation, "code.length": None})
    received, labels = sent_through(link, 4, 60)
    assert (received.data - link.constellation.map(labels)).abs().max() < 0.01


def test_a_step_goes_through_the_stand_in_and_all_else_through_the_trellis(tiny, meta_steps):
    settings = SYSTEM.settings.parse(tiny | TRELLIS | {"demapper": "pnd-hsnr"})
    assert meta_steps(SYSTEM, settings) == ["meta", "meta"]
    model = SYSTEM.trainer(settings, "cpu").model
    model.feed(0)
    with mock.patch.object(TrellisTracker, "forward", autospec=True, side_effect=TrellisTracker.forward) as forward:
        model.step(torch.Generator()).loss.backward()
        assert not forward.called
        with torch.no_grad():
            model.validate(torch.Generator())
        assert forward.called
    assert model.link.constellation.weights.grad.abs().min() > 0


@pytest.mark.parametrize("clipping", [{}, pytest.param(CLIPPED, marks=pytest.mark.long)])
def test_the_modem_and_the_bench_decode_with_the_equaliser_feedback_and_spreading(clipping, tiny):
    others = {"equaliser.method": "mmse", "receiver.iterations": 1, "code.spread": 3}
    waveform = train(tiny | STANDARD | TRELLIS | others | clipping)
    modem, rng = waveform.modem(), np.random.default_rng(0)
    sent = modem.transmit(bits := rng.integers(2, size=(14, modem.code_size[0])))
    turns = np.exp(1j * (2 + rng.normal(0, 0.004, len(sent)).cumsum()))
    noise = rng.normal(0, (modem.noise_variance(13) / 2) ** 0.5, (len(sent), 2)) @ [1, 1j]
    assert np.array_equal(modem.receive((sent + 0.3j * np.roll(sent, 8)) * turns + noise), bits)

    loop = np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)
    samples, rate_hz = Bench(snr_db=20, sample_rate_hz=7.86e9).record(loop[: len(loop) // 6], 15.72e9, 1)
    found = analyse(samples, waveform, sample_rate_hz=rate_hz)
    assert found["codewords"] > 50
    assert found["bler"] == 0


@pytest.mark.long
def test_220ghz_behind_it_fails_at_most_4_codewords_in_10_000(one_thread, rng):
    waveform = Waveform.load("220ghz")
    coded = CodedLink(Link.of(waveform, SYSTEM.settings_of(waveform, {"phase_tracking": "trellis"})), rng)
    failures = np.concatenate([coded.failures(11.5) for _ in range(150_000 // coded.codewords)])
    assert failures.mean() <= 4e-4, f"{failures.sum()} of {len(failures)}"


@pytest.mark.long
def test_a_waveform_that_is_trained_for_it_gains_by_it(tiny, one_thread):
    waveform = train(tiny | TRELLIS | {"frame.ptrs_groups": 1, "evaluation.errors": 50})
    other = evaluate(waveform, {"phase_tracking": "decision-directed"})
    assert evaluate(waveform)["required_ebn0_high_db"] < other["required_ebn0_low_db"]
