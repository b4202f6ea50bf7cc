"""Measuring the hardware that a recording has passed, with the help of the known bits."""

from functools import cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.signal import resample
from torch import Tensor

from transceiver.bench.noise import NoiseMeter
from transceiver.bench.response import TapFit, lags_of, response_of
from transceiver.bench.spurs import Spur, SpurMeter
from transceiver.bench.synchroniser import Place
from transceiver.bench.tuner import Tuner
from transceiver.core.results import Value
from transceiver.core.units import to_db
from transceiver.receiver.equaliser import Estimate, Estimator, without_mixing

_OUTSIDE_BAND = 1e-4  # a ridge, since nothing is known there


class HardwareMeter:
    """A frame ends as its next preamble begins, so from one preamble's body to the next it is one period."""

    def __init__(self, tuner: Tuner, if_hz: float) -> None:
        self._tuner, self._layout, self._if_hz = tuner, tuner.layout, if_hz
        self._estimator, self._sent = Estimator(self._layout.span), cache(self._frame)
        self.noise = NoiseMeter(self._layout)
        self._spurs = SpurMeter()
        self._response: TapFit | None = None
        self.first_phase: NDArray[Any] = np.zeros(0)  # of the first frame [symbol], without the carrier offset
        self._frames, self._offset_hz = 0, 0.0

    def add(self, symbols: Tensor, spin: Tensor, estimate: Estimate, place: Place, index: int) -> None:
        """What the receiver was given and what it estimated, and which of the loop's frames it is."""
        tuner, layout, (taps, mixing, _) = self._tuner, self._layout, estimate
        period, (replica, samples) = slice(layout.prefix, layout.prefix + layout.span), self._sent(index)
        sent = replica + mixing[0] * replica.conj() + mixing[1]
        received = without_mixing(symbols[period], mixing[2:], spin[period])
        fit = TapFit(lags := lags_of(estimate))
        rough = self._estimator.phasor(received, _filtered(sent, taps.numpy()[lags], lags))
        fit.add((received * rough.conj()).numpy(), sent.numpy())
        phasor = self._estimator.phasor(received, expected := _filtered(sent, fit.taps(), lags))
        phase, time = np.unwrap(phasor.angle().double().numpy()), np.arange(layout.span)
        unfitted = 1 - len(lags) / layout.span  # the taps have taken the rest of the noise
        error = (received * phasor.conj() - expected).numpy() / unfitted**0.5
        self.noise.add(error, expected.numpy(), phase)
        self._spurs.add(error, expected.numpy())

        drift = np.polyfit(time, phase, 1)
        frequency = tuner.frequency + drift[0] / (2 * np.pi * place.step)
        self._offset_hz += (
            -frequency if tuner.is_mirrored else frequency
        ) * tuner.recording.sample_rate_hz - self._if_hz
        self._frames += 1
        if not self._response:  # at two samples a symbol, so that the band's edges are not folded over
            self._response = TapFit(range(2 * lags.start, 2 * lags.stop), _OUTSIDE_BAND)
            self.first_phase = phase - np.polyval(drift, time)
        wide = tuner(place.start + layout.prefix * place.step, place.step / 2, 2 * layout.span, filtered=False)
        self._response.add(wide.numpy() * np.exp(-1j * np.interp(np.arange(len(wide)) / 2, time, phase)), samples)

    def response(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Offsets from the carrier in symbol rates, and the level in dB and the phase in degrees there."""
        assert self._response
        cycles, response = response_of(self._response, self._layout)
        return cycles, 20 * np.log10(np.abs(response)), np.degrees(np.unwrap(np.angle(response)))

    def spur(self) -> Spur | None:
        """The strongest, if one stands out."""
        settings, sign = self._layout.settings, -1 if self._tuner.is_mirrored else 1
        centre_hz = self._if_hz + self._offset_hz / self._frames
        rate_hz = sign * settings.symbol_rate_ghz * 1e9
        return self._spurs.strongest(centre_hz, rate_hz, settings.excess_bandwidth, self.noise.thermal_variance)

    @property
    def snr_db(self) -> float:
        """Es/N0, ahead of the receive filter."""
        filtered_power = float(self._sent(0)[0].abs().square().mean() * self._layout.link.receiver.gain**2)
        return -to_db(self.noise.thermal_variance * filtered_power)

    def columns(self) -> dict[str, Value]:
        """Means over the frames."""
        return {
            "snr_db": self.snr_db,
            "ebn0_db": self.snr_db - to_db(self._layout.settings.bits_per_channel_use),
            "carrier_offset_hz": float(self._offset_hz / self._frames),
        }

    def _frame(self, index: int) -> tuple[Tensor, NDArray[Any]]:
        """Its replica, and the transmitter's signal at two samples a symbol."""
        layout, pieces = self._layout, self._layout.frame(index)
        samples = layout.loop.samples(pieces).roll(-layout.prefix * layout.settings.samples_per_symbol)
        return layout.loop.replica(pieces).roll(-layout.prefix), resample(samples.numpy(), 2 * layout.span)


def _filtered(period: Tensor, taps: NDArray[Any], lags: range) -> Tensor:
    padded = np.zeros(len(period), np.complex64)
    padded[lags] = taps
    filtered: Tensor = torch.fft.ifft(torch.fft.fft(period) * torch.fft.fft(torch.from_numpy(padded)))
    return filtered
