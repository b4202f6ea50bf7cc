"""Predistortion, which follows the transmitter's stages and undoes the amplifier's distortion."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from transceiver.parts import LinkInfo, register, setting
from transceiver.parts.kinds import ModemPart
from transceiver.settings.base import Count, one_of
from transceiver.signal.numpy_forms import Array, convolve

if TYPE_CHECKING:
    from transceiver.transmitter.predistortion.block import Predistorter


@register
class Predistortion(ModemPart):
    """It is no `TransmitterStage`, since it leaks on purpose: PAPR and ACLR are measured ahead of it."""

    name, role = "predistortion", "shared"

    method: Annotated[str, one_of(("none", "polynomial"))] = setting(
        "none", "[Predistortion](hardware.md#predistortion): `none`, or a `polynomial` with memory."
    )
    order: Count = setting(6, "Its highest power of the signal.", ge=2, le=9)
    memory: Count = setting(3, "The samples that it looks back, and as many ahead.", ge=0, le=16)

    @property
    def is_on(self) -> bool:
        return self.method != "none"

    def build(self, link: LinkInfo) -> Predistorter:
        """Until it is given values, it does nothing."""
        from transceiver.transmitter.predistortion.block import Predistorter

        return Predistorter(link, self.order, self.memory)

    def unused(self) -> dict[str, str]:
        keys = () if self.is_on else ("predistortion.order", "predistortion.memory")
        return dict.fromkeys(keys, "predistortion.method is none")

    def specification(self, block: Predistorter) -> list[str]:
        text = f"""
        Predistortion comes last, just ahead of the DAC. The formats csv, npz and mat hold its values as three
        matrices, whose names begin with predistortion_. With c = re + j im and a[n] = min(scale |x[n]|, 1), it gives

            y[n] = x[n] + the sum over k and l of c[k, l + {self.memory}] x[n - l] a[n - l]^k,
            for k from 0 to {self.order - 1} and l from -{self.memory} to {self.memory}.

        Rows and columns count from 0, and samples beyond the ends are 0. Set the gain ahead of the amplifier so that
        its mean output is {float(block.backoff_db):.2f} dB below saturation.
        For each dB more of back-off, lower scale by 1 dB.
        For test_vector/samples.csv, it gives test_vector/predistorted.csv, to about 1e-4.
        """
        return [text]

    def multiplications(self, block: Predistorter, link: LinkInfo) -> dict[str, float]:
        amplitude, powers, terms = 4, 2 * (self.order - 1), 4 * self.order * (2 * self.memory + 1)
        return {"predistortion": link.samples_per_symbol * (amplitude + powers + terms)}

    def exported(self, block: Predistorter) -> dict[str, Any]:
        (re, im), scale = block.coefficients.double().numpy().transpose(2, 0, 1), float(block.scale(block.backoff_db))
        return {"predistortion_re": re, "predistortion_im": im, "predistortion_scale": np.array([[scale]])}

    def numpy_form(self) -> Callable[..., Array]:
        return predistorted


def predistorted(modem: Any, signal: Array) -> Array:
    """A memory polynomial in the amplitude."""
    coefficients = modem.data["predistortion_re"] + 1j * modem.data["predistortion_im"]  # [power, lag]
    amplitude = np.minimum(modem.data["predistortion_scale"].item() * abs(signal), 1)
    return signal + sum(
        convolve(signal * amplitude**power, taps, len(taps) // 2, len(signal))
        for power, taps in enumerate(coefficients)
    )
