"""All that the hardware and the channel do to the samples between the two ends of the modem, in its order."""

import math
from collections.abc import Callable
from typing import NamedTuple, get_args

import torch
from torch import Tensor, nn

from transceiver import kernels
from transceiver.core.randomness import Normals, normal_pairs
from transceiver.impairments.amplifier.block import AmplifierBlock
from transceiver.impairments.fading.block import Fading
from transceiver.impairments.oscillator import Oscillators
from transceiver.kernels.noise import phasors
from transceiver.parts.building import Blocks, checked
from transceiver.parts.design import Design
from transceiver.parts.kinds import Impairment, LinkInfo, Stage

AHEAD_OF_AMPLIFIER: tuple[Stage, ...] = ("dac", "tx")
_BETWEEN_OSCILLATORS: tuple[Stage, ...] = ("amplifier", "channel")


class Disturbance(NamedTuple):
    """The oscillators' and the thermal noise, each [block, sample].

    Turning circular noise leaves it as it was, so the receiver's oscillator may act ahead of that noise. The
    transmitter's acts together with it, unless a block between them would tell the difference.
    """

    phasor: Tensor  # exp(j · phase)
    noise: Tensor  # of variance 2: a standard normal in each dimension
    tx_phasor: Tensor | None = None  # then `phasor` is the receiver's alone
    fades: Tensor | None = None  # [block, 2, path] as `Fading` takes them

    def window(self, index: int, blocks: int, fades: Tensor | None, into: "Disturbance | None") -> "Disturbance":
        """Fewer blocks, cut out at places that no two indices share. For training, this is as good as drawing anew.

        They have these `fades`, and overwrite an earlier window, if one is given.
        """
        samples = self.phasor.shape[1]
        room = self.phasor.numel() - blocks * samples

        def cut(pool: Tensor, prime: int, earlier: Tensor | None) -> Tensor:
            start = int(index * math.sqrt(prime) % 1 * room)
            window = pool.view(-1)[start : start + blocks * samples].view(blocks, samples)
            return window.clone() if earlier is None else earlier.copy_(window)

        phasor, noise, tx_phasor, earlier_fades = into or (None, None, None, None)
        if fades is not None and earlier_fades is not None:
            fades = earlier_fades.copy_(fades)
        tx_phasor = None if self.tx_phasor is None else cut(self.tx_phasor, 5, tx_phasor)
        return Disturbance(cut(self.phasor, 2, phasor), cut(self.noise, 3, noise), tx_phasor, fades)


class Chain(nn.Module):
    """The blocks of a design's impairments. A part that is off has none."""

    def __init__(
        self, design: Design, link: LinkInfo, seed: int, watched: bool = False, fading: Fading | None = None
    ) -> None:
        """If what is emitted is to be `watched`, it must have its own oscillator's noise and not the other's."""
        super().__init__()
        parts = sorted(design.parts(Impairment), key=lambda part: get_args(Stage).index(part.stage))
        self.impairments, self.fading = Blocks(parts, link, seed), fading
        oscillators = Oscillators.of(design)
        assert oscillators
        commutes = all(part.commutes_with_phase for part in parts if part.stage in _BETWEEN_OSCILLATORS)
        apart = watched or bool(fading) or not commutes
        self.phase_noise = oscillators.build(link, apart)
        self.is_plain = not (parts or apart)  # it has nothing but one phase noise, and noise
        self.shapes_drive = any(part.stage in AHEAD_OF_AMPLIFIER for part in parts)  # and so changes the peaks

    def forward(
        self,
        signal: Tensor,
        disturbance: Disturbance,
        noise_variance: Tensor,
        rng: torch.Generator,
        watch: Callable[[Tensor], None] | None = None,
    ) -> Tensor:
        """Samples [block, sample] from the DAC's input to the ADC's output. `watch` is shown what is emitted."""
        phasor, noise, tx_phasor, fades = disturbance
        signal = self.emit(self.impair(signal, AHEAD_OF_AMPLIFIER, rng), tx_phasor, rng)
        if watch:
            watch(signal)
        signal = self.impair(signal, ("channel",), rng)
        if self.fading and fades is not None:
            signal = self.fading(signal, fades)
        signal = signal * phasor + (noise_variance / 2).sqrt()[:, None] * noise
        return self.impair(signal, ("rx", "adc"), rng)

    def emit(self, upconverted: Tensor, tx_phasor: Tensor | None, rng: torch.Generator) -> Tensor:
        """Through the transmitter's oscillator and the amplifier."""
        return self.impair(upconverted if tx_phasor is None else upconverted * tx_phasor, ("amplifier",), rng)

    def impair(self, signal: Tensor, stages: tuple[Stage, ...], rng: torch.Generator) -> Tensor:
        """Through the impairments at these stages."""
        for part, block in self.impairments.by_part():
            if part.stage in stages:
                signal = checked(part, block(signal, rng), signal.shape, signal.dtype)
        return signal

    @property
    def amplifier(self) -> AmplifierBlock | None:
        """If there is one."""
        return next((block for block in self.impairments if isinstance(block, AmplifierBlock)), None)

    def backoff_db(self) -> Tensor:
        """The amplifier's, as it is set or has been learned so far."""
        assert self.amplifier
        return self.amplifier.backoff_db

    def draw(
        self,
        blocks: int,
        samples: int,
        rng: torch.Generator,
        device: torch.device,
        worse_db: float = 0,
        normals: Normals = normal_pairs,
    ) -> Disturbance:
        """Fresh noise for consecutive blocks, from oscillators that are so much worse."""
        phases = [source.draw(blocks, samples, rng, device, normals) for source in self.phase_noise]
        if worse_db:
            phases = [phase * 10 ** (worse_db / 20) for phase in phases]
        *tx_phasor, phasor = map(_phasors, phases)
        return Disturbance(phasor, torch.view_as_complex(normals((blocks, samples), rng).to(device)), *tx_phasor)


def _phasors(phase: Tensor) -> Tensor:
    return phasors(phase) if kernels.usable(phase) else torch.complex(phase.cos(), phase.sin())
