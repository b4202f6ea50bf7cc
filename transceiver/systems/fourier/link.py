"""The link of the fourier and multiple-access systems, at one sample a symbol, from the filters' closed forms."""

import math
from typing import Any, NamedTuple, Self

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.impairments.multipath_umi import Paths
from transceiver.receiver.demappers.soft import entropies
from transceiver.signal.fir_filter import interpolate
from transceiver.signal.fourier_filter import Convolver, FourierFilter, Pulse, coefficients_of
from transceiver.systems.fourier.receiver import MARGIN, Knowledge, Receiver
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.transmitter.constellation import Constellation
from transceiver.waveform.file import Waveform, per_user
from transceiver.waveform.weights import load_weights, weight_lists

LONGEST_DELAY = 32  # symbols

_MODES = 20  # of the receiver's model of a channel
_DELAYS_PER_SYMBOL = 8  # in that model
_PILOT_TAIL = 8  # samples after the pilots that still count for the channel's estimate
_LEAST_RATE = 1e-3  # keeps the geometric mean's gradient finite
_LEAST_NOISE_DENSITY = 1e-7  # does the same for the noise's root


class Shapes(NamedTuple):
    """Points and Fourier coefficients, each user's in turn."""

    points: list[Tensor]
    tx: list[Tensor]
    rx: Tensor
    pilots: Tensor  # empty without multipath


def fair_rate(rates: Tensor, settings: ShapingSettings) -> Tensor:
    """The weighted geometric mean of the users' rates [user]."""
    return rates.clamp(min=_LEAST_RATE).pow(rates.new_tensor(settings.user_weights)).prod()


class Link(nn.Module):
    """Each block is cut from an endless stream, so the symbols around it interfere with it."""

    def __init__(self, settings: ShapingSettings, shapes: Shapes, basis: Tensor | None = None) -> None:
        super().__init__()
        span, m = settings.filter_span, settings.samples_per_symbol
        self.settings, self.window = settings, settings.frame.symbols + 2 * MARGIN
        self.size = next_fast_len(self.window + 2 * span + LONGEST_DELAY, real=True)
        self.constellations = [Constellation(points) for points in shapes.points]
        self.tx_filters = [FourierFilter(coefficients, span, m, basis) for coefficients in shapes.tx]
        self.transmitters = nn.ModuleList([*self.constellations, *self.tx_filters])
        self.rx_filter = FourierFilter(shapes.rx, span, m, basis)
        self.pilot_weights = nn.Parameter(torch.view_as_real(shapes.pilots.to(torch.complex64)).clone())
        self.convolver = Convolver(len(shapes.rx), span, LONGEST_DELAY if settings.pilots else 0)
        self.receiver = Receiver(settings, stream(settings.seed, "start", "cpu"))
        if settings.pilots and settings.receiver.passes:
            self.receiver.register_buffer("modes", torch.zeros(_MODES, LONGEST_DELAY * _DELAYS_PER_SYMBOL + 1))

    @classmethod
    def of(cls, waveform: Waveform, settings: ShapingSettings) -> Self:
        """The link that a waveform describes. Its series have every harmonic that the taps can hold."""
        span, arrays = settings.filter_span, waveform.arrays()
        taps, points = span * settings.samples_per_symbol, 2**settings.bits_per_symbol
        sizes = {"constellation": points, "tx_taps": taps, "rx_taps": taps, "pilots": settings.pilots}
        if len(settings.user_weights) > 1:
            sizes |= {"constellation_2": points, "tx_taps_2": taps}
        for name in sizes.keys() | arrays.keys():
            if (found := len(arrays.get(name, ()))) != sizes.get(name, 0):
                raise InputError(f"{name} has {found} values, but the settings call for {sizes.get(name, 0)}.")
        harmonics = taps - 1 + taps % 2  # the largest odd number
        *tx, rx = (
            coefficients_of(torch.from_numpy(values), harmonics, span)
            for values in (*per_user(waveform, "tx_taps"), arrays["rx_taps"])
        )
        pilots = torch.tensor(arrays.get("pilots", []))
        link = cls(settings, Shapes(list(map(torch.from_numpy, per_user(waveform, "constellation"))), tx, rx, pilots))
        load_weights(link.receiver, waveform.demapper_weights, "demapper_weights")
        return link.requires_grad_(False)

    def contents(self) -> dict[str, Any]:
        """The fields of a waveform from which `of` rebuilds this link."""
        arrays = {"rx_taps": self.rx_filter.taps, "pilots": self.pilots}
        for suffix, constellation, tx_filter in zip(("", "_2"), self.constellations, self.tx_filters, strict=False):
            arrays |= {f"constellation{suffix}": constellation.points, f"tx_taps{suffix}": tx_filter.taps}
        return {
            **{name: torch.view_as_real(values).tolist() for name, values in arrays.items()},
            "samples_per_symbol": self.settings.samples_per_symbol,
            "delay": len(arrays["rx_taps"]) - 1,
            "demapper_weights": weight_lists(self.receiver),
        }

    @property
    def pilots(self) -> Tensor:
        """Kept at mean 0 and power 1."""
        centred = self.pilot_weights - self.pilot_weights.mean(0)
        return torch.view_as_complex(centred * centred.square().sum(1).mean().rsqrt())

    def expect(self, paths: Paths) -> None:
        """Gives the receiver the strongest modes of these channels, as gains on a grid of delays."""
        if hasattr(self.receiver, "modes"):
            delays = torch.arange(LONGEST_DELAY * _DELAYS_PER_SYMBOL + 1, dtype=torch.float64) / _DELAYS_PER_SYMBOL
            nearest = (paths.delays * _DELAYS_PER_SYMBOL).round().long().flatten()
            powers = paths.gains.abs().square().flatten()
            scale = (torch.bincount(nearest, powers.double(), len(delays)) / powers.sum()).sqrt()
            _, directions = torch.linalg.eigh(scale[:, None] * torch.sinc(delays[:, None] - delays) * scale)
            self.receiver.get_buffer("modes").copy_(directions[:, -_MODES:].T * scale)

    def rates(self, noise_variance: Tensor, paths: Paths | None, rng: torch.Generator) -> Tensor:
        """[block, user] in bit per symbol sent, of fresh blocks under this noise [block] and these channels."""
        settings, pulses = self.settings, self._pulses()
        correlation = self.convolver.noise_correlation(self.rx_filter.coefficients)
        labels = self.constellations[0].random_labels((len(noise_variance), len(pulses), self.size), rng)
        sent = torch.stack([one.map(own) for one, own in zip(self.constellations, labels.unbind(1), strict=True)], 1)
        if paths is None:
            taps = self._direct_taps(pulses)
        else:
            pilots = self.pilots.expand(len(sent), 1, -1)
            sent = torch.cat([sent[..., :MARGIN], pilots, sent[..., MARGIN + settings.pilots :]], 2)
            taps = paths.gains[:, None] @ self.convolver.taps(pulses[0], paths.delays)
        white = torch.randn(len(sent), self.size, 2, generator=rng, device=labels.device)
        colour = self.convolver.spectrum(correlation, self.size).real.clamp(min=_LEAST_NOISE_DENSITY)
        density = noise_variance[:, None] * colour
        noise = torch.view_as_complex(white) * (density * self.size / 2).sqrt()
        spectrum = (self.convolver.spectrum(taps, self.size) * torch.fft.fft(sent)).sum(1) + noise
        samples = torch.view_as_real(torch.fft.ifft(spectrum)[:, : self.window])

        llrs = self.receiver(samples, noise_variance, self._knowledge(pulses, correlation))
        bits = self.receiver.bits[labels[:, :, MARGIN + settings.pilots : self.window - MARGIN]]
        return (settings.bits_per_symbol - entropies(llrs, bits)).sum(2) / settings.frame.symbols

    def knowledge(self) -> Knowledge:
        """The receiver's, with the filters and points as they are now."""
        return self._knowledge(self._pulses(), self.convolver.noise_correlation(self.rx_filter.coefficients))

    def alphabet(self, user: int) -> Tensor:
        """All that a user sends: the points, then the pilots."""
        return torch.cat([self.constellations[user].points, self.pilots])

    def random_stream(self, samples: int, rng: torch.Generator) -> Tensor:
        """Whole blocks in a row, as indices in an alphabet, for at least this many samples."""
        settings, first = self.settings, self.constellations[0]
        blocks = math.ceil(samples / (settings.frame.symbols * settings.samples_per_symbol))
        indices = first.random_labels((blocks, settings.frame.symbols), rng)
        indices[:, : settings.pilots] = len(first.weights) + torch.arange(settings.pilots, device=indices.device)
        return indices.flatten()

    def steady_signal(self, user: int, samples: int, rng: torch.Generator) -> Tensor:
        """About this many of a user's transmitted samples [1, sample]."""
        symbols, taps = self.alphabet(user)[self.random_stream(samples, rng)], self.tx_filters[user].taps
        m = self.settings.samples_per_symbol
        return interpolate(symbols[None], taps, m, len(symbols) * m)[:, len(taps) :]

    def _pulses(self) -> list[Pulse]:
        rx = self.rx_filter.coefficients
        return [self.convolver.pulse(tx_filter.coefficients, rx) for tx_filter in self.tx_filters]

    def _direct_taps(self, pulses: list[Pulse]) -> Tensor:
        return torch.stack([self.convolver.taps(pulse, self.pilot_weights.new_zeros(())) for pulse in pulses])

    def _knowledge(self, pulses: list[Pulse], correlation: Tensor) -> Knowledge:
        convolver, window, count = self.convolver, self.window, self.settings.pilots
        points = torch.stack([one.pairs for one in self.constellations])
        noise = convolver.spectrum(correlation, window).real.relu()[:, None]
        if not hasattr(self.receiver, "modes"):
            responses, empty = convolver.spectrum(self._direct_taps(pulses), window), points.new_zeros(0)
            return Knowledge(points, torch.view_as_real(responses), noise, empty, empty, empty)
        modes = self.receiver.get_buffer("modes")
        delays = torch.arange(modes.shape[1], device=modes.device) / _DELAYS_PER_SYMBOL
        taps = modes.to(torch.complex64) @ convolver.taps(pulses[0], delays)
        responses, pilot_window = convolver.spectrum(taps, window), slice(MARGIN, MARGIN + count + _PILOT_TAIL)
        pilots = nn.functional.pad(self.pilots, (MARGIN, window - MARGIN - count))
        pilot_responses = torch.fft.ifft(responses * torch.fft.fft(pilots))[:, pilot_window]
        profile = convolver.spectrum(torch.view_as_real(taps).square().sum((0, 2)), window)
        leakage = torch.fft.ifft(profile * torch.fft.fft(self.receiver.is_data[:, 0])).real.relu()[pilot_window, None]
        responses, pilots, pilot_responses = map(torch.view_as_real, (responses, pilots, pilot_responses))
        return Knowledge(points, responses, noise, pilots, pilot_responses, leakage)
