import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from transceiver.codes.nr import NrLdpc
from transceiver.codes.nr.block import LdpcCode
from transceiver.codes.settings import CodeSettings
from transceiver.core.errors import SettingError


def over_bpsk(code, ebn0_db, count, rng):
    bits = torch.randint(2, (50, code.k), generator=rng, dtype=torch.uint8)
    signs = (2.0 * code.encode(bits) - 1).repeat(count // 50, 1)
    variance = code.n / code.k / 2 / 10 ** (ebn0_db / 10)
    return bits.repeat(count // 50, 1), 2 / variance * (signs + variance**0.5 * torch.randn(signs.shape, generator=rng))


def bler(decoded, bits):
    return (decoded != bits).any(1).float().mean().item()


@settings(max_examples=25)
@given(st.floats(0.2, 0.92), st.integers(4, 1200), st.integers(1, 10))
def test_every_allowed_code_corrects_a_weak_wrong_bit(rate, symbols, bits_per_symbol):
    try:
        k, n = NrLdpc().sizes(
            CodeSettings.parse({"rate": rate, "length": symbols * bits_per_symbol}).asked(bits_per_symbol)
        )
    except SettingError:
        assume(False)
    code = LdpcCode(k, n, bits_per_symbol)
    bits = torch.randint(2, (3, k), generator=torch.Generator().manual_seed(k), dtype=torch.uint8)
    llrs = 20.0 * code.encode(bits) - 10
    llrs[:, 0] *= -0.05
    assert torch.equal(code.decode(llrs).bits, bits)


def test_a_long_code_of_rate_one_third_is_not_rounded_out_of_its_base_graph():
    assert NrLdpc().sizes(CodeSettings.parse({"rate": "1/3", "length": 25_000}).asked(5)) == (8334, 25_000)


def test_huge_llrs_do_not_overflow(rng):
    code = LdpcCode(200, 1000)
    bits, llrs = over_bpsk(code, 15, 50, rng)
    assert torch.equal(code.decode(llrs * 1e30).bits, bits)


@pytest.mark.slow
def test_it_fails_on_the_same_codewords_as_sionnas_50_iterations(rng):
    code = LdpcCode(3069, 4092)
    bits, llrs = over_bpsk(code, 2.15, 150, rng)
    peer = LDPC5GDecoder(LDPC5GEncoder(3069, 4092), num_iter=50)
    theirs, ours = ((decoded != bits).any(1) for decoded in (peer(llrs), code.decode(llrs).bits))
    assert 0.1 < theirs.float().mean() < 0.5
    assert (ours & ~theirs).sum() <= 2
    assert (ours == theirs).float().mean() > 0.9


@pytest.mark.parametrize(
    ("k", "count", "table"),
    [(512, 20_000, {1.0: 0.477, 1.5: 0.062, 2.0: 0.0028}), (6144, 1000, {1.0: 0.388, 1.1: 0.134, 1.2: 0.022})],
)
def test_12_layered_iterations_are_within_a_tenth_of_a_db_of_the_public_tables(k, count, table, rng):
    code = LdpcCode(k, 2 * k, iterations=12)  # the tables are for 20 flooding iterations
    for ebn0_db, expected in table.items():
        worse, better = (over_bpsk(code, ebn0_db + shift, count, rng) for shift in (-0.1, 0.1))
        assert bler(code.decode(better[1]).bits, better[0]) < expected < bler(code.decode(worse[1]).bits, worse[0]), (
            ebn0_db
        )
