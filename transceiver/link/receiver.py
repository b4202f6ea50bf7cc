"""The receiver, from samples to LLRs. It sees only the samples, and what a standard would fix."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from transceiver.link.feedback import Feedback
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import Transmitter
from transceiver.receiver.demappers.block import Received, build_demapper
from transceiver.receiver.equaliser import Estimate, Estimator, without_mixing


class Receiver(nn.Module):
    """Demodulator, channel estimator and demapper. What lies between the last two is its family's."""

    estimates_noise = False  # so that no demapper need be told its variance
    feedback = Feedback  # its kind of decoder feedback
    tracker: nn.Module | None  # the block of a `Tracker`

    def __init__(self, settings: SingleCarrierSettings, sender: Transmitter) -> None:
        """Of the `sender` it keeps the waveform: the points, the frame, the modulator and the training block."""
        super().__init__()
        self.constellation, self.frame, self.modulator = sender.constellation, sender.frame, sender.modulator
        self._bursts, self._training_block, self.tracker = sender.bursts, sender.training_block, None
        self._interval, self._usual_variance = settings.equaliser.interval, settings.bearable_variance
        self.is_cyclic = self.modulator.is_cyclic or settings.channel.fades  # it equalises round each block
        self.estimator = Estimator(self.frame.symbols, self.is_cyclic) if settings.has_equaliser else None
        self.demapper = build_demapper(settings.demapper_part, self.modulator.link, settings.seed)
        self._is_in_step = False

    def forward(self, signal: Tensor, noise_variance: Tensor) -> Received:
        """Samples [block, sample] of blocks that were sent by themselves, to what reaches the demapper."""
        return self.from_blocks(self.modulator.demodulate(signal, self.frame.length), noise_variance)

    def from_blocks(self, blocks: Tensor, noise_variance: Tensor) -> Received:
        """The same for demodulated blocks [block, length]. Any training blocks come first, and have no variance."""
        training, blocks = blocks.tensor_split([len(blocks) - len(noise_variance)])
        estimate = self.estimate(training)
        if estimate and len(training) > 1:
            estimate = estimate.for_blocks(self._bursts.owners(len(blocks), blocks.device))
        return self.detect(blocks, estimate, noise_variance)

    def from_stream(self, signal: Tensor, noise_variance: float) -> Received:
        """The same for the whole blocks in a signal [sample] that `Transmitter.stream` made."""
        count = (len(signal) - self.modulator.tail) // (self.frame.length * self.modulator.link.samples_per_symbol)
        blocks = self.modulator.demodulate(signal[None], count * self.frame.length).view(count, -1)
        if not self.estimator:
            return self.detect(blocks, None, torch.full((count,), noise_variance))
        bursts = [burst for burst in torch.split(blocks, 1 + self._interval) if len(burst) > 1]
        found = [self.from_burst(burst, torch.full((len(burst) - 1,), noise_variance)) for burst in bursts]
        return Received._make(None if one[0] is None else torch.cat(one) for one in zip(*found, strict=True))

    def from_burst(self, blocks: Tensor, noise_variance: Tensor) -> Received:
        """The same for a training block and those that were sent after it [1 + block, length]."""
        return self.from_blocks(blocks, noise_variance)

    def from_recording(self, signal: Tensor, data: slice, estimate: Estimate, spin: Tensor) -> Received:
        """The same for the blocks at `data` in a demodulated signal [symbol] in time, given its channel."""
        frame, (taps, mixing, _) = self.frame, estimate
        bodies = frame.strip_prefix(without_mixing(signal, mixing[2:], spin)[data].view(-1, frame.length))
        reach = min(len(taps), frame.symbols) // 2
        taps = torch.cat([taps[:reach], taps.new_zeros(frame.symbols - 2 * reach), taps[-reach:]])
        own = Estimate(taps[None], nn.functional.pad(mixing[:2], (0, 2))[None], estimate.noise_variance[None])
        variance = estimate.relative_variance * self.gain**2
        return self.detect(frame.with_prefix(self.modulator.from_time(bodies)), own, variance.expand(len(bodies)))

    @torch.no_grad()
    def estimate(self, training: Tensor) -> Estimate | None:
        """What demodulated training blocks [block, length] tell, each by itself. None without an equaliser."""
        if not self.estimator:
            return None
        received, sent = (
            self.modulator.in_time(self.frame.strip_prefix(one)) for one in (training, self._training_block())
        )
        estimate: Estimate = self.estimator(received, sent[0])
        return estimate

    def detect(self, blocks: Tensor, estimate: Estimate | None, noise_variance: Tensor) -> Received:
        """Demodulated blocks [block, length], with an estimate for all or for each, to what reaches the demapper."""
        raise NotImplementedError

    def with_variance(self, received: Received, variance: Tensor) -> Received:
        """With the receiver's own estimate [block, 1] or [block, data symbol] in place of the thermal noise's."""
        precision = 1 / variance
        return received._replace(
            noise_variance=1 / precision.mean(1),
            variances=variance if variance.shape[1] > 1 else None,
            weights=self._usual_variance * precision,
        )

    def misfit(self, received: Received, noise_variance: float) -> str | None:
        """What the pilots show to be wrong with the samples, if their noise has at most this variance."""
        raise NotImplementedError

    def exported(self) -> dict[str, Any]:
        """The values that its NumPy form reads, by name."""
        values: dict[str, Any] = {"equaliser_interval": self._interval} if self.estimator else {}
        return (
            values
            | {"is_cyclic": self.is_cyclic}
            | ({"usual_variance": self._usual_variance} if self.estimates_noise else {})
        )

    def multiplications(self) -> dict[str, float]:
        """For each symbol, by stage, between the demodulator and the demapper. A `Tracker`'s block counts its own."""
        raise NotImplementedError

    def estimator_multiplications(self) -> float:
        """The training blocks' share of them."""
        assert self.estimator
        return self.estimator.multiplications() / self._interval / self.frame.length

    @contextlib.contextmanager
    def in_training_step(self) -> Iterator[None]:
        """Within it, a tracker that has a stand-in gives way to that."""
        self._is_in_step = True
        try:
            yield
        finally:
            self._is_in_step = False

    def demap(self, received: Received) -> Tensor:
        """The LLRs [block, data symbol, K], log P(1)/P(0)."""
        llrs: Tensor = self.demapper(received, self.constellation)
        return llrs

    @property
    def gain(self) -> Tensor:
        """That of the modulator and the demodulator together."""
        return self.modulator.pulse.abs()
