"""A power amplifier, and the limit on what leaks after it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from transceiver.core.errors import SettingError
from transceiver.impairments.amplifier import curves
from transceiver.impairments.amplifier.memory import MemoryModel
from transceiver.parts import Impairment, Limit, LinkInfo, register, setting
from transceiver.settings.base import OptionalNumber, Settings
from transceiver.settings.file_values import brief

if TYPE_CHECKING:
    from torch import Tensor, nn


@register
class Amplifier(Impairment):
    """A parameter that is None has the model's published value."""

    name, stage = "amplifier", "amplifier"
    commutes_with_phase = True  # memory is far shorter than the time in which an oscillator's phase moves
    stores_state = False  # its back-off is found anew for each measurement

    model: curves.Model = setting(
        "none", "The [amplifier](hardware.md#amplifiers): a model's name, a file or table of curves, or IQ records."
    )
    backoff_db: OptionalNumber = setting(
        None, "Its mean output below saturation. With `null`, the best for each waveform.", role="contest", ge=0, le=30
    )
    aclr_limit_db: OptionalNumber = setting(None, "The most that may leak after the amplifier.", ge=-120, lt=0)
    smoothness: OptionalNumber = setting(
        None, "The model's p. With `null`, this and the next six have their published values.", ge=0.5, le=1000
    )
    gain: OptionalNumber = setting(None, "Its gain g for small signals.", ge=1e-6, le=1e6)
    saturation: OptionalNumber = setting(None, "Its highest output amplitude S.", ge=1e-6, le=1e6)
    phase_alpha: OptionalNumber = setting(None, "The α of its AM/PM curve.", ge=-1e9, le=1e9)
    phase_beta: OptionalNumber = setting(None, "The β of that curve.", ge=1e-6, le=1e6)
    phase_q1: OptionalNumber = setting(None, "Its exponent q₁.", gt=0, le=10)
    phase_q2: OptionalNumber = setting(None, "Its exponent q₂.", gt=0, le=10)

    @property
    def memory(self) -> MemoryModel | None:
        """The model that was fitted to its records, if it has any."""
        return curves.memory_of(self.model)

    def response(self, amplitude: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The output for these input amplitudes, in units where the small-signal gain and the saturation are 1."""
        return curves.response(self.model, self.model_dump(include=curves.PARAMETERS, exclude_none=True), amplitude)

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.impairments.amplifier.block import AmplifierBlock
        from transceiver.impairments.amplifier.memory_block import MemoryAmplifierBlock

        if memory := self.memory:
            return MemoryAmplifierBlock(memory, link, self.backoff_db or 0)
        return AmplifierBlock(self.response, link, self.backoff_db or 0)

    def unused(self) -> dict[str, str]:
        return {f"amplifier.{name}": f"amplifier.model is {brief(self.model)}" for name in self._foreign()}

    def _foreign(self) -> list[str]:
        """The settings that this model does not have."""
        own = () if self.model == "none" else ("backoff_db", "aclr_limit_db", *curves.MODELS.get(self.model, ()))
        return [name for name in type(self).model_fields if name not in ("model", *own)]

    @model_validator(mode="after")
    def _only_what_applies(self) -> Self:
        """So that a grid over models may fix what only some of them have, without running any trial twice."""
        for name in self._foreign():
            if "model" not in self.model_fields_set and getattr(self, name) is not None:
                raise SettingError(
                    f"amplifier.{name} needs an amplifier. Give amplifier.model too, under grid or fixed.",
                    f"amplifier.{name}",
                )
            self.__dict__[name] = None  # still being made, so not yet frozen to anyone
        return self


class _Sent(Protocol):
    def amplified_aclr_db(self) -> Tensor: ...


@register
class AmplifiedAclr(Limit):
    """It is there whenever the amplifier is, whose setting it has."""

    name, column, title = "amplified-aclr", "amplified_aclr_db", "ACLR after the amplifier"
    grouped = False
    price, room = 0.5, 0.15

    limit_db: float | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        amplifier = Amplifier.of(settings)
        return cls(limit_db=amplifier.aclr_limit_db) if amplifier and amplifier.is_on else None

    def estimate(self, sent: _Sent) -> Tensor:
        return sent.amplified_aclr_db()
