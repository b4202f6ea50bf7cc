"""Analysing a recording of the test signal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver.bench.causes import disturbed, lasting_cause, passing_cause
from transceiver.bench.faults import Saturation, check_fit, no_frame, spectrum_of
from transceiver.bench.hardware import HardwareMeter
from transceiver.bench.layout import Layout
from transceiver.bench.receiver import FrameReceiver
from transceiver.bench.scoring import Errors, Score, against_simulation
from transceiver.bench.synchroniser import Place, Synchroniser
from transceiver.bench.timeline import Timeline
from transceiver.bench.tuner import Tuner
from transceiver.core.results import Value
from transceiver.readers.recording import Recording

_ALL_MEASURED, _THEN_EVERY = 32, 15  # frames, from which the hardware is measured
_SLIGHT_SPUR_DB = 0.3
_LEAST_BINS, _BINS_A_SYMBOL_RATE = 1024, 128


@dataclass(frozen=True)
class Analysis:
    """What was found in a recording."""

    name: str
    columns: dict[str, Value]
    notes: list[str]
    layout: Layout
    hardware: HardwareMeter
    symbols: NDArray[Any]  # the first steady frame's data, as they reach the demapper
    spectrum: tuple[NDArray[Any], NDArray[Any]]  # of that frame's samples: frequencies and density


@torch.no_grad()
def analyse_recording(
    recording: Recording, layout: Layout, if_hz: float, progress: Callable[[float], None]
) -> Analysis:
    """Raises `InputError` if it has no frame, or is saturated. `progress` is told the share that is done."""
    check_fit(recording, layout, if_hz)
    tuner = Tuner(recording, layout, if_hz)
    synchroniser, receiver = Synchroniser(tuner, progress), FrameReceiver(layout)
    score, timeline, saturation = Score(layout), Timeline(tuner), Saturation(recording.name)
    places = []
    for place in synchroniser.frames(timeline.add):
        saturation.add(recording.read(*_extent(tuner, place)))
        score.add(receiver(*_symbols(tuner, place)))
        places.append(place)
    if not places:
        raise no_frame(recording, layout, if_hz, synchroniser.preambles)
    gaps, slipped = list(timeline.gaps()), timeline.slipped()
    score.add_lost(sum(gap.frames for gap in gaps))

    # One frame with a fade or a slip in it would outweigh all the others as noise.
    steady = np.flatnonzero(~slipped & ~disturbed(layout, score.frames)).tolist() or list(range(len(places)))
    hardware = HardwareMeter(tuner, if_hz)
    for index in steady[:_ALL_MEASURED] + steady[_ALL_MEASURED::_THEN_EVERY]:
        symbols, spin = _symbols(tuner, places[index], to_measure=True)
        hardware.add(symbols, spin, receiver.estimate(symbols, spin), places[index], score.frames[index].place)
    first, bins = places[steady[0]], max(_LEAST_BINS, round(_BINS_A_SYMBOL_RATE * tuner.samples_per_symbol))
    data, spectrum = receiver(*_symbols(tuner, first)).data, spectrum_of(recording, *_extent(tuner, first), bins)

    simulation = against_simulation(layout, score.errors, hardware.snr_db)
    columns = score.columns() | hardware.columns()
    columns["clock_offset_ppm"] = 1e6 * (tuner.samples_per_symbol / timeline.step - 1)
    columns["mirrored"] = first.is_mirrored
    columns["decoded_percent"] = 100 * len(places) * timeline.step * layout.span / recording.length
    errors = Errors(score.frames[index].errors for index in steady)
    cause = passing_cause(layout, score.frames, slipped, gaps) or lasting_cause(layout, errors, simulation, hardware)
    columns |= simulation.columns() | {"likely_cause": cause if columns["meets_target"] is False else None}
    notes = recording.notes + saturation.notes()
    if (spur := hardware.spur()) and spur.cost_db > _SLIGHT_SPUR_DB:
        notes.append(f"The band holds {spur}, which counts as noise and costs about {spur.cost_db:.1f} dB of SNR.")
    if columns["codeword_errors"] == columns["codewords"]:
        notes.append(
            "No codeword is right, so do not trust these measurements or learn for them. "
            f"{cause[0].upper()}{cause[1:]} is the likely cause."
        )
        columns["loss_db"] = None  # whatever spoilt it has been measured as noise
    return Analysis(recording.name, columns, notes, layout, hardware, data.flatten().numpy(), spectrum)


def _extent(tuner: Tuner, place: Place) -> tuple[int, int]:
    """A frame's first sample, and that after its last."""
    return max(round(place.start), 0), min(round(place.start + tuner.layout.span * place.step), tuner.recording.length)


def _symbols(tuner: Tuner, place: Place, to_measure: bool = False) -> tuple[Tensor, Tensor]:
    """Those of a frame and both its preambles, and what they were turned by. The tuner stays on its carrier.

    The hardware is measured through one filter, also where the waveform's demodulator is none.
    """
    if tuner.is_mirrored != place.is_mirrored:
        tuner.mirror()
    tuner.frequency, layout = place.frequency, tuner.layout
    instants = place.start, place.step, layout.span + layout.blocks_at.start
    symbols = tuner(*instants) if to_measure else tuner.demodulated(*instants, layout.blocks_at)
    return symbols, tuner.spin(*instants[1:])
