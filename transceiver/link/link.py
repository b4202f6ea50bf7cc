"""The link: a transmitter, the chain of impairments, and a receiver."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from transceiver.core.errors import SettingError
from transceiver.core.randomness import Normals, normal_pairs, stream
from transceiver.impairments.amplifier.block import AmplifierBlock
from transceiver.impairments.amplifier.memory_block import MemoryAmplifierBlock
from transceiver.impairments.chain import AHEAD_OF_AMPLIFIER, Chain, Disturbance
from transceiver.impairments.fading.block import Fading
from transceiver.link.bursts import Bursts
from transceiver.link.families.modulator import Modulator, scaled
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import Transmitter
from transceiver.parts.kinds import ModemPart, Part, Tracker, TransmitterStage
from transceiver.receiver.demappers.block import Received
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.frame import Frame
from transceiver.transmitter.settings import own_points
from transceiver.transmitter.standard_constellations import STARTS
from transceiver.waveform.file import Waveform
from transceiver.waveform.weights import load_weights, weight_lists

_GAIN_SAMPLES = 2**18  # from which the stages' loss of power is known to a thousandth of a dB or two
_TRIM_SAMPLES = 2**15


class Link(nn.Module):
    """Training, measuring, the modem and the bench all work on one of these."""

    def __init__(self, settings: SingleCarrierSettings, points: Tensor, modulator: Modulator) -> None:
        super().__init__()
        self.settings, self.info = settings, modulator.link
        channel, frame, fading = settings.channel, modulator.frame, None
        if channel.fades:
            paths = channel.fading, channel.delay_spread_ns, channel.doppler_hz
            fading = Fading(*paths, self.info, frame.length, frame.prefix)
        self.chain = Chain(settings, self.info, settings.seed, settings.spectrum_mask != "none", fading)
        self.transmitter = Transmitter(settings, Constellation(points), modulator, self.chain.backoff_db)
        self.receiver = settings.family_part.receiver(settings, self.transmitter)

    def forward(
        self,
        labels: Tensor,
        noise_variance: Tensor,
        rng: torch.Generator,
        disturbance: Disturbance | None = None,
        watch: Callable[[Tensor], None] | None = None,
    ) -> Received:
        """Labels [block, data symbol] to what reaches the demapper, under noise of variance [block].

        `watch` is shown what leaves the amplifier.
        """
        disturbance = disturbance or self.disturbance(len(labels), rng)
        if self._can_fuse(noise_variance):
            return self._fused(labels, noise_variance, disturbance)
        signal = self.transmitter(labels)
        signal = self.chain(signal, disturbance, self.bursts.with_training(noise_variance), rng, watch)
        received: Received = self.receiver(signal, noise_variance)
        return received

    def _can_fuse(self, noise_variance: Tensor) -> bool:
        """The kernel gives the noise no gradient."""
        is_plain = self.chain.is_plain and not self.transmitter.stages
        return is_plain and self.modulator.can_fuse and not noise_variance.requires_grad

    def _fused(self, labels: Tensor, noise_variance: Tensor, disturbance: Disturbance) -> Received:
        """The same, without ever storing the samples."""
        sent, variance = self.transmitter.after_training(labels), self.bursts.with_training(noise_variance)
        blocks = self.modulator.fused(sent, disturbance.phasor, disturbance.noise, variance)
        return self.receiver.from_blocks(blocks, noise_variance)

    @classmethod
    def standard(cls, settings: SingleCarrierSettings, modulator: Modulator | None = None) -> Self:
        """The link with its starting constellation, and with this modulator or else its starting one."""
        if (points := own_points(settings.constellation)) is None:
            points = STARTS[settings.constellation](settings.bits_per_symbol)
        return cls(settings, torch.from_numpy(points), modulator or settings.family_part.starting(settings))

    @classmethod
    def of(cls, waveform: Waveform, settings: SingleCarrierSettings, untuned: Sequence[Part] = ()) -> Self:
        """The link that a waveform describes. The parts that are `untuned` are left for training to find."""
        link = cls(settings, scaled(waveform, "constellation"), settings.family_part.restored(settings, waveform))
        if settings.demapper_part.trained:
            load_weights(link.receiver.demapper, waveform.demapper_weights, "demapper_weights")
        for part, block in link._stored_blocks():
            if part not in untuned:
                _restore(part, block, waveform)
        link.requires_grad_(False)
        if link.transmitter.stages and settings.peak_reduction not in untuned:
            link.transmitter.fix_stage_gain(link.filtered_signal(_GAIN_SAMPLES, stream(0, "start", "cpu")))
        if settings.amplifier.backoff_db is not None:
            link.back_off(settings.amplifier.backoff_db)
        elif predistorter := link.transmitter.predistorter:  # the modem must know what to predistort for
            measured_db = waveform.measured.get("backoff_db")
            link.back_off(measured_db if isinstance(measured_db, float) else float(predistorter.backoff_db))
        return link

    def contents(self) -> dict[str, Any]:
        """The fields of a waveform from which `of` rebuilds this link."""
        return {
            "constellation": torch.view_as_real(self.constellation.points).tolist(),
            "samples_per_symbol": self.settings.samples_per_symbol,
            **self.modulator.contents(),
            "demapper_weights": weight_lists(self.receiver.demapper) if self.settings.demapper_part.trained else {},
            "blocks": {part.key(): weight_lists(block) for part, block in self._stored_blocks()},
        }

    def _stored_blocks(self) -> list[tuple[Part, nn.Module]]:
        impairments = [(part, block) for part, block in self.chain.impairments.by_part() if part.stores_state]
        return [(part, block) for part, block in [*self.later_stages(), *impairments] if block.state_dict()]

    def later_stages(self) -> list[tuple[ModemPart, nn.Module]]:
        """The parts that follow the modulator in the transmitter, each with its block."""
        stages: list[tuple[ModemPart, nn.Module]] = [*self.transmitter.stages.by_part()]
        if predistorter := self.transmitter.predistorter:
            stages.append((self.settings.predistortion, predistorter))
        return stages

    def modem_parts(self) -> list[tuple[ModemPart, nn.Module]]:
        """The same for all parts of both ends, but the code."""
        settings, receiver = self.settings, self.receiver
        tracker = [(settings.chosen(Tracker), receiver.tracker)] if receiver.tracker else []
        family, demapper = (settings.family_part, self.modulator), (settings.demapper_part, receiver.demapper)
        return [family, *self.later_stages(), *tracker, demapper]

    @property
    def constellation(self) -> Constellation:
        """Both ends share it."""
        return self.transmitter.constellation

    @property
    def frame(self) -> Frame:
        """The same."""
        return self.transmitter.frame

    @property
    def modulator(self) -> Modulator:
        """The same."""
        return self.transmitter.modulator

    @property
    def bursts(self) -> Bursts:
        """The same."""
        return self.transmitter.bursts

    @property
    def amplifier(self) -> AmplifierBlock | None:
        """The chain's, if it has one."""
        return self.chain.amplifier

    @property
    def device(self) -> torch.device:
        """Where its tensors are."""
        return self.frame.ptrs.device

    def back_off(self, backoff_db: float) -> None:
        """Sets the amplifier's output back-off."""
        assert self.amplifier
        self.amplifier.backoff_db.data.fill_(backoff_db)
        if predistorter := self.transmitter.predistorter:
            predistorter.backoff_db.fill_(backoff_db)
        if isinstance(self.amplifier, MemoryAmplifierBlock):
            rng = stream(0, "start", str(self.device))
            with torch.no_grad():
                self.amplifier.trim(self.upconvert(self.steady_signal(_TRIM_SAMPLES, rng), rng))

    def disturbance(
        self, blocks: int, rng: torch.Generator, worse_db: float = 0, normals: Normals = normal_pairs
    ) -> Disturbance:
        """Fresh noise for these blocks and any training blocks, up to the last sample that the receiver looks at."""
        samples = self.frame.length * self.settings.samples_per_symbol + self.modulator.delay
        noise = self.chain.draw(blocks + self.bursts.trainings(blocks), samples, rng, self.device, worse_db, normals)
        return noise._replace(fades=self.fades(blocks, rng, normals))

    def fades(self, blocks: int, rng: torch.Generator, normals: Normals = normal_pairs) -> Tensor | None:
        """A fresh channel for each of their bursts, whose blocks lie anywhere between two training blocks."""
        if not self.chain.fading:
            return None
        bursts, interval = self.bursts, self.settings.equaliser.interval
        owners, firsts = bursts.owners(blocks, self.device), normals((bursts.count(blocks),), rng)[:, 0].to(self.device)
        places = (interval * torch.special.ndtr(firsts)).long()[owners] + torch.arange(blocks, device=self.device)
        starts = nn.functional.pad(1 + places % interval, (bursts.trainings(blocks), 0))
        return self.chain.fading.draw(
            bursts.count(blocks),
            bursts.with_training(owners),
            starts,
            lambda shape: normals(shape, rng).to(self.device),
        )

    def noise_variance(self, ebn0_db: Tensor) -> Tensor:
        """N0 for these Eb/N0. Pilots, prefix and training blocks count as energy spent on the information bits."""
        variance: Tensor = 10 ** (-ebn0_db / 10) / self.settings.bits_per_channel_use
        return variance

    def random_labels(self, blocks: int, rng: torch.Generator) -> Tensor:
        """Labels [block, data symbol]."""
        return self.constellation.random_labels((blocks, self.frame.data_symbols), rng)

    def replica(self, symbols: Tensor) -> Tensor:
        """What symbols [block, symbol] become through an ideal channel, at the constellation's scale."""
        count, modulator = symbols.shape[1], self.modulator
        signal = self.transmitter.shape(symbols, count * self.settings.samples_per_symbol + modulator.delay)
        return modulator.demodulate(signal, count) / modulator.pulse

    def equalised_replica(self, symbols: Tensor) -> Tensor:
        """The same behind any equaliser, which removes the filters' interference and leaves the stages' distortion."""
        if not self.settings.has_equaliser:
            return self.replica(symbols)
        count, modulator = symbols.shape[1], self.modulator
        signal = modulator.modulate(symbols, count * self.settings.samples_per_symbol + modulator.delay)
        return symbols + modulator.demodulate(self.transmitter.through_stages(signal) - signal, count) / modulator.pulse

    def filtered_signal(self, samples: int, rng: torch.Generator) -> Tensor:
        """At least this many samples [1, sample] from the modulator, of random blocks sent back to back."""
        m = self.settings.samples_per_symbol
        symbols = self.transmitter.blocks(self.random_labels(-(-samples // (self.frame.length * m)), rng)).view(1, -1)
        return self.modulator.modulate(symbols, symbols.shape[1] * m)

    def steady_signal(self, samples: int, rng: torch.Generator) -> Tensor:
        """The same after the stages, without the filter's ramp. Where it is cut off, the stages go wrong too."""
        ramp = self.info.filter_taps
        end = ramp if self.transmitter.stages else 0
        return self.transmitter.through_stages(self.filtered_signal(samples + ramp + end, rng))[:, ramp : -end or None]

    def upconvert(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        """From the last stage to the amplifier's input, but for the oscillator's noise."""
        return self.chain.impair(self.transmitter.predistort(signal, keep_power=True), AHEAD_OF_AMPLIFIER, rng)

    def upconverted(self, labels: Tensor, rng: torch.Generator) -> Tensor:
        """The same from labels [block, data symbol]."""
        samples = self.frame.length * self.settings.samples_per_symbol + self.modulator.tail
        return self.upconvert(self.transmitter.shape(self.transmitter.blocks(labels), samples), rng)

    @torch.no_grad()
    def sort_bits(self, ebn0_db: float, rng: torch.Generator) -> None:
        """Reorders a label's bits from most to least reliable, as 5G's interleaver expects. DVB's APSK is not so."""
        labels = self.random_labels(-(-50_000 // self.frame.data_symbols), rng)
        variance = self.noise_variance(torch.full((len(labels),), ebn0_db, device=labels.device))
        llrs = self.receiver.demap(self(labels, variance, rng))
        doubt = nn.functional.softplus(llrs * (1 - 2 * self.constellation.bits[labels])).mean((0, 1)).tolist()
        order = sorted(range(len(doubt)), key=lambda bit: doubt[bit] * 1.04**bit)  # near ties stay as they are
        self.constellation.reorder_bits(order)
        self.receiver.demapper.reorder_bits(order)

    @torch.no_grad()
    def residual_variance(self, blocks: int, rng: torch.Generator, may_fade: bool = True) -> float:
        """The mean squared error of the data symbols, after tracking, when there is no thermal noise."""
        labels, disturbance = self.random_labels(blocks, rng), self.disturbance(blocks, rng)
        disturbance = disturbance if may_fade else disturbance._replace(fades=None)
        received = self(labels, torch.zeros(blocks, device=labels.device), rng, disturbance)
        return float((received.data - self.constellation.map(labels)).abs().square().mean())


def _restore(part: Part, block: nn.Module, waveform: Waveform) -> None:
    """A part that is now set otherwise starts afresh, unless it has learned something."""
    key = part.key()
    stored = {k.removeprefix(f"{key}."): v for k, v in waveform.settings.items() if k in part.setting_keys()}
    if part.flat() == type(part).stored(stored).flat():
        load_weights(block, waveform.blocks.get(key, {}), f"the values under blocks.{key}")
    elif key in waveform.blocks and isinstance(part, TransmitterStage) and list(block.parameters()):
        raise SettingError(f"{key} is built into the waveform. To change it, train a new one.", *part.setting_keys())
