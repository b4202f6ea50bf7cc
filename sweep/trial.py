"""One trial, from its point to its folder. Knows neither Ray nor MLflow."""

import io
import time
import traceback
from collections.abc import Generator, Iterator
from typing import Any, TypedDict

import pyarrow as pa
import torch

from sweep.points import Point
from sweep.records import CURVES, HISTORY, WAVEFORM, Record, Row, curves_table, to_parquet
from sweep.store import Folder
from transceiver.errors import DivergedError, InputError
from transceiver.settings import Value
from transceiver.systems import find_system
from transceiver.trainer import Trainer

CHECKPOINT = "checkpoint.pt"
REPORT_SECONDS = 2.0
CHECKPOINT_SECONDS = 10.0


class Report(TypedDict):
    """What a running trial tells the driver."""

    trained: float  # the share of the training that is done; at 1 it is being measured
    history: list[Row]  # the rows that are new: `step`, and each training metric


def run_trial(point: Point, folder: Folder, device: str = "cpu") -> Iterator[Report]:
    """Trains, measures and stores. A failure is stored too, unless it is the store's own."""
    started = time.time()
    try:
        measured = yield from _train_and_measure(point, folder, device)
        record = Record(point, "finished", measured, started, time.time() - started, device)
    except OSError:
        raise
    except Exception as error:
        folder.write("error.txt", traceback.format_exc().encode())
        reason = str(error) if isinstance(error, DivergedError | InputError) else f"{type(error).__name__}: {error}"
        record = Record(point, "failed", {"reason": reason}, started, time.time() - started, device)
    record.save(folder)
    folder.remove(CHECKPOINT)


def run_to_end(point: Point, folder: Folder) -> None:
    """The same on the CPU, with nobody listening."""
    for _ in run_trial(point, folder):
        pass


def _train_and_measure(point: Point, folder: Folder, device: str) -> Generator[Report, None, dict[str, Value]]:
    system = find_system(point.system)
    settings = system.settings.parse(point.settings)
    trainer = system.trainer(settings, device)
    yield from _train(trainer, folder)

    waveform = trainer.model.waveform()
    evaluation = system.evaluate(waveform, settings, device)
    folder.write(WAVEFORM, waveform.model_copy(update={"measured": evaluation.scalars}).to_json().encode())
    folder.write(CURVES, to_parquet(curves_table(evaluation.curves)))
    for stem, figure in system.figures(waveform, evaluation).items():
        picture = io.BytesIO()
        figure.savefig(picture, format="png")
        folder.write(f"figures/{stem}.png", picture.getvalue())
    folder.remove("error.txt")
    return evaluation.scalars


def _train(trainer: Trainer, folder: Folder) -> Iterator[Report]:
    history: list[Row] = []
    if checkpoint := _read_checkpoint(folder):
        trainer.load_state_dict(checkpoint["trainer"])
        history = checkpoint["history"]
    told, reported, saved = 0, time.monotonic(), time.monotonic()
    try:
        for step, metrics in trainer.run():
            history.append({"step": step, **metrics})
            if time.monotonic() - saved >= CHECKPOINT_SECONDS:
                file = io.BytesIO()
                torch.save({"trainer": trainer.state_dict(), "history": history}, file)
                folder.write(CHECKPOINT, file.getvalue())
                saved = time.monotonic()
            if time.monotonic() - reported >= REPORT_SECONDS:
                yield Report(trained=min(step / trainer.schedule.steps, 0.99), history=history[told:])
                told, reported = len(history), time.monotonic()
    finally:  # the steps before a divergence are its best clue
        if history:
            folder.write(HISTORY, to_parquet(pa.Table.from_pylist(history)))
    yield Report(trained=1.0, history=history[told:])


def _read_checkpoint(folder: Folder) -> dict[str, Any] | None:
    """None if there is none, or it is damaged: training from the start then reaches the same result."""
    data = folder.read(CHECKPOINT)
    try:
        return torch.load(io.BytesIO(data), map_location="cpu", weights_only=True) if data else None
    except Exception:  # what a damaged file raises depends on where the damage is
        return None
