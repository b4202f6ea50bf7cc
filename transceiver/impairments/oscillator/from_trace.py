"""From a measured trace to a spectrum that has a level at every offset."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from transceiver.core.errors import InputError
from transceiver.core.units import shown_hz
from transceiver.impairments.oscillator.spectra import Tabulated
from transceiver.readers.phase_noise import Trace

Array = NDArray[np.float64]

_SPUR_DB, _SPUR_WINDOW = 10, 9  # a spur stands this far above the median of so many points
_DENSE = 15  # points a decade; a sparser trace cannot show a spur, only a hump
_MOST_POINTS, _KEPT_A_DECADE = 200, 20
_STEEPEST = 30  # dB a decade, in an extension


def spectrum_of(trace: Trace, floor_db: float | None) -> tuple[Tabulated, list[str]]:
    """Also says what was done about spurs and about the two ends."""
    decades, level = np.log10(trace.offset_hz), trace.dbc_per_hz
    level, on_spurs = _without_spurs(decades, level)
    if len(level) > _MOST_POINTS:
        bins = np.unique(np.floor(decades * _KEPT_A_DECADE + 1e-6), return_inverse=True)[1]
        if bins.max():
            decades, power = (np.bincount(bins, values) / np.bincount(bins) for values in (decades, 10 ** (level / 10)))
            level = 10 * np.log10(power)

    first, last = (_fall(decades, level, end) for end in (0, -1))
    points = [(decades[0] - 6, level[0] + 6 * first), *zip(decades, level, strict=True)]
    below = f"Below {shown_hz(trace.offset_hz[0])} it "
    below += f"goes on rising by {first:.0f} dB a decade." if round(first) else "stays flat."
    above = f"Above {shown_hz(trace.offset_hz[-1])} it "
    if floor_db is None:
        above += f"stays at {level[-1]:.1f} dBc/Hz."
        if last > 5:
            above += f" It was still falling by {last:.0f} dB a decade. The floor decides the result, "
            above += "so give floor_dbc_per_hz if you know it."
    elif floor_db > level[-1]:
        raise InputError(f"floor_dbc_per_hz is {floor_db:g}, but the trace ends below that, at {level[-1]:.1f}.")
    else:
        points.append((decades[-1] + (level[-1] - floor_db) / max(last, 10) + 1e-3, floor_db))
        above += f"falls by {max(last, 10):.0f} dB a decade to the floor of {floor_db:g} dBc/Hz."
    offset_hz, dbc_per_hz = [float(f"{10**x:.6g}") for x, _ in points], [round(float(y), 3) for _, y in points]
    carrier_ghz = float(f"{trace.carrier_ghz:.9g}")
    return Tabulated(carrier_ghz=carrier_ghz, offset_hz=offset_hz, dbc_per_hz=dbc_per_hz), [on_spurs, below, above]


def _without_spurs(decades: Array, level: Array) -> tuple[Array, str]:
    if len(level) < _SPUR_WINDOW or np.median(np.diff(decades)) > 1 / _DENSE:
        return level, "It has too few points to show spurs, so all of them count."
    median = np.median(sliding_window_view(np.pad(level, _SPUR_WINDOW // 2, "reflect"), _SPUR_WINDOW), axis=1)
    spurs = level > median + _SPUR_DB
    if not spurs.any():
        return level, "It has no spurs."
    worst = (level - median).argmax()
    note = f"Spurs are left out, as a trace does not tell their power: {spurs.sum()} points, "
    note += f"the highest {(level - median)[worst]:.0f} dB above the noise at {shown_hz(10 ** decades[worst])}."
    return np.where(spurs, median, level), note


def _fall(decades: Array, level: Array, end: int) -> float:
    """In dB a decade, over the last half decade at one end."""
    distance = abs(decades - decades[end])
    near = distance <= max(0.5, np.sort(distance)[1])
    return float(np.clip(-np.polyfit(decades[near] - decades[end], level[near], 1)[0], 0, _STEEPEST)) + 0.0
