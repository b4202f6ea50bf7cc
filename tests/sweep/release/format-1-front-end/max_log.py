"""A demapper of one's own: the max-log approximation, which is what most hardware builds."""

import torch

from transceiver.parts import Demapper, register, setting


@register
class MaxLog(Demapper):
    name = "max-log"

    scale: float = setting(1.0, "A factor on the LLRs. Below 1, it allows for the phase noise.", gt=0)

    def build(self, link):
        return NearestPoints(self.scale)


class NearestPoints(torch.nn.Module):
    """For each bit, compares the nearest point that has a 0 there with the nearest that has a 1."""

    def __init__(self, scale):
        super().__init__()
        self.scale = scale

    def forward(self, received, constellation):
        errors = received.data[..., None] - constellation.points  # [block, symbol, point]
        distances = errors.real**2 + errors.imag**2
        order = constellation.bits.T.argsort(stable=True)  # [bit, point], those with a 0 first
        to_zero, to_one = distances[..., order].unflatten(-1, (2, -1)).amin(-1).unbind(-1)
        return self.scale * (to_zero - to_one) / received.noise_variance[:, None, None]
