"""What the fourier and multiple-access systems learn, from which batches, and under which constraints."""

import torch
from torch import Tensor, nn

from transceiver.core.randomness import stream
from transceiver.core.units import from_db, to_db
from transceiver.impairments.multipath_umi import COUNT, Paths
from transceiver.measure.papr_estimators import Patterns, drawn_patterns, pattern_papr_db
from transceiver.measure.spectrum import series_leakage
from transceiver.signal.fir_filter import leakage_preconditioner
from transceiver.systems.fourier.evaluation import channels, filter_limits, power_distributions
from transceiver.systems.fourier.initial_shapes import starting_shapes
from transceiver.systems.fourier.link import Link, fair_rate
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.training.trainer import Model, Schedule, Step, Trainer
from transceiver.waveform.file import Waveform

# Shares of `papr_probability`: looking further into the tail keeps a measurement's scatter from breaking the limit.
_TRAINED, _CHECKED = 0.75, 0.85
_PATTERNS, _PATTERN_LIFE = 1024, 10  # how many, and for how many steps
_PEAKS, _MOST_SAMPLES = 100, 1_500_000  # that the patterns are picked from
_FILTER_RATE, _STEP_LEAKAGE_DB = 0.3, -20
_VALIDATION_BLOCKS = 64
_PRICES = {"aclr_db": 0.02, "papr_db": 0.5, "envelope_variance_db": 0.5}  # bits of score for each dB past the limit


def make_trainer(name: str, settings: ShapingSettings, device: str) -> Trainer:
    """A trainer for a design point of the system of this name."""
    schedule = Schedule(settings.training.steps, settings.training.learning_rate)
    return Trainer(ShapingModel(name, settings), schedule, settings.seed, device)


class ShapingModel(Model):
    """The link under training. Each user's limits are constraints of their own, the second's ending in `_2`."""

    leakage: Tensor
    gains: Tensor
    delays: Tensor
    pattern_labels: Tensor
    pattern_weights: Tensor

    def __init__(self, name: str, settings: ShapingSettings) -> None:
        super().__init__()
        self.name, self.settings, self.suffixes = name, settings, ("", "_2")[: len(settings.user_weights)]
        self.loss_name = "bce" if len(self.suffixes) == 1 else "loss"
        variance = settings.envelope_variance_limit
        limits = {"aclr_db": settings.aclr_limit_db, "papr_db": settings.papr_limit_db}
        limits["envelope_variance_db"] = to_db(variance) if variance else None
        self.limits = {key + end: limit for key, limit in limits.items() if limit is not None for end in self.suffixes}

        leakage = series_leakage(2 * settings.harmonics + 1, settings.filter_span)
        self.link = Link(settings, starting_shapes(settings), leakage_preconditioner(leakage, _STEP_LEAKAGE_DB))
        self.register_buffer("leakage", leakage, persistent=False)
        if paths := channels(settings, "training"):
            self.link.expect(paths)
            self.register_buffer("gains", paths.gains, persistent=False)
            self.register_buffer("delays", paths.delays, persistent=False)
        if "papr_db" in self.limits:
            labels, weights = self._draw_patterns(stream(0, "start", "cpu"))
            self.register_buffer("pattern_labels", labels)
            self.register_buffer("pattern_weights", weights)

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        link = self.link
        filters = [one.weights for one in (*link.tx_filters, link.rx_filter)]
        others = [
            weights for weights in link.parameters() if weights.numel() and all(weights is not f for f in filters)
        ]
        return [(filters, _FILTER_RATE), (others, 1.0)] if self.settings.scheme == "learned" else []

    def step(self, index: int, rng: torch.Generator) -> Step:
        settings, training = self.settings, self.settings.training
        rates = self._rates(training.batch_size, training.snr_spread_db, rng)
        if "papr_db" in self.limits and index % _PATTERN_LIFE == 0:
            self.pattern_labels, self.pattern_weights = self._draw_patterns(rng)
        if len(rates) == 1:
            return Step(settings.bits_per_symbol - rates[0], self._constraints())
        # Below 0.1 bit the logarithm goes on as a straight line, since an untrained rate may be negative.
        logs = rates.clamp(min=0.1).log() + 10 * (rates - 0.1).clamp(max=0)
        first, second = settings.user_weights
        return Step(-4 * (first * logs[0] + second * logs[1]), self._constraints())  # scaled to be about in bits

    @torch.no_grad()
    def check(self, rng: torch.Generator) -> dict[str, float]:
        measured = {name: float(value) + 1e-3 for name, value in self._constraints().items()}  # room for rounding
        if "papr_db" in self.limits:
            for end, power in zip(self.suffixes, power_distributions(self.link, rng), strict=True):
                measured[f"papr_db{end}"] = power.level_db(_CHECKED * self.settings.papr_probability)
        return measured

    @torch.no_grad()
    def score(self) -> float:
        """Minus the rate, plus about twice the cost of meeting the limits."""
        rates = self._rates(_VALIDATION_BLOCKS, 0, stream(0, "validation", str(self.leakage.device)))
        fair = fair_rate(rates, self.settings)
        excess = {name: float(value) - self.limits[name] for name, value in self._constraints().items()}
        return sum(_PRICES[name.removesuffix("_2")] * max(over, 0) for name, over in excess.items()) - float(fair)

    def waveform(self) -> Waveform:
        contents = self.link.contents()
        if self.settings.scheme == "ofdm":
            contents = {"constellation": contents["constellation"]}
        return Waveform(system=self.name, settings=self.settings.flat(), **contents)

    def _rates(self, blocks: int, spread_db: float, rng: torch.Generator) -> Tensor:
        device, paths = self.leakage.device, None
        offsets_db = spread_db * (2 * torch.rand(blocks, generator=rng, device=device) - 1)
        if self.settings.pilots:
            chosen = torch.randint(COUNT, (blocks,), generator=rng, device=device)
            paths = Paths(self.gains[chosen], self.delays[chosen])
        return self.link.rates(10 ** (offsets_db / 10) / from_db(self.settings.snr_db), paths, rng).mean(0)

    def _constraints(self) -> dict[str, Tensor]:
        link, values = self.link, dict[str, Tensor]()
        for user, end in enumerate(self.suffixes):
            leakage_db, variance = filter_limits(link, user, self.leakage)
            values |= {f"aclr_db{end}": leakage_db, f"envelope_variance_db{end}": 10 * variance.log10()}
            if "papr_db" in self.limits:
                patterns = Patterns(self.pattern_labels[user], self.pattern_weights[user])
                values[f"papr_db{end}"] = pattern_papr_db(
                    link.alphabet(user), link.tx_filters[user].taps, patterns, _TRAINED * self.settings.papr_probability
                )
        return {name: values[name] for name in self.limits}

    @torch.no_grad()
    def _draw_patterns(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        link, m = self.link, self.settings.samples_per_symbol
        places = link.random_stream(min(round(_PEAKS / self.settings.papr_probability), _MOST_SAMPLES), rng)
        drawn = [
            drawn_patterns(link.alphabet(u), one.taps, m, places, _PATTERNS) for u, one in enumerate(link.tx_filters)
        ]
        return torch.stack([one.labels for one in drawn]), torch.stack([one.weights for one in drawn])
