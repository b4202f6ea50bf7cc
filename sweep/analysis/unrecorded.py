"""Our files in a folder from before folders had a record.

A file counts only if it has exactly a name that we gave, and the note or page that went with it is there, unrecorded.
Nobody can tell whether it was changed, so it is removed only by force.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from sweep.store.records import WAVEFORM
from transceiver.core.output import recorded

_ARRAYS = (
    r"(constellation(_2)?|[tr]x_taps(_2)?|pilots|llr_table|predistortion(_scale)?"
    r"|peak_reduction_(thresholds|pulses|interpolator|gain))(_re|_im)?"
)
_GO_WITH = {  # these are history: a new format's files are in the record
    "README.txt": r"waveform\.json|pilots\.csv|test_vector/(bits|symbols|samples|clipped)\.csv",
    "README-csv.txt": rf"{_ARRAYS}\.csv",
    "README-npz.txt": r"waveform\.npz",
    "README-mat.txt": r"waveform\.mat",
    "README-sigmf.txt": r"waveform\.sigmf-(data|meta)|test_vector/sigmf_bits\.csv",
    "README-gnuradio.txt": r"transmitter\.grc|gnuradio_[tr]x_taps\.csv",
    "README-onnx.txt": r"(demapper|transmitter|receiver)\.onnx|test_vector/(llrs\.csv|(transmitter|receiver)\.npz)",
    "README-reference.txt": r"reference/(modem\.(py|npz)|(bits|received)\.npy)|test_vector/stages/\d\d_\w+\.csv",
    "README-awg.txt": r"awg\.(csv|sigmf-(data|meta))|awg_int16\.bin|awg_bits\.npy",
    "README-coe.txt": rf"{_ARRAYS}\.coe",
    "README-mif.txt": rf"{_ARRAYS}\.mif",
    "README-c.txt": r"waveform\.h|demap\.c",
    "README-fixed-point.txt": r"fixed_point\.json|test_vector_fixed/(bits|symbols|samples|received|llrs)\.csv",
    "README-predistortion.txt": r"test_vector/predistorted\.csv",
    "README-peak-reduction.txt": r"test_vector/peak_reduced\.csv",
}
_WINNER_S_FOLDER = re.compile(r"[0-9a-f]{12}|.+=.+")  # a trial's id, or a problem


def stale_exports(out: Path, files: Mapping[str, bytes]) -> Iterator[Path]:
    """Those that do not go with the waveforms among these new files."""
    folders, modes = [out], out / "modes.csv"
    if _begins(modes, b"folder,mode,") and modes not in recorded(out):
        folders += out.glob("mode[0-9]*")
        yield from (modes, out / "tx_taps.csv", out / "rx_taps.csv")
    if WAVEFORM not in files:
        folders += [folder for folder in out.glob("*") if _WINNER_S_FOLDER.fullmatch(folder.name)]
    for folder in folders:
        waveform = folder / WAVEFORM
        if folder.is_symlink() and folder != out:
            continue
        if waveform.is_file() and waveform.read_bytes() == files.get(waveform.relative_to(out).as_posix()):
            continue
        if _begins(folder / "README.txt", b"A waveform from wavesweep"):
            yield from _exported(folder, recorded(out) | recorded(folder))


def stale_figures(page: Path, figures: Path) -> Iterator[Path]:
    """The files of the figures that an earlier report shows."""
    text = page.read_text("utf-8", "replace") if page.is_file() and page not in recorded(page.parent) else ""
    if '<meta name="generator" content="wavesweep' in text:
        stems = "|".join(re.sub(r"\W+", "-", title.lower()) for title in re.findall('<img alt="(.+?)"', text))
        ours = re.compile(rf"(\d+-)?({stems})\.(pdf|svg|png|csv)|winners\.csv")
        yield from (path for path in figures.glob("*/*") if ours.fullmatch(path.name))


def _exported(folder: Path, known: set[Path]) -> Iterator[Path]:
    present = [path for pattern in ("*", "reference/*", "test_vector*/**/*") for path in folder.glob(pattern)]
    for note, names in _GO_WITH.items():
        if folder / note in present and folder / note not in known:
            yield folder / note
            yield from (path for path in present if re.fullmatch(names, path.relative_to(folder).as_posix()))


def _begins(path: Path, start: bytes) -> bool:
    return path.is_file() and path.read_bytes().startswith(start)
