"""Export formats. Each turns a waveform into files, as contents by name, with a note and a test vector."""

from collections.abc import Mapping, Sequence
from pkgutil import resolve_name

from transceiver.core.errors import InputError, canonical, shown, suggest
from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.exports import FIXED_POINT_FORMATS, FORMATS
from transceiver.exports.awg_options import AwgOptions
from transceiver.systems import find_system
from transceiver.systems.vouching import is_as_measured
from transceiver.waveform.file import Waveform

DEFAULT_FORMATS = ("csv", "npz")
DEFAULT_WORD_LENGTH = 16
README = "README.txt"


def choose_formats(listed: Sequence[str], word_length: int | None) -> list[str] | None:
    """The formats that were asked for, each perhaps a list with commas. None stands for the defaults."""
    names = [canonical(name) for text in listed for name in text.split(",")]
    for name in names:
        if name not in FORMATS:
            raise InputError(f"--format {shown(name)}: there is no such format. {suggest(name, FORMATS)}")
    if word_length and not FIXED_POINT_FORMATS.keys() & names:
        choices = ", ".join(FIXED_POINT_FORMATS)
        raise InputError(f"--word-length goes with a fixed-point format. Add --format with one of {choices}.")
    return list(dict.fromkeys(["json", *names])) if names else None


def export_files(
    waveform: Waveform,
    formats: Sequence[str] | None,
    word_length: int | None = None,
    awg: AwgOptions | None = None,
    is_stored: bool = False,
    confirmed: Mapping[str, Value] | None = None,
) -> dict[str, bytes]:
    """Raises `InputError` if a format does not suit the waveform, or rounding breaks one of its limits.

    README.txt quotes the `confirmed_` columns of a second measurement, and waveform.json stays as it was stored.
    """
    system = find_system(waveform.system)
    paths = system.formats
    if formats is None:
        formats = ["json", *(DEFAULT_FORMATS if paths.keys() >= set(DEFAULT_FORMATS) else ["sigmf"])]
    for name in (name for name in formats if name not in paths):
        choices = ", ".join(name for name in FORMATS if name in paths)
        raise InputError(f"--format {name}: the {waveform.system} system does not have it. Choose from {choices}.")
    if (scaled := system.normalised(waveform)) != waveform:
        notes.warning("The waveform is exported as it is measured: points of mean 0 and power 1, taps of energy 1.")
        waveform = scaled
    settings = system.settings_of(waveform, {})
    system.check_formats(settings, formats)
    if waveform.measured and not is_as_measured(system, waveform, settings, is_stored):
        waveform = waveform.unmeasured()
    if waveform.settings.get("samples_per_symbol") and waveform.samples_per_symbol:  # the latter holds
        values = waveform.settings | {"samples_per_symbol": settings.samples_per_symbol}
        waveform = waveform.model_copy(update={"settings": values})
    files: dict[str, bytes] = {}
    for name in formats:
        if name == "awg":
            files |= resolve_name(paths[name])(waveform, settings, awg or AwgOptions())
        elif name not in FIXED_POINT_FORMATS:
            files |= resolve_name(paths[name])(waveform, settings)
    if confirmed and waveform.measured:
        quoted = waveform.measured_as({**waveform.measured, **confirmed})
        files[README] = resolve_name(paths["json"])(quoted, settings)[README]
    if integers := [name for name in formats if name in FIXED_POINT_FORMATS]:
        from transceiver.link.exports.fixed_point import checked_fixed_point

        fixed, measured = checked_fixed_point(waveform, settings, word_length or DEFAULT_WORD_LENGTH)
        files |= measured
        for name in integers:
            files |= resolve_name(paths[name])(fixed)
    for name in formats:
        if stages := ", ".join(system.left_out(settings, name)):
            lack = f"The format {name} cannot hold {stages}, without which the waveform's figures do not apply."
            notes.warning(lack)
            files[f"README-{name}.txt"] = f"{lack}\n\n".encode() + files[f"README-{name}.txt"]
    return files
