"""The codes of DVB-S2 and 802.15.3d, and the outer code, against the standards' own descriptions."""

import functools
import re
from fractions import Fraction
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import torch

from transceiver import Waveform
from transceiver.codes.bch import Bch
from transceiver.codes.codec import Decoded
from transceiver.export import export_files
from transceiver.exports import ARRAY_FORMATS
from transceiver.link.operating_point import bearable_loss
from transceiver.link.settings import SingleCarrierSettings
from transceiver.systems import find_system

# The information bits and the edges of each code, as github.com/xdsopl/LDPC states them beside the tables.
DVB_S2 = {
    64800: """1/4 16200 194399, 1/3 21600 215999, 2/5 25920 233279, 1/2 32400 226799, 3/5 38880 285119,
        2/3 43200 215999, 3/4 48600 226799, 4/5 51840 233279, 5/6 54000 237599, 8/9 57600 194399, 9/10 58320 194399,
        2/9 14400 201599, 13/45 18720 226079, 9/20 29160 249479, 11/20 35640 262439, 26/45 37440 273599,
        28/45 40320 244799, 23/36 41400 233999, 25/36 45000 257399, 13/18 46800 251999, 7/9 50400 259199,
        96/180 34560 266759, 100/180 36000 255599, 116/180 41760 270359, 124/180 44640 273239, 128/180 46080 271079,
        132/180 47520 272519, 154/180 55440 273239""",
    16200: """1/4 3240 48599, 1/3 5400 53999, 2/5 6480 58319, 1/2 7200 48599, 3/5 9720 71279, 2/3 10800 53999,
        3/4 11880 47519, 4/5 12600 44999, 5/6 13320 49319, 8/9 14400 48599, 11/45 3960 48959, 4/15 4320 58319,
        14/45 5040 55799, 7/15 7560 73079, 8/15 8640 75239, 26/45 9360 68399, 32/45 11520 60839""",
}
TABLES = [(n, rate, int(k), int(edges)) for n in DVB_S2 for rate, k, edges in map(str.split, DVB_S2[n].split(","))]

# EN 302 307-1, tables 6a and 6b: the powers of x in each factor of the BCH generator, but for the lowest and highest.
FACTORS = {
    16: """2 3 5, 1 4 5 6 8, 2 3 4 5 7 8 9 10 11, 2 4 6 9 11 12 14, 1 2 3 5 8 9 10 11 12, 2 4 5 7 8 9 10 12 13 14 15,
        2 5 6 8 9 10 11 13 15, 1 2 5 6 8 9 12 13 14, 5 7 9 10 11, 1 2 5 7 8 10 12 13 14, 2 3 5 9 11 12 13,
        1 5 6 7 9 11 12""",
    14: """1 3 5, 6 8 11, 1 2 6 9 10, 4 7 8 10 12, 2 4 6 8 9 11 13, 3 7 8 9 13, 2 5 6 7 10 11 13, 5 8 9 10 11,
        1 2 3 9 10, 3 6 9 11 12, 4 11 12, 1 2 3 5 6 7 8 10 13""",
}

IEEE_ROWS = """96 193 4, 34 320 135, 352 70 270, 104 306 287, 31 234 150, 159 364 91, 302 45 286, 126 239 371,
    17 158 272, 28 336 178, 214 60 369, 219 145 372, 7 245 173, 19 140 373, 6 238 363"""


def numbers(text):
    return [list(map(int, row.split())) for row in text.split(",")]


@functools.cache
def addresses():
    lines = resources.files("transceiver.codes.dvb_s2").joinpath("addresses.txt").read_text().splitlines()
    return dict(line.split(":") for line in lines if not line.startswith("#"))


def random_bits(words, k, rng):
    return torch.randint(2, (words, k), generator=rng, dtype=torch.uint8)


def test_every_table_is_tested_and_in_the_manual():
    assert set(addresses()) == {f"{n} {rate}" for n, rate, *_ in TABLES}
    manual = (Path(__file__).parents[2] / "docs/codes.md").read_text("utf-8")
    rows = re.findall(r"\| (64800|16200)(?:, from S2X)? \| (.*) \|", manual)
    listed = {(int(n), Fraction(rate)) for n, rates in rows for rate in rates.split(",")}
    assert listed == {(n, Fraction(rate)) for n, rate, *_ in TABLES}


@pytest.mark.parametrize(("n", "rate", "k", "edges"), TABLES)
def test_dvb_s2_encodes_as_the_standard_says_and_decodes_that(n, rate, k, edges, coded, rng):
    """Bit m of a group of 360 is added to the parity bits x + m q, for each x in its row. Then those accumulate."""
    code, q = coded(type="dvb-s2", length=n, rate=rate, outer="none"), (n - k) // 360
    bits, sums, ones = random_bits(1, k, rng), np.zeros(n - k, np.uint8), 2 * (n - k) - 1
    for group, row in zip(bits.numpy().reshape(-1, 360), numbers(addresses()[f"{n} {rate}"]), strict=True):
        assert len(set(row)) == len(row) >= 3
        for x in row:
            sums[(x + q * np.arange(360)) % (n - k)] ^= group
            ones += 360
    word = torch.cat([bits, torch.from_numpy(np.bitwise_xor.accumulate(sums))[None]], 1)
    assert (code.k, code.n, ones) == (k, n, edges)
    assert torch.equal(code.encode(bits), word)
    llrs = 8.0 * word - 4
    llrs[:, ::97] *= -0.5
    found = code.decode(llrs, soft=True)
    assert found.valid.all()
    assert torch.equal(found.llrs > 0, word.bool())


@pytest.mark.parametrize(("rate", "checks", "weights"), [("11/15", 384, {11, 12}), ("14/15", 96, {45})])
def test_802_15_3d_meets_the_standards_checks(rate, checks, weights, coded, rng):
    code, matrix = coded(type="802.15.3d", rate=rate), np.zeros((checks, 1440), np.float32)
    for column in range(1440):
        for row in numbers(IEEE_ROWS)[column % 15]:
            matrix[(96 * (row // 96) + (row - column // 15) % 96) % checks, column] = 1
    assert (set(matrix.sum(0)), set(matrix.sum(1))) == ({3}, weights)
    assert np.triu(matrix @ matrix.T, 1).max() == 1  # no cycle of four

    basis = []  # of the parity bits' columns, modulo 2
    for column in matrix[:, -checks:].T:
        rest = int.from_bytes(np.packbits(column > 0))
        for other in basis:
            rest = min(rest, rest ^ other)
        basis.append(rest)
    assert all(basis)

    words = code.encode(bits := random_bits(20, 1440 - checks, rng))
    assert torch.equal(words[:, : code.k], bits)
    assert not (words.numpy() @ matrix.T % 2).any()


@pytest.mark.parametrize(
    ("settings", "n"), [({"type": "802.15.3d"}, 1440), ({"type": "dvb-s2", "length": 16200}, 16200)]
)
def test_zeros_fill_the_last_symbol_and_the_decoder_knows_them(settings, n, coded, rng):
    code = coded(7, **settings)
    words = code.encode(bits := random_bits(2, code.k, rng))
    assert 0 == code.n % 7 < code.n - n < 7
    assert torch.equal(words, torch.nn.functional.pad(coded(**settings).encode(bits), (0, code.n - n)))
    llrs = 8.0 * words - 4
    llrs[:, n:] = 40
    found = code.decode(llrs, soft=True)
    assert torch.equal(found.bits, bits)
    assert torch.equal(found.llrs > 0, words.bool())


@pytest.mark.parametrize(
    ("rate", "efficiency"),
    [
        *{"1/4": 0.490243, "1/3": 0.656448, "2/5": 0.789412, "1/2": 0.988858, "3/5": 1.188304, "2/3": 1.322253}.items(),
        *{"3/4": 1.487473, "4/5": 1.587196, "5/6": 1.654663, "8/9": 1.766451, "9/10": 1.788612}.items(),
    ],
)
def test_dvb_s2_carries_as_many_bits_as_its_table_of_efficiencies_says(rate, efficiency):
    """Table 13 is for QPSK, with a header of 80 bits and one of 90 symbols."""
    k, n = SingleCarrierSettings.parse({"code.type": "dvb-s2", "code.rate": rate}).code_size
    assert (k - 80) / (n / 2 + 90) == pytest.approx(efficiency, abs=1e-6)


def test_training_aims_by_the_true_rate_of_a_short_code():
    """That of the one listed as 1/2 is 4/9."""
    short, normal = (
        bearable_loss(SingleCarrierSettings.parse({"code.type": "dvb-s2", "code.length": n, "code.rate": rate}))
        for n, rate in ((16200, "1/2"), (64800, "9/20"))
    )
    assert short == pytest.approx(normal, rel=0.02)


@pytest.mark.parametrize(
    ("n", "rate", "m", "t"),
    [(64800, "3/4", 16, 12), (64800, "2/3", 16, 10), (64800, "9/10", 16, 8), (16200, "3/4", 14, 12)],
)
def test_dvb_s2s_outer_code_has_the_published_generator(n, rate, m, t, coded, rng):
    generator = [1]
    for powers in numbers(FACTORS[m])[:t]:
        generator = np.convolve(generator, np.isin(np.arange(m, -1, -1), [0, *powers, m])) % 2
    code, divisor, remainder = coded(type="dvb-s2", length=n, rate=rate), int("".join(map(str, generator)), 2), 0
    word = code.encode(bits := random_bits(1, code.k, rng))[0, : code.k + m * t]
    for bit in word.tolist():
        remainder = min(2 * remainder + bit, (2 * remainder + bit) ^ divisor)
    assert torch.equal(word[: code.k], bits[0])
    assert remainder == 0


class Uncoded:
    """An inner code that corrects nothing."""

    def __init__(self, k, valid=False):
        self.k, self.n, self.valid = k, k, valid

    def encode(self, bits):
        return bits

    def decode(self, llrs, soft=False):
        return Decoded((llrs > 0).byte(), torch.full((len(llrs),), self.valid))


def with_errors(words, counts, rng):
    """As LLRs. The first and the last bit are the first to be wrong."""
    llrs, n = 2.0 * words - 1, words.shape[1]
    for row, count in zip(llrs, counts, strict=True):
        row[[n - 1, 0, *(1 + torch.randperm(n - 2, generator=rng)[:count]).tolist()][:count]] *= -1
    return llrs


@pytest.mark.parametrize("k", [4, 12, 31, 32, 127, 128, 300, 1023, 1056, 3069, 8191, 8448, 16384, 48600])
def test_the_outer_code_corrects_t_errors_and_no_more(k, rng):
    outer = Bch.around(k)
    code, t = outer.build(Uncoded(k)), outer.t
    assert code.k == k - outer.parity_bits
    assert t == 1 or outer.parity_bits <= 0.04 * k
    words = code.encode(bits := random_bits(t + 2, code.k, rng))
    found = code.decode(llrs := with_errors(words, range(t + 2), rng))
    assert torch.equal(found.bits[:-1], bits[:-1])
    assert not torch.equal(found.bits[-1], bits[-1])
    assert not found.valid[-1]

    reference = outer.numpy_form()(outer.exported(code), Uncoded(k))
    for errors, word in enumerate((llrs > 0).numpy()):
        reference.correct(word[::-1])
        assert np.array_equal(word[: code.k], found.bits[errors])


def test_a_word_that_meets_the_inner_checks_is_still_corrected_or_found_wrong(rng):
    code = Bch(m=14, t=12).build(Uncoded(11880, valid=True))
    words = code.encode(bits := random_bits(3, code.k, rng))
    found = code.decode(with_errors(words, [0, 12, 13], rng))
    assert found.valid.tolist() == (found.bits == bits).all(1).tolist() == [True, True, False]


def test_a_weak_outer_code_does_not_pass_noise_as_valid(rng):
    """With t = 3, one random word in 44 lies within t errors of a codeword."""
    code = Bch.around(1056).build(Uncoded(1056))
    assert code.decode(torch.randn(2000, 1056, generator=rng)).valid.sum() <= 1


def test_a_finished_waveform_takes_another_code_at_its_nearest_rate():
    waveform = Waveform.load("120ghz")
    system = find_system(waveform.system)
    for changes, sizes in ({"code.type": "802.15.3d"}, (1056, 1440)), ({"code.outer": "bch"}, (2949, 4092)):
        assert system.settings_of(waveform, changes).code_size == sizes


@pytest.mark.long
@pytest.mark.parametrize(
    "code",
    [
        {"code.type": "dvb-s2", "code.length": 16200},
        {"code.type": "802.15.3d", "code.rate": 11 / 15, "code.outer": "bch"},
    ],
    ids=["dvb-s2", "802.15.3d"],
)
def test_feedback_mends_the_same_spread_codewords_in_both_modems_and_the_export_names_the_code(code, reference_modem):
    waveform = Waveform.load("220ghz-peak")
    waveform = waveform.model_copy(update={"settings": waveform.settings | code | {"code.spread": 3}})
    modem, reference, rng = waveform.modem(), reference_modem(waveform), np.random.default_rng(0)
    sent, variance = modem.transmit(bits := rng.integers(2, size=(12, modem.code_size[0]))), modem.noise_variance(10)
    noise = rng.normal(scale=(variance / 2) ** 0.5, size=(len(sent), 2)) @ [1, 1j]
    received = (sent + noise) * np.exp(1j * np.cumsum(rng.normal(scale=0.01, size=len(sent))))
    found, valid = reference.receive(received, variance)
    assert reference.code.decode(reference.stages["descrambled_llrs"])[1].sum() < valid.sum()
    assert np.array_equal((found == bits).all(1), valid)
    assert np.array_equal(modem.decode(received, variance).valid, valid)

    files = export_files(waveform, ["json", *ARRAY_FORMATS, "sigmf", "gnuradio", "reference"])
    assert f"BCH, (k, n) = ({modem.code_size[0]}, " in " ".join(files["README.txt"].decode().split())
    assert Waveform.from_json(files["waveform.json"].decode()).modem().code_size == modem.code_size
