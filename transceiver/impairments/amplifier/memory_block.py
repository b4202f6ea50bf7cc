"""The amplifier with memory in the signal chain."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from transceiver.impairments.amplifier.block import AmplifierBlock, Driven
from transceiver.impairments.amplifier.memory import LAGS, POWERS, MemoryModel
from transceiver.parts import LinkInfo
from transceiver.signal.power import energy

_MOST_TRIM_DB = 3.0


class MemoryAmplifierBlock(AmplifierBlock):
    """Runs a `MemoryModel` at the link's own rate. Its static curve finds the drive."""

    def __init__(self, model: MemoryModel, link: LinkInfo, backoff_db: float) -> None:
        saturation = model.saturation.level
        super().__init__(lambda amplitude: model.static_output(amplitude) / saturation, link, backoff_db)
        self._filters = model.filters / saturation
        self._grows = not model.saturation.is_reached
        self._lag = link.sample_rate_hz * self.factor / model.sample_rate_hz  # a sample of the records, in ours
        self._responses: dict[tuple[int, torch.device], Tensor] = {}

    @torch.no_grad()
    def trim(self, signal: Tensor) -> None:
        """Makes the back-off exact for signals like this one. The filters' gain depends on their spectrum."""
        self._trim_db = 0.0
        missed_db = float(self._distorted(self._driven(signal))[1] - self.backoff_db)
        self._trim_db = -min(max(missed_db, -_MOST_TRIM_DB), _MOST_TRIM_DB)

    def beyond_records(self, signal: Tensor) -> float:
        """The share of a signal's samples that are driven past the highest recorded input."""
        driven = self._driven(signal)
        return float((driven.amplitude[:, driven.steady] > 1).float().mean())

    def _distorted(self, driven: Driven) -> tuple[Tensor, Tensor]:
        held = driven.amplitude.clamp(max=1)
        signal = driven.signal * (driven.scale * held / driven.amplitude)
        if self._grows:  # beyond the records, all branches follow the static curve
            beyond = driven.amplitude.clamp(min=1)
            signal = signal * (beyond * self._gain(beyond) / self._gain(beyond.new_ones(1)))
        responses = self._responses_at(signal.shape[1], signal.device)
        spectrum = torch.zeros_like(signal)
        for branch, response in zip(self._branches(signal, held), responses, strict=True):
            spectrum = spectrum.addcmul(torch.fft.fft(branch), response)
        power = driven.amplitude.square()
        power_gain = energy(spectrum) / (signal.shape[1] * power.sum())
        return spectrum, -10 * torch.log10(power_gain * power[:, driven.steady].mean())

    def _branches(self, signal: Tensor, amplitude: Tensor) -> Iterator[Tensor]:
        branch, factor = signal, amplitude.to(signal.dtype)
        yield branch
        for _ in range(1, POWERS):
            yield (branch := branch * factor)
        whole, part = math.floor(self._lag), self._lag % 1
        for way in (1, -1):
            delayed = torch.lerp(amplitude.roll(way * whole, 1), amplitude.roll(way * (whole + 1), 1), part)
            yield signal * (delayed - amplitude)

    def _responses_at(self, size: int, device: torch.device) -> Tensor:
        """[branch, bin]. Beyond half the records' rate, each filter keeps its value there."""
        if (size, device) not in self._responses:
            cycles = (np.fft.fftfreq(size) * self._lag).clip(-0.5, 0.5)
            turn = np.exp(-2j * np.pi * cycles)
            responses = np.polynomial.polynomial.polyval(turn, self._filters.T) * turn ** LAGS[0]
            self._responses[size, device] = torch.tensor(responses, dtype=torch.complex64, device=device)
        return self._responses[size, device]
