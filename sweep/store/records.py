"""The files in a trial's folder. trial.json is written last, so a trial that has one has had the rest."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from typing import Any, Literal

import pyarrow as pa
from pydantic import TypeAdapter

from sweep.points import Point, defaults
from sweep.store.folder import Folder
from sweep.store.parquet import from_parquet
from sweep.store.upgrade import upgraded
from sweep.version import code_version
from transceiver.core.errors import InputError, shown
from transceiver.core.notes import notes
from transceiver.core.results import Curve, Value
from transceiver.settings.file_values import nameless
from transceiver.systems import find_system
from transceiver.waveform.file import Waveform

FORMAT = 1
RECORD, WAVEFORM, CURVES, HISTORY = "trial.json", "waveform.json", "curves.parquet", "history.parquet"
CHECKPOINT = "checkpoint.pt"
STRICT = "strict_"  # begins the keys of `confirmed` that are for the system's stricter target

Row = dict[str, Any]
Status = Literal["finished", "failed", "pruned"]
Need = Literal["training", "measuring"]

_CURVE_SCHEMA = pa.schema({"curve": pa.string(), **dict.fromkeys(("x_db", "y", "low", "high"), pa.float64())})
_REMEDY = "Running the experiment again restores it."
_SEAL, _SEALED = "sha256", ("status", "measured", "scores", "confirmed", "measurement_version")
_SEALED_OF_POINT = ("role", "system", "settings", "contest", "baselines", "effective_id", "waveform_id")


class DamageError(InputError):
    """A file of a finished trial is missing, or is not what was written."""


@dataclass(frozen=True)
class Record:
    """How a trial ended."""

    point: Point
    status: Status
    measured: dict[str, Value]  # with a `reason` if it failed, is not feasible or never decodes
    started: float  # Unix time
    seconds: float
    device: str
    worker: str | None = None  # Ray's node and GPU
    resumed_at_step: int = 0
    scores: list[float] = field(default_factory=list)  # on the way, if it could be pruned
    confirmed: dict[str, Value] = field(default_factory=dict)  # a winner's second measurement, or its rival's
    code_version: str = field(default_factory=code_version)
    measurement_version: int = 1
    waveform_sha256: str | None = None
    others: dict[str, Any] = field(default_factory=dict)  # fields that a user or a later version added

    @property
    def again(self) -> dict[str, Value]:
        """The second measurement at the trial's own target."""
        return {key: value for key, value in self.confirmed.items() if not key.startswith(STRICT)}

    @property
    def strict(self) -> dict[str, Value]:
        """That at the stricter one."""
        return {key.removeprefix(STRICT): value for key, value in self.confirmed.items() if key.startswith(STRICT)}

    @property
    def confirmed_columns(self) -> Row:
        """Both, as the results table has them."""
        return {f"confirmed_{key}": value for key, value in self.confirmed.items()}

    def confirmed_as(self, again: Mapping[str, Value], strict: Mapping[str, Value]) -> "Record":
        """With these two."""
        return replace(self, confirmed={**again, **{STRICT + key: value for key, value in strict.items()}})

    def save(self, folder: Folder) -> None:
        """Writes trial.json."""
        content = {"format": FORMAT, **asdict(self), **self.others}
        del content["others"]
        content[_SEAL] = _seal(content)
        folder.write(RECORD, json.dumps(content, indent=1, allow_nan=False).encode())

    @classmethod
    def load(cls, folder: Folder) -> "Record | None":
        """Reads trial.json. None if it is missing or damaged, so that the trial runs again."""
        if (data := folder.read(RECORD)) is None:
            return None
        try:
            content = json.loads(data, parse_constant=lambda _: None)
            if (found := content.pop("format")) == FORMAT:
                seal, sealed = content.pop(_SEAL, None), _seal(content)
                others = {key: content.pop(key) for key in content.keys() - {one.name for one in fields(cls)}}
                record = _adapter().validate_python(content)
                if seal != sealed if seal else _is_contradicted(record, folder):
                    raise ValueError("it has changed since it was written")
                return replace(record, point=upgraded(record.point), others=others)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            notes.warning(f"{folder.path}/{RECORD}: it is damaged, so the trial is left out. {_REMEDY}")
            return None
        raise InputError(
            f"{folder.path}/{RECORD}: its format is {shown(found)}, but this wavesweep reads {FORMAT}. Upgrade it."
        )

    def need(self, folder: Folder) -> Need | None:
        """The work that the trial in this folder lacks, if any."""
        if self.status != "finished":
            return "training"
        try:
            waveform = read_learned(folder, self)
        except DamageError:
            return "training"
        try:
            read_curves(folder)
        except DamageError:
            return "measuring"
        is_old = self.measurement_version < find_system(self.point.system).measurement_version
        return "measuring" if is_old or waveform.measured != self.measured else None


def trial_folder(experiment: Folder, trial_id: str) -> Folder:
    """Where a trial keeps its files."""
    return experiment / "trials" / trial_id


def read_rows(folder: Folder, name: str) -> list[Row]:
    """The rows of a Parquet file; none if it is missing or damaged."""
    return from_parquet(folder.read(name) or b"") or []


def checksum(waveform: Waveform) -> str:
    """Of what was learned, whatever its file's layout and however it was measured."""
    content = waveform.model_dump(exclude={"measured", "command", "sha256"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def read_waveform(folder: Folder, record: Record | None) -> Waveform:
    """That of a finished trial, checked against its record."""
    if record is None:
        raise DamageError(f"{folder.path}/{RECORD}: it is missing or damaged. {_REMEDY}")
    if (waveform := read_learned(folder, record)).measured != record.measured:
        raise DamageError(
            f"{folder.path}/{WAVEFORM}: its measurements differ from those in {RECORD}. "
            "Running the experiment again measures it anew, without training."
        )
    return waveform


def read_learned(folder: Folder, record: Record | None) -> Waveform:
    """A trial's waveform, fit to be measured: all is checked against the record but what it says was measured."""
    place = f"{folder.path}/{WAVEFORM}"
    if (data := folder.read(WAVEFORM)) is None:
        raise DamageError(f"{place}: it is missing. {_REMEDY}")
    try:
        waveform = Waveform.from_json(data.decode("utf-8-sig", errors="replace"), place)
    except InputError as error:
        raise DamageError(f"{error} {_REMEDY}") from None
    if record is None:
        return waveform
    if record.waveform_sha256 not in (None, checksum(waveform)):
        raise DamageError(f"{place}: it has changed since it was measured. {_REMEDY}")
    point, usual = record.point, defaults(record.point.system)  # either file may be older than a setting
    asked = usual | waveform.settings | point.open_choices
    if waveform.system != point.system or nameless(asked) != nameless(usual | point.settings):
        raise DamageError(f"{place}: its settings are not this trial's. {_REMEDY}")
    return waveform


def read_curves(folder: Folder) -> dict[str, Curve]:
    """What `curves_table` made."""
    if not (table := read_rows(folder, CURVES)) or list(table[0]) != _CURVE_SCHEMA.names:
        raise DamageError(f"{folder.path}/{CURVES}: it is missing or damaged. {_REMEDY}")
    rows: dict[str, list[Row]] = {}
    for row in table:
        rows.setdefault(row.pop("curve"), []).append(row)
    return {
        name: Curve(**{column: [row[column] for row in own] for column, first in own[0].items() if first is not None})
        for name, own in rows.items()
    }


def curves_table(curves: Mapping[str, Curve]) -> pa.Table:
    """All curves as one long table."""
    rows = [
        {"curve": name, **{column: values[i] for column, values in vars(curve).items() if values}}
        for name, curve in curves.items()
        for i in range(len(curve.y))
    ]
    return pa.Table.from_pylist(rows, _CURVE_SCHEMA)


def _seal(content: Mapping[str, Any]) -> str:
    """Of all that decides a ranking."""
    values = [*map(content.get, _SEALED), *map(content["point"].get, _SEALED_OF_POINT)]
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _is_contradicted(record: Record, folder: Folder) -> bool:
    """For a record that has no seal: whether its own waveform has other measurements."""
    with contextlib.suppress(DamageError):
        return record.status == "finished" and read_learned(folder, record).measured != record.measured
    return False


@cache
def _adapter() -> TypeAdapter[Record]:
    return TypeAdapter(Record)
