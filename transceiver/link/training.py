"""What the link learns, from which batches, and under which constraints."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor, nn

from transceiver.core.randomness import keyed, stream
from transceiver.impairments.chain import Disturbance
from transceiver.limits.mask import SpectrumMask
from transceiver.link.emission import RunningSpectrum
from transceiver.link.link import Link
from transceiver.link.operating_point import bearable_loss, likely_ebn0_db, settle_backoff_db
from transceiver.link.race import Judge, raced
from transceiver.link.settings import USUAL_STEPS, SingleCarrierSettings
from transceiver.link.transmission import Transmission
from transceiver.measure.papr_estimators import Patterns, peak_patterns
from transceiver.parts.kinds import Code, Part
from transceiver.training.limited_model import LimitedModel
from transceiver.training.trainer import Schedule, Step, Trainer
from transceiver.transmitter.labelling import switch_labels
from transceiver.transmitter.peak_reduction.tuning import TunedCanceller
from transceiver.transmitter.predistortion.tuning import TunedPredistorter
from transceiver.waveform.file import Waveform

_POOL_SYMBOLS = 2**18
_LEVELS = (0, -1, 1, -0.5, 0.5)  # of the phase noise in turn, as shares of its spread
_PATTERNS, _PATTERN_LIFE = 1024, 10  # how many, and for how many steps
_VALIDATION_SYMBOLS, _VALIDATION_PATTERNS = 2**17, 8192
_PEAK_REDUCTION_RATE, _PREDISTORTION_RATE = 0.1, 0.005  # their factors on the learning rate
_FADING_FILTER_RATE = 0.1  # each step's channel pulls the filters another way, and the equaliser hides their drift
_TUNING_STEPS = 200  # enough if nothing is learned but the thresholds and gains of clipping, or a fitted predistorter
_LEAST_SLOPE = 0.01  # bits of loss a dB
_DRIFT_PACE, _MOST_DRIFT_DB = 0.1, 6.0  # the former in dB a step, for each bit of loss


@dataclass(frozen=True)
class Recipe:
    """The values behind `training.schedule`."""

    steps: int
    batch_size: int
    learning_rate: float
    ebn0_db: float | None  # None: about where the link will reach its target BLER
    ebn0_spread_db: float
    decay: bool
    filter_rate: float  # the filters' factor on the learning rate
    step_leakage_db: float | None  # the filters take shorter steps in directions that leak more than this
    peak_patterns: bool  # else PAPR comes from plain samples
    phase_noise_spread_db: float = 0


RECIPES = {
    "fast": Recipe(
        USUAL_STEPS, 1, 6e-2, None, 1.0, decay=True, filter_rate=0.025, step_leakage_db=-20, peak_patterns=True
    ),
    # The paper's 6 to 18 dB are for the uncoded link; at rate 3/4 the same noise is 1.25 dB further up.
    "paper": Recipe(
        10_000, 10, 1e-3, 13.25, 6.0, decay=False, filter_rate=1, step_leakage_db=None, peak_patterns=False
    ),
}


def make_trainer(name: str, settings: SingleCarrierSettings, device: str, shared: Waveform | None = None) -> Trainer:
    """A trainer for a design point of the system of this name. It may have the filters of a `shared` waveform."""
    settings = raced(settings, partial(_rough_cost_db, name, device))
    chosen: dict[str, Any] = {"steps": _TUNING_STEPS} if _is_only_tuned(settings) else {}
    chosen |= settings.training.model_dump(exclude={"schedule"}, exclude_none=True)
    recipe = replace(RECIPES[settings.training.schedule], **chosen)
    if settings.channel.fades:
        recipe = replace(recipe, filter_rate=_FADING_FILTER_RATE * recipe.filter_rate)
    link = _starting_link(settings, recipe, shared)
    return _trainer(SingleCarrierModel(name, settings, recipe, link, shared=shared), device)


def retuned(waveform: Waveform, settings: SingleCarrierSettings, parts: Sequence[Part], device: str) -> Waveform:
    """A finished waveform, with its clipping or predistortion tuned for these settings. All else stays as it is."""
    link = Link.of(waveform, settings, untuned=parts)
    recipe = replace(RECIPES["fast"], steps=_TUNING_STEPS)
    trainer = _trainer(model := SingleCarrierModel(waveform.system, settings, recipe, link, retuned=parts), device)
    for _ in trainer.run():
        pass
    blocks = model.finished_link().contents()["blocks"]
    return waveform.model_copy(update={"settings": settings.flat(), "blocks": blocks, "measured": {}, "sha256": None})


def _rough_cost_db(name: str, device: str, settings: SingleCarrierSettings, judge: Judge) -> float:
    """The objective of an untrained link, but for a constant."""
    model = SingleCarrierModel(name, settings, RECIPES["fast"], Link.standard(settings)).to(device)
    cost_db = model.start_backoff_db + judge(model.link, model.ebn0_db)
    if settings.objective == "peak_ebn0_db":
        [sent] = model.transmissions(stream(0, "validation", device))
        with torch.no_grad():
            cost_db += float(sent.estimate_papr_db(sent.papr_probability))
    return cost_db


def _is_only_tuned(settings: SingleCarrierSettings) -> bool:
    is_standard = settings.learn == "none" and not settings.demapper_part.trained
    return settings.is_trained and is_standard and settings.peak_reduction.method != "learned"


def _trainer(model: "SingleCarrierModel", device: str) -> Trainer:
    recipe = model.recipe
    return Trainer(model, Schedule(recipe.steps, recipe.learning_rate, recipe.decay), model.settings.seed, device)


def _starting_link(settings: SingleCarrierSettings, recipe: Recipe, shared: Waveform | None) -> Link:
    """Only what is to be learned has gradients."""
    family = settings.family_part
    modulator = family.restored(settings, shared) if shared else family.starting(settings, recipe.step_leakage_db)
    link = Link.standard(settings, modulator)
    link.constellation.requires_grad_(settings.learn in ("all", "constellation"))
    link.modulator.requires_grad_(settings.learn in ("all", "filters") and not shared)
    link.transmitter.stages.requires_grad_(settings.learn != "none")
    link.chain.requires_grad_(False)  # training must not learn an impairment away
    return link


class SingleCarrierModel(LimitedModel):
    """The link under training. The loss is the cross entropy of its bits."""

    renew_every = _PATTERN_LIFE
    pattern_labels: Tensor
    pattern_weights: Tensor
    drift_db: Tensor  # from the Eb/N0 at which training began

    def __init__(
        self,
        name: str,
        settings: SingleCarrierSettings,
        recipe: Recipe,
        link: Link,
        retuned: Sequence[Part] = (),
        shared: Waveform | None = None,
    ) -> None:
        """If some parts are to be `retuned`, the rest of the link is finished and keeps what it has."""
        finished = bool(retuned)
        only_tuned = finished or _is_only_tuned(settings)  # then the leakage could fall only by giving up the PAPR
        super().__init__(settings.model_copy(update={"aclr_limit_db": None}) if only_tuned else settings)
        self.name, self.settings, self.recipe, self.link, self._finished = name, settings, recipe, link, finished
        self._shared_taps = shared.filters() if shared else {}  # to the last digit
        if (part := settings.peak_reduction).is_on and (part in retuned or not finished):
            link.transmitter.stages.replace(part, TunedCanceller(part, link.info, settings.papr_limit_db))
        self.spectrum = RunningSpectrum(link) if settings.spectrum_mask != "none" else None

        rng = stream(0, "start", "cpu")  # one seed for all, so that seeds train at the same Eb/N0
        self.start_backoff_db = 0.0
        if link.amplifier:
            free = settings.amplifier.backoff_db is None
            link.amplifier.requires_grad_(free and settings.is_trained)
            if settings.predistortion.is_on and (settings.predistortion in retuned or not finished):
                link.transmitter.predistorter = TunedPredistorter(settings.predistortion, link.info)
            self.start_backoff_db = settle_backoff_db(link, rng)
        self.phase_variance = link.residual_variance(16, rng)
        self.ebn0_db = likely_ebn0_db(settings, self.phase_variance) if recipe.ebn0_db is None else recipe.ebn0_db
        if settings.labelling == "optimised" and not finished:
            noise_variance = float(link.noise_variance(torch.tensor(self.ebn0_db)))
            points = switch_labels(link.constellation.points.numpy(force=True), noise_variance, self.phase_variance)
            link.constellation.weights.data = torch.view_as_real(torch.from_numpy(points))
        self._validation_blocks = -(-_VALIDATION_SYMBOLS // link.frame.data_symbols)
        self._pools: list[Disturbance] = []
        self._disturbance: Disturbance | None = None
        labels, weights = (
            (torch.zeros(0), torch.zeros(0)) if link.modulator.peak_taps is None else self._draw_patterns(rng)
        )
        self.register_buffer("drift_db", torch.zeros(()))
        self.register_buffer("pattern_labels", labels)
        self.register_buffer("pattern_weights", weights)

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        link, slower, transmitter = self.link, self.recipe.filter_rate, self.link.transmitter
        factors: dict[nn.Module, float] = {
            link.constellation: 1.0,
            link.receiver.demapper: 1.0,
            link.modulator: slower,
            **{one: _PEAK_REDUCTION_RATE if one is transmitter.peak_canceller else 1.0 for one in transmitter.stages},
            link.chain: 1.0,  # its amplifier's back-off
        }
        if transmitter.predistorter:
            factors[transmitter.predistorter] = _PREDISTORTION_RATE
        return [([p for p in block.parameters() if p.requires_grad], factor) for block, factor in factors.items()]

    def prepare(self, rng: torch.Generator) -> None:
        if not self._finished:
            noise_variance = float(self.link.noise_variance(torch.tensor(self.ebn0_db)))
            self.link.receiver.demapper.prepare(self.link.constellation, noise_variance, self.phase_variance, rng)

    def feed(self, index: int) -> None:
        """Noise costs more to draw than the rest of a step, so it is drawn in bulk, once. A seed of its own lets a
        resumed trial draw the same."""
        blocks = self.recipe.batch_size
        if not self._pools:
            rng, spread_db = stream(self.settings.seed, "noise pool", self.device), self.recipe.phase_noise_spread_db
            size, shares = max(_POOL_SYMBOLS // self.link.frame.length, 3 * blocks), _LEVELS if spread_db else [0]
            self._pools = [self.link.disturbance(size, rng, share * spread_db) for share in shares]
        pool = self._pools[index % len(self._pools)]
        fades = self.link.fades(blocks, keyed(f"fades {self.settings.seed} {index}", self.device))
        self._disturbance = pool.window(index, self.link.bursts.trainings(blocks) + blocks, fades, self._disturbance)

    def step(self, rng: torch.Generator, renew: bool = False) -> Step:
        assert self._disturbance
        link, recipe = self.link, self.recipe
        labels = link.random_labels(recipe.batch_size, rng)
        spread = 2 * torch.rand(len(labels), generator=rng, device=labels.device) - 1
        ebn0_db = self.ebn0_db + self.drift_db + recipe.ebn0_spread_db * spread
        patterns = cache(partial(self._kept_patterns, rng, renew)) if recipe.peak_patterns else None
        sent = Transmission(link, rng, lambda: labels, patterns, self.spectrum)
        if self.settings.objective == "peak_ebn0_db":  # a lower PAPR is worth its dB of Eb/N0
            papr_db = sent.estimate_papr_db(sent.papr_probability)
            ebn0_db = ebn0_db - (papr_db - papr_db.detach())
        with link.receiver.in_training_step():
            received = link(labels, self._noise_variance(ebn0_db), rng, self._disturbance, sent.watch)
        constraints = self.applied.estimate([sent])
        loss = link.receiver.demapper.loss(received, link.constellation, labels)
        drifts = link.transmitter.peak_canceller or self.settings.has_equaliser  # too much for a fixed estimate
        if drifts and recipe.ebn0_db is None:
            drift_db = self.drift_db + _DRIFT_PACE * (loss.detach() - bearable_loss(self.settings))
            self.drift_db.copy_(drift_db.clamp(-_MOST_DRIFT_DB, _MOST_DRIFT_DB))
        return Step(loss, constraints)

    def check(self, rng: torch.Generator) -> dict[str, float]:
        """A free back-off is chosen anew for the measurement, so as to meet the mask."""
        is_free = self.spectrum and self.link.amplifier and self.settings.amplifier.backoff_db is None
        return super().check(rng) | ({f"minus_{SpectrumMask.column}": 0.0} if is_free else {})

    def transmissions(self, rng: torch.Generator) -> list[Transmission]:
        return [Transmission(self.link, rng, partial(self.link.random_labels, self._validation_blocks, rng))]

    def validate(self, rng: torch.Generator) -> tuple[float, list[Transmission]]:
        """The objective that the loss points to, from the loss at two Eb/N0 a dB apart."""
        link, settings = self.link, self.settings
        middle_db = likely_ebn0_db(settings, self.phase_variance) + float(self.drift_db)
        labels = link.random_labels(self._validation_blocks, rng)
        disturbance, losses = link.disturbance(len(labels), rng), []
        for ebn0_db in (middle_db - 1, middle_db):
            noise_variance = self._noise_variance(torch.full((len(labels),), ebn0_db, device=self.device))
            received = link(labels, noise_variance, rng, disturbance)
            losses.append(float(link.receiver.demapper.loss(received, link.constellation, labels)))
        loss_per_db = max(losses[0] - losses[1], _LEAST_SLOPE)
        ebn0_db = self.start_backoff_db + middle_db + (losses[1] - bearable_loss(settings)) / loss_per_db
        patterns = partial(self._draw_patterns, rng, _VALIDATION_PATTERNS)
        sent = Transmission(link, rng, lambda: labels, patterns)
        if settings.objective == "peak_ebn0_db":
            ebn0_db += float(sent.estimate_papr_db(sent.papr_probability))
        return ebn0_db, [sent]

    def finished_link(self) -> Link:
        """A copy, without what only training needs."""
        link = copy.deepcopy(self.link)
        if isinstance(tuned := link.transmitter.peak_canceller, TunedCanceller):
            link.transmitter.stages.replace(self.settings.peak_reduction, tuned.finished())
        if isinstance(predistorter := link.transmitter.predistorter, TunedPredistorter) and link.amplifier:
            link.transmitter.predistorter = predistorter.finished(link.amplifier.backoff_db)
        return link

    def waveform(self) -> Waveform:
        link = self.finished_link()
        if link.receiver.demapper.follows_bit_order and self.settings.chosen(Code).sorts_bits:
            link.sort_bits(self.ebn0_db + float(self.drift_db), stream(0, "start", self.device))
        return Waveform(system=self.name, settings=self.settings.flat(), **link.contents() | self._shared_taps)

    def _kept_patterns(self, rng: torch.Generator, renew: bool) -> Patterns:
        kept = Patterns(self.pattern_labels, self.pattern_weights)
        for tensor, fresh in zip(kept, self._draw_patterns(rng), strict=True) if renew else ():
            tensor.copy_(fresh)
        return kept

    def _draw_patterns(self, rng: torch.Generator, count: int = _PATTERNS) -> Patterns:
        points, taps = self.link.constellation.points, self.link.modulator.peak_taps
        assert taps is not None
        return peak_patterns(points, taps, self.settings.samples_per_symbol, count, rng)

    def _noise_variance(self, ebn0_db: Tensor) -> Tensor:
        """The noise stays the same against saturation, so a smaller back-off is worth its dB of Eb/N0."""
        amplifier = self.link.amplifier
        return self.link.noise_variance(
            ebn0_db + self.start_backoff_db - amplifier.backoff_db if amplifier else ebn0_db
        )
