"""The likely cause of a recording's errors."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from transceiver.bench.hardware import HardwareMeter
from transceiver.bench.layout import Layout
from transceiver.bench.scoring import Errors, FrameScore, Simulation
from transceiver.bench.timeline import Gap

_DISTURBED = 1.7  # a frame's worst error over the usual one
_HARMLESS = 0.25  # of the noise that Shannon's limit allows
_GRAVE_SPUR_DB = 1.75  # it is then a third of the noise
_HARMLESS_RIPPLE_DB = 4
_MUCH, _LITTLE = 0.5, 0.05  # more error than in simulation, as a share of that


def disturbed(layout: Layout, frames: Sequence[FrameScore]) -> NDArray[np.bool_]:
    """Which have a piece that is clearly worse than the recording is otherwise, and bad enough to matter."""
    usual = min(frame.usual_variance for frame in frames)
    bearable = 1 / (2 ** (layout.settings.bits_per_symbol * layout.code.k / layout.code.n) - 1)
    return np.array([frame.worst_variance > max(_DISTURBED * usual, _HARMLESS * bearable) for frame in frames])


def passing_cause(
    layout: Layout, frames: Sequence[FrameScore], slipped: NDArray[np.bool_], gaps: Sequence[Gap]
) -> str | None:
    """What has spoilt some of the frames, if it explains more errors than that which all of them suffer."""
    errors, faded = np.array([frame.failed for frame in frames]), disturbed(layout, frames) & ~slipped
    steady = errors[~slipped & ~faded]
    anyway = steady.mean() if len(steady) else 0  # errors in a frame
    total = len(frames) + sum(gap.frames for gap in gaps)

    causes: list[tuple[float, str | None]] = [(anyway * total, None)]
    for struck, is_slip, words in (
        (slipped, True, "a recorder or generator that dropped samples"),
        (faded, False, "a fade or an interruption of the signal"),
    ):
        lost = sum(gap.frames for gap in gaps if gap.slipped == is_slip)
        count = lost + int(struck.sum())
        more = lost * layout.codewords + errors[struck].sum() - anyway * count
        causes.append((more, f"{words} (in {count:,} of {total:,} frames)"))
    return max(causes, key=lambda cause: cause[0])[1]


def lasting_cause(layout: Layout, errors: Errors, simulation: Simulation, hardware: HardwareMeter) -> str:
    """The simulation has the recording's noise, so any further error is in the phase or is left by the equaliser."""
    if (spur := hardware.spur()) and spur.cost_db > _GRAVE_SPUR_DB:
        return str(spur)
    simulated = simulation.errors
    in_phase, even = errors.phase_variance - simulated.phase_variance, errors.even_variance - simulated.even_variance
    enough = _MUCH if simulation.bler > layout.settings.evaluation.target.bler else _LITTLE
    if max(in_phase, even) < enough * (simulated.phase_variance + simulated.even_variance):
        return f"too little SNR ({hardware.snr_db:.1f} dB, with any distortion counted as noise)"
    ripple_db = np.ptp(hardware.response()[1])
    if layout.link.modulator.is_gaussian and ripple_db < _HARMLESS_RIPPLE_DB:
        return "phase noise (as interference between the subcarriers)"
    if in_phase > even:
        found, own = (math.degrees(max(one.phase_variance, 0) ** 0.5) for one in (errors, simulated))
        return f"phase noise (tracking leaves {found:.1f} degrees, and {own:.1f} in simulation)"
    return f"the frequency response (its level varies by {ripple_db:.1f} dB over the band)"
