"""A part of each kind that the example lacks."""

import torch

from transceiver.parts import Demapper, Impairment, Limit, TransmitterStage, register, setting


@register
class SoftClip(TransmitterStage):
    name = "soft-clip"

    level_db: float | None = setting(None, "Where it starts, over the mean power.")

    def build(self, link):
        return Clipper(10 ** (self.level_db / 20) / link.samples_per_symbol**0.5)


class Clipper(torch.nn.Module):
    def __init__(self, level):
        super().__init__()
        self.log_level = torch.nn.Parameter(torch.tensor(level).log())

    def forward(self, signal):
        power = (signal.real**2 + signal.imag**2) / (2 * self.log_level).exp()
        return signal * (1 + power**4) ** (-1 / 8)


@register
class Echo(Impairment):
    name, stage = "echo", "channel"

    gain: float = setting(0.0, "Of a copy that comes some samples later, with a phase of its own.")
    samples: int = setting(1, "How many.", ge=1)

    def build(self, link):
        return Delay(self.gain, self.samples)


class Delay(torch.nn.Module):
    def __init__(self, gain, samples):
        super().__init__()
        self.samples = samples
        self.register_buffer("gain", gain * torch.exp(2j * torch.pi * torch.rand(())))

    def forward(self, signal, rng):
        return signal + self.gain * torch.nn.functional.pad(signal, (self.samples, -self.samples))


@register
class Linear(Demapper):
    name, trained, needs_noise_variance = "linear", True, False

    def build(self, link):
        return Layer(2, link.bits_per_symbol)


class Layer(torch.nn.Linear):
    def forward(self, received, constellation):
        return super().forward(torch.view_as_real(received.data))


@register
class Kurtosis(Limit):
    name, column, room = "kurtosis", "kurtosis_db", 0.02

    limit_db: float | None = setting(None, "The most that the fourth moment of the signal may be.")

    def estimate(self, sent):
        return 10 * (sent.signal.real**2 + sent.signal.imag**2).square().mean().log10()
