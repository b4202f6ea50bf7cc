"""The link of the fourier and multiple-access systems, at one sample a symbol, from the filters' closed forms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.impairments.multipath_umi import Paths, umi_paths
from transceiver.measure.envelope import envelope_variance
from transceiver.receiver.demappers.soft import entropies
from transceiver.signal.fir_filter import interpolate
from transceiver.signal.fourier_filter import Convolver, FourierFilter, Pulse, coefficients_of
from transceiver.systems.fourier.clipping import Clipper, Clipping
from transceiver.systems.fourier.receiver import MARGIN, Knowledge, Receiver
from transceiver.systems.fourier.settings import FourierSettings, ShapingSettings
from transceiver.transmitter.constellation import Constellation
from transceiver.waveform.file import Waveform, per_user
from transceiver.waveform.weights import load_weights, weight_lists

LONGEST_DELAY = 32  # symbols

_MODES = 20  # of the receiver's model of a channel
_DELAYS_PER_SYMBOL = 8  # in that model
_PILOT_TAIL = 8  # samples after the pilots that still count for the channel's estimate
_CIRCLE, _CIRCLES = 2048, 8  # symbols that are clipped in one piece, and pieces in a batch
_STRONGEST = 10  # of a clipper's filtered passes
_LEAST_RATE = 1e-3  # keeps the geometric mean's gradient finite
_LEAST_NOISE_DENSITY = 1e-7  # does the same for the noise's root


class Shapes(NamedTuple):
    """Points and Fourier coefficients, each user's in turn."""

    points: list[Tensor]
    tx: list[Tensor]
    rx: Tensor
    pilots: Tensor  # empty without multipath
    clipping: Sequence[Clipping] = ()


def fair_rate(rates: Tensor, settings: ShapingSettings) -> Tensor:
    """The weighted geometric mean of the users' rates [user]."""
    return rates.clamp(min=_LEAST_RATE).pow(rates.new_tensor(settings.user_weights)).prod()


def channels(settings: ShapingSettings, purpose: Literal["training", "test"]) -> Paths | None:
    """None on AWGN."""
    if not isinstance(settings, FourierSettings) or settings.channel == "awgn":
        return None
    return umi_paths(settings.channel, purpose, settings.carrier_ghz, settings.bandwidth_mhz * 1e6, LONGEST_DELAY)


class Link(nn.Module):
    """Each block is cut from an endless stream, so the symbols around it interfere with it.

    If the users' constellations differ in size, all labels have the larger one's bits. The other ignores the last.
    """

    CAREFUL_BATCHES = 16  # on which a clipper is calibrated

    def __init__(self, settings: ShapingSettings, shapes: Shapes, basis: Tensor | None = None) -> None:
        super().__init__()
        span, m = settings.filter_span, settings.samples_per_symbol
        self.settings, self.window = settings, settings.frame.symbols + 2 * MARGIN
        self.data_share = 1 - settings.pilots / settings.frame.symbols
        self.size = next_fast_len(self.window + 2 * span + LONGEST_DELAY, real=True)
        self.constellations = [Constellation(points) for points in shapes.points]
        self.tx_filters = [FourierFilter(coefficients, span, m, basis) for coefficients in shapes.tx]
        self.transmitters = nn.ModuleList([*self.constellations, *self.tx_filters])
        self.bits_per_symbol = max(one.bits_per_symbol for one in self.constellations)
        self.clippers = [Clipper(one, settings.clipping.passes, m) for one in shapes.clipping]
        self.peak_reduction = nn.ModuleList(self.clippers)
        self.rx_filter = FourierFilter(shapes.rx, span, m, basis)
        self.pilot_weights = nn.Parameter(torch.view_as_real(shapes.pilots.to(torch.complex64)).clone())
        self.convolver = Convolver(len(shapes.rx), span, LONGEST_DELAY if settings.pilots else 0)
        self.receiver = Receiver(settings, self.bits_per_symbol, stream(settings.seed, "start", "cpu"))
        if settings.pilots and settings.receiver.passes:
            self.receiver.register_buffer("modes", torch.zeros(_MODES, LONGEST_DELAY * _DELAYS_PER_SYMBOL + 1))

    @classmethod
    def of(cls, waveform: Waveform, settings: ShapingSettings) -> Self:
        """The link that a waveform describes. Its series have every harmonic that the taps can hold."""
        span, arrays = settings.filter_span, waveform.arrays()
        taps, users = span * settings.samples_per_symbol, ("", "_2")[: len(settings.user_weights)]
        sizes = {"rx_taps": taps, "pilots": settings.pilots}
        for suffix in users:
            own_bits = min(max(len(arrays.get(f"constellation{suffix}", ())).bit_length() - 1, 1), 8)
            sizes |= {f"constellation{suffix}": 2 ** (settings.bits_per_symbol or own_bits), f"tx_taps{suffix}": taps}
        for name in sizes.keys() | arrays.keys():
            if (found := len(arrays.get(name, ()))) != sizes.get(name, 0):
                raise InputError(f"{name} has {found} values, but the settings call for {sizes.get(name, 0)}.")
        harmonics = taps - 1 + taps % 2  # the largest odd number
        *tx, rx = (
            coefficients_of(torch.from_numpy(values), harmonics, span)
            for values in (*per_user(waveform, "tx_taps"), arrays["rx_taps"])
        )
        pilots = torch.tensor(arrays.get("pilots", []))
        points = list(map(torch.from_numpy, per_user(waveform, "constellation")))
        link = cls(settings, Shapes(points, tx, rx, pilots, _stored_clipping(waveform, len(users) * settings.clips)))
        load_weights(link.receiver, waveform.demapper_weights, "demapper_weights")
        link.calibrate()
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
            "transmitter_weights": {
                f"clipping.{name}": [getattr(clipper, name).item() for clipper in self.clippers]
                for name in (Clipping._fields if self.clippers else ())
            },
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

    @torch.no_grad()
    def calibrate(self, batches: int = CAREFUL_BATCHES) -> None:
        """Sets the clippers' gains for the points and filters as they are now, always on the same symbols."""
        for user, clipper in enumerate(self.clippers):
            rng = stream(0, "calibration", str(self.pilot_weights.device))
            clipper.calibrate(partial(self.circles, user, rng), self.tx_filters[user].taps, batches)

    def rates(
        self, noise_variance: Tensor, paths: Paths | None, rng: torch.Generator, training: bool = False
    ) -> Tensor:
        """[block, user] in bit per symbol sent, of fresh blocks under this noise [block] and these channels."""
        carried = self.carry(noise_variance, paths, rng, training)
        rates = [(bits.shape[2] - entropies(llrs, bits)).sum(1) for bits, llrs in carried]
        return torch.stack(rates, 1) / self.settings.frame.symbols

    def carry(
        self, noise_variance: Tensor, paths: Paths | None, rng: torch.Generator, training: bool = False
    ) -> list[tuple[Tensor, Tensor]]:
        """Each user's bits and their LLRs [block, data symbol, K]. In `training`, clipping is scaled on this batch."""
        settings, pulses = self.settings, self._pulses()
        correlation = self.convolver.noise_correlation(self.rx_filter.coefficients)
        labels = self._random_labels((len(noise_variance), len(pulses), self.size), rng)
        sent = torch.stack([self._map(user, own) for user, own in enumerate(labels.unbind(1))], 1)
        if paths is not None:
            pilots = self.pilots.expand(len(sent), 1, -1)
            sent = torch.cat([sent[..., :MARGIN], pilots, sent[..., MARGIN + settings.pilots :]], 2)
        arrived = self._clipped(sent, paths, training) if self.clippers else self._linear(sent, paths, pulses)
        white = torch.randn(len(sent), self.size, 2, generator=rng, device=labels.device)
        colour = self.convolver.spectrum(correlation, self.size).real.clamp(min=_LEAST_NOISE_DENSITY)
        density = noise_variance[:, None] * colour
        noise = torch.view_as_complex(white) * (density * self.size / 2).sqrt()
        samples = torch.view_as_real(torch.fft.ifft(arrived + noise)[:, : self.window])

        llrs = self.receiver(samples, noise_variance, self._knowledge(pulses, correlation))
        bits = self.receiver.bits[labels[:, :, MARGIN + settings.pilots : self.window - MARGIN]]
        sizes = [one.bits_per_symbol for one in self.constellations]
        return [(bits[:, user, :, :size], llrs[:, user, :, :size]) for user, size in enumerate(sizes)]

    def knowledge(self) -> Knowledge:
        """The receiver's, with the filters and points as they are now."""
        return self._knowledge(self._pulses(), self.convolver.noise_correlation(self.rx_filter.coefficients))

    def envelope_variance(self, user: int) -> Tensor:
        """Before any clipping."""
        points, taps = self.constellations[user].points, self.tx_filters[user].taps
        return envelope_variance(points, taps, self.settings.samples_per_symbol)

    def alphabet(self, user: int) -> Tensor:
        """All that a user sends: the point of each label, then the pilots."""
        return torch.cat([torch.view_as_complex(self._pairs(user)), self.pilots])

    def random_stream(self, samples: int, rng: torch.Generator) -> Tensor:
        """Whole blocks in a row, as indices in an alphabet, for at least this many samples."""
        settings = self.settings
        blocks = math.ceil(samples / (settings.frame.symbols * settings.samples_per_symbol))
        indices = self._random_labels((blocks, settings.frame.symbols), rng)
        indices[:, : settings.pilots] = 2**self.bits_per_symbol + torch.arange(settings.pilots, device=indices.device)
        return indices.flatten()

    def circles(self, user: int, rng: torch.Generator) -> Tensor:
        """A batch of a user's symbols [piece, symbol], for its clipper."""
        indices = self.random_stream(_CIRCLES * _CIRCLE * self.settings.samples_per_symbol, rng)
        return self.alphabet(user)[indices[: _CIRCLES * _CIRCLE].view(_CIRCLES, _CIRCLE)]

    def steady_signal(self, user: int, samples: int, rng: torch.Generator) -> Tensor:
        """About this many of a user's transmitted samples [piece, sample]."""
        if self.clippers:
            clipper, taps = self.clippers[user], self.tx_filters[user].taps
            batches = math.ceil(samples / (_CIRCLES * _CIRCLE * self.settings.samples_per_symbol))
            return torch.cat([clipper(self.circles(user, rng), taps) for _ in range(batches)])
        symbols, taps = self.alphabet(user)[self.random_stream(samples, rng)], self.tx_filters[user].taps
        m = self.settings.samples_per_symbol
        return interpolate(symbols[None], taps, m, len(symbols) * m)[:, len(taps) :]

    def _random_labels(self, shape: tuple[int, ...], rng: torch.Generator) -> Tensor:
        return torch.randint(2**self.bits_per_symbol, shape, generator=rng, device=self.pilot_weights.device)

    def _map(self, user: int, labels: Tensor) -> Tensor:
        own = self.constellations[user]
        return own.map(labels >> (self.bits_per_symbol - own.bits_per_symbol))

    def _pairs(self, user: int) -> Tensor:
        own = self.constellations[user]
        return own.pairs.repeat_interleave(2 ** (self.bits_per_symbol - own.bits_per_symbol), 0)

    def _linear(self, sent: Tensor, paths: Paths | None, pulses: list[Pulse]) -> Tensor:
        """Symbols [block, user, symbol] to the spectrum [block, bin] of the samples after the receive filter."""
        if paths is None:
            taps = self._direct_taps(pulses)
        else:
            taps = paths.gains[:, None] @ self.convolver.taps(pulses[0], paths.delays)
        spectrum: Tensor = (self.convolver.spectrum(taps, self.size) * torch.fft.fft(sent)).sum(1)
        return spectrum

    def _clipped(self, sent: Tensor, paths: Paths | None, training: bool) -> Tensor:
        """The same through the clippers, which takes every sample of the signal."""
        m, size, rx_taps = self.settings.samples_per_symbol, self.size, self.rx_filter.taps
        users = zip(self.clippers, sent.unbind(1), self.tx_filters, strict=True)
        signal = sum(clipper(symbols, tx_filter.taps, training) for clipper, symbols, tx_filter in users)
        undelayed = nn.functional.pad(rx_taps, (0, m * size - len(rx_taps))).roll(1 - len(rx_taps))
        zones = (torch.fft.fft(signal) * torch.fft.fft(undelayed / m)).view(-1, m, size)
        if paths is not None:  # a bin's frequency is that of its zone plus its own within the zone
            turns = -2j * math.pi * paths.delays[..., None]
            whole, part = torch.fft.fftfreq(m, 1 / m, device=sent.device), torch.arange(size, device=sent.device) / size
            zones = zones * ((paths.gains[..., None] * (turns * whole).exp()).mT @ (turns * part).exp())
        folded: Tensor = zones.sum(1)
        return folded

    def _pulses(self) -> list[Pulse]:
        rx = self.rx_filter.coefficients
        return [self.convolver.pulse(tx_filter.coefficients, rx) for tx_filter in self.tx_filters]

    def _direct_taps(self, pulses: list[Pulse]) -> Tensor:
        return torch.stack([self.convolver.taps(pulse, self.pilot_weights.new_zeros(())) for pulse in pulses])

    def _knowledge(self, pulses: list[Pulse], correlation: Tensor) -> Knowledge:
        convolver, window, count = self.convolver, self.window, self.settings.pilots
        points = torch.stack([self._pairs(user) for user in range(len(pulses))])
        distortion = points.new_zeros(0)
        if self.clippers:  # to the receiver, a clipped signal is a weaker one with some more noise
            linear = torch.stack([clipper.effects.linear for clipper in self.clippers])
            pulses = [Pulse(pulse.even * own, pulse.odd * own) for pulse, own in zip(pulses, linear, strict=True)]
            distortion = (1 / linear.square() - 1).relu()[:, None, None]
        noise = convolver.spectrum(correlation, window).real.relu()[:, None]
        if not hasattr(self.receiver, "modes"):
            responses, empty = convolver.spectrum(self._direct_taps(pulses), window), points.new_zeros(0)
            return Knowledge(points, torch.view_as_real(responses), noise, distortion, empty, empty, empty)
        modes = self.receiver.get_buffer("modes")
        delays = torch.arange(modes.shape[1], device=modes.device) / _DELAYS_PER_SYMBOL
        taps = modes.to(torch.complex64) @ convolver.taps(pulses[0], delays)
        responses, pilot_window = convolver.spectrum(taps, window), slice(MARGIN, MARGIN + count + _PILOT_TAIL)
        pilots = nn.functional.pad(self.pilots, (MARGIN, window - MARGIN - count))
        pilot_responses = torch.fft.ifft(responses * torch.fft.fft(pilots))[:, pilot_window]
        profile = convolver.spectrum(torch.view_as_real(taps).square().sum((0, 2)), window)
        leakage = torch.fft.ifft(profile * torch.fft.fft(self.receiver.is_data[:, 0])).real.relu()[pilot_window, None]
        responses, pilots, pilot_responses = map(torch.view_as_real, (responses, pilots, pilot_responses))
        return Knowledge(points, responses, noise, distortion, pilots, pilot_responses, leakage)


def _stored_clipping(waveform: Waveform, users: int) -> list[Clipping]:
    """That of each of so many users who clip."""
    names, stored = [f"clipping.{name}" for name in Clipping._fields if users], waveform.transmitter_weights
    if {name: torch.tensor(values).shape for name, values in stored.items()} != dict.fromkeys(names, (users,)):
        raise InputError("transmitter_weights do not have the names and sizes that the settings call for.")
    found = [Clipping(*values) for values in zip(*(stored[name] for name in names), strict=True)]
    if not all(abs(one.level_db) <= 30 and abs(one.strength) <= _STRONGEST for one in found):
        raise InputError(f"clipping.level_db may be at most 30 in size, and clipping.strength at most {_STRONGEST}.")
    return found
