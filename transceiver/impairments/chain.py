"""All that acts on the oversampled signal between the two filters, in its order."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, get_args

import torch
from torch import Tensor, nn

from transceiver import kernels
from transceiver.core.errors import SettingError
from transceiver.core.randomness import Normals, normal_pairs
from transceiver.impairments.amplifier.block import AmplifierBlock
from transceiver.impairments.oscillator import Oscillators
from transceiver.kernels.noise import phasors
from transceiver.kernels.polyphase_link import filter_rotate_filter
from transceiver.parts.building import build, checked
from transceiver.parts.design import Design
from transceiver.parts.kinds import Impairment, LinkInfo, Part, Stage, TransmitterStage
from transceiver.signal.fir_filter import Filter
from transceiver.signal.power import gain_to_match
from transceiver.transmitter.predistortion import Predistortion
from transceiver.waveform.file import Waveform, Weights
from transceiver.waveform.weights import load_weights, weight_lists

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

    def window(self, index: int, blocks: int, into: "Disturbance | None" = None) -> "Disturbance":
        """Fewer blocks, cut out at places that no two indices share. For training, this is as good as drawing anew.

        They overwrite an earlier window, if one is given.
        """
        samples = self.phasor.shape[1]
        room = self.phasor.numel() - blocks * samples

        def cut(pool: Tensor, prime: int, earlier: Tensor | None) -> Tensor:
            start = int(index * math.sqrt(prime) % 1 * room)
            window = pool.view(-1)[start : start + blocks * samples].view(blocks, samples)
            return window.clone() if earlier is None else earlier.copy_(window)

        phasor, noise, tx_phasor = into or (None, None, None)
        tx_phasor = None if self.tx_phasor is None else cut(self.tx_phasor, 5, tx_phasor)
        return Disturbance(cut(self.phasor, 2, phasor), cut(self.noise, 3, noise), tx_phasor)


class Chain(nn.Module):
    """The blocks of a design's transmitter stages and impairments. A part that is off has none."""

    def __init__(self, design: Design, link: LinkInfo, seed: int, watched: bool = False) -> None:
        """If what is emitted is to be `watched`, it must have its own oscillator's noise and not the other's."""
        super().__init__()
        self.stages = design.parts(TransmitterStage)
        self.impairments = sorted(design.parts(Impairment), key=lambda part: get_args(Stage).index(part.stage))
        self.parts: list[TransmitterStage | Impairment] = [*self.stages, *self.impairments]
        self.blocks = nn.ModuleList(build(part, link, seed) for part in self.parts)
        self.stage_gain: float | None = None  # None while the stages are trained, when each batch has its own
        oscillators = Oscillators.of(design)
        assert oscillators
        between = [part for part in self.impairments if part.stage in _BETWEEN_OSCILLATORS]
        apart = watched or not all(part.commutes_with_phase for part in between)
        self.phase_noise = oscillators.build(link, apart)
        self._predistortion = Predistortion.of(design)
        self.predistorter = (
            self._predistortion.build(link) if self._predistortion and self._predistortion.is_on else None
        )

    @property
    def amplifier(self) -> AmplifierBlock | None:
        """If there is one."""
        return next((block for block in self.blocks if isinstance(block, AmplifierBlock)), None)

    @property
    def shapes_drive(self) -> bool:
        """Whether an impairment changes the peaks between the modem and the amplifier."""
        return any(part.stage in AHEAD_OF_AMPLIFIER for part in self.impairments)

    def block_of(self, part: TransmitterStage | Impairment) -> nn.Module:
        """That of a part that is on."""
        return self.blocks[self.parts.index(part)]

    def replace(self, part: TransmitterStage, block: nn.Module) -> None:
        """Puts another block in a part's place."""
        self.blocks[self.parts.index(part)] = block

    def state(self) -> dict[str, Weights]:
        """What a waveform stores of the blocks, by their parts' keys."""
        return {part.key(): weight_lists(block) for part, block in self._stateful()}

    def restore(self, waveform: Waveform, skipped: Sequence[Part] = ()) -> None:
        """The reverse. A part that is now set otherwise starts afresh, unless it has learned something."""
        for part, block in (one for one in self._stateful() if one[0] not in skipped):
            key, prefix = part.key(), f"{part.key()}."
            stored = {k.removeprefix(prefix): v for k, v in waveform.settings.items() if k in part.setting_keys()}
            if part.flat() == type(part).stored(stored).flat():
                load_weights(block, waveform.blocks.get(key, {}), f"the values under blocks.{key}")
            elif key in waveform.blocks and part in self.stages and list(block.parameters()):
                raise SettingError(
                    f"{key} is built into the waveform. To change it, train a new one.", *part.setting_keys()
                )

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

    def forward(
        self,
        symbols: Tensor,
        filters: tuple[Filter, Filter],
        delay: int,
        disturbance: Disturbance,
        noise_variance: Tensor,
        rng: torch.Generator,
        watch: Callable[[Tensor], None] | None = None,
    ) -> Tensor:
        """Symbols [block, symbol] through both filters and all between. `delay` is from a symbol to its sampling.

        `watch` is shown what `emit` gives.
        """
        (tx, rx), (phasor, noise, tx_phasor) = filters, disturbance
        scale, real = (noise_variance / 2).sqrt(), not (tx.start.is_complex() or rx.start.is_complex())
        is_plain = not self.parts and tx_phasor is None and not scale.requires_grad  # the kernel gives it no gradient
        if kernels.usable(symbols) and delay == len(rx) - 1 and real and is_plain:
            return filter_rotate_filter(symbols, tx.taps, rx.taps, tx.samples_per_symbol, phasor, noise, scale)
        signal = self.emit(self.transmit(tx.interpolate(symbols, phasor.shape[1])), tx_phasor, rng)
        if watch:
            watch(signal)
        signal = self.impair(signal, ("channel",), rng) * phasor + scale[:, None] * noise
        return rx.decimate(self.impair(signal, ("rx", "adc"), rng), delay, symbols.shape[1])

    def emit(self, signal: Tensor, tx_phasor: Tensor | None, rng: torch.Generator) -> Tensor:
        """From the last of the transmitter's stages to the amplifier's output."""
        signal = self.upconvert(signal, rng)
        return self.impair(signal if tx_phasor is None else signal * tx_phasor, ("amplifier",), rng)

    def upconvert(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        """The same as far as the transmitter's oscillator."""
        if self.predistorter:
            predistorted = self.predistort(signal)
            signal = predistorted * gain_to_match(signal, predistorted)
        return self.impair(signal, AHEAD_OF_AMPLIFIER, rng)

    def predistort(self, signal: Tensor) -> Tensor:
        """For the amplifier's present back-off."""
        amplifier = self.amplifier
        predistorted: Tensor = (
            self.predistorter(signal, amplifier.backoff_db) if self.predistorter and amplifier else signal
        )
        return predistorted

    def transmit(self, signal: Tensor) -> Tensor:
        """Through the transmitter's stages. It keeps its mean power, or a stage could buy Eb/N0 with gain."""
        if not self.stages:
            return signal
        shaped = self._shaped(signal)
        return shaped * (gain_to_match(signal, shaped) if self.stage_gain is None else self.stage_gain)

    def fix_stage_gain(self, signal: Tensor) -> None:
        """From a long signal. No sample then depends on which others it is sent with."""
        self.stage_gain = float(gain_to_match(signal, self._shaped(signal)))

    def impair(self, signal: Tensor, stages: tuple[Stage, ...], rng: torch.Generator) -> Tensor:
        """Through the impairments at these stages."""
        for part in self.impairments:
            if part.stage in stages:
                signal = checked(part, self.block_of(part)(signal, rng), signal.shape, signal.dtype)
        return signal

    def _shaped(self, signal: Tensor) -> Tensor:
        for part in self.stages:
            signal = checked(part, self.block_of(part)(signal), signal.shape, signal.dtype)
        return signal

    def _stateful(self) -> list[tuple[Part, nn.Module]]:
        storing: list[TransmitterStage | Impairment] = [
            *self.stages,
            *(part for part in self.impairments if part.stores_state),
        ]
        found: list[tuple[Part, nn.Module]] = [(part, self.block_of(part)) for part in storing]
        if self._predistortion and self.predistorter:
            found.append((self._predistortion, self.predistorter))
        return [(part, block) for part, block in found if block.state_dict()]


def _phasors(phase: Tensor) -> Tensor:
    return phasors(phase) if kernels.usable(phase) else torch.complex(phase.cos(), phase.sin())
