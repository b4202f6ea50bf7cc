"""Codewords whose symbols are interleaved, in both modems and on the bench."""

import io
import re
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from examples.bench.emulate import Bench
from transceiver import InputError, analyse, evaluate, train
from transceiver.bench.scoring import GroupTally
from transceiver.export import export_files
from transceiver.link.costs import multiplications
from transceiver.link.exports.reference_modem import gold_sequence
from transceiver.link.link import Link
from transceiver.measure.tally import Tally
from transceiver.systems import find_system

pytestmark = pytest.mark.filterwarnings("ignore:The pilots do not match")

STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "constellation": "qam", "demapper": "aod"}
RATE_HZ = 4 * 3.93e9
BLOCK = 4 * (512 + 32)  # samples; its 480 data symbols hold 3.75 codewords


def changed(waveform, **changes):
    return waveform.model_copy(update={"settings": waveform.settings | changes})


def spread(waveform, codewords):
    return changed(waveform, **{"code.spread": codewords})


def information(modem, codewords):
    return np.random.default_rng(0).integers(2, size=(codewords, modem.code_size[0]))


def noisy(samples, variance):
    return samples + np.random.default_rng(1).normal(scale=(variance / 2) ** 0.5, size=(len(samples), 2)) @ [1, 1j]


@pytest.fixture(scope="module")
def plain(tiny):
    return train(tiny | STANDARD)


@pytest.fixture(scope="module")
def modems(plain, reference_modem):
    return spread(plain, 8).modem(), reference_modem(spread(plain, 8))


def test_the_codewords_of_a_group_take_turns_and_the_filler_stays(plain, modems):
    bits = information(modems[0], 11)
    unspread, sent = (
        (modem.demodulate(modem.transmit(bits), 0.01) > 0).reshape(-1, 4) for modem in (plain.modem(), modems[0])
    )
    for codeword, labels in enumerate(unspread[: 11 * 128].reshape(11, 128, 4)):
        in_turn = sent[codeword : 8 * 128 : 8] if codeword < 8 else sent[8 * 128 + codeword - 8 : 11 * 128 : 3]
        assert np.array_equal(in_turn, labels)
    assert np.array_equal(sent[11 * 128 :], unspread[11 * 128 :])


@pytest.mark.parametrize("codewords", [1, 2, 7, 8, 9, 15, 16, 17])
def test_any_number_comes_back_from_both_modems(codewords, modems):
    (modem, reference), bits = modems, information(modems[0], codewords)
    np.testing.assert_allclose(reference.transmit(bits), sent := modem.transmit(bits), atol=1e-4)
    received = noisy(np.pad(sent, (0, BLOCK * (codewords % 2))), variance := modem.noise_variance(10))
    for found, valid in modem.decode(received, variance), reference.receive(received, variance):
        assert np.array_equal(found, bits)
        assert valid.all()


def test_spreading_rescues_a_burst_that_kills_an_unspread_codeword(plain, modems):
    bits, failed = information(modems[0], 16), []
    for modem in plain.modem(), modems[0]:
        received = noisy(modem.transmit(bits), variance := modem.noise_variance(12))
        received[BLOCK + 820 : BLOCK + 916] = 0  # 24 symbols, of a codeword's 128
        failed.append((modem.receive(received, variance) != bits).any(1).sum())
    assert failed[0] > failed[1] == 0


def test_a_spoilt_filler_does_not_lose_the_last_group(modems):
    (modem, reference), bits = modems, information(modems[0], 5)
    received = modem.transmit(bits)
    received[BLOCK + 4 * (32 + 200) :] *= -1  # the last codeword ends at symbol 171 of this block
    assert np.array_equal(modem.receive(received, 0.05), bits)
    assert np.array_equal(reference.receive(received, 0.05)[0], bits)


def test_a_last_codeword_that_fails_is_not_dropped(modems):
    (modem, reference), bits = modems, information(modems[0], 9)
    received = modem.transmit(bits)
    received[2 * BLOCK + 4 * (32 + 90) : 2 * BLOCK + 4 * (32 + 190)] = 0
    assert modem.decode(received, 0.05).valid.tolist() == [True] * 8 + [False]
    assert reference.receive(received, 0.05)[1].tolist() == [True] * 8 + [False]


def test_a_last_group_that_resembles_the_filler_is_not_taken_for_it(modems):
    (modem, reference), bits = modems, information(modems[0], 11)
    (k, n), code = modem.code_size, reference.code
    words = np.zeros((11, code.size), int)
    words[:, code.interleaved] = (
        gold_sequence(11 * n, 1).reshape(11, n) ^ gold_sequence(11 * n, 2)[reference.places(11)]
    )
    bits[8:] = words[8:, :k]
    assert np.array_equal(modem.receive(sent := modem.transmit(bits), 0.05), bits)
    assert np.array_equal(reference.receive(sent, 0.05)[0], bits)


def test_both_modems_mend_the_same_codewords_with_feedback_and_the_equaliser(plain, reference_modem):
    settings = {"equaliser.method": "mmse", "equaliser.interval": 2, "receiver.iterations": 2, "code.iterations": 50}
    waveform = changed(spread(plain, 6), **settings)
    modem, reference = waveform.modem(), reference_modem(waveform)
    sent, variance = modem.transmit(bits := information(modem, 27)), modem.noise_variance(8.2)
    phase = np.cumsum(np.random.default_rng(2).normal(scale=0.01, size=len(sent)))
    received = noisy((sent + 0.3j * np.roll(sent, 8)) * np.exp(1j * phase), variance)
    found, valid = reference.receive(received, variance)
    assert reference.code.decode(reference.stages["descrambled_llrs"])[1].sum() < valid.sum()
    assert np.array_equal((found == bits).all(1), valid)
    assert np.array_equal(modem.decode(received, variance).valid, valid)


def test_the_export_specifies_it_and_has_its_test_vector(plain):
    files = export_files(spread(plain, 8), ["json", "reference"])
    scrambled, sent = (
        np.loadtxt(io.BytesIO(files[f"test_vector/stages/{name}_bits.csv"]), skiprows=1).reshape(-1, 4)
        for name in ("04_scrambled", "05_spread")
    )
    assert b"in groups of 8" in files["README.txt"]
    assert b"Spreading" not in export_files(plain, ["json"])["README.txt"]
    assert np.array_equal(sent[3 : 8 * 128 : 8], scrambled[3 * 128 : 4 * 128])
    assert np.array_equal(sent[8 * 128 + 1 : 10 * 128 : 2], scrambled[9 * 128 : 10 * 128])


def recorded(waveform):
    """One frame, at 2 samples a symbol."""
    loop = np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)
    return Bench(sample_rate_hz=RATE_HZ / 2, snr_db=25).record(loop[: len(loop) // 6], RATE_HZ, 1)


@pytest.mark.slow
def test_on_the_bench_it_rescues_a_burst_and_a_group_counts_as_one_codeword(plain):
    found = {}
    for codewords in 1, 24:
        samples, rate_hz = recorded(waveform := spread(plain, codewords))
        samples[45_000:45_050] = 0
        found[codewords] = analyse(samples, waveform, sample_rate_hz=rate_hz)
    assert found[1]["codeword_errors"] > found[24]["codeword_errors"] == 0
    assert found[24]["codewords"] == 4 * 24
    # Four groups without an error are likely enough even if three in ten fail.
    assert 0.3 < found[24]["bler_high"] < 0.6
    assert found[24]["meets_target"] is None
    with pytest.raises(InputError, match="none of this waveform's preambles"):
        analyse(samples, plain, sample_rate_hz=rate_hz)


@pytest.mark.long
@pytest.mark.parametrize("codewords", [1, 3])
@pytest.mark.parametrize(
    "code",
    [{"code.type": "dvb-s2"}, {"code.type": "802.15.3d"}, {"code.outer": "bch"}],
    ids=["dvb-s2", "802.15.3d", "bch"],
)
def test_each_code_passes_both_modems_and_the_bench(code, codewords, reference_modem):
    waveform = train(STANDARD | code | {"bits_per_symbol": 4, "code.spread": codewords})
    modem, reference = waveform.modem(), reference_modem(waveform)
    np.testing.assert_allclose(
        reference.transmit(bits := information(modem, 5)), sent := modem.transmit(bits), atol=1e-4
    )
    received = noisy(sent, variance := modem.noise_variance(12))
    assert np.array_equal(modem.receive(received, variance), bits)
    assert np.array_equal(reference.receive(received, variance)[0], bits)
    samples, rate_hz = recorded(waveform)
    found = analyse(samples, waveform, sample_rate_hz=rate_hz)
    assert (found["frames"], found["codewords"] % codewords, found["codeword_errors"]) == (1, 0, 0)


def test_feedback_costs_more_since_a_failed_codeword_lies_in_more_blocks(plain):
    """One in 200 fails. Alone it lies in 1 + 128/480 blocks on average, and in a group of 15 in at most 5."""

    def cost(codewords, decodings):
        waveform = changed(spread(plain, codewords), **{"receiver.iterations": 1})
        link = Link.of(waveform, find_system("single-carrier").settings_of(waveform, {}))
        return multiplications(link, {"decodings_per_codeword": decodings})["decoder_feedback"]

    for codewords, blocks in (1, 1 + 128 / 480), (15, 5):
        assert cost(codewords, 1.005) == pytest.approx(cost(codewords, 2.0) * 0.005 * 3.75 * blocks, abs=1)


def test_a_spread_that_no_test_signal_holds_is_refused_with_the_most_that_fits(plain):
    waveform = changed(plain, **{"code.spread": 9000, "evaluation.max_codewords": 10**6})
    with pytest.raises(InputError, match=r"code.spread is 9000, .* hold a spread of 7192\b"):
        export_files(waveform, ["awg"])


@pytest.mark.parametrize("alone", [0, 0.5], ids=["whole groups", "half of the failures alone"])
@pytest.mark.parametrize(("on_the_bench", "groups"), [(False, 400), (True, 400), (True, 20)])
def test_the_interval_covers_the_truth_when_codewords_fail_together(on_the_bench, groups, alone):
    """In 20 groups, as in a short recording, there is often no failure to show how they bunch."""
    rng, bler, covered = np.random.default_rng(0), 0.05, 0
    for _ in range(200):
        tally = GroupTally(2 * 24 - 1, spread=24) if on_the_bench else Tally(2 * 24 - 1)
        failed = (rng.random((groups, 1)) < bler * (1 - alone)) | (rng.random((groups, 24)) < bler * alone)
        for batch in failed.reshape(10, -1):
            tally.add(batch)
        covered += tally.interval[0] <= bler <= tally.interval[1]
    assert covered >= 0.9 * 200


def test_a_spread_beyond_the_codeword_limit_is_refused_with_the_most_that_fits(plain):
    with pytest.raises(InputError, match=r"code.spread is 51, but the most that fits is 50\b"):
        evaluate(plain, {"code.spread": 51, "evaluation.max_codewords": 5000})
    system = find_system("single-carrier")
    settings = system.settings_of(waveform := spread(plain, 500), {})
    assert system.settings_of(waveform, system.rough_care(settings)).code.spread == 500


def test_a_spread_beyond_the_memory_is_refused_with_the_most_that_fits(plain, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=0.6 * 2**30))
    with pytest.raises(InputError, match=r"code.spread is 2000, but the most that fits .* 0.6 GiB") as refusal:
        evaluate(plain, changes := {"code.spread": 2000, "code.length": 4096})
    most, system = int(re.findall(r"\d+", str(refusal.value))[-1]), find_system("single-carrier")
    fitting, beyond = (system.settings_of(plain, changes | {"code.spread": one}) for one in (most, most + 1))
    assert system.memory_gib(fitting) <= 0.6 < system.memory_gib(beyond)
