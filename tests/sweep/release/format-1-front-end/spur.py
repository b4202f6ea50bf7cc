"""An impairment of one's own: a spur, which is a stray tone that leaks into the receiver."""

import torch

from transceiver.parts import Impairment, register, setting


@register
class Spur(Impairment):
    name = "spur"
    stage = "rx"

    level_dbc: float | None = setting(None, "Its power over the signal's. With null there is none.", le=0)
    offset_mhz: float = setting(500.0, "Its distance from the carrier.")

    @property
    def is_on(self):
        return self.level_dbc is not None

    def build(self, link):
        power = 10 ** (self.level_dbc / 10) / link.samples_per_symbol  # a symbol has an energy of 1
        return Tone(power**0.5, self.offset_mhz * 1e6 / link.sample_rate_hz)


class Tone(torch.nn.Module):
    def __init__(self, amplitude, cycles_per_sample):
        super().__init__()
        self.amplitude, self.cycles_per_sample = amplitude, cycles_per_sample

    def forward(self, signal, rng):
        start = torch.rand(len(signal), 1, generator=rng, device=signal.device)  # any phase, in each block
        cycles = start + self.cycles_per_sample * torch.arange(signal.shape[1], device=signal.device)
        return signal + self.amplitude * torch.exp(2j * torch.pi * cycles)
