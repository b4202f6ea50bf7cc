"""The modem with its code, and the decoder's feedback."""

import numpy as np
import pytest
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.nr.utils import generate_prng_seq

from transceiver import InputError, Waveform, evaluate, train
from transceiver.codes.nr.block import LdpcCode


def modem_of(name, **changes):
    waveform = Waveform.load(name)
    return waveform.model_copy(update={"settings": waveform.settings | changes}).modem()


def information(modem, codewords):
    return np.random.default_rng(0).integers(2, size=(codewords, modem.code_size[0]))


@pytest.mark.parametrize(("name", "codewords"), [("220ghz", 1), ("220ghz-peak", 6), ("120ghz-peak", 11)])
def test_as_many_codewords_come_back_as_were_sent(name, codewords):
    modem = modem_of(name)
    bits = information(modem, codewords)
    assert np.array_equal(modem.receive(modem.transmit(bits)), bits)
    assert torch.equal(modem.receive(modem.transmit(ones := torch.ones(bits.shape))), ones.byte())


def test_sionna_descrambles_and_decodes_what_is_transmitted():
    modem = modem_of("120ghz-peak")
    (k, n), bits = modem.code_size, information(modem, 2)
    llrs = modem.demodulate(modem.transmit(bits))[: 2 * n] * (1 - 2.0 * generate_prng_seq(2 * n, 1))
    decoder = LDPC5GDecoder(LDPC5GEncoder(k, n, num_bits_per_symbol=6), num_iter=10)
    assert np.array_equal(decoder(torch.tensor(llrs, dtype=torch.float32).view(2, n)), bits)


@pytest.mark.parametrize("bits", [[0, 1], np.zeros((2, 5)), np.full((1, 3069), 2), [[0], [0, 1]], np.zeros((0, 3069))])
def test_bits_of_another_shape_or_value_are_refused(bits):
    with pytest.raises(InputError, match=r"bits must|equally long"):
        modem_of("220ghz").transmit(bits)


def test_the_decoder_s_beliefs_are_in_the_order_of_the_bits_sent(rng):
    code = LdpcCode(300, 480, 6)
    coded = code.encode(torch.randint(2, (8, 300), generator=rng))
    llrs = 2 * (2 * coded - 1 + 0.5 * torch.randn(8, 480, generator=rng)) / 0.25
    llrs[0] = torch.randn(480, generator=rng)
    decoded = code.decode(llrs, soft=True)
    assert decoded.valid.tolist() == [False] + [True] * 7
    assert not torch.equal(llrs[1:] > 0, coded[1:] == 1)
    assert torch.equal(decoded.llrs[1:] > 0, coded[1:] == 1)


def test_feedback_mends_codewords_from_the_samples_alone_and_spoils_none():
    """The channel is made here, so the receiver can know nothing of it."""
    modem, rng = modem_of("220ghz-peak"), np.random.default_rng(1)
    bits = information(modem, 120)
    samples, variance = modem.transmit(bits), modem.noise_variance(10.5)
    phase = np.cumsum(rng.normal(scale=0.009, size=len(samples)))
    received = samples * np.exp(1j * phase) + rng.normal(scale=(variance / 2) ** 0.5, size=(len(samples), 2)) @ [1, 1j]
    without, with_feedback = (
        (modem_of("220ghz-peak", **{"receiver.iterations": rounds}).receive(received) != bits).any(1)
        for rounds in (0, 4)
    )
    assert without.sum() >= 10
    assert (without & ~with_feedback).sum() > without.sum() / 4
    assert not (with_feedback & ~without).any()


def test_feedback_mends_codewords_behind_an_equaliser_that_undoes_the_filters_own_echo(reference_modem):
    shipped, rng = Waveform.load("220ghz-peak"), np.random.default_rng(1)
    taps = shipped.arrays()["rx_taps"]
    settings = shipped.settings | {"equaliser.method": "mmse", "receiver.iterations": 4}
    waveform = shipped.model_copy(update={"settings": settings, "rx_taps": (taps + 0.3 * np.roll(taps, 4)).tolist()})
    modem, reference = waveform.modem(), reference_modem(waveform)
    samples, variance = modem.transmit(bits := information(modem, 24)), modem.noise_variance(9.8)
    phase = np.cumsum(rng.normal(scale=0.009, size=len(samples)))
    received = samples * np.exp(1j * phase) + rng.normal(scale=(variance / 2) ** 0.5, size=(len(samples), 2)) @ [1, 1j]
    right = (modem.receive(received) == bits).all(1)
    assert np.array_equal(reference.receive(received, variance)[1], right)
    assert reference.code.decode(reference.stages["descrambled_llrs"])[1].sum() + 3 <= right.sum()


@pytest.mark.slow
def test_feedback_lowers_what_a_standard_waveform_needs_and_is_spent_only_on_failures(tiny):
    settings = {"learn": "none", "demapper": "pnd-lpn", "carrier_ghz": 220, "evaluation.errors": 30}
    waveform = train(tiny | settings | {"frame.symbols": 2048})
    without, with_feedback = evaluate(waveform), evaluate(waveform, {"receiver.iterations": 3})
    assert with_feedback["required_ebn0_high_db"] < without["required_ebn0_low_db"]
    assert 1 < with_feedback["decodings_per_codeword"] < 1.3
