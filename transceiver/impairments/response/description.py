"""The setting that describes a frequency response: a Touchstone file, a table, or echoes. Loads no PyTorch."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from transceiver.core.errors import InputError, canonical, shown, suggest
from transceiver.core.notes import notes
from transceiver.core.text import read_text
from transceiver.core.units import shown_hz
from transceiver.parts import LinkInfo
from transceiver.readers.formats.touchstone import MAX_BYTES, is_touchstone, read_s21
from transceiver.readers.frequency_table import MOST_ROWS, FrequencyTable, ResponseOptions, read_response
from transceiver.readers.source import Source
from transceiver.readers.table import Table
from transceiver.settings.base import COMPOUND, Number, Settings, split_compound
from transceiver.settings.file_values import as_json, brief, content_of, find_file, once_per_file, with_data

Array = NDArray[np.float64]

_BAND_POINTS = 1024  # on which the pulse's peak is looked for
_FINE_STEPS = 64  # into which a symbol is divided for that
_MOST_ECHOES = 64


class Measured(Settings):
    """At absolute frequencies, joined by straight lines in dB and in unwrapped degrees."""

    hz: list[Number] = Field(min_length=2, max_length=MOST_ROWS)
    db: list[Annotated[Number, Field(ge=-300, le=300)]]
    degrees: list[Number]
    level_db: Annotated[Number, Field(ge=-300, le=300)] | None = None  # that 0 in `db` stands for, if it was kept

    def at(self, offset_hz: Array, link: LinkInfo) -> NDArray[np.complex128]:
        """Without its delay, as the receiver samples where the pulse peaks. Beyond its ends it keeps their values."""
        half_hz = (1 + link.excess_bandwidth) * link.symbol_rate_hz / 2
        band_hz = np.linspace(-half_hz, half_hz, _BAND_POINTS)
        db, radians = self._interpolated(band_hz, link)
        seconds = np.polyfit(band_hz, radians, 1)[0] / (-2 * np.pi)
        taper = np.clip((half_hz - np.abs(band_hz)) / (link.excess_bandwidth * link.symbol_rate_hz + 1e-9), 0, 1)
        spectrum = (
            np.sin(np.pi / 2 * taper) ** 2 * 10 ** (db / 20) * np.exp(1j * radians + 2j * np.pi * band_hz * seconds)
        )
        pulse = np.fft.ifft(spectrum, _FINE_STEPS * _BAND_POINTS)
        seconds += np.fft.fftfreq(len(pulse), band_hz[1] - band_hz[0])[np.abs(pulse).argmax()]

        held_hz = np.clip(offset_hz, self.hz[0] - link.carrier_hz, self.hz[-1] - link.carrier_hz)
        (db_at, radians_at), centre = self._interpolated(held_hz, link), self._interpolated(np.zeros(1), link)[1]
        turned = np.exp(1j * (radians_at - centre + 2 * np.pi * held_hz * seconds))
        return np.asarray(10 ** ((db_at - db.max()) / 20) * turned)

    def gain_db(self, offset_hz: Array, link: LinkInfo) -> Array:
        """As it was measured. If its level was not kept, its highest point counts as 0 dB."""
        return self._interpolated(offset_hz, link)[0] + (-max(self.db) if self.level_db is None else self.level_db)

    def misfit(self, link: LinkInfo, longest_symbols: int) -> str | None:
        """Why it cannot serve this link."""
        half_hz = (1 + link.excess_bandwidth) * link.symbol_rate_hz / 2
        low_hz, high_hz = link.carrier_hz - half_hz, link.carrier_hz + half_hz
        if self.hz[0] <= low_hz * (1 + 1e-9) and self.hz[-1] >= high_hz * (1 - 1e-9):
            return None
        hint = " Its frequencies must be absolute, and not offsets." if self.hz[0] <= 0 else ""
        return (
            f"it covers {self.hz[0] / 1e9:g} to {self.hz[-1] / 1e9:g} GHz, but the band is {low_hz / 1e9:g} to "
            f"{high_hz / 1e9:g} GHz. Change carrier_ghz or symbol_rate_ghz, or measure a wider span.{hint}"
        )

    def _interpolated(self, offset_hz: Array, link: LinkInfo) -> tuple[Array, Array]:
        db, degrees = (np.interp(link.carrier_hz + offset_hz, self.hz, values) for values in (self.db, self.degrees))
        return db, np.radians(degrees)

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if not len(self.hz) == len(self.db) == len(self.degrees) or np.diff(self.hz).min() <= 0:
            raise ValueError("its frequencies must rise, with none repeated, and each must have a level and a phase.")
        return self


class Echoes(Settings):
    """Paths beside the direct one, each with its delay in ns, and its level and phase against the direct one's."""

    echoes: list[tuple[Number, Number, Number]]

    def at(self, offset_hz: Array, link: LinkInfo) -> NDArray[np.complex128]:
        """At these offsets from the carrier."""
        response = np.ones(len(offset_hz), complex)
        for delay_ns, db, degrees in self.echoes:
            response += 10 ** (db / 20) * np.exp(1j * np.radians(degrees) - 2e-9j * np.pi * offset_hz * delay_ns)
        return response

    def gain_db(self, offset_hz: Array, link: LinkInfo) -> Array:
        """Over the direct path alone."""
        return 20 * np.log10(np.abs(self.at(offset_hz, link)) + 1e-15)

    def misfit(self, link: LinkInfo, longest_symbols: int) -> str | None:
        """Why they cannot serve this link."""
        latest_ns, longest_ns = max(echo[0] for echo in self.echoes), longest_symbols / link.symbol_rate_hz * 1e9
        if latest_ns <= longest_ns:
            return None
        return (
            f"an echo comes after {latest_ns:g} ns, but the equaliser reaches {longest_ns:.4g} ns. "
            "Raise frame.prefix or frame.symbols."
        )

    @model_validator(mode="before")
    @classmethod
    def _rows(cls, values: dict[str, object]) -> dict[str, object]:
        rows = values.get("echoes")
        rows = [rows] if isinstance(rows, list | tuple) and rows and not isinstance(rows[0], list | tuple) else rows
        try:
            shape = np.array(rows, float).shape
        except (TypeError, ValueError):
            shape = ()
        if not (len(shape) == 2 and shape[0] <= _MOST_ECHOES and shape[1] == 3):
            raise ValueError(f"echoes must be 1 to {_MOST_ECHOES} rows of bare numbers: [delay in ns, dB, degrees].")
        return values | {"echoes": rows}

    @model_validator(mode="after")
    def _after_the_direct_path(self) -> Self:
        for delay_ns, db, _ in self.echoes:
            if db >= 0:
                raise ValueError(
                    f"an echo has a level of {db:g} dB, but must be weaker. The direct path is not listed."
                )
            if delay_ns < 1e-4:
                raise ValueError(f"an echo has a delay of {delay_ns:g}, but that is in ns, and at least 1e-4.")
        return self


@lru_cache
def response_of(setting: str) -> Measured | Echoes | None:
    """That of a checked setting."""
    content = content_of(setting)
    return None if content is None else (Echoes if "echoes" in content else Measured).nested(content)


@lru_cache
def without_level(setting: str) -> str:
    """The shape alone, which is all that a waveform meets. The level counts only in the link budget."""
    content = content_of(setting) or {}
    return setting if content.pop("level_db", None) is None else with_data(brief(setting).rpartition("#")[0], content)


def _describe(value: object) -> str:
    main, options = split_compound(value)
    if not options and canonical(main) == "none":
        return "none"
    if options and main is not None and ("table" in options or "echoes" in options or content_of(main)):
        raise InputError(f"{shown(brief(main))} takes no {shown(next(iter(options)))}.")
    if "echoes" in options:
        echoes = Echoes.nested(json.loads(as_json(options)))
        delay_ns, db, _ = max(echoes.echoes, key=lambda echo: echo[1])
        main = with_data(f"echoes({delay_ns:g}ns,{db:g}dB)", echoes.model_dump())  # named by the strongest
    elif "table" in options:
        main = _from_inline(as_json(options.pop("table")), ResponseOptions.nested(options))
    elif main is None:
        raise InputError(f"it is not clear what this is. {suggest(next(iter(options)), ['file', 'table', 'echoes'])}")
    elif not content_of(main):
        main = _from_file(find_file(main, ["none"]), ResponseOptions.nested(options))
    response_of(main)
    return str(main)


@once_per_file
def _from_file(path: Path, options: ResponseOptions) -> str:
    source = Source(str(path), read_text(path, MAX_BYTES))
    if not is_touchstone(source):
        return _setting(path.name, read_response(Table.parse(source.text, source.name), options))
    if given := options.model_dump(exclude_none=True):
        raise source.error(f"a Touchstone file has its own columns and units, so it takes no {next(iter(given))}.")
    return _setting(path.name, read_s21(source))


@lru_cache
def _from_inline(rows: str, options: ResponseOptions) -> str:
    return _setting("table", read_response(Table.of(json.loads(rows), "table"), options))


def _setting(name: str, table: FrequencyTable) -> str:
    hz, (db, degrees), remarks = table
    if np.ptp(degrees) <= 360:  # else it has been unwrapped
        degrees = np.unwrap(degrees, period=360)
    span = " to ".join(shown_hz(end) if end > 0 else f"{end:g} Hz" for end in (hz[0], hz[-1]))
    notes.info(
        " ".join([f"{name}: {len(hz)} points from {span}, between {db.min():.1f} and {db.max():.1f} dB.", *remarks])
    )
    # Against the first row, and rounded, so that the shape does not depend on a flat loss or on how the file was saved.
    columns = {"hz": hz.round(), "db": (db - db[0]).round(4), "degrees": (degrees - degrees[0]).round(3)}
    shape = {key: (values + 0.0).tolist() for key, values in columns.items()}
    return with_data(name, shape | {"level_db": round(float(db[0]), 4) + 0.0})


Response = Annotated[str, BeforeValidator(_describe), COMPOUND]
