import numpy as np
import pytest
import torch
from scipy.special import erfc

from transceiver import InputError, Waveform, evaluate, train
from transceiver.link.coded_link import CodedLink
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import Demapper
from transceiver.receiver.demappers.neural.table import TabulatedBlock
from transceiver.systems import find_system

IDEAL = {"phase_noise.tx": "none", "phase_noise.rx": "none"}

DEMAPPERS = [part.name for part in SingleCarrierSettings.known_parts(Demapper)]


def link_of(settings):
    return Link.standard(SingleCarrierSettings.parse(settings)).requires_grad_(False)


@pytest.mark.parametrize(
    ("carrier", "sampled_at", "variance"),
    [
        (120, "oversampled", 4.7e-3),
        (220, "oversampled", 1.5e-2),
        (120, "symbol-rate", 3.2e-3),
        (220, "symbol-rate", 1.08e-2),
    ],
)
def test_the_phase_variance_left_after_ptrs_is_the_reference(carrier, sampled_at, variance, rng):
    link = link_of({"carrier_ghz": carrier, "phase_noise.sampled_at": sampled_at})
    labels = link.random_labels(64, rng)
    sent, received = (
        link.constellation.map(labels),
        link(labels, torch.zeros(64), rng).data,
    )
    # Weighted by power, since noise from neighbouring symbols swamps the angle of the inner points.
    assert ((received / sent).angle() * sent.abs()).square().mean() == pytest.approx(variance, rel=0.06)


def test_qpsk_on_awgn_has_the_textbook_bit_error_rate(rng):
    many_pilots = {"frame.ptrs_groups": 2, "frame.ptrs_symbols": 512}
    link = link_of(IDEAL | many_pilots | {"bits_per_symbol": 2, "constellation": "qam", "demapper": "aod"})
    labels = link.random_labels(64, rng)
    llrs = link.receiver.demap(link(labels, link.noise_variance(torch.full((64,), 6.0)), rng))
    per_coded_bit = 10**0.6 * 0.75 * (4096 - 1024) / (4096 + 288)
    errors = ((llrs > 0) != link.constellation.bits[labels]).float().mean()
    assert errors == pytest.approx(erfc(per_coded_bit**0.5) / 2, rel=0.04)


@pytest.mark.parametrize(
    ("settings", "table"),
    [
        ({"demapper": "pnd-lpn"}, {10.2: 0.121, 10.6: 0.029}),
        pytest.param({"demapper": "aod"}, {10.2: 0.238, 10.6: 0.109, 11: 0.038}, marks=pytest.mark.slow),
        ({"demapper": "pnd-hsnr", "carrier_ghz": 220}, {12: 0.374, 13: 0.043}),
        pytest.param(
            {"demapper": "pnd-hsnr", "carrier_ghz": 220, "constellation": "qam"},
            {12: 0.77, 13: 0.156},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"demapper": "pnd-hsnr", "carrier_ghz": 220, "likelihood": "published"},
            {12: 0.794, 13: 0.285, 14: 0.082},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_baselines_have_the_reference_bler(settings, table, rng):
    coded = CodedLink(link_of(settings), rng)

    def bler(ebn0_db):
        failures = []
        while np.sum(failures) < 60:
            failures.append(coded.failures(ebn0_db))
        return np.mean(failures)

    for ebn0_db, expected in table.items():  # the reference is good to 0.15 dB and a factor of 1.5
        assert bler(ebn0_db + 0.15) / 1.5 < expected < bler(ebn0_db - 0.15) * 1.5, ebn0_db


@pytest.mark.parametrize("name", ["120ghz", "220ghz-low-papr"])
@torch.no_grad()
def test_a_table_demaps_as_its_network_does(name, rng):
    waveform = Waveform.load(name)
    link = Link.of(waveform, find_system(waveform.system).settings_of(waveform, {}))
    table, labels = TabulatedBlock(link.receiver.demapper, link.constellation), link.random_labels(8, rng)
    variance = link.noise_variance(torch.full((8,), waveform.measured["required_ebn0_db"]))
    received = link(labels, variance, rng)
    losses = [float(one.loss(received, link.constellation, labels)) for one in (table, link.receiver.demapper)]
    assert losses[0] == pytest.approx(losses[1], abs=1e-4)  # which is a thousandth of a dB
    far = received._replace(data=3 * received.data)
    found, expected = (one(far, link.constellation) for one in (table, link.receiver.demapper))
    assert (found - expected).square().mean().sqrt() < 1 / 64  # half of the decoder's step


def test_sorting_the_bits_strengthens_apsk_and_leaves_qam_alone(rng):
    apsk, qam = (link_of({"demapper": "pnd-lpn", "constellation": name}) for name in ("apsk", "qam"))
    points, errors = qam.constellation.points, []
    qam.sort_bits(10.3, rng)
    assert torch.equal(qam.constellation.points, points)
    for _ in range(2):
        coded = CodedLink(apsk, rng)
        errors.append(sum(coded.failures(10.2).sum() for _ in range(20)))
        apsk.sort_bits(10.3, rng)
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    "demapper", [pytest.param(name, marks=[pytest.mark.slow] * (name != "nnd")) for name in DEMAPPERS]
)
def test_training_meets_limits_that_the_start_breaks(demapper, tiny):
    settings = tiny | {"demapper": demapper, "papr_limit_db": 4.5, "aclr_limit_db": -45, "training.steps": 200}
    start = evaluate(train(settings | {"learn": "none", "demapper": "aod"}))
    assert "PAPR is" in start["reason"]
    assert start["papr_margin_db"] < -0.5
    result = evaluate(train(settings), {"seed": 7})
    assert result["feasible"]
    assert 4.3 < result["papr_db"] <= 4.5
    assert result["aclr_db"] <= -45


@pytest.mark.slow
def test_an_impossible_limit_is_reported_with_its_margin(tiny):
    result = evaluate(train(tiny | {"demapper": "aod", "learn": "constellation", "papr_limit_db": 1}))
    assert result["feasible"] is False
    assert result["papr_margin_db"] == pytest.approx(1 - result["papr_db"])
    assert "over its limit of 1 dB" in result["reason"]


@pytest.mark.parametrize(
    ("learn", "moved"), [("constellation", {"constellation"}), ("filters", {"tx_taps", "rx_taps"}), ("none", set())]
)
def test_only_what_is_to_be_learned_moves(learn, moved, tiny):
    settings = tiny | {"training.steps": 20, "papr_limit_db": None, "aclr_limit_db": None}
    start, end = link_of(settings).contents(), train(settings | {"learn": learn}).model_dump()
    start["constellation"], end["constellation"] = (np.sort(np.round(x["constellation"], 5), 0) for x in (start, end))
    assert {key for key in ("constellation", "tx_taps", "rx_taps") if not np.array_equal(start[key], end[key])} == moved


@pytest.mark.slow
def test_the_papers_schedule_lowers_the_papr_too(tiny):
    settings = tiny | {"demapper": "aod", "papr_limit_db": 4.5, "training.schedule": "paper", "training.steps": 60}
    start, end = (evaluate(train(settings | {"learn": learn}))["papr_db"] for learn in ("none", "all"))
    assert end < start - 0.2


def test_a_bare_file_may_have_any_scale_delay_and_phase(tiny):
    standard = link_of(tiny).contents()
    turned = [[0, 5 * tap] for tap in [0, 0, 0, *standard["rx_taps"]]]
    bare = Waveform(
        constellation=(3 * np.array(standard["constellation"])).tolist(), tx_taps=standard["tx_taps"], rx_taps=turned
    )
    settings = {key: value for key, value in tiny.items() if key.startswith(("frame", "code"))} | {
        "evaluation.errors": 50
    }
    expected = evaluate(train(tiny | {"learn": "none", "demapper": "pnd-hsnr"}), settings)
    result = evaluate(bare, settings)
    assert result["feasible"]
    assert result["required_ebn0_db"] == pytest.approx(expected["required_ebn0_db"], abs=0.2)
    assert result["papr_db"] == pytest.approx(expected["papr_db"], abs=0.02)
    with pytest.raises(InputError, match="no demapper_weights"):
        evaluate(bare, {"demapper": "nnd"})
    with pytest.raises(InputError, match="built into the waveform"):
        evaluate(bare, {"bits_per_symbol": 6})


def test_the_score_ignores_how_it_was_trained_and_counts_broken_limits(tiny):
    def score(changes):
        settings = SingleCarrierSettings.parse(tiny | {"demapper": "aod", "papr_limit_db": None} | changes)
        return find_system("single-carrier").trainer(settings, "cpu").model.score()

    free = score({})
    assert score({"seed": 1, "training.ebn0_db": 20}) == free
    measured = evaluate(train(tiny | {"demapper": "aod", "learn": "none"}))
    assert score({"papr_limit_db": 4}) - free == pytest.approx(2 * (measured["papr_db"] - 4), abs=0.4)
    assert score({"min_peak_se": 3}) - free == pytest.approx(6 * (3 - measured["peak_se"]))


def test_the_bler_is_given_at_a_chosen_ebn0_and_a_low_se_is_not_feasible(tiny):
    waveform = train(tiny | {"demapper": "aod", "learn": "none"})
    result = evaluate(waveform, {"evaluation.at_ebn0_db": 6.3, "evaluation.errors": 100, "min_peak_se": 3})
    coded = CodedLink(Link.of(waveform, SingleCarrierSettings.parse(waveform.settings)), torch.Generator())
    assert result["bler_low"] < np.mean([coded.failures(6.3) for _ in range(20)]) < result["bler_high"]
    assert result["se"] == pytest.approx(result["peak_se"] * (1 - result["bler"]))
    assert result["reason"] == f"peak SE is {3 - result['peak_se']:.3g} under its limit of 3"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bits", "rate", "length"),
    [(1, 0.2, 1000), (2, 948 / 1024, 9000), (3, 0.5, 60), (5, 1 / 3, 25_000), (7, 0.75, 1001), (10, 0.5, 2000)],
)
def test_any_order_and_code_trains_and_stays_above_shannons_limit(bits, rate, length, tiny):
    sizes = {"bits_per_symbol": bits, "code.rate": rate, "code.length": length, "carrier_ghz": 28}
    pilots = {"frame.ptrs_groups": 2, "frame.ptrs_symbols": 16}  # groups of 4 drown at the SNR of rate 1/5
    found = evaluate(train(tiny | sizes | pilots | {"demapper": "aod", "papr_limit_db": 7}))
    least_db = 10 * np.log10((2 ** (bits * rate) - 1) / (bits * rate))
    assert found["feasible"]
    assert least_db < found["required_ebn0_db"] < least_db + 6


@pytest.mark.parametrize(
    ("oscillator", "demappers"), [("none", {"aod"}), ({"linewidth_hz": 2e5}, {"pnd-lpn", "pnd-hsnr"})]
)
@pytest.mark.slow
def test_the_best_analytic_demapper_spends_pilots_only_where_there_is_phase_noise(oscillator, demappers):
    choices = {"constellation": "best-standard", "demapper": "best-analytic", "learn": "none"}
    choices |= {"frame.ptrs_symbols": 16, "frame.residual_pilots": 8}  # with few pilots, tracking adds phase noise
    chosen = train(choices | {"phase_noise.tx": oscillator, "phase_noise.rx": "none"}).settings
    assert (chosen["demapper"] in demappers, chosen["constellation"] in ("apsk", "qam")) == (True, True)


@pytest.mark.slow
def test_errors_counted_per_block_are_those_of_its_codewords_together(tiny):
    """With white noise alone codewords fail independently, and a block here holds four."""
    quiet = {"phase_noise.tx": "none", "phase_noise.rx": "none", "frame.ptrs_symbols": 16, "code.length": 384}
    waveform = train(tiny | quiet | {"learn": "none", "demapper": "aod", "constellation": "qam"})
    care = {"evaluation.at_ebn0_db": 7.4, "evaluation.errors": 200, "evaluation.max_codewords": 20_000}
    codeword, block = (evaluate(waveform, care | {"evaluation.errors_per": per}) for per in ("codeword", "block"))
    assert 0.02 < codeword["bler"] < 0.4
    assert block["bler"] == pytest.approx(1 - (1 - codeword["bler"]) ** 4, rel=0.25)


@pytest.mark.slow
def test_a_few_lost_blocks_do_not_decide_the_fair_baselines_points():
    """Here cross entropy prefers QAM, which with a neural demapper needs 0.6 dB more than APSK."""
    values = {"carrier_ghz": 220, "phase_noise.sampled_at": "symbol-rate", "likelihood": "published"}
    system = find_system("single-carrier")
    fair = system.baselines(system.settings.parse(values))[0]
    assert system.trainer(fair, "cpu").model.settings.constellation == "apsk"
