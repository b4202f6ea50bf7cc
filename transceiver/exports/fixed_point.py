"""Rounding a constellation, its filters and the transmitter's stages to whole numbers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.exports.llr_table import LlrTable
from transceiver.measure.spectrum import leakage_matrix
from transceiver.waveform.file import Waveform

LONGEST_WORD = 24  # beyond that a coefficient has more digits than were learned

_SCALES = np.linspace(1, 0.9, 256)  # of the full range
_OF_STAGES = {  # where a waveform's `blocks` have them
    "peak_reduction_thresholds": ("peak_reduction", "thresholds"),
    "peak_reduction_pulses": ("peak_reduction", "pulses"),
    "peak_reduction_interpolator": ("peak_reduction", "interpolator"),
    "predistortion": ("predistortion", "coefficients"),
}


class Memory(NamedTuple):
    """Signed words."""

    values: list[int]
    word_length: int


@dataclass(frozen=True)
class FixedPoint:
    """Signed whole numbers, each array at a scale of its own."""

    word_length: int
    arrays: dict[str, NDArray[Any]]
    scales: dict[str, float]
    samples_per_symbol: int
    # These are found from the rounded waveform, and so come last.
    table: LlrTable | None = None
    constants: dict[str, float] = field(default_factory=dict)  # the stages' sizes and factors, which are not rounded

    @classmethod
    def of(cls, waveform: Waveform, word_length: int, samples_per_symbol: int, excess_bandwidth: float) -> "FixedPoint":
        """A learned filter sits right at its ACLR limit, so it gets the scale whose rounding leaks least."""
        arrays = waveform.arrays()
        for name, (part, key) in _OF_STAGES.items():
            if part in waveform.blocks:
                values = np.ravel(waveform.blocks[part][key])
                arrays[name] = values.view(complex) if part == "predistortion" else values
        largest = {name: np.abs([values.real, values.imag]).max() or 1 for name, values in arrays.items()}
        scales = {name: float((2 ** (word_length - 1) - 1) / value) for name, value in largest.items()}
        rounded = np.round(_SCALES[:, None] * scales["tx_taps"] * arrays["tx_taps"])
        leakage = leakage_matrix(rounded.shape[1], 1 + excess_bandwidth, samples_per_symbol).numpy()
        outside = ((rounded @ leakage) * rounded.conj()).real.sum(1)
        shares = outside / (np.abs(rounded) ** 2).sum(1)
        scales["tx_taps"] *= float(_SCALES[shares.argmin()])
        whole = {name: np.round(values * scales[name]) for name, values in arrays.items()}
        return cls(word_length, whole, scales, samples_per_symbol)

    def memories(self) -> dict[str, Memory]:
        """By name: `tx_taps`, or `constellation_re` and `constellation_im` for an array that is complex."""
        memories: dict[str, Memory] = {}
        for name, values in self.arrays.items():
            named = (
                {f"{name}_re": values.real, f"{name}_im": values.imag} if np.iscomplexobj(values) else {name: values}
            )
            memories |= {key: Memory(part.astype(int).tolist(), self.word_length) for key, part in named.items()}
        if self.table:
            memories["llr_table"] = Memory(self.table.values.flatten().tolist(), self.table.word_length)
        return memories

    def applied_to(self, waveform: Waveform) -> Waveform:
        """The waveform with these values."""
        scaled = {name: torch.from_numpy(values / self.scales[name]) for name, values in self.arrays.items()}
        pairs = {name: torch.view_as_real(x) if x.is_complex() else x for name, x in scaled.items()}
        blocks = {part: dict(weights) for part, weights in waveform.blocks.items()}
        for name, (part, key) in _OF_STAGES.items():
            if name in pairs:
                blocks[part][key] = pairs.pop(name).reshape(np.shape(blocks[part][key])).tolist()
        lists = {name: values.tolist() for name, values in pairs.items()}
        return waveform.model_copy(update=lists | {"blocks": blocks, "measured": {}, "sha256": None})
