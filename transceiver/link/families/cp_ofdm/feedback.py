"""Decoder feedback for subcarriers, whose phase is refined in time, and whose noise differs from one to the next."""

import torch
from torch import Tensor

from transceiver.link.feedback import LEAST_VARIANCE, Feedback
from transceiver.receiver.demappers.block import Received
from transceiver.signal.power import power_of


class SubcarrierFeedback(Feedback):
    """Distortion has no direction here, so a point's likelihood is a circle."""

    def metrics(self, received: Received, expected: Tensor, distortion: Tensor, chances: Tensor) -> Tensor:
        assert received.blocks is not None
        precision = 1 / received.variance
        strength = precision.mean(1, keepdim=True).repeat(1, self.frame.symbols)  # which the pilots keep
        strength = strength.index_copy(1, self.frame.data_index, precision).sqrt()
        signal, known = (self.modulator.in_time(one * strength) for one in (received.blocks, expected))
        data = self.frame.data(self.modulator.from_time(self.turned_back(signal, known)) / strength) - distortion
        errors = power_of(data[..., None] - self.centres) * precision[..., None]
        scale = (chances * errors).sum(2, keepdim=True).mean(1, keepdim=True).clamp(min=LEAST_VARIANCE)
        return torch.neg(errors / scale)
