"""waveform.json: a waveform and all that is needed to rebuild its link."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from transceiver.core.errors import InputError, canonical, shown, suggest
from transceiver.core.notes import notes
from transceiver.core.registry import DEFAULT_SYSTEM, system_named
from transceiver.core.results import Value
from transceiver.core.text import read_text
from transceiver.settings.base import flatten
from transceiver.waveform.modem import Modem

FORMAT = 1
MAX_BYTES = 32 * 2**20
MAX_TAPS = 2049

Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e30, le=1e30)]
Pair = tuple[Real, Real]
Taps = Annotated[list[Real] | list[Pair], Field(max_length=MAX_TAPS)]
Weights = dict[str, list[Real] | list[list[Real]]]

_SHAPES = {
    "constellation": "a list of 2 to 1024 [re, im] pairs of finite numbers",
    "tx_taps": f"a list of 1 to {MAX_TAPS} finite numbers, or of [re, im] pairs",
    "rx_taps": f"a list of 1 to {MAX_TAPS} finite numbers, or of [re, im] pairs",
    "tx_shaping": "a list of finite numbers, one for each subcarrier",
    "rx_shaping": "a list of finite numbers, one for each subcarrier",
}
_SHAPINGS = ("tx_shaping", "rx_shaping")
_FAMILIES = {"single-carrier": ("tx_taps", "rx_taps"), "dft-s-ofdm": _SHAPINGS, "cp-ofdm": ()}  # with their filters
_MORE = ("pilots", "constellation_2", "tx_taps_2")  # the arrays that only other systems have
_ROUNDING = 1e-5  # of single precision, with room to spare


class Waveform(BaseModel):
    """A constellation, two filters and a demapper's weights, with the settings and measurements that go with them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    system: str = DEFAULT_SYSTEM
    settings: dict[str, Value] = {}
    command: str | None = None  # that makes it again
    measured: dict[str, Value] = {}
    sha256: str | None = None  # ties the measurements to all the rest, as it was when they were made
    constellation: list[Pair] = Field(min_length=2, max_length=1024)
    samples_per_symbol: int | None = None  # None: as the settings have it
    tx_taps: Taps = []  # OFDM has none
    rx_taps: Taps = []
    delay: int | None = Field(default=None, ge=0)  # samples from a symbol to its sampling; None: the pulse's peak
    tx_shaping: list[Real] = []  # DFT-s-OFDM's factor for each subcarrier
    rx_shaping: list[Real] = []
    pilots: list[Pair] = Field(default=[], max_length=MAX_TAPS)
    constellation_2: list[Pair] = Field(default=[], max_length=1024)  # a second user's
    tx_taps_2: Taps = []
    demapper_weights: Weights = {}
    transmitter_weights: Weights = {}
    blocks: dict[str, Weights] = {}  # the state of other parts' blocks, by the part's key

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Reads a waveform.json, or a waveform that is shipped, by its name. Raises `InputError` if it is not one."""
        if not Path(path).suffix and not Path(path).is_file():
            if str(path).lower() not in shipped():
                raise InputError(f"{path}: there is no such file or shipped waveform. {suggest(str(path), shipped())}")
            path = shipped()[str(path).lower()]
        waveform = cls.from_json(read_text(Path(path), MAX_BYTES), str(path))
        return waveform.unmeasured(str(path)) if waveform.sha256 and not waveform.is_sealed else waveform

    @classmethod
    def from_json(cls, text: str, place: str = "waveform.json") -> Self:
        """Reads the text of a waveform.json. Errors name `place`."""
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            raise InputError(f"{place}:{error.lineno}: this is not valid JSON. {error.msg}.") from None
        except RecursionError:
            raise InputError(f"{place}: it is nested too deeply to be a waveform.") from None
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if not isinstance(content, dict):
            raise InputError(f"{place}: a waveform is a JSON object with constellation, tx_taps and rx_taps.")
        if content.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"{place}: its format is {shown(content['format'])}, but this wavesweep reads format {FORMAT}. "
                "Upgrade wavesweep."
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{place}: {_explain(error)}") from None

    def to_json(self) -> str:
        """The text of its waveform.json, with each innermost list on one line."""
        unused = {
            name for name in (*_SHAPES, *_MORE, "transmitter_weights", "blocks", "sha256") if not getattr(self, name)
        }
        text = json.dumps(self.model_dump(exclude=unused), indent=1, allow_nan=False)
        return re.sub(r"\[\n[-+.,\se\d]*\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"

    def measured_as(self, measured: Mapping[str, Value]) -> Self:
        """With these measurements, sealed."""
        waveform = self.model_copy(update={"measured": dict(measured)})
        return waveform.model_copy(update={"sha256": waveform._digest()})

    def unmeasured(self, place: str = "waveform.json") -> Self:
        """Without measurements that are another waveform's. The user is told."""
        if self.measured:
            notes.warning(
                f"{place}: it is not the waveform that was measured, so its measurements are left out. "
                "`sweep evaluate` measures it as it is."
            )
        return self.model_copy(update={"measured": {}, "sha256": None})

    @property
    def is_sealed(self) -> bool:
        """Whether `sha256` shows that nothing has changed since it was measured."""
        return self.sha256 == self._digest()

    def _digest(self) -> str:
        """It stays the same if another program writes 1.0 as 1, keeps only 15 digits, or sorts the keys."""
        text = json.dumps(self.model_dump(exclude={"command", "sha256"}, exclude_defaults=True))
        rounded = json.loads(text, parse_float=_rounded, parse_int=_rounded)
        return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()

    @property
    def bits_per_symbol(self) -> int:
        """K, for 2^K points."""
        return len(self.constellation).bit_length() - 1

    @property
    def sampling_delay(self) -> int:
        """`delay`, or where the combined pulse peaks if that is None."""
        if self.delay is not None:
            return self.delay
        return int(np.abs(np.convolve(self.arrays()["tx_taps"], self.arrays()["rx_taps"])).argmax())

    def modem(self) -> Modem:
        """Its transmitter and receiver."""
        modem: Modem = system_named(self.system).modem(self)
        return modem

    def arrays(self) -> dict[str, NDArray[Any]]:
        """`constellation`, `tx_taps`, `rx_taps` and any others that it has, complex where they are pairs."""
        arrays = {name: np.array(getattr(self, name)) for name in (*_SHAPES, *_MORE) if getattr(self, name)}
        return {name: array @ [1, 1j] if array.ndim == 2 else array for name, array in arrays.items()}

    def filters(self) -> dict[str, Any]:
        """Its taps or its shaping, as they are written."""
        return {name: values for name in _SHAPES if name != "constellation" and (values := getattr(self, name))}

    def normalised(self) -> Self:
        """With symbols of mean 0 and power 1, and taps of energy 1. What is so already keeps its digits."""
        changed = {}
        for name, array in self.arrays().items():
            if name in _SHAPINGS:  # only the frame tells its scale
                continue
            scaled = array / np.abs(array).max()
            if "taps" not in name:
                scaled = scaled - scaled.mean()
            if not scaled.any():
                raise InputError(f"all values of {name} are the same.")
            scaled = scaled / np.linalg.norm(scaled) * (1 if "taps" in name else len(scaled) ** 0.5)
            if np.abs(scaled - array).max() > _ROUNDING:
                changed[name] = [(z.real, z.imag) if isinstance(z, complex) else z for z in scaled.tolist()]
        return self.model_copy(update=changed)

    @field_validator("settings", "measured")
    @classmethod
    def _finite(cls, values: dict[str, Value], info: ValidationInfo) -> dict[str, Value]:
        for key, value in values.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"{shown(key)} in {info.field_name} is {value}, but it must be finite, or null.")
        return values

    @field_validator("demapper_weights", "transmitter_weights")
    @classmethod
    def _named_arrays(cls, weights: Weights, info: ValidationInfo) -> Weights:
        for name, rows in weights.items():
            if not re.fullmatch(r"\w{1,30}(\.\w{1,30}){0,7}", name, re.ASCII):  # exports name files after it
                raise ValueError(f"{shown(name)} in {info.field_name} is no name. Use letters, digits, . and _.")
            if len({len(row) for row in rows if isinstance(row, list)}) > 1:
                raise ValueError(f"the rows of {name} in {info.field_name} differ in length.")
        return weights

    @field_validator("blocks")
    @classmethod
    def _named_blocks(cls, blocks: dict[str, Weights], info: ValidationInfo) -> dict[str, Weights]:
        for weights in blocks.values():
            cls._named_arrays(weights, info)
        return blocks

    @field_validator("settings", mode="before")
    @classmethod
    def _dotted(cls, settings: object) -> object:
        return flatten(settings) if isinstance(settings, dict) else settings

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.system == DEFAULT_SYSTEM:
            family = canonical(self.settings.get("family", "single-carrier"))
            own = _FAMILIES.get(family, self.filters())  # the settings will refuse another
            for name in (name for name in own if not getattr(self, name)):
                raise ValueError(f"{name} is missing. It is {_SHAPES[name]}.")
            for name in (name for name in self.filters() if name not in own):
                raise ValueError(f"{name} is not part of a {family} waveform. Look at `family` in its settings.")
            for name in (name for name in _MORE if getattr(self, name)):
                raise ValueError(f"{name} is not part of a {self.system} waveform. Set its `system`.")
        if len(self.constellation) != 2**self.bits_per_symbol:
            raise ValueError(f"constellation has {len(self.constellation)} points, which is not a power of two.")
        if len(set(self.constellation)) == 1:
            raise ValueError("all points of the constellation are the same.")
        for name, array in self.arrays().items():
            if not array.any():
                raise ValueError(f"{name} is all zeros.")
        if self.delay is not None and self.delay > len(self.tx_taps) + len(self.rx_taps) - 2:
            raise ValueError(f"delay is {self.delay}, which is past the end of the two filters' combined pulse.")
        return self


def per_user(waveform: Waveform, name: str) -> list[NDArray[Any]]:
    """Each user's `constellation` or `tx_taps`."""
    return [values for key, values in waveform.arrays().items() if key.removesuffix("_2") == name]


def shipped() -> dict[str, Path]:
    """The waveforms that come with the package, by name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("shipped").glob("*.json"))}


def _rounded(number: str) -> str:
    return f"{float(number) + 0.0:.7g}"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"{shown(key)} stands twice. Keep one.")
        content[key] = value
    return content


def _explain(error: ValidationError) -> str:
    # A misspelt key is also a missing one, and the spelling is the better clue.
    first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
    if first["type"] == "value_error":
        return str(first["ctx"]["error"])
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        return f"{shown(name)} is not part of a waveform. {suggest(name, Waveform.model_fields)}"
    if first["type"] == "missing" and first["loc"] == (name,):
        return f"{name} is missing. It is {_SHAPES[name]}."
    if name in _SHAPES:
        entry = next((f" Look at entry {part}." for part in first["loc"] if isinstance(part, int)), "")
        return f"{name} must be {_SHAPES[name]}.{entry}"
    if name.endswith("_weights") and len(first["loc"]) > 1:
        return f"{shown(first['loc'][1])} in {name} must be a list of finite numbers, or a list of such lists."
    return f"{name} is not valid. {first['msg']}."
