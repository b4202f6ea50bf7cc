"""NND: a small neural network as the demapper."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from transceiver.parts import Demapper, LinkInfo, register, setting
from transceiver.settings.base import Count
from transceiver.signal.numpy_forms import Array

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

    def specification(self, block: Any) -> list[str]:
        text = f"""
            Begin with x = (re, im) of a data symbol. For each layer l from 0 to {self.layers},
            x = weights.l x + biases.l. Between layers, set negative values to 0. The result is the label's LLRs.
            waveform.json has the layers, under demapper_weights.
            """
        return [text]

    def exported(self, block: Any) -> dict[str, Any]:
        weights = {f"demapper.{name}": values.double().numpy() for name, values in block.state_dict().items()}
        return weights | {"demapper_layers": self.layers + 1}

    def numpy_form(self) -> Callable[..., Array]:
        return demap_nnd


def demap_nnd(modem: Any, block: Array, variance: Array) -> Array:
    """A block to its LLRs [data symbol, bit]."""
    values = np.c_[block.real, block.imag][modem.is_data]
    for layer in range(modem.data["demapper_layers"]):
        inputs = np.maximum(values, 0) if layer else values
        values = inputs @ modem.data[f"demapper.weights.{layer}"].T + modem.data[f"demapper.biases.{layer}"]
    return (
        values * np.reshape(modem.data["usual_variance"] / variance, (-1, 1))
        if "usual_variance" in modem.data
        else values
    )
