"""Rounding a constellation and its filters to whole numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from transceiver.measure.spectrum import leakage_matrix
from transceiver.waveform.file import Waveform

LONGEST_WORD = 24  # beyond that a coefficient has more digits than were learned

_SCALES = np.linspace(1, 0.9, 256)  # of the full range


@dataclass(frozen=True)
class FixedPoint:
    """The constellation and the taps as signed whole numbers, each array at a scale of its own."""

    word_length: int
    arrays: dict[str, NDArray[Any]]
    scales: dict[str, float]
    samples_per_symbol: int

    @classmethod
    def of(cls, waveform: Waveform, word_length: int, samples_per_symbol: int, excess_bandwidth: float) -> "FixedPoint":
        """A learned filter sits right at its ACLR limit, so it gets the scale whose rounding leaks least."""
        arrays = waveform.arrays()
        largest = {name: np.abs([values.real, values.imag]).max() for name, values in arrays.items()}
        scales = {name: float((2 ** (word_length - 1) - 1) / value) for name, value in largest.items()}
        rounded = np.round(_SCALES[:, None] * scales["tx_taps"] * arrays["tx_taps"])
        leakage = leakage_matrix(rounded.shape[1], 1 + excess_bandwidth, samples_per_symbol).numpy()
        outside = ((rounded @ leakage) * rounded.conj()).real.sum(1)
        shares = outside / (np.abs(rounded) ** 2).sum(1)
        scales["tx_taps"] *= float(_SCALES[shares.argmin()])
        whole = {name: np.round(values * scales[name]) for name, values in arrays.items()}
        return cls(word_length, whole, scales, samples_per_symbol)

    def parts(self) -> dict[str, list[int]]:
        """Real arrays by name: `tx_taps`, or `constellation_re` and `constellation_im` for one that is complex."""
        parts: dict[str, list[int]] = {}
        for name, values in self.arrays.items():
            named = (
                {f"{name}_re": values.real, f"{name}_im": values.imag} if np.iscomplexobj(values) else {name: values}
            )
            parts |= {key: part.astype(int).tolist() for key, part in named.items()}
        return parts

    def applied_to(self, waveform: Waveform) -> Waveform:
        """The waveform with these values."""
        scaled = {name: torch.from_numpy(values / self.scales[name]) for name, values in self.arrays.items()}
        lists = {name: (torch.view_as_real(x) if x.is_complex() else x).tolist() for name, x in scaled.items()}
        return waveform.model_copy(update=lists | {"measured": {}})
