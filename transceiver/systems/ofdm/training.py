"""What the ofdm system learns, from which batches, and under which constraints."""

import copy

import torch
from torch import Tensor, nn

from transceiver.core.randomness import stream
from transceiver.measure.papr_estimators import sampled_papr_db
from transceiver.measure.spectrum import subcarrier_leakage, symbols_aclr_db
from transceiver.receiver.demappers.soft import entropies
from transceiver.receiver.ofdm_estimation import channel_covariance
from transceiver.signal.ofdm import to_signal
from transceiver.systems.ofdm.evaluation import transmitted
from transceiver.systems.ofdm.link import LearnedLink, channels
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.training.trainer import Model, Schedule, Step, Trainer
from transceiver.transmitter.standard_constellations import qam
from transceiver.waveform.file import Waveform

# Shares of `papr_probability`: looking further into the tail keeps a measurement's scatter from breaking the limit.
_TRAINED, _CHECKED = 0.7, 0.85
_ACLR_ROOM_DB = 0.15  # for the same reason
_VALIDATION_GRIDS = 64
_PRICES = {"aclr_db": 0.04, "papr_db": 0.3}  # bits of score for each dB past the limit


def make_trainer(name: str, settings: OfdmSettings, device: str) -> Trainer:
    """A trainer for a design point of the system of this name."""
    schedule = Schedule(settings.training.steps, settings.training.learning_rate)
    return Trainer(OfdmModel(name, settings), schedule, settings.seed, device)


class OfdmModel(Model):
    """The link under training. The loss is the cross entropy of its bits."""

    leakage: Tensor
    channels: Tensor

    def __init__(self, name: str, settings: OfdmSettings) -> None:
        super().__init__()
        self.name, self.settings = name, settings
        limits = {"papr_db": settings.papr_limit_db, "aclr_db": settings.aclr_limit_db}
        self.limits = {name: limit for name, limit in limits.items() if limit is not None}
        self.points = torch.from_numpy(qam(settings.bits_per_symbol))
        self.link = LearnedLink(settings, self.points)
        self.register_buffer("leakage", subcarrier_leakage(settings.frame.subcarriers), persistent=False)
        self.register_buffer("channels", channels(settings, "training"), persistent=False)

    def parameter_groups(self) -> list[tuple[list[nn.Parameter], float]]:
        return [([p for p in self.link.parameters() if p.numel()], 1.0)] if self.settings.scheme == "learned" else []

    @torch.no_grad()
    def prepare(self, rng: torch.Generator) -> None:
        link, transmitter, frame = self.link, self.link.transmitter, self.settings.frame
        link.normalise(rng)
        labels = transmitter.constellation.random_labels((512, frame.subcarriers), rng)
        meant = transmitter.constellation.pairs[labels] + transmitter.offsets
        sent = transmitter(transmitter.constellation.bits[labels])
        link.receiver.prepare(channel_covariance(self.channels), meant, sent)

    def step(self, index: int, rng: torch.Generator) -> Step:
        training = self.settings.training
        return self._batch(training.batch_size, training.snr_db, training.snr_spread_db, rng)

    def check(self, rng: torch.Generator) -> dict[str, float]:
        power, leakage_db = transmitted(self.link, rng)
        papr_db = power.level_db(_CHECKED * self.settings.papr_probability)
        return {"papr_db": papr_db, "aclr_db": leakage_db + _ACLR_ROOM_DB}

    @torch.no_grad()
    def score(self) -> float:
        """The loss at `snr_db`, plus about twice the cost of meeting the limits."""
        rng = stream(0, "validation", str(self.leakage.device))
        loss, values = self._batch(_VALIDATION_GRIDS, self.settings.snr_db, 0, rng)
        return float(loss + sum(_PRICES[name] * (values[name] - limit).relu() for name, limit in self.limits.items()))

    def waveform(self) -> Waveform:
        contents = {"constellation": torch.view_as_real(self.points).tolist()}
        if self.settings.scheme == "learned":
            link = copy.deepcopy(self.link)
            link.normalise(stream(0, "calibration", str(self.leakage.device)))
            contents = link.contents()
        return Waveform.model_validate({"system": self.name, "settings": self.settings.flat(), **contents})

    def _batch(self, grids: int, snr_db: float, spread_db: float, rng: torch.Generator) -> Step:
        link, settings, device = self.link, self.settings, self.leakage.device
        bits = link.random_bits(grids, rng)
        sent = link.send(bits)
        sent = sent * (2 * torch.view_as_real(sent).square().mean()).rsqrt()
        channel = self.channels[torch.randint(len(self.channels), (grids,), generator=rng, device=device)]
        snrs_db = snr_db + spread_db * (2 * torch.rand(grids, generator=rng, device=device) - 1)
        llrs = link.hear(sent, channel, 10 ** (-snrs_db / 10), rng)
        constraints = {
            "papr_db": sampled_papr_db(to_signal(sent, settings.oversampling), _TRAINED * settings.papr_probability),
            "aclr_db": symbols_aclr_db(sent, self.leakage) + _ACLR_ROOM_DB,
        }
        return Step(entropies(llrs, bits.view_as(llrs)).mean(), constraints)
