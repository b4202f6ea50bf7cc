"""The setting that describes a spectrum mask: a name, a file or a table. Loads no PyTorch."""

import json
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from transceiver.core.errors import InputError, canonical, shown
from transceiver.core.notes import notes
from transceiver.core.units import shown_hz, to_db
from transceiver.parts import LinkInfo
from transceiver.readers.frequency_table import MOST_ROWS, FrequencyOptions, Hertz, read_mask
from transceiver.readers.table import Table
from transceiver.settings.base import COMPOUND, Number, Settings, split_compound
from transceiver.settings.file_values import as_json, brief, content_of, find_file, once_per_file, with_data

# The transmit mask of IEEE 802.11ad, for its single carrier of 1.76 GBd.
_SHIPPED = {"802.11ad": [[0, 0], [0.94e9, 0], [1.2e9, -17], [2.7e9, -22], [3.06e9, -30]]}
_USUAL_RBW, _NARROWEST_RBW, _WIDEST_RBW = 1 / 100, 1 / 4000, 1 / 10  # of the symbol rate
_DEEPEST_NULL_DB = -10  # in the folded spectrum, which no equaliser could make up for


class Mask(Settings):
    """Both sides, joined by straight lines in dB. Beyond its ends it keeps their levels."""

    offset_hz: list[Number] = Field(min_length=2, max_length=2 * MOST_ROWS)
    dbr: list[Annotated[Number, Field(ge=-200, le=200)]]
    rbw_hz: Number | None = Field(default=None, gt=0)

    def at(self, offset_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        """In dB over the spectrum's peak."""
        return np.asarray(np.interp(offset_hz, self.offset_hz, self.dbr))

    def resolution_hz(self, link: LinkInfo) -> float:
        """The bandwidth in which the spectrum is measured."""
        return self.rbw_hz or _USUAL_RBW * link.symbol_rate_hz

    def misfit(self, link: LinkInfo) -> str | None:
        """Why no waveform of this link could be held to it."""
        rate_hz = link.symbol_rate_hz
        if self._folded_db(rate_hz) < _DEEPEST_NULL_DB:
            rates_hz = (one for one in np.geomspace(rate_hz, rate_hz / 1e4, 2000) if self._folded_db(one) >= -0.01)
            most_hz = next(rates_hz, None)
            remedy = f"It has room for {most_hz / 1e9:.3g} GBd." if most_hz else "Offsets count from the carrier."
            return f"no waveform of {rate_hz / 1e9:g} GBd fits it, as none is narrower than its rate. {remedy}"
        if self.at(np.linspace(-0.5, 0.5, 4001) * link.sample_rate_hz).min() >= 0:
            return (
                f"it limits nothing within the {shown_hz(link.sample_rate_hz / 2)} to each side that are simulated. "
                "Check symbol_rate_ghz, or raise samples_per_symbol."
            )
        if not _NARROWEST_RBW <= self.resolution_hz(link) / rate_hz <= _WIDEST_RBW:
            least, most = (shown_hz(share * rate_hz) for share in (_NARROWEST_RBW, _WIDEST_RBW))
            return f"its rbw_hz is {self.rbw_hz:g}, but at this symbol rate it must be from {least} to {most}."
        return None

    def _folded_db(self, symbol_rate_hz: float) -> float:
        """The lowest point of the most that the receiver could see, once the spectrum is sampled at this rate."""
        offset_hz = (np.linspace(-0.5, 0.5, 201) + np.arange(-2, 3)[:, None]) * symbol_rate_hz
        return to_db(float((10 ** (np.minimum(self.at(offset_hz), 0) / 10)).sum(0).min()))

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len(self.offset_hz) != len(self.dbr) or np.diff(self.offset_hz).min() < 0:
            raise ValueError("its offsets must rise, and each must have a level.")
        return self


class _Options(FrequencyOptions):
    rbw_hz: Hertz | None = None


@lru_cache
def mask_of(setting: str) -> Mask | None:
    """That of a checked setting."""
    return None if (content := content_of(setting)) is None else Mask.nested(content)


def _describe(value: object) -> str:
    main, options = split_compound(value)
    if not options and canonical(main) == "none":
        return "none"
    if options and main is not None and ("table" in options or canonical(main) == "none" or content_of(main)):
        raise InputError(f"{shown(brief(main))} takes no {shown(next(iter(options)))}.")
    if canonical(main) in _SHIPPED:
        main = _read(as_json(_SHIPPED[canonical(main)]), canonical(main), _Options.nested(options))
    elif "table" in options:
        main = _read(as_json(options.pop("table")), "table", _Options.nested(options))
    elif main is None:
        raise InputError(f"it needs a file or a table, and has only {shown(', '.join(options))}. Give the whole of it.")
    elif re.fullmatch(r"802\.\d+\w*", canonical(main)):
        raise InputError(f"{shown(main)} is not built in, but {', '.join(_SHIPPED)} is. Give any other as a table.")
    elif not content_of(main):
        path = find_file(main, ["none", *_SHIPPED])
        main = _read(path, path.name, _Options.nested(options))
    mask_of(main)
    return str(main)


@once_per_file
def _read(given: Path | str, name: str, options: _Options) -> str:
    """The setting for a file, or for rows as JSON."""
    table = Table.read(given) if isinstance(given, Path) else Table.of(json.loads(given), name)
    offset_hz, [dbr], remarks = read_mask(table, options)
    if dbr.min() >= 0:
        raise table.error(
            "none of its levels is below 0 dBr. Its skirts are negative, and the offset comes first: [1.2 GHz, -17]."
        )
    if dbr.max() < 0:
        raise table.error("all its levels are below 0 dBr, which the spectrum's peak always has. Add a row at 0 dBr.")
    for hz, level in zip(offset_hz[dbr > 0], dbr[dbr > 0], strict=True):
        if (dbr[(offset_hz * hz > 0) & (abs(offset_hz) < abs(hz))] < 0).any():
            raise table.error(f"it rises again to {level:g} dBr at {shown_hz(abs(hz))}. Is a minus sign missing?")
    sides = "on both sides" if offset_hz[0] < 0 < offset_hz[-1] else "on one side, which stands for both"
    if name not in _SHIPPED:
        span = f"{len(dbr)} points {sides}, out to {shown_hz(max(np.abs(offset_hz).max(), 1))}"
        notes.info(" ".join([f"{name}: {span} and down to {dbr.min():g} dBr.", *remarks]))
    if offset_hz[-1] <= 0:
        offset_hz, dbr = -offset_hz[::-1], dbr[::-1]
    if offset_hz[0] >= 0:
        mirrored = slice(None, 0 if offset_hz[0] == 0 else None, -1)
        offset_hz, dbr = np.concatenate([-offset_hz[mirrored], offset_hz]), np.concatenate([dbr[mirrored], dbr])
    points = {"offset_hz": (offset_hz.round() + 0.0).tolist(), "dbr": (dbr + 0.0).tolist()}
    name += f"({shown_hz(options.rbw_hz).replace(' ', '')})" if options.rbw_hz else ""
    return with_data(name, points | {"rbw_hz": options.rbw_hz})


MaskSetting = Annotated[str, BeforeValidator(_describe), COMPOUND]
