"""The receiver, from samples to LLRs. It sees only the samples, and what a standard would fix."""

import contextlib
from collections.abc import Iterator

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import Transmitter
from transceiver.parts import LinkInfo, Tracker
from transceiver.parts.building import build, checked
from transceiver.receiver.demappers.block import Received, build_demapper
from transceiver.receiver.equaliser import Equaliser, Estimate, mmse_filtered
from transceiver.receiver.phase_tracking import PtrsTracker


class Receiver(nn.Module):
    """Demodulator, equaliser, the pilots' tracker, any tracker that refines or replaces it, and demapper."""

    training_labels: Tensor

    def __init__(self, settings: SingleCarrierSettings, link: LinkInfo, sender: Transmitter) -> None:
        """Of the `sender` it keeps the waveform: the points, the frame, the filters and the training block."""
        super().__init__()
        self.constellation, self.frame, self.modulator = sender.constellation, sender.frame, sender.modulator
        self.register_buffer("training_labels", sender.training_labels, persistent=False)
        self._m, self._interval = link.samples_per_symbol, settings.equaliser.interval
        self.pilot_tracker = PtrsTracker(self.frame)
        self._tracking = settings.chosen(Tracker)
        self.equaliser = Equaliser(self.pilot_tracker, keeps_phase=not self._tracking.follows_pilots)
        self.tracker = build(self._tracking, self.frame, settings.seed) if self._tracking.is_on else None
        stand_in = self._tracking.stand_in()
        self._stand_in = build(stand_in, self.frame, settings.seed) if stand_in else None
        self._is_in_step = False
        self.demapper = build_demapper(settings.demapper_part, link, settings.seed)

    def forward(self, signal: Tensor, noise_variance: Tensor) -> Received:
        """Samples [block, sample] of blocks that were sent by themselves, to what reaches the demapper."""
        blocks = self.modulator.demodulate(signal, self.frame.length)
        return self.track(self.equalise(blocks), noise_variance)

    def from_stream(self, signal: Tensor, noise_variance: float) -> Received:
        """The same for the whole blocks in a signal [sample] that `Transmitter.stream` made."""
        count = (len(signal) - self.modulator.tail) // (self.frame.length * self._m)
        training = len(self.training_labels)
        blocks = self.modulator.demodulate(signal[None], count * self.frame.length).view(count, -1)
        bursts = torch.split(blocks, training + self._interval)
        blocks = torch.cat([self.equalise(burst, is_stream=True) for burst in bursts if len(burst) > training])
        return self.track(blocks, torch.full((len(blocks),), noise_variance))

    def from_recording(self, symbols: Tensor, data: slice, estimate: Estimate, spin: Tensor) -> Received:
        """The same for the blocks at `data` among demodulated symbols [symbol], given an estimate of their channel."""
        filtered = mmse_filtered(symbols, estimate, next_fast_len(len(symbols), real=True), spin)
        blocks = self.equaliser.finish(filtered[data].view(-1, self.frame.length), estimate) * self.gain
        variance = estimate.noise_variance / estimate.taps.abs().square().sum().clamp(min=1e-9) * self.gain**2
        return self.track(blocks, variance.expand(len(blocks)))

    def equalise(self, blocks: Tensor, is_stream: bool = False) -> Tensor:
        """Demodulated blocks [block, length]. If there are training blocks, the first is one, and is used up."""
        if not len(self.training_labels):
            return blocks
        known = self.frame.assemble(self.constellation.map(self.training_labels))[0]
        equalised: Tensor = self.equaliser(blocks, known, is_stream)
        return equalised * self.gain.detach()  # `track` divides by that gain

    def track(self, blocks: Tensor, noise_variance: Tensor) -> Received:
        """Equalised blocks [block, length] to what reaches the demapper."""
        frame, gain, points = self.frame, self.gain, self.constellation.points
        stand_in = self._stand_in if self._is_in_step else None
        tracker = stand_in or self.tracker
        if tracker and not (stand_in or self._tracking.follows_pilots):
            shape = len(blocks), frame.symbols
            refined = tracked = checked(self._tracking, tracker(blocks * (1 / gain), points), shape, blocks.dtype)
        else:
            refined = tracked = self.pilot_tracker(frame.strip_prefix(blocks), gain)
            if tracker:
                refined = checked(self._tracking, tracker(tracked, points), tracked.shape, tracked.dtype)
        return Received(frame.data(refined), frame.residual_ratios(refined), noise_variance / gain**2, tracked)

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
