"""Analysing a recording of the test signal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray

from transceiver.bench.faults import Saturation, check_fit, no_frame, nothing_decodes, spectrum_of
from transceiver.bench.hardware import HardwareMeter
from transceiver.bench.layout import Layout
from transceiver.bench.receiver import FrameReceiver
from transceiver.bench.scoring import Score, against_simulation
from transceiver.bench.synchroniser import Synchroniser
from transceiver.bench.tuner import Tuner
from transceiver.core.results import Value
from transceiver.readers.recording import Recording

_ALL_MEASURED, _THEN_EVERY = 32, 15  # frames, from which the hardware is measured
_SPECTRUM_BINS = 1024


@dataclass(frozen=True)
class Analysis:
    """What was found in a recording."""

    name: str
    columns: dict[str, Value]
    notes: list[str]
    layout: Layout
    hardware: HardwareMeter
    symbols: NDArray[Any]  # the first frame's data, as they reach the demapper
    spectrum: tuple[NDArray[Any], NDArray[Any]]  # of that frame's samples: frequencies and density


@torch.no_grad()
def analyse_recording(
    recording: Recording, layout: Layout, if_hz: float, progress: Callable[[float], None]
) -> Analysis:
    """Raises `InputError` if it has no frame, or is saturated. `progress` is told the share that is done."""
    check_fit(recording, layout, if_hz)
    tuner = Tuner(recording, layout, if_hz)
    synchroniser, receiver = Synchroniser(tuner, progress), FrameReceiver(layout)
    score, hardware, saturation = Score(layout), HardwareMeter(tuner, if_hz), Saturation(recording.name)
    count, steps = layout.span + layout.prefix + len(layout.preamble), 0.0
    for place in synchroniser.frames():
        extent = max(round(place.start), 0), min(round(place.start + layout.span * place.step), recording.length)
        saturation.add(recording.read(*extent))
        symbols, spin = tuner(*place, count), tuner.spin(place.step, count)
        decoded = receiver(symbols, spin)
        if not score.frames:
            first = decoded.data.flatten().numpy(), spectrum_of(recording, *extent, _SPECTRUM_BINS)
        index, steps = score.add(decoded), steps + place.step
        if score.frames <= _ALL_MEASURED or not score.frames % _THEN_EVERY:
            hardware.add(symbols, spin, decoded.estimate, place, index)
    if not score.frames:
        raise no_frame(recording, layout, if_hz, synchroniser.preambles)

    columns = score.columns() | hardware.columns()
    columns["clock_offset_ppm"] = 1e6 * (tuner.samples_per_symbol * score.frames / steps - 1)
    columns["mirrored"] = tuner.is_mirrored
    columns["decoded_percent"] = 100 * steps * layout.span / recording.length
    columns |= against_simulation(layout, score.errors, hardware.snr_db)
    notes = recording.notes + saturation.notes()
    if columns["codeword_errors"] == columns["codewords"]:
        notes.append(nothing_decodes(*first[1]))
        columns["loss_db"] = None  # whatever spoilt it has been measured as noise
    return Analysis(recording.name, columns, notes, layout, hardware, *first)
