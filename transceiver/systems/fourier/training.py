"""What the fourier and multiple-access systems learn, from which batches, and under which constraints."""

import torch
from torch import Tensor, nn

from transceiver.core.randomness import stream
from transceiver.core.units import from_db
from transceiver.impairments.multipath_umi import COUNT, Paths
from transceiver.measure.papr_estimators import Patterns, drawn_patterns
from transceiver.measure.spectrum import series_leakage
from transceiver.signal.fir_filter import leakage_preconditioner
from transceiver.systems.fourier.initial_shapes import starting_shapes
from transceiver.systems.fourier.link import Link, channels, fair_rate
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.systems.fourier.transmission import VARIANCE_CAUTION, ClippedTransmission, Transmission
from transceiver.training.limited_model import LimitedModel
from transceiver.training.trainer import Schedule, Step, Trainer
from transceiver.waveform.file import Waveform

_PATTERNS, _PATTERN_LIFE = 1024, 10  # how many, and for how many steps
_PEAKS, _MOST_SAMPLES = 100, 1_500_000  # that the patterns are picked from
_FILTER_RATE, _STEP_LEAKAGE_DB = 0.3, -20
_VALIDATION_BLOCKS = 64


def make_trainer(name: str, settings: ShapingSettings, device: str) -> Trainer:
    """A trainer for a design point of the system of this name."""
    schedule = Schedule(settings.training.steps, settings.training.learning_rate)
    return Trainer(ShapingModel(name, settings), schedule, settings.seed, device)


class ShapingModel(LimitedModel):
    """The link under training. The loss is the cross entropy of one user's bits, or the fair rate's logarithm."""

    leakage: Tensor
    gains: Tensor
    delays: Tensor
    pattern_labels: Tensor
    pattern_weights: Tensor

    def __init__(self, name: str, settings: ShapingSettings) -> None:
        super().__init__(settings, users := len(settings.user_weights))
        self.name, self.settings, self.loss_name = name, settings, "bce" if users == 1 else "loss"
        leakage = series_leakage(2 * settings.harmonics + 1, settings.filter_span)
        self.link = Link(settings, starting_shapes(settings), leakage_preconditioner(leakage, _STEP_LEAKAGE_DB))
        self.register_buffer("leakage", leakage, persistent=False)
        if paths := channels(settings, "training"):
            self.link.expect(paths)
            self.register_buffer("gains", paths.gains, persistent=False)
            self.register_buffer("delays", paths.delays, persistent=False)
        self.link.calibrate()
        self._learned = settings.scheme == "learned"
        if not self._learned:  # the transmitter stays as it was fitted to the limits
            self.limits = {}
            self.link.requires_grad_(False).receiver.requires_grad_(True)
        self._uses_patterns = "papr_db" in self.applied.bounds and not settings.clips
        if self._uses_patterns:
            self.renew_every = _PATTERN_LIFE
            labels, weights = self._draw_patterns(stream(0, "start", "cpu"))
            self.register_buffer("pattern_labels", labels)
            self.register_buffer("pattern_weights", weights)

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        link = self.link
        if not self._learned:
            return [([one for one in link.receiver.parameters() if one.numel()], 1.0)] * self.settings.has_network
        filters = [one.weights for one in (*link.tx_filters, link.rx_filter)]
        others = [
            weights for weights in link.parameters() if weights.numel() and all(weights is not f for f in filters)
        ]
        return [(filters, _FILTER_RATE), (others, 1.0)]

    def step(self, rng: torch.Generator, renew: bool = False) -> Step:
        settings, training = self.settings, self.settings.training
        rates = self._rates(training.batch_size, training.snr_spread_db, rng, self._learned)
        if not self._learned:
            return Step(self.link.bits_per_symbol - rates[0], {})
        if renew:
            labels, weights = self._draw_patterns(rng)
            self.pattern_labels.copy_(labels)
            self.pattern_weights.copy_(weights)
        sent = [
            ClippedTransmission(self.link, user, self.leakage, rng, clipper.follow(), VARIANCE_CAUTION)
            for user, clipper in enumerate(self.link.clippers)
        ]
        constraints = self.applied.estimate(sent or self.transmissions(rng))
        if len(rates) == 1:
            return Step(self.link.bits_per_symbol - rates[0], constraints)
        # Below 0.1 bit the logarithm goes on as a straight line, since an untrained rate may be negative.
        logs = rates.clamp(min=0.1).log() + 10 * (rates - 0.1).clamp(max=0)
        first, second = settings.user_weights
        loss = -4 * (first * logs[0] + second * logs[1])  # scaled to be about in bits
        return Step(loss, constraints)

    def check(self, rng: torch.Generator) -> dict[str, float]:
        if not self._learned:
            return {}
        self.link.calibrate()
        return super().check(rng)

    def transmissions(self, rng: torch.Generator) -> list[Transmission]:
        def patterns(user: int) -> Patterns | None:
            return Patterns(self.pattern_labels[user], self.pattern_weights[user]) if self._uses_patterns else None

        users = range(len(self.link.tx_filters))
        if self.settings.clips:
            caution = VARIANCE_CAUTION**0.5  # half of that in a step
            return [ClippedTransmission(self.link, user, self.leakage, rng, caution=caution) for user in users]
        return [Transmission(self.link, user, self.leakage, rng, patterns(user)) for user in users]

    def validate(self, rng: torch.Generator) -> tuple[float, list[Transmission]]:
        return -float(fair_rate(self._rates(_VALIDATION_BLOCKS, 0, rng), self.settings)), self.transmissions(rng)

    def waveform(self) -> Waveform:
        contents = self.link.contents()
        if self.settings.scheme == "ofdm":
            contents = {"constellation": contents["constellation"]}
        return Waveform(system=self.name, settings=self.settings.flat(), **contents)

    def _rates(self, blocks: int, spread_db: float, rng: torch.Generator, training: bool = False) -> Tensor:
        device, paths = self.leakage.device, None
        offsets_db = spread_db * (2 * torch.rand(blocks, generator=rng, device=device) - 1)
        if self.settings.pilots:
            chosen = torch.randint(COUNT, (blocks,), generator=rng, device=device)
            paths = Paths(self.gains[chosen], self.delays[chosen])
        noise_variance = 10 ** (offsets_db / 10) / from_db(self.settings.snr_db)
        if len(turns := self.settings.turns) > 1:  # one who sends for a share of the time sends that much harder
            is_first = torch.rand(blocks, generator=rng, device=device) < 0.5
            noise_variance = noise_variance * torch.where(is_first, turns[0], turns[1])
        return self.link.rates(noise_variance, paths, rng, training).mean(0)

    @torch.no_grad()
    def _draw_patterns(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        link, m = self.link, self.settings.samples_per_symbol
        places = link.random_stream(min(round(_PEAKS / self.settings.papr_probability), _MOST_SAMPLES), rng)
        drawn = [
            drawn_patterns(link.alphabet(u), one.taps, m, places, _PATTERNS) for u, one in enumerate(link.tx_filters)
        ]
        return torch.stack([one.labels for one in drawn]), torch.stack([one.weights for one in drawn])
