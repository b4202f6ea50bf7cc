import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from transceiver import InputError, train
from transceiver.link.settings import SingleCarrierSettings
from transceiver.settings.file_values import content_of
from transceiver.signal.rrc import rrc_taps
from transceiver.transmitter.settings import own_points, own_taps

TAPS = rrc_taps(0.3, 8, 4)

POINT_WRITERS = {
    "pairs.csv": lambda path, x: np.savetxt(path, np.c_[x.real, x.imag], delimiter=","),
    "complex.txt": np.savetxt,
    "matlab.csv": lambda path, x: path.write_text(",".join(f"{z.real}{z.imag:+}i" for z in x)),
    "labelled.csv": lambda path, x: path.write_text(
        "Q;I;Label\r\n" + "".join(f"{z.imag};{z.real};{i}\r\n".replace(".", ",") for i, z in [*enumerate(x)][::-1])
    ),
    "bits.tsv": lambda path, x: path.write_text(
        "".join(f"{i:0{len(x).bit_length() - 1}b}\t{z.real}\t{z.imag}\n" for i, z in [*enumerate(x)][::-1]), "utf-16"
    ),
    "p.npy": np.save,
    "p.npz": lambda path, x: np.savez(path, constellation=7 * x, other=TAPS),
    "p.mat": lambda path, x: savemat(path, {"c": x, "note": "text"}),
}
TAP_WRITERS = {
    "column.csv": np.savetxt,
    "row.csv": lambda path, x: np.savetxt(path, x[None], delimiter=","),
    "commas.csv": lambda path, x: path.write_text("Tap\n" + "\n".join(f"{v:.12f}".replace(".", ",") for v in x)),
    "indexed.csv": lambda path, x: path.write_text("index,re\n" + "".join(f"{i},{v}\n" for i, v in enumerate(x))),
    "gnuradio.csv": lambda path, x: path.write_text(f"restype,fir\nntaps,33\nfs,4\ntaps,{','.join(map(str, x))}\n"),
    "t.mat": lambda path, x: savemat(path, {"h": x, "sps": 4}),
}


@pytest.mark.parametrize("name", POINT_WRITERS)
@given(bits=st.integers(2, 7))
def test_points_come_back_however_they_were_saved(name, bits, tmp_path_factory):
    points, path = np.random.default_rng(bits).normal(size=(2**bits, 2)) @ [1, 1j], tmp_path_factory.mktemp("p") / name
    POINT_WRITERS[name](path, points)
    settings = SingleCarrierSettings.parse({"constellation": str(path)})
    assert settings.bits_per_symbol == bits
    np.testing.assert_allclose(own_points(settings.constellation), points / np.mean(abs(points) ** 2) ** 0.5, atol=1e-7)


@pytest.mark.parametrize("name", TAP_WRITERS)
def test_so_do_taps(name, tmp_path):
    TAP_WRITERS[name](tmp_path / name, TAPS)
    setting = SingleCarrierSettings.parse({"tx_taps": str(tmp_path / name)}).tx_taps
    np.testing.assert_allclose(own_taps(setting).taps, TAPS * len(TAPS) ** 0.5, atol=1e-7)


@pytest.mark.parametrize(
    ("key", "name", "write", "message"),
    [
        ("constellation", "a.csv", lambda p: p.write_text("1,0\n0,1\n-1,0"), "3 points"),
        ("constellation", "a.csv", lambda p: p.write_text("1,0\n1,0"), "all different"),
        ("constellation", "a.csv", lambda p: p.write_text("1,0\n0,nan"), "a.csv:2: nan is not a finite"),
        ("constellation", "a.csv", lambda p: p.write_text("0,1,0\n0,0,1"), "none missing or repeated"),
        ("constellation", "a.csv", lambda p: p.write_text("radius,angle\n1,0\n1,180"), "must be re and im"),
        ("constellation", "a.mat", lambda p: p.write_bytes(b"\0" * 300), "cannot be read as a .mat"),
        ("constellation", "a.npy", lambda p: np.save(p, np.array([{}, {}])), "no Python objects"),
        ("constellation", "a.npz", lambda p: np.savez(p, a=TAPS, b=TAPS), "Give constellation.variable"),
        ("constellation", "a.npz", lambda p: np.savez_compressed(p, a=np.zeros(10**7)), "more than the limit"),
        ("tx_taps", "a.npy", lambda p: np.save(p, TAPS * np.inf), "must be finite"),
        ("tx_taps", "a.npy", lambda p: np.save(p, TAPS * 1j), "complex"),
        ("tx_taps", "a.npy", lambda p: np.save(p, rrc_taps(0.3, 8, 8)), "about 8.0 samples a symbol"),
        ("constellation", "a.csv", lambda p: p.write_text("n,re,im\n0,1,\n1,3,\n2,-1,\n3,-3,"), "must be re and im"),
        ("tx_taps", "a.npy", lambda p: np.save(p, rrc_taps(0.3, 40, 4)), "Raise filter_span to 40"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(key, name, write, message, tmp_path):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        SingleCarrierSettings.parse({key: str(tmp_path / name)})


def test_own_taps_get_their_matched_filter_and_the_waveform_needs_no_file(tiny, tmp_path):
    skewed = np.convolve(TAPS, [1, 0.3])
    np.save(tmp_path / "t.npy", skewed)
    waveform = train(tiny | {"tx_taps": str(tmp_path / "t.npy"), "learn": "none", "demapper": "aod"})
    _, tx_taps, rx_taps = waveform.arrays().values()
    np.testing.assert_allclose(np.trim_zeros(tx_taps), skewed / np.linalg.norm(skewed), atol=1e-6)
    assert np.convolve(tx_taps, rx_taps)[waveform.delay] == pytest.approx(1, abs=1e-6)
    assert len(content_of(waveform.settings["tx_taps"])["taps"]) == len(skewed)
