"""The transmitter, from labels to the samples that the DAC gets."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from transceiver.codes.scrambling import gold_sequence
from transceiver.link.bursts import Bursts
from transceiver.link.families.modulator import Modulator
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import TransmitterStage
from transceiver.parts.building import Blocks, checked
from transceiver.signal.power import gain_to_match
from transceiver.transmitter.constellation import Constellation, labels_of
from transceiver.transmitter.peak_reduction.block import PeakCanceller

TRAINING_C_INIT = 3  # of the Gold sequence that a training block carries


class Transmitter(nn.Module):
    """Mapper, frame, modulator, stages and predistorter."""

    training_labels: Tensor  # [1, data symbol] of the block that the equaliser learns from, or none

    def __init__(
        self,
        settings: SingleCarrierSettings,
        constellation: Constellation,
        modulator: Modulator,
        backoff_db: Callable[[], Tensor],
    ) -> None:
        """`backoff_db` gives the amplifier's, which the predistorter must know."""
        super().__init__()
        link, self.frame, self.bursts = modulator.link, modulator.frame, Bursts.of(settings)
        self._m, self._interval = link.samples_per_symbol, settings.equaliser.interval
        self.constellation, self.modulator, self._backoff_db = constellation, modulator, backoff_db
        self.stages = Blocks(settings.parts(TransmitterStage), link, settings.seed)
        self.stage_gain: float | None = None  # None while the stages are trained, when each batch has its own
        self.predistorter = settings.predistortion.build(link) if settings.predistortion.is_on else None
        shape = int(settings.has_equaliser), self.frame.data_symbols, settings.bits_per_symbol
        known = gold_sequence(math.prod(shape), TRAINING_C_INIT).view(shape) if shape[0] else torch.zeros(shape)
        self.register_buffer("training_labels", labels_of(known), persistent=False)

    def forward(self, labels: Tensor) -> Tensor:
        """Labels [block, data symbol] to samples [block, sample], after those of any training blocks.

        Each block is sent by itself, up to the last sample that the receiver looks at.
        """
        signal = self.shape(self.after_training(labels), self.frame.length * self._m + self.modulator.delay)
        return self.predistort(signal, keep_power=True)

    def stream(self, labels: Tensor) -> Tensor:
        """The same as one signal [sample] with the filter's tail. Training blocks recur at their interval."""
        training = [self.training_block()] if self.bursts.has_training else []
        bursts = ([*training, self.blocks(some)] for some in torch.split(labels, self._interval))
        symbols = torch.cat([blocks for burst in bursts for blocks in burst])
        return self.predistort(self.shape(symbols.view(1, -1), symbols.numel() * self._m + self.modulator.tail))[0]

    def after_training(self, labels: Tensor) -> Tensor:
        """The blocks of these labels, after the training blocks of their bursts."""
        if not (count := self.bursts.trainings(len(labels))):
            return self.blocks(labels)
        return torch.cat([self.training_block().expand(count, -1), self.blocks(labels)])

    def training_block(self) -> Tensor:
        """[1, length], if there is an equaliser."""
        return self.modulator.training_block(self.constellation.map(self.training_labels))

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
