"""Fits untrained shapes to a design's limits, and finds which of them then carries the most."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from scipy.optimize import brentq
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.units import from_db, to_db
from transceiver.measure.intervals import in_batches
from transceiver.measure.spectrum import aclr_db, series_leakage, within_leakage
from transceiver.systems.fourier.clipping import Clipping
from transceiver.systems.fourier.link import Link, Shapes, channels, fair_rate
from transceiver.systems.fourier.settings import ReceiverSettings, ShapingSettings
from transceiver.systems.fourier.transmission import CLIPPED_LEEWAY, VARIANCE_CAUTION

_STRENGTHS = (2.5, 0.0, 0.25, 0.5, 1.0, 1.5, 3.5)  # the first meets the most limits
_BLOCKS, _BATCH = 32, 16
_LEVEL_ROOM_DB = 0.02  # for the scatter of the mean power
_FILTER_ROOM_DB = 0.005  # for the rounding of the taps
_LOWEST_LEVEL_DB, _HIGHEST_LEVEL_DB = 0.5, 30.0
_VARIANCE_ROUNDS = 3
_LEAST_SHARE = 0.03  # of the leakage that clipping must leave to the filter


def winner(settings: ShapingSettings, shapes_of: Callable[..., Shapes], *choices: Sequence[Any]) -> Shapes:
    """The best `shapes_of` one of each of these choices, fitted to the limits.

    One choice is changed at a time, until none gains. All candidates meet the same noise and channels.
    """
    settings = settings.model_copy(update={"receiver": ReceiverSettings()})
    choices = (*choices, _STRENGTHS if settings.clips else (0.0,))

    def fit(places: tuple[int, ...], batches: int) -> tuple[Shapes, float]:
        *chosen, strength = (options[place] for options, place in zip(choices, places, strict=True))
        return _fitted(settings, shapes_of(*chosen), strength, batches)

    @cache
    def merit(places: tuple[int, ...]) -> tuple[float, float]:
        shapes, overshoot = fit(places, 1)
        return -overshoot, 0 if overshoot else untrained_rate(settings, shapes, _BLOCKS)

    best: tuple[int, ...] = (0,) * len(choices)
    before = None
    while best != before:
        before = best
        for axis, options in enumerate(choices):
            best = max([best, *((*best[:axis], place, *best[axis + 1 :]) for place in range(len(options)))], key=merit)
    return fit(best, Link.CAREFUL_BATCHES)[0]


def within_aclr(settings: ShapingSettings, shapes: Shapes) -> Shapes:
    """With the nearest transmit filters that leak no more than the design's limit."""
    if (limit_db := settings.aclr_limit_db) is None:
        return shapes
    leakage = series_leakage(len(shapes.rx), settings.filter_span)
    return shapes._replace(tx=[within_leakage(one[:, None], leakage, limit_db)[:, 0] for one in shapes.tx])


@torch.no_grad()
def untrained_rate(settings: ShapingSettings, shapes: Shapes, blocks: int) -> float:
    """The rate behind the default equaliser, or of two users their fair rate."""
    link = Link(settings.model_copy(update={"receiver": ReceiverSettings()}), shapes)
    rng, paths = stream(0, "start", "cpu"), channels(settings, "training")
    link.calibrate(1)
    if paths:
        link.expect(paths)

    def during(share: float) -> Tensor:
        def batch(part: slice) -> Tensor:
            noise_variance = torch.full((part.stop - part.start,), share * from_db(-settings.snr_db))
            return link.rates(noise_variance, paths.of(part, rng.device) if paths else None, rng)

        return in_batches(batch, blocks, _BATCH).mean(0)

    rate = 1.0
    for share in settings.turns:
        rate *= (share * float(fair_rate(during(share), settings))) ** share
    return rate


@torch.no_grad()
def _fitted(settings: ShapingSettings, shapes: Shapes, strength: float, batches: int) -> tuple[Shapes, float]:
    """The filters may leak what the clipping does not. Also gives the dB by which that fails, or 0."""
    leakage, limit_db = series_leakage(len(shapes.rx), settings.filter_span), settings.aclr_limit_db

    def leaking(most: Sequence[float]) -> Shapes:
        return shapes._replace(
            tx=[_at_leakage(tx, leakage, to_db(own)) for tx, own in zip(shapes.tx, most, strict=True)]
        )

    def clipped(fitted: Shapes, batches: int) -> Shapes:
        users = range(len(shapes.tx) * settings.clips)
        return fitted._replace(
            clipping=[Clipping(_level_db(settings, fitted, u, strength, batches), strength) for u in users]
        )

    if limit_db is None:
        return clipped(shapes, batches), 0
    allowed = from_db(limit_db - (CLIPPED_LEEWAY.trained_aclr_db if settings.clips else _FILTER_ROOM_DB))
    fitted, added = leaking([allowed] * len(shapes.tx)), [0.0] * len(shapes.tx)
    # A tighter filter raises the envelope's variance, and so calls for more clipping, which leaks more in turn.
    variance_limit = settings.envelope_variance_limit
    rounds = [1] * (1 if variance_limit is None else _VARIANCE_ROUNDS) + [batches] * (batches > 1)
    for round_batches in rounds if settings.clips else ():
        link = Link(settings, fitted := clipped(fitted, round_batches))
        link.calibrate(round_batches)
        added = [max(float(clipper.effects.leakage), 0) for clipper in link.clippers]
        fitted = fitted._replace(tx=leaking([max(allowed - one, _LEAST_SHARE * allowed) for one in added]).tx)
    most = max(from_db(float(aclr_db(tx, leakage))) + one for tx, one in zip(fitted.tx, added, strict=True))
    overshoot_db = max(to_db(most / allowed) - _FILTER_ROOM_DB, 0)
    if variance_limit is not None:
        link = Link(settings, fitted)
        link.calibrate(batches)
        variance = max(_variance(link, user) for user in range(len(fitted.tx)))
        overshoot_db += max(to_db(VARIANCE_CAUTION**0.5 * variance / variance_limit), 0)
    return fitted, overshoot_db


def _variance(link: Link, user: int) -> float:
    """Of the envelope, after any clipping."""
    return float(link.envelope_variance(user)) + (float(link.clippers[user].effects.variance) if link.clippers else 0)


def _at_leakage(tx: Tensor, leakage: Tensor, limit_db: float) -> Tensor:
    """`within_leakage` moves in steps. This spends what it leaves over, which a filter that is not trained cannot."""
    inside, outside = (within_leakage(tx[:, None], leakage, one)[:, 0] for one in (limit_db, limit_db + 2))

    def excess_db(share: float) -> float:
        return float(aclr_db(inside + share * (outside - inside), leakage)) - limit_db

    if not excess_db(0) < 0 < excess_db(1):
        return inside
    return inside + float(brentq(excess_db, 0, 1, xtol=1e-6)) * (outside - inside)


def _level_db(settings: ShapingSettings, shapes: Shapes, user: int, strength: float, batches: int) -> float:
    """The highest clipping level that meets the limits on the PAPR and on the envelope's variance."""
    highest = (settings.papr_limit_db or _HIGHEST_LEVEL_DB) - _LEVEL_ROOM_DB
    if (limit := settings.envelope_variance_limit) is None or highest <= _LOWEST_LEVEL_DB:
        return highest
    own = Shapes([shapes.points[user]], [shapes.tx[user]], shapes.rx, shapes.pilots, [Clipping(highest, strength)])
    link = Link(settings, own)

    @cache
    def excess(level_db: float) -> float:
        link.clippers[0].level_db.fill_(level_db)
        link.calibrate(min(batches, 4))
        return VARIANCE_CAUTION * _variance(link, 0) - limit

    if excess(highest := min(highest, 12)) <= 0:
        return highest
    if excess(_LOWEST_LEVEL_DB) >= 0:
        return _LOWEST_LEVEL_DB
    return float(brentq(excess, _LOWEST_LEVEL_DB, highest, xtol=0.02))
