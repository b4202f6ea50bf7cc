"""A tracker and a code of one's own, from the example, through the doors that users take."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from transceiver import InputError, Waveform, analyse, evaluate, train
from transceiver.export import export_files
from transceiver.parts.source import Source

EXAMPLE = Path(__file__).parents[2] / "examples/own_parts"
STANDARD = {"learn": "none", "constellation": "qam", "papr_limit_db": None, "aclr_limit_db": None, "demapper": "aod"}
OWN = {"phase_tracking": "blind-search", "code.type": "product", "code.length": None}


@pytest.fixture
def design(tiny, forget_plugins):
    for name in ("blind_search.py", "product_code.py"):
        Source.read(EXAMPLE / name).load()
    return tiny | STANDARD | OWN


@pytest.fixture
def example(sweep, forget_plugins):
    shutil.copytree(EXAMPLE, ".", dirs_exist_ok=True)


def test_the_modem_has_both_and_feedback_works_with_the_code(design):
    waveform = Waveform.from_json(train(design | {"receiver.iterations": 1}).to_json())
    modem, rng = waveform.modem(), np.random.default_rng(0)
    assert (modem.code_size, waveform.settings["code.rate"]) == ((121, 144), 121 / 144)
    sent, variance = modem.transmit(bits := rng.integers(2, size=(31, 121))), modem.noise_variance(13)
    received = sent + rng.normal(scale=(variance / 2) ** 0.5, size=(len(sent), 2)) @ [1, 1j]
    decoded = modem.decode(received, variance)
    assert np.array_equal(decoded.bits, bits)
    assert decoded.valid.all()
    with pytest.warns(UserWarning, match="pilots do not match"):
        assert not modem.decode(rng.permutation(received), variance).valid.all()


def test_the_code_s_error_rate_is_that_of_its_nearest_codewords(design):
    """On QPSK without phase noise. They are the rectangles, at a distance of 4."""
    quiet = {"phase_tracking": "ptrs", "phase_noise.tx": "none", "phase_noise.rx": "none", "bits_per_symbol": 2}
    row = evaluate(train(design | quiet | {"frame.ptrs_symbols": 32, "evaluation.errors": 100}))
    union_bound = 66**2 * norm.sf((4 * 10 ** (row["required_snr_db"] / 10)) ** 0.5)
    assert 0.003 < union_bound < 0.015


def test_the_tracker_helps_where_the_pilots_are_few(design):
    waveform = train(
        design | {"carrier_ghz": 220, "symbol_rate_ghz": 1, "frame.ptrs_groups": 4, "evaluation.errors": 40}
    )
    tracked, untracked = evaluate(waveform), evaluate(waveform, {"phase_tracking": "ptrs"})
    assert tracked["required_ebn0_high_db"] < untracked["required_ebn0_low_db"]


def test_the_bench_decodes_them(design, tmp_path):
    waveform = train(design)
    samples = np.frombuffer(export_files(waveform, ["awg"])["awg.sigmf-data"], np.complex64)[:200_000]
    np.save(tmp_path / "a.npy", samples + np.random.default_rng(0).normal(scale=0.01, size=(len(samples), 2)) @ [1, 1j])
    found = analyse(tmp_path / "a.npy", waveform, sample_rate_hz=4 * 3.93e9)
    assert (found["codewords"] > 400, found["codeword_errors"]) == (True, 0)


def test_exports_name_them_or_refuse(design):
    waveform = train(design)
    text = export_files(waveform, None)["README.txt"].decode()
    assert all(f"{line}, from a plug-in" in text for line in ("Code      product", "Refiner   blind-search"))
    with pytest.raises(InputError, match="cannot hold product, blind-search"):
        export_files(waveform, ["reference"])


def test_a_shipped_waveform_is_measured_with_them(example, sweep):
    changes = ["phase_tracking=Blind_Search", "code.type=product", "evaluation.errors=5"]
    result = sweep("evaluate", "120ghz", "--json", *(f"--set={change}" for change in changes))
    row = json.loads(result.stdout)
    assert (row["phase_tracking"], row["code.rate"]) == ("blind-search", 121 / 144)
    assert 12 < row["required_ebn0_db"] < 17


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("code.rate=3/4", "has 121 bits in 144, but code.rate is 0.75"),
        ("code.length=512", "has 121 bits in 144, but code.length is 512"),
        ("product.side=7", "has 36 bits in 49, but a codeword fills whole symbols of 4 bits"),
        ("code.type=prodcut", "Did you mean product?"),
        ("phase_tracking=blind", "blind-search"),
    ],
)
def test_what_does_not_fit_is_refused_before_any_work(change, words, example, sweep):
    result = sweep("run", "own-modem", "--dry-run", "--set", change)
    assert (result.returncode, words in " ".join(result.stderr.split())) == (2, True), result.stderr


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("product_code.py", "bits = beliefs > 0", "bits = beliefs < 0", "does not give back what was encoded"),
        ("product_code.py", "return square.flatten(1)", "return square", "but must give torch.uint8 [2, 144]"),
        ("product_code.py", "soft = True", "soft = False", "must give (bits, valid)"),
        ("product_code.py", "self.side**2", "self.side**2.0", "must give two ints"),
        ("product_code.py", "self.side**2", "asked.length * 1", "product_code.py:17: TypeError"),
        ("product_code.py", "(self.side - 1) ** 2,", "int(144 * asked.rate) - 8,", "other sizes when it is asked"),
        ("blind_search.py", "return blocks * self", "return torch.nan * blocks * self", "gave NaN"),
        ("product_code.py", "def sizes", "def size", "needs a method sizes"),
        ("blind_search.py", "return blocks * self", "return blocks[:1] * 1 or self", "blind_search.py:"),
        ("blind_search.py", "self.reach = reach", "self.reach, self.a = reach, torch.nn.Linear(1, 1)", "no parameters"),
    ],
)
def test_a_faulty_one_is_found_by_a_dry_run(file, old, new, words, example, sweep):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    result = sweep("run", "own-modem", "--dry-run")
    assert (result.returncode, words in " ".join(result.stderr.split())) == (2, True), result.stderr


@pytest.mark.long
def test_the_example_runs_and_both_trackers_are_ranked(example, sweep):
    result = subprocess.run([sys.executable, "-m", "sweep", "run", "own-modem"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    rows = [row for row in json.loads(sweep("best", "own-modem", "--json").stdout) if row["rank"]]
    assert sorted(row["phase_tracking"] for row in rows) == ["blind-search", "ptrs"]
    assert {row["code.type"] for row in rows} == {"product"}


def test_a_setting_of_another_code_is_noted(example, sweep):
    result = sweep("run", "own-modem", "--dry-run", "--set", "code.iterations=5")
    assert (result.returncode, "code.type is not 5g" in " ".join(result.stderr.split())) == (0, True)


def test_each_setting_of_a_part_is_tried(example, sweep):
    path = Path("product_code.py")
    path.write_text(path.read_text().replace("bits = beliefs > 0", "bits = beliefs * (13 - self.side) > 0"))
    result = sweep("run", "own-modem", "--dry-run", "--set", "product.side=[12,14]")
    assert (result.returncode, "does not give back" in " ".join(result.stderr.split())) == (2, True)


def test_figures_are_not_exported_once_the_code_has_been_edited(design, tmp_path):
    waveform = train(design).measured_as({"required_ebn0_db": 13.0})
    assert b" needs an Eb/N0" in export_files(waveform, ["json"])["README.txt"]
    path = tmp_path / "product_code.py"
    path.write_text((EXAMPLE / path.name).read_text().replace("range(4)", "range(1)"))
    Source.read(path).load()
    assert b" needs an Eb/N0" not in export_files(waveform, ["json"])["README.txt"]
