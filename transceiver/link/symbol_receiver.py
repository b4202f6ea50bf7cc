"""The receiver of families whose symbols follow each other in time: an equaliser, and then the phase trackers."""

from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.link.receiver import Receiver
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import Transmitter
from transceiver.parts import Tracker
from transceiver.parts.building import build, checked
from transceiver.receiver.demappers.block import Received
from transceiver.receiver.equaliser import Estimate, mmse_filtered, mmse_variance, sinr_of, without_mixing
from transceiver.receiver.phase_tracking import PtrsTracker
from transceiver.receiver.pilot_check import pilot_misfit
from transceiver.signal.operations import TURN, fft_cost

_CHECKED_BLOCKS = 32
_UNMIX = 6  # an image's complex factor, and a real one


class SymbolReceiver(Receiver):
    """The pilots' tracker comes first, unless another replaces it.

    Unless the equaliser `is_cyclic`, it runs on through the prefix and not round the block, whose two ends differ in
    phase. Under fading its filter is so long that the block's end could not do without what follows.
    """

    def __init__(self, settings: SingleCarrierSettings, sender: Transmitter) -> None:
        super().__init__(settings, sender)
        frame, self._tracking = self.frame, settings.chosen(Tracker)
        self.estimates_noise = self.is_cyclic and settings.has_equaliser
        self.pilot_tracker = PtrsTracker(frame)
        tracked = frame.without_prefix() if self.is_cyclic else frame
        self.tracker = build(self._tracking, tracked, settings.seed) if self._tracking.is_on else None
        stand_in = self._tracking.stand_in()
        self._stand_in = build(stand_in, frame, settings.seed) if stand_in else None
        linear_size = next_fast_len(frame.length + (frame.prefix or frame.symbols // 16), real=True)
        self.equaliser_size = frame.symbols if self.is_cyclic else linear_size

    def detect(self, blocks: Tensor, estimate: Estimate | None, noise_variance: Tensor) -> Received:
        if not estimate:
            return self.track(blocks, noise_variance)
        if not self.is_cyclic:
            return self.track(
                self._finish(mmse_filtered(blocks, estimate, self.equaliser_size), estimate), noise_variance
            )
        signal = self.modulator.in_time(self.frame.strip_prefix(blocks))
        filtered = self.frame.with_prefix(mmse_filtered(signal, estimate, self.equaliser_size))
        received = self.track(self._finish(filtered, estimate), noise_variance)
        if not self.estimates_noise:
            return received
        sinr = sinr_of(estimate).expand(len(blocks), -1)
        return self.with_variance(received._replace(sinr=sinr), mmse_variance(sinr))

    def from_burst(self, blocks: Tensor, noise_variance: Tensor) -> Received:
        """The filter runs on from the block before, to undo echoes without a prefix. It waits for no later one."""
        if self.is_cyclic or not (estimate := self.estimate(blocks[:1])):
            return super().from_burst(blocks, noise_variance)
        filtered = mmse_filtered(torch.cat([blocks[:-1], blocks[1:]], 1), estimate, 2 * self.equaliser_size)
        return self.track(self._finish(filtered[:, self.frame.length :], estimate), noise_variance)

    def from_recording(self, signal: Tensor, data: slice, estimate: Estimate, spin: Tensor) -> Received:
        if self.is_cyclic:
            return super().from_recording(signal, data, estimate, spin)
        filtered = mmse_filtered(signal, estimate, next_fast_len(len(signal), real=True), spin)
        blocks = self._finish(filtered[data].view(-1, self.frame.length), estimate)
        return self.track(blocks, (estimate.relative_variance * self.gain**2).expand(len(blocks)))

    def track(self, blocks: Tensor, noise_variance: Tensor) -> Received:
        """Equalised blocks [block, length] to what reaches the demapper."""
        frame, gain, points = self.frame, self.gain, self.constellation.points
        stand_in = self._stand_in if self._is_in_step else None
        tracker = stand_in or self.tracker
        if tracker and not (stand_in or self._tracking.follows_pilots):
            given, shape = frame.strip_prefix(blocks) if self.is_cyclic else blocks, (len(blocks), frame.symbols)
            refined = tracked = checked(self._tracking, tracker(given * (1 / gain), points), shape, blocks.dtype)
        else:
            refined = tracked = self.pilot_tracker(frame.strip_prefix(blocks), gain)
            if tracker:
                refined = checked(self._tracking, tracker(tracked, points), tracked.shape, tracked.dtype)
        return Received(frame.data(refined), frame.residual_ratios(refined), noise_variance / gain**2, tracked)

    def misfit(self, received: Received, noise_variance: float) -> str | None:
        assert received.blocks is not None
        return pilot_misfit(received.blocks[:_CHECKED_BLOCKS], self.frame, noise_variance)

    def exported(self) -> dict[str, Any]:
        size = {"equaliser_size": self.equaliser_size} if self.estimator else {}
        return super().exported() | size | {"tracks_pilots": self._tracking.follows_pilots}

    def multiplications(self) -> dict[str, float]:
        frame, size, counts = self.frame, self.equaliser_size, dict[str, float]()
        tracker = 1 + TURN + (4 * frame.ptrs.numel() + len(frame.ptrs)) / frame.symbols
        if self.estimator:
            block = 2 * fft_cost(size) + 4 * size + (fft_cost(size) + 6 * size) / self._interval
            counts["equaliser"] = block / frame.length + self.estimator_multiplications() + 2 * _UNMIX + tracker
        if self._tracking.follows_pilots:
            counts["ptrs_tracker"] = tracker + 2  # with the filters' gain
        elif self.estimator:
            counts["equaliser"] += 4  # it puts the phase back
        return counts

    def _finish(self, filtered: Tensor, estimate: Estimate) -> Tensor:
        """A filtered signal [block, length] to its symbols, without the transmitter's image and carrier.

        They have the gain that `track` divides by. For a tracker that replaces the pilots', they keep their phase.
        """
        # The transmitter's image turns with the signal, so it can be removed only once the phase is.
        (prefix, signal), modulator = torch.split(filtered, [self.frame.prefix, self.frame.symbols], 1), self.modulator
        tracked = modulator.in_time(self.pilot_tracker(modulator.from_time(signal)))
        unmixed = modulator.from_time(without_mixing(tracked, estimate.mixing[..., :2]))
        if self._tracking.follows_pilots:
            return nn.functional.pad(unmixed, (self.frame.prefix, 0)) * self.gain.detach()
        return torch.cat([prefix, unmixed * (signal * tracked.conj()).detach().sgn()], 1) * self.gain.detach()
