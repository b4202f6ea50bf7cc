"""Why a link never reaches its target, and what to try. Both are found by measuring, without the decoder."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.results import Curve
from transceiver.impairments.oscillator.block import PhaseNoise
from transceiver.link import remedies
from transceiver.link.link import Link
from transceiver.link.operating_point import bearable_loss
from transceiver.link.probe import Probed, probe
from transceiver.link.remedies import Cause, Remedy
from transceiver.measure.bler import BlerResult
from transceiver.waveform.file import Waveform

_SYMBOLS_PER_ERROR, _LEAST_SYMBOLS, _MOST_SYMBOLS = 4000, 2**16, 2**18
_LEAST_WORDS = 16
_WORST_SHARE, _LEAST_WORST = 0.02, 2  # of the codewords
_SEEN = 5  # so many failures must be expected among the codewords, for their absence to mean something
_SAFE, _ENOUGH = 0.6, 0.85  # of the bearable loss: any sound code decodes the first, and a usual one the second
_SPREADS_A_PREFIX, _MENDED = 10, 0.7  # the latter is the most of the worst codewords' loss that is then left
_HELPS = 0.85  # a remedy must leave no more than this share of the worst codewords' loss

_INTERFERENCE = "Phase noise leaves too much interference between the subcarriers"
_WORDS: dict[Cause, str] = {
    "thermal noise": "Thermal noise still outweighs all else at an Eb/N0 of {ebn0_db:.0f} dB, where the search ends",
    "slips": "The phase tracker slips",
    "white floor": "The oscillators' white floor is too high, and no tracker can follow it",
    "distortion": "Distortion is too strong",
    "code": "The code fails on words that arrive well enough",
    "delay spread": "The delay spread is too long for this frame, so echoes reach beyond the prefix",
    "doppler": "The Doppler shift is too high for this frame, so the channel has changed since it was estimated",
}


class _Words(NamedTuple):
    """The cross entropy of each codeword, in bits a symbol. Those that are spread count as one."""

    losses: Tensor
    length: int  # in symbols

    @classmethod
    def of(cls, link: Link, probed: Probed) -> "_Words":
        settings, losses = link.settings, nn.functional.softplus(probed.llrs).sum(1) / math.log(2)
        length = settings.code_size[1] // settings.bits_per_symbol * settings.code.spread
        length = min(length, len(losses) // _LEAST_WORDS)
        return cls(losses.unfold(0, length, length).mean(1), length)

    @property
    def worst(self) -> Tensor:
        """Their indices."""
        return self.losses.topk(max(round(_WORST_SHARE * len(self.losses)), _LEAST_WORST)).indices

    @property
    def worst_loss(self) -> float:
        return float(self.losses[self.worst].mean())


def why_not(waveform: Waveform, link: Link, bler: BlerResult) -> str:
    """For a waveform's link, whose measurement has found no required Eb/N0."""
    curve, settings = bler.curve, link.settings
    best = _best_point(curve)
    if bler.floor is None and (bler.ber_curve if bler.target.of_bits else curve).y[best] <= bler.target.rate:
        return "Too few codewords were sent to show that it reaches its target. Try a higher evaluation.max_codewords."
    symbols = min(max(_SYMBOLS_PER_ERROR * settings.evaluation.errors, _LEAST_SYMBOLS), _MOST_SYMBOLS)
    study = _Study(waveform, link, curve.x_db[best], symbols)
    is_rare = (bler.floor or curve.y[best]) * len(study.words.losses) < _SEEN
    cause: Cause = "code" if bler.code_floor else study.cause(is_rare, has_floor=bler.floor is not None)
    kept, is_enough = ([], False) if cause == "code" else study.remedies(cause, is_rare)
    if cause == "white floor" and is_enough and not any("demapper" in remedy.changes for remedy in kept):
        cause = "slips"  # the floor can be borne, since better tracking alone is enough
    if cause == "slips" and is_rare:
        kept += [remedy for remedy in remedies.for_rare_slips(link.settings) if remedy not in kept]
    advice = " and ".join(remedy.words for remedy in kept)
    if not is_enough:
        advice = ", and if that is not enough, ".join(filter(None, [advice, remedies.last_resort(cause, settings)]))
    words = _INTERFERENCE if cause == "slips" and link.modulator.is_gaussian else _WORDS[cause]
    return f"{words.format(ebn0_db=study.ebn0_db)}. Try {advice}."


def _best_point(curve: Curve) -> int:
    """The last that is not surely worse than another. A demapper that ignores phase noise gets worse again."""
    lowest = min(curve.high or curve.y)
    return max(index for index, low in enumerate(curve.low or curve.y) if low <= lowest)


class _Study:
    """A link at one Eb/N0, with one thing after another taken away or changed."""

    def __init__(self, waveform: Waveform, link: Link, ebn0_db: float, symbols: int) -> None:
        self._waveform, self._link, self.ebn0_db = waveform, link, ebn0_db
        self._probe = partial(probe, ebn0_db=ebn0_db, symbols=symbols, key="diagnosis")
        self._as_it_is, self._bearable = self._probe(link), bearable_loss(link.settings)
        self.words = _Words.of(link, self._as_it_is)

    def cause(self, is_rare: bool, has_floor: bool) -> Cause:
        """What has the most error power. If a typical codeword gets through, only what the worst have more counts."""
        link, words = self._link, self.words
        if not is_rare and words.worst_loss < _SAFE * self._bearable:
            return "code"
        if link.chain.fading and (cause := self._fading_cause()):
            return cause
        quiet = self._probe(link, is_noisy=False)
        with _white_floor_alone(link, 1):
            white = self._probe(link, is_noisy=False)
        with _white_floor_alone(link, 0):
            steady = self._probe(link, is_noisy=False)
        errors: dict[Cause, Tensor] = {
            "thermal noise": self._as_it_is.symbols - quiet.symbols,
            "slips": quiet.symbols - white.symbols,
            "white floor": white.symbols - steady.symbols,
            "distortion": steady.symbols - _expected(link, steady),
        }
        powers = {
            cause: error.abs().square().unfold(0, words.length, words.length).mean(1) for cause, error in errors.items()
        }
        thermal = powers.pop("thermal noise").mean()
        is_mostly_thermal = thermal > sum(power.mean() for power in powers.values())
        if is_mostly_thermal and not (is_rare and has_floor) and _Words.of(link, quiet).worst_loss < self._bearable:
            return "thermal noise"
        is_typical_good = words.losses.median() < _SAFE * self._bearable
        return max(
            powers, key=lambda one: float(powers[one][words.worst].mean() - is_typical_good * powers[one].median())
        )

    def _fading_cause(self) -> Cause | None:
        """The channel stands still, and then its echoes are also drawn well into the prefix, to see what that mends."""
        settings, before = self._link.settings, self.words.worst_loss
        borne_ns = min(
            settings.frame.prefix / settings.symbol_rate_ghz / _SPREADS_A_PREFIX, settings.channel.delay_spread_ns
        )
        still = self._worst_loss({"channel.doppler_hz": 0})
        short = self._worst_loss({"channel.doppler_hz": 0, "channel.delay_spread_ns": borne_ns})
        if min(still, short) > _MENDED * before:
            return None
        return "doppler" if before - still > still - short else "delay spread"

    def remedies(self, cause: Cause, is_rare: bool) -> tuple[list[Remedy], bool]:
        """Those that help, each on top of the ones before, and whether the worst codewords then get through."""
        kept: list[Remedy] = []
        changes: dict[str, object] = {}
        loss = self.words.worst_loss
        for choices in remedies.for_cause(cause, self._link.settings):
            losses = [self._worst_loss(changes | remedy.changes) for remedy in choices]
            if losses and min(losses) < _HELPS * loss:
                loss = min(losses)
                kept.append(choices[losses.index(loss)])
                changes |= kept[-1].changes
                if loss < _ENOUGH * self._bearable and not is_rare:  # a rare failure is not seen to go
                    break
        return kept, bool(kept) and loss < _ENOUGH * self._bearable

    def _worst_loss(self, changes: Mapping[str, object]) -> float:
        before = self._link
        try:
            link = Link.of(self._waveform, type(before.settings).parse({**before.settings.changed(), **changes}))
        except InputError:  # the change does not suit the design
            return math.inf
        link.to(before.device)
        if before.amplifier and link.settings.amplifier.backoff_db is None:
            link.back_off(float(before.amplifier.backoff_db))
        return _Words.of(link, self._probe(link)).worst_loss


def _expected(link: Link, probed: Probed) -> Tensor:
    """Where the demapper looks for each symbol. A trained one has learned where the points arrive on average."""
    if not link.settings.demapper_part.trained:
        return link.constellation.map(probed.labels)
    sums = torch.zeros_like(link.constellation.points).index_add_(0, probed.labels, probed.symbols)
    return sums[probed.labels] / probed.labels.bincount()[probed.labels]


@contextlib.contextmanager
def _white_floor_alone(link: Link, share: float) -> Iterator[None]:
    """For the while, the oscillators have this share of their level at the band's edge, and nothing above it."""
    sources, edge_hz = link.chain.phase_noise, np.array([link.info.symbol_rate_hz / 2])

    def floor_of(source: PhaseNoise) -> PhaseNoise:
        floor = sum(source.levels(edge_hz * source.sample_rate_hz / link.info.sample_rate_hz))

        def spectrum(offset_hz: NDArray[np.float64], carrier_hz: float) -> NDArray[np.float64]:
            return np.asarray(share * np.minimum(sum(source.levels(offset_hz)), floor))

        return PhaseNoise([spectrum], source.carrier_hz, source.sample_rate_hz)

    link.chain.phase_noise = list(map(floor_of, sources))
    try:
        yield
    finally:
        link.chain.phase_noise = sources
