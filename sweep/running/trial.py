"""One trial, from its point to its folder. Knows neither Ray nor MLflow."""

import contextlib
import io
import time
import traceback
import zipfile
from bisect import bisect
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypedDict

import pyarrow as pa
import torch

from sweep.points import Point, Task
from sweep.running.measuring import Measuring, watched
from sweep.store.budgets import for_point
from sweep.store.folder import Folder, StoreError
from sweep.store.parquet import to_parquet
from sweep.store.records import (
    CHECKPOINT,
    CURVES,
    HISTORY,
    WAVEFORM,
    DamageError,
    Record,
    Row,
    Status,
    checksum,
    curves_table,
    read_learned,
    read_rows,
    read_waveform,
)
from transceiver.core.devices import ruins_gpu
from transceiver.core.errors import DivergedError, InputError
from transceiver.core.notes import notes
from transceiver.core.results import Value
from transceiver.parts.source import blame
from transceiver.systems import find_system
from transceiver.training.trainer import Trainer
from transceiver.waveform.file import Waveform

REPORT_SECONDS = 2.0
CHECKPOINT_SECONDS = 10.0
RUNGS = (0.3, 0.6)  # the shares of its training at which a trial may be pruned

_LAYOUT = 3  # of a checkpoint; it goes up when the models' state is named or ordered otherwise

Checkpoint = dict[str, Any]


class Report(TypedDict):
    """What a running trial tells the driver."""

    trained: float  # the share of the training that is done; at 1 it is being measured
    history: list[Row]  # the rows that are new: `step`, and each training metric


class Rung(NamedTuple):
    """A trial has a new score. If it is to go no further, this is its record."""

    record: Record


def run_trial(
    task: Task, folder: Folder, device: str = "cpu", worker: str | None = None
) -> Iterator[Report | Measuring | Rung | Record]:
    """Does what the trial lacks, and gives the record last. A failure is stored, but for the store's or a GPU's."""
    record = Record.load(folder)  # another driver may have got here first
    if record is None or record.need(folder) or record.point.effective_id != task.point.effective_id:
        attempt = _Attempt(task, folder, device, worker)
        try:
            record = yield from attempt.run(record)
        except StoreError:
            raise
        except Exception as error:
            folder.write("error.txt", traceback.format_exc().encode())
            if ruins_gpu(error):  # its checkpoint stays, for another process
                raise
            record = attempt.record("failed", {"reason": _in_words(error)})
        record.save(folder)
    folder.remove(CHECKPOINT)
    if record.status == "finished" and (task.confirm or task.strict):
        record = yield from _measure_again(task, record, folder, device)
    yield record


class _Attempt:
    """One go at a trial, from its checkpoint if it has one."""

    def __init__(self, task: Task, folder: Folder, device: str, worker: str | None) -> None:
        self.task, self.folder, self.device, self.worker = task, folder, device, worker
        self.started, self.checkpoint = time.time(), _read_checkpoint(folder, device)
        self.history: list[Row] = self.checkpoint["history"] if self.checkpoint else []
        self.scores: list[float] = self.checkpoint["scores"] if self.checkpoint else []
        self.resumed_at: int = self.checkpoint["trainer"]["step"] if self.checkpoint else 0

    def record(self, status: Status, measured: dict[str, Value]) -> Record:
        times = self.started, time.time() - self.started
        where = self.device, self.worker
        return Record(self.task.point, status, measured, *times, *where, self.resumed_at, [*self.scores])

    def run(self, before: Record | None) -> Generator[Report | Measuring | Rung, None, Record]:
        """Trains only if the folder has no whole waveform."""
        system, folder = find_system(self.task.point.system), self.folder
        settings = system.settings.stored(self.task.point.settings)
        if self.task.stage != "final":
            return self._forecast(system.trainer(settings, self.device))
        if waveform := self._stored(before):
            self.resumed_at = max((row["step"] for row in read_rows(folder, HISTORY)), default=0)
        else:
            before, waveform = None, self._of_twin()
        if not waveform:
            source = self._source()
            trainer = (
                system.follower(settings, source, self.device) if source else system.trainer(settings, self.device)
            )
            yield from self._train(trainer)
            waveform = trainer.model.waveform()
            folder.write(WAVEFORM, waveform.measured_as({}).to_json().encode())  # measuring may be interrupted

        chosen = [str(waveform.settings[key]) for key in self.task.point.open_choices]
        settings = system.settings_of(waveform, {}) if chosen else settings
        evaluation = yield from watched(partial(system.evaluate, waveform, settings, self.device))
        if chosen:
            evaluation.scalars["chosen"] = " ".join(chosen)
        folder.write(WAVEFORM, waveform.measured_as(evaluation.scalars).to_json().encode())
        folder.write(CURVES, to_parquet(curves_table(evaluation.curves)))
        for stem, figure in system.figures(waveform, evaluation).items():
            picture = io.BytesIO()
            figure.savefig(picture, format="png", pil_kwargs={"compress_level": 3})
            folder.write(f"figures/{stem}.png", picture.getvalue())
        folder.remove("error.txt")
        record = self.record("finished", evaluation.scalars)
        if before and before.status == "finished":  # what it says of the training still holds
            record = replace(
                before, point=record.point, measured=record.measured, confirmed={}, code_version=record.code_version
            )
        return replace(record, measurement_version=system.measurement_version, waveform_sha256=checksum(waveform))

    def _forecast(self, trainer: Trainer) -> Record:
        """A short trial keeps no waveform. It takes no further steps to meet its limits, but pays for them."""
        for step, metrics in trainer.run():
            self.history.append({"step": step, **metrics})
            if step >= trainer.schedule.steps:
                break
        _write_history(self.folder, self.history)
        score, columns = find_system(self.task.point.system).forecast(trainer, self.task.stage)
        if score is not None:
            self.scores.append(score)
            columns.setdefault("reason", f"its {self.task.stage}ing gave a score of {score:.2f}")
        return self.record("pruned", columns)

    def _stored(self, record: Record | None) -> Waveform | None:
        """The waveform that an earlier attempt learned. A file that is not that is kept under another name."""
        point, system = self.task.point, find_system(self.task.point.system)
        with contextlib.suppress(InputError):
            waveform = read_learned(self.folder, None)
            if not waveform.is_sealed:  # else it vouches for itself, as it must if a record was not written after it
                read_learned(self.folder, record)
            asked = system.settings.stored(system.settings_of(waveform, {}).flat() | point.open_choices)
            if Point.of(system, asked, point.role).waveform_id == point.waveform_id:
                return for_point(waveform, point)
        if (data := self.folder.read(WAVEFORM)) is not None:
            self.folder.write(f"{WAVEFORM}.damaged", data)
            self.folder.remove(WAVEFORM)
        return None

    def _of_twin(self) -> Waveform | None:
        """Its training curves come along."""
        with contextlib.suppress(DamageError):
            if self.task.twin and (record := Record.load(twin := self.folder.beside(self.task.twin))):
                waveform = read_learned(twin, record)
                _write_history(self.folder, read_rows(twin, HISTORY))
                return for_point(waveform, self.task.point)
        return None

    def _source(self) -> Waveform | None:
        if not self.task.source:
            return None
        folder = self.folder.beside(self.task.source)
        return read_learned(folder, Record.load(folder))

    def _train(self, trainer: Trainer) -> Iterator[Report | Rung]:
        if self.checkpoint:
            trainer.load_state_dict(self.checkpoint["trainer"])
        history, told, reported, saved = self.history, 0, time.monotonic(), time.monotonic()
        try:
            for step, metrics in trainer.run():
                history.append({"step": step, **metrics})
                trained = min(step / trainer.schedule.steps, 0.99)
                if self.task.scored and len(self.scores) < bisect(RUNGS, trained):
                    self.scores.append(trainer.model.score())
                    _write_history(self.folder, history)
                    yield Rung(self.record("pruned", {"reason": f"its score was {self.scores[-1]:.2f} at step {step}"}))
                if time.monotonic() - saved >= CHECKPOINT_SECONDS:
                    state = {"trainer": trainer.state_dict(), "history": history, "scores": self.scores}
                    torch.save(state | {"device": self.device, "layout": _LAYOUT}, file := io.BytesIO())
                    self.folder.write(CHECKPOINT, file.getvalue())
                    saved = time.monotonic()
                if time.monotonic() - reported >= REPORT_SECONDS:
                    yield Report(trained=trained, history=history[told:])
                    told, reported = len(history), time.monotonic()
        except DivergedError:  # the steps before it are the best clue
            _write_history(self.folder, history)
            raise
        _write_history(self.folder, history)
        yield Report(trained=1.0, history=history[told:])


def _measure_again(task: Task, record: Record, folder: Folder, device: str) -> Generator[Measuring, None, Record]:
    """The best of many measurements is in part the luckiest. This one has had no say in the choice."""
    system, waveform = find_system(record.point.system), read_waveform(folder, record)
    seed = int(record.point.trial_id[:8], 16)
    try:
        if task.confirm and not record.again:
            settings = system.settings_of(waveform, {"seed": seed})
            again = yield from watched(partial(system.evaluate, waveform, settings, device))
            (record := record.confirmed_as({"seed": seed, **again.scalars}, record.strict)).save(folder)
        if task.strict and not record.strict:
            strict = yield from watched(partial(system.evaluate_strictly, waveform, seed, device))
            (record := record.confirmed_as(record.again, {"seed": seed, **strict})).save(folder)
    except Exception as error:  # as when a rival of an earlier run lacks its plug-in. The first result still holds.
        if isinstance(error, StoreError) or ruins_gpu(error):
            raise
        notes.warning(f"{folder.path} could not be measured again: {_in_words(error)}")
    return record


def _in_words(error: Exception) -> str:
    plain = str(error) if isinstance(error, DivergedError | InputError) else f"{type(error).__name__}: {error}"
    return blame(error) or plain


def _write_history(folder: Folder, history: list[Row]) -> None:
    if history:
        folder.write(HISTORY, to_parquet(pa.Table.from_pylist(history)))


def _read_checkpoint(folder: Folder, device: str) -> Checkpoint | None:
    """None if there is none, or it is damaged or from another kind of device or version. Training starts again."""
    data = io.BytesIO(folder.read(CHECKPOINT) or b"")
    try:
        if zipfile.ZipFile(data).testzip():  # PyTorch writes checksums, but does not read them
            return None
        data.seek(0)
        checkpoint: Checkpoint = torch.load(data, map_location="cpu", weights_only=True)
    except Exception:  # what a damaged file raises depends on where the damage is
        return None
    return checkpoint if (checkpoint["device"], checkpoint.get("layout")) == (device, _LAYOUT) else None
