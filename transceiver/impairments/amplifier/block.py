"""The amplifier in the signal chain."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.parts import LinkInfo
from transceiver.signal.power import energy

_STEPS, _REACH = 8192, 16.0  # of the table over the input's amplitude, which is 1 where a linear one would saturate
_BINS, _PEAK = 128, 4.0  # of the histogram of a signal's amplitude over its RMS
_DRIVES_DB = np.arange(-36, 14, 0.2)


class Amplified(NamedTuple):
    """An amplifier's output, and how it was reached."""

    signal: Tensor  # [block, sample], at the input's rate and with its energy
    aclr_db: Tensor
    backoff_db: Tensor  # more than was asked, if the amplifier cannot give that much power


class Driven(NamedTuple):
    """An amplifier's input, at the finer rate."""

    signal: Tensor  # [block, sample]
    scale: Tensor  # from its magnitude to the curve's input amplitude
    amplitude: Tensor  # that amplitude
    steady: slice  # the samples between a block's ramps
    backoff_db: Tensor


class AmplifierBlock(nn.Module):
    """Drives a memoryless curve just so hard that the mean output is `backoff_db` below saturation.

    It runs at six times the bandwidth or more, so products up to the fifth order do not alias, and those up to the
    eleventh do not fall into the band.
    """

    gains: Tensor  # [step, 2]
    powers: Tensor  # [drive, bin] of the output

    def __init__(
        self, response: Callable[[NDArray[np.float64]], NDArray[np.complex128]], link: LinkInfo, backoff_db: float
    ) -> None:
        super().__init__()
        self.band = (1 + link.excess_bandwidth) / link.samples_per_symbol  # over the sample rate
        self.ramp, self.factor = link.filter_taps // 2, math.ceil(6 * self.band)
        self.backoff_db = nn.Parameter(torch.tensor(float(backoff_db)))
        self._trim_db = 0.0  # for a model whose curve tells its output only roughly
        amplitude = np.maximum(np.linspace(0, _REACH, _STEPS + 1), 1e-6)
        inputs = np.minimum(10 ** (_DRIVES_DB[:, None] / 20) * np.linspace(0, _PEAK, _BINS + 1), _REACH)
        gains = torch.view_as_real(torch.tensor(response(amplitude) / amplitude, dtype=torch.complex64))
        self.register_buffer("gains", gains, persistent=False)
        self.register_buffer("powers", torch.tensor(np.abs(response(inputs)) ** 2).float(), persistent=False)

    def forward(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        return self._at_input_rate(self._distorted(self._driven(signal))[0], signal)

    def amplify(self, signal: Tensor) -> Amplified:
        """Whole blocks [block, sample], with their ramps."""
        spectrum, backoff_db = self._distorted(self._driven(signal))
        # Padded, or the prefix's likeness to the block's end would wrap round and ripple the density.
        padded = torch.fft.fft(torch.fft.ifft(spectrum), 2 * spectrum.shape[1])
        density = (padded.real.square() + padded.imag.square()).sum(0)
        bins = torch.fft.fftfreq(len(density), 1 / len(density), device=density.device).abs()
        beyond = (bins + 0.5 - spectrum.shape[1] / self.factor * self.band).clamp(0, 1)  # the edge cuts through a bin
        outside = density @ beyond
        aclr_db = 10 * torch.log10(outside / (density.sum() - outside))
        return Amplified(self._at_input_rate(spectrum, signal), aclr_db, backoff_db)

    def _driven(self, signal: Tensor) -> Driven:
        samples, half = signal.shape[1], next_fast_len(signal.shape[1] // 2 + 1, real=True)
        low, high = torch.fft.fft(signal, 2 * half).split(half, 1)
        padding = low.new_zeros(len(low), 2 * half * (self.factor - 1))
        fine = torch.fft.ifft(torch.cat([low, padding, high], 1))

        steady = slice(self.ramp * self.factor, max(samples - self.ramp, self.ramp + 1) * self.factor)
        power = fine.real.square() + fine.imag.square()
        rms = power[:, steady].mean().sqrt()
        amplitude = (power + 1e-12 * rms**2).sqrt() / rms
        drive, backoff_db = self._drive(amplitude[:, steady])
        return Driven(fine, drive / rms, amplitude * drive, steady, backoff_db)

    def _distorted(self, driven: Driven) -> tuple[Tensor, Tensor]:
        """The output's spectrum [block, bin] at any scale, and its back-off."""
        return torch.fft.fft(driven.signal * self._gain(driven.amplitude)), driven.backoff_db

    def _gain(self, amplitude: Tensor) -> Tensor:
        """The curve's output over its input."""
        step, share = _place(amplitude * (_STEPS / _REACH), _STEPS)
        below, above = (self.gains.index_select(0, (step + n).flatten()).view(*step.shape, 2) for n in (0, 1))
        return torch.view_as_complex(torch.lerp(below, above, share[..., None])) * (_REACH / amplitude).clamp(max=1)

    def _at_input_rate(self, spectrum: Tensor, given: Tensor) -> Tensor:
        """With the energy of the `given` signal, less what lies beyond that rate."""
        half = spectrum.shape[1] // self.factor // 2
        signal: Tensor = torch.fft.ifft(torch.cat([spectrum[:, :half], spectrum[:, -half:]], 1))[:, : given.shape[1]]
        return signal * (energy(given) * 2 * half / energy(spectrum)).sqrt()

    def _drive(self, amplitude: Tensor) -> tuple[Tensor, Tensor]:
        """From a histogram, so that the drive has a gradient, and finding it takes no loop."""
        index, share = _place(amplitude.flatten() * (_BINS / _PEAK), _BINS)
        counts = share.new_zeros(_BINS + 1).index_add(0, index, 1 - share).index_add(0, index + 1, share)
        outputs_db = (10 * torch.log10(self.powers @ counts / len(share))).cummax(0).values
        wanted = torch.minimum(-self.backoff_db - self._trim_db, outputs_db[-1] - 0.01)[None]
        after = torch.searchsorted(outputs_db.detach(), wanted.detach()).clamp(1, len(outputs_db) - 1)
        position = after - (outputs_db[after] - wanted) / (outputs_db[after] - outputs_db[after - 1])
        return 10 ** ((float(_DRIVES_DB[0]) + 0.2 * position[0]) / 20), -wanted[0]


def _place(position: Tensor, steps: int) -> tuple[Tensor, Tensor]:
    """The step of a table that each position is in, and how far along it."""
    position = position.nan_to_num().clamp(0, steps - 0.01)
    return position.long(), position.frac()
