"""IQ imbalance and carrier leakage, in the transmitter's modulator and the receiver's demodulator."""

from __future__ import annotations

import cmath
import math
from typing import TYPE_CHECKING, ClassVar, Self

from transceiver.parts import Impairment, LinkInfo, register, setting
from transceiver.settings.base import Number, OptionalNumber, Settings

if TYPE_CHECKING:
    from torch import nn


class _Mixer(Impairment):
    """A system declares one for each end, under `iq_imbalance`."""

    grouped = False
    end: ClassVar[str]

    gain_db: Number = setting(0, "The gain of Q over that of I.", ge=-6, le=6)
    phase_deg: Number = setting(0, "How far Q is from a right angle to I.", ge=-30, le=30)
    leakage_dbc: OptionalNumber = setting(None, "The power of the carrier that leaks, over the signal's.", le=-3)

    @classmethod
    def setting_keys(cls) -> list[str]:
        return [f"iq_imbalance.{cls.end}.{field}" for field in cls.model_fields]

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        mixer: Self | None = getattr(getattr(settings, "iq_imbalance", None), cls.end, None)
        return mixer if mixer and mixer.is_on else None

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.impairments.iq_imbalance.block import MixerBlock

        q = 10 ** (self.gain_db / 20) * cmath.exp(1j * math.radians(self.phase_deg))
        leakage = 0 if self.leakage_dbc is None else 10 ** (self.leakage_dbc / 20)
        image = (1 - q) / (1 + q)
        # A transmitter pays for its image and its carrier with its power. A receiver has scaled the noise too.
        gain = (1 + abs(image) ** 2 + leakage**2) ** -0.5 if self.end == "tx" else 1
        return MixerBlock(gain, gain * image, gain * leakage / math.sqrt(link.samples_per_symbol))


@register
class Modulator(_Mixer):
    """The transmitter's."""

    name, stage, end = "iq-modulator", "tx", "tx"


@register
class Demodulator(_Mixer):
    """The receiver's."""

    name, stage, end = "iq-demodulator", "rx", "rx"


class IqImbalance(Settings):
    """Both ends."""

    tx: Modulator = Modulator()
    rx: Demodulator = Demodulator()
