"""Both modems give back as many codewords as were sent, and say which are valid."""

import numpy as np
import pytest
import torch

from transceiver import Waveform, train
from transceiver.link.exports.reference_modem import gold_sequence

pytestmark = pytest.mark.filterwarnings("ignore:The pilots do not match")

STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "constellation": "qam", "demapper": "aod"}
SHORT = {"bits_per_symbol": 2, "code.rate": 1 / 3, "code.length": 128}
DENSE = {"bits_per_symbol": 8, "code.rate": 0.2}
STAGES = {"equaliser.method": "mmse", "phase_tracking": "decision-directed", "receiver.iterations": 1}


@pytest.fixture(scope="module")
def modems(reference_modem):
    return lambda waveform: (waveform.modem(), reference_modem(waveform))


def noisy(samples, variance):
    return samples + np.random.default_rng(1).normal(scale=(variance / 2) ** 0.5, size=(len(samples), 2)) @ [1, 1j]


def information(modem, codewords):
    return np.random.default_rng(0).integers(2, size=(codewords, modem.code_size[0]))


@pytest.fixture(scope="module")
def short(modems):
    return modems(train(STANDARD | SHORT))


@pytest.mark.parametrize(
    ("design", "ebn0_db"),
    [(DENSE, 4.5), (SHORT, 3), (DENSE | STAGES | {"frame.symbols": 1024, "code.length": 800}, 6)],
    ids=["256 points", "128 bits", "every stage"],
)
def test_two_codewords_come_back_as_two_where_many_bits_are_wrong(design, ebn0_db, modems):
    modem, reference = modems(train(STANDARD | design))
    bits, variance = information(modem, 2), modem.noise_variance(ebn0_db)
    received = noisy(modem.transmit(bits), variance)
    assert np.array_equal(modem.receive(received, variance), bits)
    assert np.array_equal(reference.receive(received, variance)[0], bits)


@pytest.mark.parametrize("codewords", [1, 4, 5, 6])
def test_the_count_holds_in_noise_that_the_demapper_was_not_trained_for(codewords):
    modem = Waveform.load("220ghz").modem()
    decoded = modem.decode(noisy(modem.transmit(information(modem, codewords)), modem.noise_variance(0)))
    assert decoded.valid.tolist() == [False] * codewords


@pytest.mark.parametrize("codewords", [3, 61, 62, 63])
def test_decode_says_which_codewords_failed(codewords, short):
    (modem, reference), bits = short, information(short[0], codewords)
    received = noisy(modem.transmit(bits), variance := modem.noise_variance(8))
    received[1250:1420] *= -1  # most of the first codeword
    decoded = modem.decode(received, variance)
    assert decoded.valid.tolist() == (decoded.bits == bits).all(1).tolist() == [False] + [True] * (codewords - 1)
    assert np.array_equal(decoded.bits, modem.receive(received, variance))
    assert np.array_equal(decoded.valid, reference.receive(received, variance)[1])
    assert torch.equal(modem.decode(torch.from_numpy(received), variance).valid, torch.from_numpy(decoded.valid))


def test_silence_adds_no_codeword_and_is_no_valid_one(short):
    (modem, reference), bits = short, information(short[0], 2)
    padded = np.pad(modem.transmit(bits), (0, 40_000))
    assert np.array_equal(modem.receive(padded, 0.1), bits)
    assert np.array_equal(reference.receive(padded, 0.1)[0], bits)
    assert not modem.decode(0 * padded, 0.1).valid.any()
    assert not reference.receive(0 * padded, 0.1)[1].any()


def test_data_that_resemble_the_filler_are_not_taken_for_it(modems):
    modem, reference = modems(Waveform.load("220ghz"))
    (k, n), code = modem.code_size, reference.code
    word = np.zeros(code.size, int)
    word[code.interleaved] = (gold_sequence(2 * n, 1) ^ gold_sequence(2 * n, 2))[n:]
    bits = np.stack([information(modem, 1)[0], word[:k]])
    assert np.array_equal(modem.receive(sent := modem.transmit(bits)), bits)
    assert np.array_equal(reference.receive(sent)[0], bits)
