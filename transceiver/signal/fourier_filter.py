"""Complex filters as Fourier series, with closed forms for what they do together. Time is in symbols.

A filter of duration D is g(t) = Σ θₛ exp(j2πst/D) / √D for |t| < D/2, with s from -S to S. Its energy is ‖θ‖².
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from transceiver.core.once import once_a_step
from transceiver.signal.rrc import rrc_pulse


def harmonic_numbers(count: int, device: torch.device | None = None) -> Tensor:
    """-S to S, for 2S + 1 coefficients."""
    return torch.arange(count, dtype=torch.float64, device=device) - count // 2


def sample_times(span: int, samples_per_symbol: int) -> Tensor:
    """In the middle of each interval, so that none falls on the step at the filter's ends."""
    return (torch.arange(span * samples_per_symbol, dtype=torch.float64) + 0.5) / samples_per_symbol - span / 2


def synthesis(count: int, span: int, samples_per_symbol: int) -> Tensor:
    """[tap, harmonic] from coefficients to taps of the same energy. Its columns are orthonormal."""
    turns = sample_times(span, samples_per_symbol)[:, None] * harmonic_numbers(count) / span
    return torch.exp(2j * math.pi * turns) / math.sqrt(span * samples_per_symbol)


def coefficients_of(taps: Tensor, count: int, span: int) -> Tensor:
    """The series that runs through these taps, up to `count` coefficients."""
    return synthesis(count, span, len(taps) // span).mH @ taps.to(torch.complex128)


def windowed_rrc(roll_off: float, span: int, samples_per_symbol: int) -> Tensor:
    """The taps of an RRC pulse under a Blackman window."""
    times = sample_times(span, samples_per_symbol)
    angle = 2 * math.pi * times / span
    blackman = 0.42 + 0.5 * angle.cos() + 0.08 * (2 * angle).cos()
    return torch.from_numpy(rrc_pulse(roll_off, times.numpy())) * blackman


class FourierFilter(nn.Module):
    """A trainable series, kept at unit energy: θ ∝ start + basis · weights, as for `Filter`."""

    start: Tensor
    basis: Tensor
    synthesis: Tensor

    def __init__(self, coefficients: Tensor, span: int, samples_per_symbol: int, basis: Tensor | None = None) -> None:
        super().__init__()
        count = len(coefficients)
        self.weights = nn.Parameter(torch.zeros(count, 2))
        start = torch.view_as_real(coefficients.to(torch.complex128) / torch.linalg.vector_norm(coefficients))
        self.register_buffer("start", start.float())
        self.register_buffer("basis", (torch.eye(count) if basis is None else basis).float(), persistent=False)
        self.register_buffer(
            "synthesis", synthesis(count, span, samples_per_symbol).to(torch.complex64), persistent=False
        )

    @property
    @once_a_step
    def coefficients(self) -> Tensor:
        """θ [harmonic]."""
        parts = self.start + self.basis @ self.weights
        return torch.view_as_complex(parts / torch.linalg.vector_norm(parts))

    @property
    @once_a_step
    def taps(self) -> Tensor:
        """g at `sample_times`, scaled to unit energy."""
        return self.synthesis @ self.coefficients


class Pulse(NamedTuple):
    """Two filters convolved: α(t) = Σ exp(j2πst/D) ((1 - |t|/D) evenₛ + sign(t) oddₛ), for |t| < D.

    Integrating harmonic by harmonic gives a matrix A(t) for each t. Its entries off the diagonal are differences of
    two exponentials, so they can be summed once, into `odd`, whatever t is.
    """

    even: Tensor
    odd: Tensor


class Convolver(nn.Module):
    """Convolves series of `count` coefficients, and samples the result once a symbol at these `lags`."""

    cross: Tensor  # [harmonic, harmonic]
    rates: Tensor  # [harmonic] radians a symbol
    waves: Tensor  # [harmonic, lag within one period]
    lags: Tensor

    def __init__(self, count: int, span: int, longest_delay: int = 0) -> None:
        super().__init__()
        self.span, numbers = span, harmonic_numbers(count)
        apart = numbers[:, None] - numbers
        cross = (1j * torch.cos(math.pi * apart) / (2 * math.pi * apart)).fill_diagonal_(0)
        rates = 2 * math.pi * numbers / span
        waves = torch.exp(1j * rates[:, None] * torch.arange(span))
        self.register_buffer("cross", cross.to(torch.complex64), persistent=False)
        self.register_buffer("rates", rates.float(), persistent=False)
        self.register_buffer("waves", waves.to(torch.complex64), persistent=False)
        self.register_buffer("lags", torch.arange(-span, span + longest_delay), persistent=False)

    def pulse(self, first: Tensor, second: Tensor) -> Pulse:
        """From two filters' coefficients."""
        return Pulse(first * second, second * (self.cross @ first) + first * (self.cross @ second))

    def taps(self, pulse: Pulse, delays: Tensor) -> Tensor:
        """α(lag - delay), as [..., lag] for delays [...]."""
        times = self.lags - delays[..., None]
        angles = delays[..., None] * self.rates
        shifts = torch.complex(angles.cos(), -angles.sin())
        within_period = self.lags % self.span
        even, odd = ((shifts @ (part[:, None] * self.waves)).index_select(-1, within_period) for part in pulse)
        triangle = (1 - times.abs() / self.span).relu()
        step = times.sign() * (times.abs() < self.span)
        return even * triangle + odd * step

    def noise_correlation(self, coefficients: Tensor) -> Tensor:
        """E[n(t + lag) n*(t)] / N0 after a receive filter: it convolved with its own mirrored conjugate."""
        return self.taps(self.pulse(coefficients, coefficients.conj()), self.rates.new_zeros(()))

    def spectrum(self, taps: Tensor, size: int) -> Tensor:
        """Taps [..., lag] to their response [..., size] on a circle of that many symbols."""
        response: Tensor = torch.fft.fft(nn.functional.pad(taps, (0, size - len(self.lags))).roll(-self.span, -1))
        return response
