"""The transmitter, from labels to the samples that the DAC gets."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from transceiver.codes.scrambling import gold_sequence
from transceiver.families.single_carrier.block import PulseShaper
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import LinkInfo, TransmitterStage
from transceiver.parts.building import Blocks, checked
from transceiver.signal.power import gain_to_match
from transceiver.transmitter.constellation import Constellation, labels_of
from transceiver.transmitter.frame import Frame
from transceiver.transmitter.peak_reduction.block import PeakCanceller

TRAINING_C_INIT = 3  # of the Gold sequence that a training block carries


class Transmitter(nn.Module):
    """Mapper, frame, modulator, stages and predistorter."""

    training_labels: Tensor  # [1, data symbol] of the block that the equaliser learns from, or none

    def __init__(
        self,
        settings: SingleCarrierSettings,
        link: LinkInfo,
        constellation: Constellation,
        modulator: PulseShaper,
        backoff_db: Callable[[], Tensor],
    ) -> None:
        """`backoff_db` gives the amplifier's, which the predistorter must know."""
        super().__init__()
        sizes, self._m, self._interval = settings.frame, link.samples_per_symbol, settings.equaliser.interval
        self.constellation, self.modulator, self._backoff_db = constellation, modulator, backoff_db
        self.frame = Frame(sizes.symbols, sizes.prefix, sizes.ptrs_groups, sizes.ptrs_symbols, settings.residual_pilots)
        self.stages = Blocks(settings.parts(TransmitterStage), link, settings.seed)
        self.stage_gain: float | None = None  # None while the stages are trained, when each batch has its own
        self.predistorter = settings.predistortion.build(link) if settings.predistortion.is_on else None
        shape = int(settings.has_equaliser), self.frame.data_symbols, settings.bits_per_symbol
        known = gold_sequence(math.prod(shape), TRAINING_C_INIT).view(shape) if shape[0] else torch.zeros(shape)
        self.register_buffer("training_labels", labels_of(known), persistent=False)

    def forward(self, labels: Tensor) -> Tensor:
        """Labels [block, data symbol] to samples [block, sample], after those of any training block.

        Each block is sent by itself, up to the last sample that the receiver looks at.
        """
        signal = self.shape(self.burst(labels), self.frame.length * self._m + self.modulator.delay)
        return self.predistort(signal, keep_power=True)

    def stream(self, labels: Tensor) -> Tensor:
        """The same as one signal [sample] with the filter's tail. Training blocks recur at their interval."""
        symbols = torch.cat([self.burst(some) for some in torch.split(labels, self._interval)])
        return self.predistort(self.shape(symbols.view(1, -1), symbols.numel() * self._m + self.modulator.tail))[0]

    def burst(self, labels: Tensor) -> Tensor:
        """The blocks of these labels, after any training block."""
        return self.blocks(torch.cat([self.training_labels, labels]))

    def blocks(self, labels: Tensor) -> Tensor:
        """Labels [block, data symbol] to symbols [block, length], with pilots and prefix."""
        return self.frame.assemble(self.constellation.map(labels))

    def shape(self, symbols: Tensor, samples: int) -> Tensor:
        """Symbols [block, symbol] to the first `samples` that leave the last stage."""
        return self.through_stages(self.modulator.modulate(symbols, samples))

    def through_stages(self, signal: Tensor) -> Tensor:
        """It keeps its mean power, or a stage could buy Eb/N0 with gain."""
        if not self.stages:
            return signal
        staged = self._staged(signal)
        return staged * (gain_to_match(signal, staged) if self.stage_gain is None else self.stage_gain)

    @torch.no_grad()
    def fix_stage_gain(self, signal: Tensor) -> None:
        """From a long signal. No sample then depends on which others it is sent with."""
        self.stage_gain = float(gain_to_match(signal, self._staged(signal)))

    def predistort(self, signal: Tensor, keep_power: bool = False) -> Tensor:
        """For the amplifier's present back-off. The simulated front end expects the mean power to be kept."""
        if not self.predistorter:
            return signal
        predistorted: Tensor = self.predistorter(signal, self._backoff_db())
        return predistorted * gain_to_match(signal, predistorted) if keep_power else predistorted

    @property
    def peak_canceller(self) -> PeakCanceller | None:
        """If it is among the stages."""
        return next((block for block in self.stages if isinstance(block, PeakCanceller)), None)

    def _staged(self, signal: Tensor) -> Tensor:
        for part, block in self.stages.by_part():
            signal = checked(part, block(signal), signal.shape, signal.dtype)
        return signal
