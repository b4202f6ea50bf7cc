"""NND: a small neural network as the demapper."""

from __future__ import annotations

from typing import TYPE_CHECKING

from transceiver.parts import Demapper, LinkInfo, register, setting
from transceiver.settings.base import Count

if TYPE_CHECKING:
    from torch import nn


@register
class NeuralDemapper(Demapper):
    """It knows the noise that it was trained in, and needs no estimate of it."""

    name = "nnd"
    trained, built_in, needs_noise_variance = True, True, False

    width: Count = setting(64, "The units in each hidden layer of the neural demapper.", ge=2, le=512)
    layers: Count = setting(2, "Its hidden layers.", ge=1, le=4)

    def build(self, link: LinkInfo) -> nn.Module:
        from transceiver.receiver.demappers.neural.block import NeuralBlock

        return NeuralBlock([2, *[self.width] * self.layers, link.bits_per_symbol])
