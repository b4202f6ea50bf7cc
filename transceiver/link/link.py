"""The single-carrier link, from labels to LLRs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from transceiver.codes.scrambling import gold_sequence
from transceiver.core.devices import at_once
from transceiver.core.errors import InputError
from transceiver.core.randomness import Normals, normal_pairs, stream
from transceiver.impairments.amplifier.block import Amplified, AmplifierBlock
from transceiver.impairments.amplifier.memory_block import MemoryAmplifierBlock
from transceiver.impairments.chain import AHEAD_OF_AMPLIFIER, Chain, Disturbance
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.standard_filters import least_squares_filters
from transceiver.measure.papr import PowerDistribution
from transceiver.measure.spectrum import leakage_matrix
from transceiver.parts.kinds import Part
from transceiver.receiver.demappers.block import Received, build_demapper
from transceiver.receiver.equaliser import Equaliser
from transceiver.receiver.phase_tracking import DecisionDirectedTracker, PtrsTracker
from transceiver.signal.fir_filter import Filter, combined_pulse, pulse_at, root_raised_cosine
from transceiver.signal.oversampling import oversampled
from transceiver.transmitter.constellation import Constellation, labels_of
from transceiver.transmitter.frame import Frame
from transceiver.transmitter.peak_reduction.block import PeakCanceller
from transceiver.transmitter.settings import LEAST_SQUARES, own_points, own_taps
from transceiver.transmitter.standard_constellations import STARTS
from transceiver.waveform.file import Waveform
from transceiver.waveform.weights import load_weights, weight_lists

_GAIN_SAMPLES = 2**18  # from which the stages' loss of power is known to a thousandth of a dB or two
_TRIM_SAMPLES = 2**15
TRAINING_C_INIT = 3  # of the Gold sequence that a training block carries


class Link(nn.Module):
    """Transmitter, the chain of impairments, and receiver. A symbol is sampled `delay` samples after it is sent."""

    leakage: Tensor  # of the transmit filter, as `leakage_matrix` gives it
    training_labels: Tensor  # [1, data symbol] of the block that the equaliser learns from, or none

    def __init__(
        self, settings: SingleCarrierSettings, points: Tensor, tx_filter: Filter, rx_filter: Filter, delay: int
    ) -> None:
        super().__init__()
        self.settings, self.delay, self.info = settings, delay, settings.link_info(len(tx_filter))
        sizes = settings.frame
        self.constellation = Constellation(points)
        self.frame = Frame(sizes.symbols, sizes.prefix, sizes.ptrs_groups, sizes.ptrs_symbols, settings.residual_pilots)
        self.tx_filter, self.rx_filter = tx_filter, rx_filter
        self.chain = Chain(settings, self.info, settings.seed, watched=settings.spectrum_mask != "none")
        self.tracker = PtrsTracker(self.frame)
        self.equaliser = Equaliser(self.tracker) if settings.has_equaliser else None
        shape = int(settings.has_equaliser), self.frame.data_symbols, settings.bits_per_symbol
        known = gold_sequence(math.prod(shape), TRAINING_C_INIT).view(shape) if self.equaliser else torch.zeros(shape)
        self.register_buffer("training_labels", labels_of(known), persistent=False)
        self.refiner = None
        if settings.phase_tracking == "decision-directed":
            self.refiner = DecisionDirectedTracker(self.frame, settings.tracker.window, settings.tracker.passes)
        self.demapper = build_demapper(settings.demapper_part, self.info, settings.seed)
        leakage = leakage_matrix(len(tx_filter), 1 + settings.excess_bandwidth, settings.samples_per_symbol)
        self.register_buffer("leakage", leakage, persistent=False)

    @classmethod
    def standard(cls, settings: SingleCarrierSettings, basis: Tensor | None = None) -> Self:
        """The link with its starting constellation and filters."""
        points, m = own_points(settings.constellation), settings.samples_per_symbol
        if points is None:
            points = STARTS[settings.constellation](settings.bits_per_symbol)
        if settings.tx_taps == LEAST_SQUARES:
            tx_taps, rx_taps = map(torch.from_numpy, least_squares_filters(settings))
        else:
            rrc = root_raised_cosine(settings.excess_bandwidth, settings.filter_span, m)
            tx_taps = _own_or(settings.tx_taps, rrc)
            rx_taps = rrc if tx_taps is rrc else tx_taps.flip(0)
        rx_taps = _own_or(settings.rx_taps, rx_taps)
        delay = int(combined_pulse(tx_taps, rx_taps).abs().argmax())
        return cls(settings, torch.from_numpy(points), Filter(tx_taps, m, basis), Filter(rx_taps, m, basis), delay)

    @classmethod
    def of(cls, waveform: Waveform, settings: SingleCarrierSettings, untuned: Sequence[Part] = ()) -> Self:
        """The link that a waveform describes. The parts that are `untuned` are left for training to find."""
        delay, filters = waveform.sampling_delay, _filters(waveform, settings.samples_per_symbol)
        link = cls(settings, _scaled(waveform, "constellation"), *filters, delay)
        if link.gain < 1e-3:
            raise InputError(f"the two filters pass nothing at a delay of {delay} samples.")
        if settings.demapper_part.trained:
            load_weights(link.demapper, waveform.demapper_weights, "demapper_weights")
        link.chain.restore(waveform, skipped=untuned)
        link.requires_grad_(False)
        if link.chain.stages and settings.peak_reduction not in untuned:
            link.chain.fix_stage_gain(link.filtered_signal(_GAIN_SAMPLES, stream(0, "start", "cpu")))
        if settings.amplifier.backoff_db is not None:
            link.back_off(settings.amplifier.backoff_db)
        elif link.chain.predistorter:  # the modem must know what to predistort for
            measured_db = waveform.measured.get("backoff_db")
            link.back_off(measured_db if isinstance(measured_db, float) else float(link.chain.predistorter.backoff_db))
        return link

    def take_filters(self, waveform: Waveform) -> None:
        """Those of a waveform with as many taps, to be kept as they are."""
        filters = _filters(waveform, self.settings.samples_per_symbol)
        self.tx_filter, self.rx_filter = (one.requires_grad_(False) for one in filters)
        self.delay = waveform.sampling_delay

    def contents(self) -> dict[str, Any]:
        """The fields of a waveform from which `of` rebuilds this link."""
        return {
            "constellation": torch.view_as_real(self.constellation.points).tolist(),
            "samples_per_symbol": self.settings.samples_per_symbol,
            "tx_taps": self.tx_filter.taps.tolist(),
            "rx_taps": self.rx_filter.taps.tolist(),
            "delay": self.delay,
            "demapper_weights": weight_lists(self.demapper) if self.settings.demapper_part.trained else {},
            "blocks": self.chain.state(),
        }

    def forward(self, labels: Tensor, noise_variance: Tensor, rng: torch.Generator) -> Tensor:
        """Labels [block, data symbol] to their bits' LLRs [block, data symbol, K], log P(1)/P(0)."""
        received = self.carry(labels, noise_variance, self.disturbance(len(labels), rng), rng)
        llrs: Tensor = self.demapper(received, self.constellation)
        return llrs

    def carry(
        self,
        labels: Tensor,
        noise_variance: Tensor,
        disturbance: Disturbance,
        rng: torch.Generator,
        watch: Callable[[Tensor], None] | None = None,
    ) -> Received:
        """Labels [block, data symbol] to what reaches the demapper, under noise of variance [block]."""
        return self.receive(self.send(labels, noise_variance, disturbance, rng, watch), noise_variance)

    def send(
        self,
        labels: Tensor,
        noise_variance: Tensor,
        disturbance: Disturbance,
        rng: torch.Generator,
        watch: Callable[[Tensor], None] | None = None,
    ) -> Tensor:
        """The same as far as the phase tracker's input [block, length]. A training block goes ahead of them."""
        if self.equaliser:
            labels, noise_variance = (
                torch.cat([self.training_labels, labels]),
                torch.cat([noise_variance[:1], noise_variance]),
            )
        sent = self.frame.assemble(self.constellation.map(labels))
        filters = self.tx_filter, self.rx_filter
        return self.equalised(self.chain(sent, filters, self.delay, disturbance, noise_variance, rng, watch))

    def equalised(self, filtered: Tensor) -> Tensor:
        """Blocks [block, length] after the receive filter. With an equaliser, the first is its training block."""
        if not self.equaliser:
            return filtered
        known = self.frame.assemble(self.constellation.map(self.training_labels))[0]
        equalised: Tensor = self.equaliser(filtered, known) * self.gain.detach()  # `receive` divides by that gain
        return equalised

    def replica(self, data: Tensor) -> Tensor:
        """Data symbols to their blocks [block, symbol] after both filters and the stages, with no impairment."""
        frame = self.frame
        signal = self.transmit(frame.assemble(data), frame.length * self.settings.samples_per_symbol + self.delay)
        blocks = frame.strip_prefix(self.rx_filter.decimate(signal, self.delay, frame.length))
        return blocks / pulse_at(self.tx_filter.taps, self.rx_filter.taps, self.delay)

    def receive(self, filtered: Tensor, noise_variance: Tensor) -> Received:
        """Whole blocks [block, length] as `equalised` leaves them, to what reaches the demapper."""
        frame, gain = self.frame, self.gain
        blocks = self.tracker(frame.strip_prefix(filtered), gain)
        if self.refiner:
            blocks = self.refiner(blocks, self.constellation.points)
        return Received(frame.data(blocks), frame.residual_ratios(blocks), noise_variance / gain**2)

    @property
    def gain(self) -> Tensor:
        """The two filters' combined pulse where it is sampled: 1 if they are matched, else less."""
        return pulse_at(self.tx_filter.taps, self.rx_filter.taps, self.delay).abs()

    @property
    def amplifier(self) -> AmplifierBlock | None:
        """The chain's, if it has one."""
        return self.chain.amplifier

    @property
    def peak_canceller(self) -> PeakCanceller | None:
        """The same."""
        return next((block for block in self.chain.blocks if isinstance(block, PeakCanceller)), None)

    def back_off(self, backoff_db: float) -> None:
        """Sets the amplifier's output back-off."""
        assert self.amplifier
        self.amplifier.backoff_db.data.fill_(backoff_db)
        if isinstance(self.amplifier, MemoryAmplifierBlock):
            rng = stream(0, "start", str(self.leakage.device))
            with torch.no_grad():
                self.amplifier.trim(self.chain.upconvert(self.steady_signal(_TRIM_SAMPLES, rng), rng))

    def amplified(self, labels: Tensor, rng: torch.Generator) -> Amplified:
        """Labels [block, data symbol] to what leaves the amplifier."""
        assert self.amplifier
        return self.amplifier.amplify(self.upconverted(labels, rng))

    def upconverted(self, labels: Tensor, rng: torch.Generator) -> Tensor:
        """The same to what enters it, but for the oscillator's noise."""
        sent = self.frame.assemble(self.constellation.map(labels))
        samples = self.frame.length * self.settings.samples_per_symbol + len(self.tx_filter) - 1
        return self.chain.upconvert(self.transmit(sent, samples), rng)

    def transmit(self, symbols: Tensor, samples: int) -> Tensor:
        """Symbols [block, symbol] to the first `samples` that leave the transmitter's stages."""
        return self.chain.transmit(self.tx_filter.interpolate(symbols, samples))

    def disturbance(
        self, blocks: int, rng: torch.Generator, worse_db: float = 0, normals: Normals = normal_pairs
    ) -> Disturbance:
        """Fresh noise for these blocks and any training block, up to the last sample that the receiver looks at."""
        samples = self.frame.length * self.settings.samples_per_symbol + self.delay
        return self.chain.draw(
            len(self.training_labels) + blocks, samples, rng, self.frame.ptrs.device, worse_db, normals
        )

    def noise_variance(self, ebn0_db: Tensor) -> Tensor:
        """N0 for these Eb/N0. Pilots, prefix and training blocks count as energy spent on the information bits."""
        variance: Tensor = 10 ** (-ebn0_db / 10) / self.settings.bits_per_channel_use
        return variance

    def random_labels(self, blocks: int, rng: torch.Generator) -> Tensor:
        """Labels [block, data symbol]."""
        return self.constellation.random_labels((blocks, self.frame.data_symbols), rng)

    def filtered_signal(self, samples: int, rng: torch.Generator) -> Tensor:
        """At least this many samples [1, sample] from the transmit filter, of blocks sent back to back."""
        m = self.settings.samples_per_symbol
        blocks = -(-samples // (self.frame.length * m))
        symbols = self.frame.assemble(self.constellation.map(self.random_labels(blocks, rng))).view(1, -1)
        return self.tx_filter.interpolate(symbols, symbols.shape[1] * m)

    def steady_signal(self, samples: int, rng: torch.Generator) -> Tensor:
        """The same after the stages, without the filter's ramp. Where it is cut off, the stages go wrong too."""
        ramp = len(self.tx_filter)
        end = ramp if self.chain.stages else 0
        return self.chain.transmit(self.filtered_signal(samples + ramp + end, rng))[:, ramp : -end or None]

    def drive(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        """A steady signal as the amplifier meets it, but for predistortion. Where it is cut off, a response rings."""
        if not self.chain.shapes_drive:
            return signal
        return self.chain.impair(signal, AHEAD_OF_AMPLIFIER, rng)[:, len(self.tx_filter) : -len(self.tx_filter)]

    @torch.no_grad()
    def power_distribution(self, rng: torch.Generator) -> PowerDistribution:
        """That of fresh samples of the drive, and after a stage also of the signal between them."""

        def draw() -> Tensor:
            signal = self.drive(self.steady_signal(at_once(100_000, rng.device), rng), rng)
            return oversampled(signal, self.settings.samples_per_symbol) if self.chain.stages else signal

        return PowerDistribution(draw, self.settings.evaluation.power_samples)

    @torch.no_grad()
    def sort_bits(self, ebn0_db: float, rng: torch.Generator) -> None:
        """Reorders a label's bits from most to least reliable, as 5G's interleaver expects. DVB's APSK is not so."""
        labels = self.random_labels(-(-50_000 // self.frame.data_symbols), rng)
        llrs = self(labels, self.noise_variance(torch.full((len(labels),), ebn0_db, device=labels.device)), rng)
        doubt = nn.functional.softplus(llrs * (1 - 2 * self.constellation.bits[labels])).mean((0, 1)).tolist()
        order = sorted(range(len(doubt)), key=lambda bit: doubt[bit] * 1.04**bit)  # near ties stay as they are
        self.constellation.reorder_bits(order)
        self.demapper.reorder_bits(order)

    @torch.no_grad()
    def residual_variance(self, blocks: int, rng: torch.Generator) -> float:
        """The mean squared error of the data symbols, after tracking, when there is no thermal noise."""
        labels = self.random_labels(blocks, rng)
        received = self.carry(labels, torch.zeros(blocks, device=labels.device), self.disturbance(blocks, rng), rng)
        return float((received.data - self.constellation.map(labels)).abs().square().mean())


def _scaled(waveform: Waveform, name: str) -> Tensor:
    array = waveform.arrays()[name]
    return torch.from_numpy(array / np.abs(array).max())


def _filters(waveform: Waveform, samples_per_symbol: int) -> tuple[Filter, Filter]:
    tx_taps, rx_taps = _scaled(waveform, "tx_taps"), _scaled(waveform, "rx_taps")
    return Filter(tx_taps, samples_per_symbol), Filter(rx_taps, samples_per_symbol)


def _own_or(setting: str, usual: Tensor) -> Tensor:
    """The user's taps, with unit energy and in the middle of as many as `usual` has."""
    if not (own := own_taps(setting)):
        return usual
    spare = len(usual) - len(own.taps)
    return torch.from_numpy(np.pad(own.taps / np.linalg.norm(own.taps), (spare // 2, spare - spare // 2)))
