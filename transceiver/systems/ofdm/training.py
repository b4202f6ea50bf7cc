"""What the ofdm system learns, from which batches, and under which constraints."""

import copy

import torch
from torch import Tensor, nn

from transceiver.core.randomness import stream
from transceiver.receiver.demappers.soft import entropies
from transceiver.receiver.ofdm_estimation import channel_covariance
from transceiver.systems.ofdm.link import LearnedLink, channels, leakage_of
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmission import Transmission
from transceiver.systems.ofdm.tuning import tuned_layout
from transceiver.training.limited_model import LimitedModel
from transceiver.training.trainer import Schedule, Step, Trainer
from transceiver.transmitter.standard_constellations import qam
from transceiver.waveform.file import Waveform

_VALIDATION_GRIDS = 64
# Bits a dB. A network alone is slow to lower its peaks, and at a price that rose all the while it would send nothing.
_HIGHEST_PRICE = 0.5


def make_trainer(name: str, settings: OfdmSettings, device: str) -> Trainer:
    """A trainer for a design point of the system of this name."""
    schedule = Schedule(settings.training.steps, settings.training.learning_rate)
    return Trainer(OfdmModel(name, settings), schedule, settings.seed, device)


class OfdmModel(LimitedModel):
    """The link under training. The loss is the cross entropy of its bits."""

    leakage: Tensor
    channels: Tensor

    def __init__(self, name: str, settings: OfdmSettings) -> None:
        super().__init__(settings)
        self.name, self.settings = name, settings
        if not settings.transmitter.passes:
            self.highest_price = _HIGHEST_PRICE
        self.points = torch.from_numpy(qam(settings.bits_per_symbol))
        self.link = LearnedLink(settings, self.points)
        self.register_buffer("leakage", leakage_of(self.link.timing), persistent=False)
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

    def step(self, rng: torch.Generator, renew: bool = False) -> Step:
        training = self.settings.training
        bits, llrs, sent = self._batch(training.batch_size, training.snr_db, training.snr_spread_db, rng)
        constraints = self.applied.estimate([sent])
        return Step(entropies(llrs, bits).mean(), constraints)

    def transmissions(self, rng: torch.Generator) -> list[Transmission]:
        return [Transmission(self.link, self.leakage, rng)]

    def validate(self, rng: torch.Generator) -> tuple[float, list[Transmission]]:
        """The loss at `snr_db`."""
        bits, llrs, sent = self._batch(_VALIDATION_GRIDS, self.settings.snr_db, 0, rng)
        return float(entropies(llrs, bits).mean()), [sent]

    def waveform(self) -> Waveform:
        contents: dict[str, object] = {"constellation": torch.view_as_real(self.points).tolist()}
        if self.settings.scheme == "learned":
            link = copy.deepcopy(self.link)
            link.normalise(stream(0, "calibration", self.device))
            contents = link.contents()
        elif self.settings.scheme == "clipped":
            layout = tuned_layout(self.settings, self.device)._asdict()
            contents["transmitter_weights"] = {name: [float(value)] for name, value in layout.items()}
        return Waveform.model_validate({"system": self.name, "settings": self.settings.flat(), **contents})

    def _batch(
        self, grids: int, snr_db: float, spread_db: float, rng: torch.Generator
    ) -> tuple[Tensor, Tensor, Transmission]:
        """Its bits, their LLRs, and what was sent."""
        link, device = self.link, self.leakage.device
        bits = link.random_bits(grids, rng)
        sent = link.send(bits)
        sent = sent * link.timing.mean_power(sent).rsqrt()
        channel = self.channels[torch.randint(len(self.channels), (grids,), generator=rng, device=device)]
        snrs_db = snr_db + spread_db * (2 * torch.rand(grids, generator=rng, device=device) - 1)
        llrs = link.hear(sent, channel, 10 ** (-snrs_db / 10), rng)
        return bits.view_as(llrs), llrs, Transmission(link, self.leakage, rng, sent)
