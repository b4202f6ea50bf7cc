"""Peak reduction after the transmit filter, by cancelling each peak with a pulse."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from transceiver.parts import LinkInfo, TransmitterStage, register, setting
from transceiver.settings.base import Count, one_of
from transceiver.signal.numpy_forms import Array

if TYPE_CHECKING:
    from transceiver.transmitter.peak_reduction.block import PeakCanceller


@register
class PeakReduction(TransmitterStage):
    """Both methods are the same circuit. They differ in what training may change."""

    name = "peak-reduction"

    method: Annotated[str, one_of(("none", "clip", "learned"))] = setting(
        "none", "[Peak reduction](model.md#peak-reduction): `none`, `clip` with a standard pulse, or `learned` pulses."
    )
    passes: Count = setting(6, "How often the peaks are found and cancelled.", ge=1, le=16)
    span: Count = setting(16, "The length of a cancelling pulse in symbols.", ge=4, le=32)

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    def build(self, link: LinkInfo) -> PeakCanceller:
        from transceiver.transmitter.peak_reduction.block import PeakCanceller

        return PeakCanceller(link, self.passes, self.span)

    def unused(self) -> dict[str, str]:
        keys = () if self.is_on else ("peak_reduction.passes", "peak_reduction.span")
        return dict.fromkeys(keys, "peak_reduction.method is none")

    def specification(self, block: PeakCanceller) -> list[str]:
        (passes, places, taps), steps = block.pulses.shape, len(block.interpolator)
        text = f"""
        Peak reduction follows the modulator. The formats csv, npz and mat hold its values as four matrices,
        whose names begin with peak_reduction_. Rows and columns count from 0, and samples beyond the ends are 0.
        Sample 0 is the modulator's first output for the first symbol. Each of {passes} passes, p, turns x into y:

        1. Interpolate: v[{steps} n + s] is the sum over t of interpolator[s, t] x[n + t - 2].
        2. Place i is a peak if |v[i]| > thresholds[p], |v[i]| >= |v[i - 1]| and |v[i]| > |v[i + 1]|.
           Its excess is e = v[i] (1 - thresholds[p] / |v[i]|).
        3. Begin with y = x. For each peak, with n = i div {steps} and for every t below {taps}, subtract
           e pulses[{places} p + i mod {places}, t] from y[n + t - {taps // 2 - 1}].

        Multiply the last pass's output by gain. Any plug-in's stage comes before that, and is not in the test vector.
        A causal circuit gives the same, {block.delay} samples later.
        For test_vector/samples.csv, it gives test_vector/peak_reduced.csv, to about 1e-5.
        """
        return [text]

    def exported(self, block: PeakCanceller) -> dict[str, Any]:
        return {
            "peak_reduction_thresholds": block.thresholds.double().numpy()[:, None],
            "peak_reduction_pulses": block.pulses.flatten(0, 1).double().numpy(),
            "peak_reduction_interpolator": block.interpolator.double().numpy(),
        }

    def numpy_form(self) -> Callable[..., Array]:
        return peak_reduced


def peak_reduced(modem: Any, signal: Array) -> Array:
    """Each pass finds the peaks on a finer grid, and subtracts a pulse at every one."""
    thresholds, all_pulses, interpolator, gain = (
        modem.data[f"peak_reduction_{name}"] for name in ("thresholds", "pulses", "interpolator", "gain")
    )
    (steps, width), taps = interpolator.shape, all_pulses.shape[1]
    for threshold, pulses in zip(thresholds[:, 0], np.split(all_pulses, len(thresholds)), strict=True):
        padded = np.pad(signal, (width // 2 - 1, width // 2))
        fine = np.stack([np.convolve(padded, row[::-1], "valid") for row in interpolator], 1).ravel()
        size, around = abs(fine), np.pad(abs(fine), 1)
        peaks = np.flatnonzero((size > threshold) & (size >= around[:-2]) & (size > around[2:]))
        excess = fine[peaks] * (1 - threshold / size[peaks])
        pulsed = np.zeros(len(signal) + taps, complex)
        np.add.at(pulsed, peaks[:, None] // steps + np.arange(taps), excess[:, None] * pulses[peaks % len(pulses)])
        signal = signal - pulsed[taps // 2 - 1 :][: len(signal)]
    return signal * gain.item()
