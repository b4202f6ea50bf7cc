"""The Eb/N0 that a link would need with an ideal binary code."""

import math
from functools import cache

from scipy.optimize import brentq
from torch import Tensor, nn

from transceiver.core.units import shannon_ebn0_db
from transceiver.link.link import Link
from transceiver.link.probe import probe

_SYMBOLS_PER_ERROR, _MOST_SYMBOLS, _ROUGH_SYMBOLS = 1000, 2**17, 2**13
_ROUGH_CHANNELS, _MOST_CHANNELS = 12, 128  # under fading, which a few symbols would leave to luck
_ABOVE_SHANNON_DB = (-1, 2, 5, 9, 15, 22)  # where it looks for a bracket
_SLOPE_DB = 0.5
_NEAR_DB, _LARGEST_STEP_DB, _MOST_STEPS = 0.3, 2.0, 3
_NEWTON_STEPS, _SCALE_TOLERANCE = 12, 0.02


def ideal_code_ebn0_db(link: Link) -> float | None:
    """Where the bit-metric rate of the LLRs equals the information rate. None if it never does.

    A few symbols find the place and the slope. Many then correct the place.
    """
    settings = link.settings
    k, n = settings.code_size
    channel_symbols, errors = (link.bursts.blocks or 0) * link.frame.data_symbols, settings.evaluation.errors
    rough = max(_ROUGH_SYMBOLS, _ROUGH_CHANNELS * channel_symbols)

    @cache
    def surplus(ebn0_db: float, symbols: int = rough) -> float:
        return bit_metric_rate(probe(link, ebn0_db, symbols, "ideal code").llrs) - settings.bits_per_symbol * k / n

    steps_db = [shannon_ebn0_db(settings.bits_per_channel_use) + more_db for more_db in _ABOVE_SHANNON_DB]
    enough = next((index for index, step_db in enumerate(steps_db) if index and surplus(step_db) > 0), None)
    if enough is None:
        return None
    found_db = steps_db[enough - 1]
    if surplus(found_db) < 0:
        found_db = float(brentq(surplus, found_db, steps_db[enough], xtol=0.1))
    channels = min(max(errors, _ROUGH_CHANNELS), _MOST_CHANNELS)
    symbols = max(min(_SYMBOLS_PER_ERROR * errors, _MOST_SYMBOLS), channels * channel_symbols)
    for _ in range(_MOST_STEPS):
        slope = (surplus(found_db + _SLOPE_DB) - surplus(found_db - _SLOPE_DB)) / (2 * _SLOPE_DB)
        step_db = -surplus(found_db, symbols) / max(slope, 1e-6)
        found_db += min(max(step_db, -_LARGEST_STEP_DB), _LARGEST_STEP_DB)
        if abs(step_db) < _NEAR_DB:
            break
    return found_db if abs(step_db) < _LARGEST_STEP_DB else None


def bit_metric_rate(llrs: Tensor) -> float:
    """In bits a symbol, of LLRs [symbol, K] that are positive where they are wrong.

    It is K - min over s of E Σ log₂(1 + exp(s · LLR)), the generalised mutual information. An ideal decoder does not
    care how the LLRs are scaled, so a demapper that is too sure of itself is not charged for that.
    """
    scale = 1.0
    for _ in range(_NEWTON_STEPS):
        doubt = (scale * llrs).sigmoid()
        slope, curvature = float((doubt * llrs).sum()), float((doubt * (1 - doubt) * llrs.square()).sum())
        before, scale = scale, min(max(scale - slope / max(curvature, 1e-9), scale / 2), scale * 2)
        if abs(scale - before) < _SCALE_TOLERANCE * before:
            break
    return llrs.shape[1] - float(nn.functional.softplus(scale * llrs).sum()) / len(llrs) / math.log(2)
