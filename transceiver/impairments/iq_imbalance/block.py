"""An IQ mixer in the signal chain."""

import torch
from torch import Tensor, nn


class MixerBlock(nn.Module):
    """Adds the signal's mirror image, and a carrier."""

    def __init__(self, gain: float, image: complex, carrier: float) -> None:
        super().__init__()
        self.gain, self.image, self.carrier = gain, image, carrier

    def forward(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        return self.gain * signal + self.image * signal.conj() + self.carrier
