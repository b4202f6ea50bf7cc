"""Tunes the clipped baseline to a design's limits, on the training channels."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import torch

from transceiver.codes.settings import MOST_RATE
from transceiver.core.devices import at_once
from transceiver.core.randomness import stream
from transceiver.core.units import from_db, to_db
from transceiver.measure.papr import PowerDistribution
from transceiver.systems.ofdm.clipped import ClippedLink, Layout, used_tones
from transceiver.systems.ofdm.decoding import decode_grids
from transceiver.systems.ofdm.link import channels, leakage_of, timing_of
from transceiver.systems.ofdm.settings import OfdmCodeSettings, OfdmSettings
from transceiver.systems.ofdm.transmission import Transmission
from transceiver.transmitter.standard_constellations import qam

_WINDOWS_PERCENT = [step / 2 for step in range(61)]
_EDGES = 3  # the pairs of guard tones and window that are raced
_TONES_PER_PILOT = (2, 4, 6, 8, 12, 18)
_USUAL_TONES_PER_PILOT = 6
_RACE_GRIDS = 512
_ROUGH_RATES, _CAREFUL_RATES = 2, 5  # of the code, that are raced
_LEVEL_RANGE_DB = (-6.0, 1.0)  # about the PAPR limit
_HALVINGS = 9
_LAST_STEPS, _LAST_STEP_DB = 5, 0.015
_ROUGH_PEAKS, _CAREFUL_PEAKS = 100, 800  # samples above the PAPR
_DRAWN_GRIDS = 8  # at a time


@lru_cache(16)
def tuned_layout(settings: OfdmSettings, device: str) -> Layout:
    """The layout with the highest codeword goodput: the band's edges are raced first, and then the pilots."""
    points = torch.from_numpy(qam(settings.bits_per_symbol))

    def link_with(layout: Layout) -> ClippedLink:
        return ClippedLink(settings, points, layout).to(device)

    @lru_cache
    def merit(layout: Layout) -> tuple[float, float]:
        link = link_with(layout)
        return max(_merit(link, code) for code in _codes(link, _ROUGH_RATES))

    def pilots(guard_tones: int, tones_per_pilot: int) -> int:
        most = settings.clipped.pilots or math.ceil((settings.frame.subcarriers - guard_tones) / tones_per_pilot)
        return next(count for count in range(most, 0, -1) if settings.has_room(guard_tones, count))

    edges = [Layout(guards, window, pilots(guards, _USUAL_TONES_PER_PILOT)) for guards, window in _edges(settings)]
    best = max((_with_level(link_with(layout), _ROUGH_PEAKS) for layout in edges), key=merit)
    best = max([best._replace(pilots=pilots(best.guard_tones, tones)) for tones in _TONES_PER_PILOT], key=merit)
    return _within_limit(link_with, _with_level(link_with(best), _CAREFUL_PEAKS))


def tuned_code(link: ClippedLink) -> OfdmCodeSettings:
    """The one with the highest codeword goodput at `snr_db`."""
    return max(_codes(link, _CAREFUL_RATES), key=partial(_merit, link))


def _codes(link: ClippedLink, count: int) -> list[OfdmCodeSettings]:
    """From `code.rate` up to the rate that carries as much data as a grid with no pilots, guard tones or window."""
    settings, code, frame = link.settings, link.settings.code, link.settings.frame
    if settings.clipped.code_rate:
        return [code.model_copy(update={"rate": settings.clipped.code_rate})]
    room = frame.subcarriers * frame.ofdm_symbols * link.timing.period / timing_of(settings, 0).period
    rates = np.linspace(code.rate, min(code.rate * room / link.data_elements, MOST_RATE), count)
    return [code, *filter(None, (code.at_rate(rate, settings.bits_per_symbol) for rate in rates[1:].tolist()))]


def _merit(link: ClippedLink, code: OfdmCodeSettings) -> tuple[float, float]:
    settings, device = link.settings, str(link.used.device)
    raced = channels(settings, "training")[: min(_RACE_GRIDS, settings.evaluation.grids)].to(device)
    found = decode_grids(link, code, raced, settings.snr_db, stream(0, "validation", device))
    return float(found["codeword_goodput"].mean()), float(found["rate"].mean())


def _edges(settings: OfdmSettings) -> list[tuple[int, float]]:
    """The guard tones and windows that meet the ACLR limit with the least overhead, or else the nearest pair."""
    count, own = settings.frame.subcarriers, settings.clipped
    allowed = range(count // 2 + 1) if own.guard_tones is None else [own.guard_tones]
    guards = [guard_tones for guard_tones in allowed if settings.has_room(guard_tones, own.pilots or 1)]
    windows = _WINDOWS_PERCENT if settings.window_percent is None else [settings.window_percent]
    aim_db = (settings.aclr_limit_db or math.inf) - Transmission.leeway.checked_aclr_db
    leaked_db: dict[tuple[int, float], float] = {}
    shortest: dict[int, float] = {}  # window that will do, by guard tones
    for window in windows:
        shares = leakage_of(timing_of(settings, window)).diagonal()
        for guard_tones in guards:
            share = max(float(shares[used_tones(count, guard_tones)].mean()), 1e-15)
            leaked_db[guard_tones, window] = to_db(share / (1 - share))
            if leaked_db[guard_tones, window] <= aim_db:
                shortest.setdefault(guard_tones, window)
        if len(shortest) == len(guards):
            break
    met = sorted(shortest.items(), key=lambda edge: timing_of(settings, edge[1]).period / (count - edge[0]))
    return met[:_EDGES] or [min(leaked_db, key=leaked_db.__getitem__)]


def _with_level(link: ClippedLink, peaks: int) -> Layout:
    """Its layout with the gentlest clipping that meets the PAPR limit, judged by so many samples above it."""
    settings, layout, device = link.settings, link.layout, str(link.used.device)
    if (limit_db := settings.papr_limit_db) is None:
        return layout
    probability = settings.papr_probability

    def meets(level: float) -> bool:
        link.layout, rng = layout._replace(level=level), stream(0, "calibration", device)
        samples = min(round(peaks / probability), settings.evaluation.power_samples)
        power = PowerDistribution(lambda: link.signal(at_once(_DRAWN_GRIDS, device), rng), samples)
        return power.level_db(Transmission.leeway.trained_share * probability) <= limit_db

    if meets(0):
        return layout._replace(level=0)
    low, high = (from_db(limit_db + offset_db) ** 0.5 for offset_db in _LEVEL_RANGE_DB)
    for _ in range(_HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if meets(middle) else (low, middle)
    return layout._replace(level=low)


def _within_limit(link_with: Callable[[Layout], ClippedLink], layout: Layout) -> Layout:
    """Clips a little harder if the measurement's own samples, by their scatter, would put it out of the contest."""
    for _ in range(_LAST_STEPS if layout.level else 0):
        link = link_with(layout)
        settings, device = link.settings, str(link.used.device)
        sent = Transmission(link, leakage_of(link.timing).to(device), stream(settings.seed, "evaluation", device))
        if sent.power.level_db(settings.papr_probability) <= (settings.papr_limit_db or math.inf):
            break
        layout = layout._replace(level=layout.level * from_db(-_LAST_STEP_DB) ** 0.5)
    return layout
