"""One trial, from its point to its folder. Knows neither Ray nor MLflow."""

import io
import time
import traceback
import zipfile
from collections.abc import Generator, Iterator
from typing import Any, Literal, TypedDict

import pyarrow as pa
import torch

from sweep.points import Point
from sweep.records import CURVES, HISTORY, WAVEFORM, Record, Row, curves_table, to_parquet
from sweep.store import Folder, StoreError
from transceiver.errors import DivergedError, InputError
from transceiver.settings import Value
from transceiver.systems import find_system
from transceiver.trainer import Trainer

CHECKPOINT = "checkpoint.pt"
REPORT_SECONDS = 2.0
CHECKPOINT_SECONDS = 10.0

Checkpoint = dict[str, Any]


class Report(TypedDict):
    """What a running trial tells the driver."""

    trained: float  # the share of the training that is done; at 1 it is being measured
    history: list[Row]  # the rows that are new: `step`, and each training metric


def run_trial(
    point: Point, folder: Folder, device: str = "cpu", worker: str | None = None
) -> Iterator[Report | Record]:
    """Trains, measures and stores, and gives the record last. A failure is stored too, unless it is the store's own."""
    record = Record.load(folder)  # another driver may have got here first
    if record is None or record.status == "failed":
        started, checkpoint = time.time(), _read_checkpoint(folder, device)
        status: Literal["finished", "failed"] = "finished"
        try:
            measured = yield from _train_and_measure(point, folder, device, checkpoint)
        except StoreError:
            raise
        except Exception as error:
            folder.write("error.txt", traceback.format_exc().encode())
            plain = isinstance(error, DivergedError | InputError)
            status, measured = "failed", {"reason": str(error) if plain else f"{type(error).__name__}: {error}"}
        resumed_at = checkpoint["trainer"]["step"] if checkpoint else 0
        record = Record(point, status, measured, started, time.time() - started, device, worker, resumed_at)
        record.save(folder)
    folder.remove(CHECKPOINT)
    yield record


def run_to_end(point: Point, folder: Folder) -> Record:
    """The same on the CPU, with nobody listening."""
    *_, record = run_trial(point, folder)
    assert isinstance(record, Record)
    return record


def _train_and_measure(
    point: Point, folder: Folder, device: str, checkpoint: Checkpoint | None
) -> Generator[Report, None, dict[str, Value]]:
    system = find_system(point.system)
    settings = system.settings.parse(point.settings)
    trainer = system.trainer(settings, device)
    yield from _train(trainer, folder, device, checkpoint)

    waveform = trainer.model.waveform()
    evaluation = system.evaluate(waveform, settings, device)
    folder.write(WAVEFORM, waveform.model_copy(update={"measured": evaluation.scalars}).to_json().encode())
    folder.write(CURVES, to_parquet(curves_table(evaluation.curves)))
    for stem, figure in system.figures(waveform, evaluation).items():
        picture = io.BytesIO()
        figure.savefig(picture, format="png", pil_kwargs={"compress_level": 3})
        folder.write(f"figures/{stem}.png", picture.getvalue())
    folder.remove("error.txt")
    return evaluation.scalars


def _train(trainer: Trainer, folder: Folder, device: str, checkpoint: Checkpoint | None) -> Iterator[Report]:
    history: list[Row] = []
    if checkpoint:
        trainer.load_state_dict(checkpoint["trainer"])
        history = checkpoint["history"]
    told, reported, saved = 0, time.monotonic(), time.monotonic()
    try:
        for step, metrics in trainer.run():
            history.append({"step": step, **metrics})
            if time.monotonic() - saved >= CHECKPOINT_SECONDS:
                file = io.BytesIO()
                torch.save({"trainer": trainer.state_dict(), "history": history, "device": device}, file)
                folder.write(CHECKPOINT, file.getvalue())
                saved = time.monotonic()
            if time.monotonic() - reported >= REPORT_SECONDS:
                yield Report(trained=min(step / trainer.schedule.steps, 0.99), history=history[told:])
                told, reported = len(history), time.monotonic()
    except DivergedError:  # the steps before it are the best clue
        _write_history(folder, history)
        raise
    _write_history(folder, history)
    yield Report(trained=1.0, history=history[told:])


def _write_history(folder: Folder, history: list[Row]) -> None:
    if history:
        folder.write(HISTORY, to_parquet(pa.Table.from_pylist(history)))


def _read_checkpoint(folder: Folder, device: str) -> Checkpoint | None:
    """None if there is none, or it is damaged or from another kind of device. Training then starts again."""
    data = io.BytesIO(folder.read(CHECKPOINT) or b"")
    try:
        if zipfile.ZipFile(data).testzip():  # PyTorch writes checksums, but does not read them
            return None
        data.seek(0)
        checkpoint: Checkpoint = torch.load(data, map_location="cpu", weights_only=True)
    except Exception:  # what a damaged file raises depends on where the damage is
        return None
    return checkpoint if checkpoint["device"] == device else None
