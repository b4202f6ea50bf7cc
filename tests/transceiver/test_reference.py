"""The exported modem in NumPy, and what an export tells someone who builds their own."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import upfirdn
from sionna.phy.fec.ldpc import LDPC5GEncoder

from transceiver import Waveform, train
from transceiver.codes.nr import NrLdpc
from transceiver.codes.nr.block import LdpcCode
from transceiver.export import export_files
from transceiver.impairments.oscillator.block import PhaseNoise
from transceiver.impairments.oscillator.spectra import OSCILLATORS
from transceiver.parts.kinds import ModemPart
from transceiver.parts.registry import ours
from transceiver.systems import find_system

STANDARD = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None, "demapper": "pnd-lpn"}
CONVERGING = {"code.iterations": 50}  # with fewer, the bits may be right before the parity is
DESIGNS = {
    "aod": {"demapper": "aod", "frame.prefix": 0, "frame.ptrs_groups": 1},
    "lpn": {"code.interleaver": "none", "likelihood": "published", "code.length": 3000},
    "equaliser": {"demapper": "pnd-hsnr", "equaliser.method": "mmse", "equaliser.interval": 2},
    "trellis": {"phase_tracking": "trellis"},
    "trellis-equaliser": {"phase_tracking": "trellis", "equaliser.method": "mmse", "receiver.iterations": 1},
    "predistortion": {"amplifier.model": "saleh", "predistortion.method": "polynomial", "training.steps": 2},
    "dvb-s2": {"code.type": "dvb-s2", "code.length": 16200},
    "802.15.3d": {"code.type": "802.15.3d", "code.length": None, "code.outer": "bch"},
    "dft-s-equaliser": {"family": "dft-s-ofdm", "frame.symbols": 480, "equaliser.method": "mmse"},
    "cp-equaliser": {"family": "cp-ofdm", "frame.symbols": 960, "equaliser.method": "mmse"},
    "220ghz-peak": None,
}


def exported(waveform, folder):
    for name, contents in export_files(waveform, ["json", "reference"]).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents)
    return folder


def without_our_packages(folder, *arguments):
    """Runs modem.py where nothing can be imported but NumPy and the standard library."""
    (site := folder / "site").mkdir(exist_ok=True)
    for package in Path(np.__file__).parents[1].glob("numpy*"):
        if not (site / package.name).exists():
            (site / package.name).symlink_to(package)
    command = [sys.executable, "-S", "reference/modem.py", *arguments]
    return subprocess.run(
        command, cwd=folder, env={"PYTHONPATH": str(site)}, capture_output=True, text=True, check=False
    )


def noise(count, variance, seed=0):
    return np.random.default_rng(seed).normal(scale=(variance / 2) ** 0.5, size=(count, 2)) @ [1, 1j]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return exported(Waveform.load("120ghz"), tmp_path_factory.mktemp("reference"))


@pytest.mark.parametrize(("k", "n"), [(3069, 4092), (8448, 25344), (200, 1000), (12, 24), (3700, 4000), (500, 1200)])
def test_it_encodes_as_sionna_does_and_decodes_as_we_do(k, n, rng):
    block, bits = LdpcCode(k, n, 4, 5), torch.randint(2, (4, k), generator=rng)
    code, coded = (
        NrLdpc().numpy_form()(NrLdpc().exported(block)),
        LDPC5GEncoder(k, n, num_bits_per_symbol=4)(bits.float()),
    )
    assert np.array_equal(code.encode(bits.numpy())["interleaved_bits"], coded)
    deviation = torch.tensor([[0.2], [0.5], [0.8], [2.0]])
    llrs = 2 * (2 * coded - 1 + deviation * torch.randn(4, n, generator=rng)) / deviation**2
    assert all(map(np.array_equal, code.decode(llrs.numpy()), block.decode(llrs, soft=True)))


def test_every_part_of_the_modem_is_among_the_designs_whose_forms_are_compared(tiny):
    system, used = find_system("single-carrier"), set()
    for name, values in DESIGNS.items():
        settings = system.settings.stored(tiny | STANDARD | values if values else Waveform.load(name).settings)
        used |= set(map(type, settings.parts(ModemPart)))
    assert used == {part for part in ours() if issubclass(part, ModemPart)}


@pytest.mark.parametrize("name", DESIGNS)
def test_it_gives_the_samples_llrs_and_bits_of_the_simulated_modem(name, tiny, reference_modem):
    waveform = train(tiny | STANDARD | CONVERGING | DESIGNS[name]) if DESIGNS[name] else Waveform.load(name)
    reference, modem = reference_modem(waveform), waveform.modem()
    assert "plug-in" not in export_files(waveform, ["json"])["README.txt"].decode(), "a part lacks its specification"
    bits = np.random.default_rng(0).integers(2, size=(17, modem.code_size[0]))
    sent = modem.transmit(bits)
    np.testing.assert_allclose(reference.transmit(bits), sent, atol=1e-4)

    variance = modem.noise_variance(10.2 if name == "220ghz-peak" else 12)
    if name.endswith("equaliser"):
        sent = sent + 0.3j * np.roll(sent, 8) + 0.05 * sent.conj()
    received = (sent + noise(len(sent), variance)) * np.exp(1j * np.cumsum(noise(len(sent), 2e-4, 1).real))
    decoded, valid = reference.receive(received, variance)
    np.testing.assert_allclose(
        reference.stages["llrs"].ravel(), modem.demodulate(received, variance), atol=0.02, rtol=0.01
    )
    is_right = (decoded == bits).all(1)
    assert is_right.any()
    assert np.array_equal(is_right, valid)
    assert np.array_equal(is_right, (modem.receive(received, variance) == bits).all(1))
    if name == "220ghz-peak":  # feedback has had work to do
        assert reference.code.decode(reference.stages["descrambled_llrs"])[1].sum() < valid.sum()


def test_the_program_needs_only_numpy_and_gives_the_test_vectors(folder):
    def vector(name):
        [path] = folder.glob(f"test_vector/stages/??_{name}.csv")
        values = np.loadtxt(path, delimiter=",", skiprows=1)
        return values @ [1, 1j] if values.ndim == 2 else values

    bits = vector("information_bits").reshape(-1, 3069)
    assert without_our_packages(folder, "transmit", "reference/bits.npy", "sent.npy").returncode == 0
    np.testing.assert_allclose(np.load(folder / "sent.npy"), vector("filtered"), atol=1e-6)
    assert "in 0 of 5 codewords" in without_our_packages(folder, "receive", "reference/received.npy", "out.npy").stderr
    assert f"{len(vector('sampled')):,}  after the demodulator" in (folder / "README-reference.txt").read_text()
    assert np.array_equal(np.load(folder / "out.npy"), bits)
    np.testing.assert_allclose(
        Waveform.load("120ghz").modem().demodulate(vector("received")), vector("llrs"), atol=0.01
    )
    for arguments, cause in {
        ("transmit", "sent.npy"): "zeros and ones",
        ("receive", "README.txt"): "README.txt",
    }.items():
        refusal = without_our_packages(folder, *arguments, "out.npy")
        assert (refusal.returncode, cause in refusal.stderr, "Traceback" in refusal.stderr) == (2, True, False)


def test_pilots_csv_has_what_is_sent_at_its_positions(tiny):
    waveform = train(tiny | STANDARD)
    rows = list(csv.DictReader(export_files(waveform, ["json"])["pilots.csv"].decode().splitlines()))
    samples = waveform.modem().modulate(np.zeros(10))
    block = upfirdn(waveform.rx_taps, samples)[waveform.delay :: 4][32:]
    assert [(row["group"], row["kind"]) for row in rows[7:9]] == [("0", "residual"), ("1", "ptrs")]
    assert len(rows) == 8 * (4 + 4)
    assert max(abs(block[int(row["position"])] - float(row["re"]) - 1j * float(row["im"])) for row in rows) < 0.05


@pytest.mark.long
@pytest.mark.parametrize("name", ["120ghz", "220ghz-peak"])
def test_it_is_within_a_tenth_of_a_db_of_the_stated_figure(name, tmp_path, rng):
    waveform, folder = Waveform.load(name), exported(Waveform.load(name), tmp_path)
    oscillators = [OSCILLATORS[waveform.settings[f"phase_noise.{end}"]] for end in ("tx", "rx")]
    phase_noise = PhaseNoise(oscillators, waveform.settings["carrier_ghz"] * 1e9, 4 * 3.93e9)
    np.save(folder / "bits.npy", bits := np.random.default_rng(0).integers(2, size=(1000, 3069)))
    without_our_packages(folder, "transmit", "bits.npy", "sent.npy")
    sent, blers = np.load(folder / "sent.npy"), []
    for more_db in (-0.1, 0.1):
        variance, errors = waveform.modem().noise_variance(waveform.measured["required_ebn0_db"] + more_db), []
        for seed in range(8):
            phase = phase_noise.draw(1, len(sent), rng, rng.device)[0].numpy()
            np.save(folder / "received.npy", sent * np.exp(1j * phase) + noise(len(sent), variance, seed))
            without_our_packages(folder, "receive", "received.npy", "out.npy")
            errors.append((np.load(folder / "out.npy") != bits).any(1).mean())
        blers.append(np.mean(errors))
    print(name, blers, f"{-0.1 + 0.2 * np.log(blers[0] / 0.01) / np.log(blers[0] / blers[1]):+.2f} dB")
    assert blers[0] > 0.01 > blers[1]
