"""Choosing the best standard constellation and analytic demapper, from a short run of each on the same noise."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import torch

from transceiver.core.randomness import stream
from transceiver.link.coded_link import CodedLink
from transceiver.link.error_rate import measure_error_rate
from transceiver.link.link import Link
from transceiver.link.operating_point import bearable_loss
from transceiver.link.settings import ANALYTIC_DEMAPPERS, BEST_ANALYTIC, SingleCarrierSettings
from transceiver.measure.target import USUAL_TARGET
from transceiver.parts import Code
from transceiver.receiver.demappers.soft import entropies
from transceiver.transmitter.peak_reduction import PeakReduction
from transceiver.transmitter.settings import BEST_STANDARD
from transceiver.transmitter.standard_constellations import STANDARD_CONSTELLATIONS, has_cross

_BLOCKS, _MOST_SYMBOLS = 128, 2**19  # fewer would miss the rare blocks in which a tracker loses the phase
_LIKELY_PAPR_DB = 4.5  # to which standard points are clipped, if they may choose
_WORST_SHARE = 0.02  # of the codewords, whose mean loss stands for the edge of the worst 1 %
_WORST_OVER_MEAN = 1.12  # their loss, at 1 % BLER
_LARGEST_STEP_DB, _LEAST_SLOPE = 2.0, 0.02
_ERRORS = 30  # for each candidate
_TIE_DB = 0.25  # which so few errors cannot tell

Judge = Callable[[Link, float], float]  # from a first guess, the Eb/N0 that a link needs


class Choice(NamedTuple):
    """A candidate."""

    constellation: str
    demapper: str


def raced(
    settings: SingleCarrierSettings, cost: Callable[[SingleCarrierSettings, Judge], float]
) -> SingleCarrierSettings:
    """The settings with their choices made. A demapper that needs training is stood in for by an analytic one.

    The decoder picks the constellation, since a few blocks in which the phase is lost can outweigh all else in the
    cross entropy. It picks the demapper too if errors are rarer than the cross entropy can tell. That settles ties.
    """
    if not settings.open_choices:
        return settings
    stand_in: dict[str, object] = {}
    if settings.demapper_part.trained:  # it would learn where clipping moves the points, which its stand-in cannot
        stand_in = {"demapper": "pnd-hsnr", "likelihood": "calibrated", "peak_reduction": PeakReduction()}
        if settings.peak_reduction.is_on:  # which leaves little of the difference between their peaks
            stand_in["objective"] = None
    elif settings.papr_limit_db is None:
        stand_in = {"papr_limit_db": _LIKELY_PAPR_DB}

    @cache
    def cost_db(choice: Choice, judge: Judge) -> float:
        return cost(settings.model_copy(update=choice._asdict() | stand_in), judge)

    def best(choices: Sequence[Choice], is_decoded: bool) -> Choice:
        if is_decoded:
            least_db = min(cost_db(one, decoded_ebn0_db) for one in choices)
            choices = [one for one in choices if cost_db(one, decoded_ebn0_db) <= least_db + _TIE_DB]
        return choices[0] if len(choices) == 1 else min(choices, key=lambda one: cost_db(one, rough_ebn0_db))

    chosen = Choice("apsk" if settings.constellation == BEST_STANDARD else settings.constellation, settings.demapper)
    if settings.demapper == BEST_ANALYTIC:
        is_rare = settings.evaluation.target.bler < USUAL_TARGET.rate
        # A code rate that follows from the data rate has made room for residual pilots.
        names = [name for name in ANALYTIC_DEMAPPERS if name != "aod" or not settings.target_gbps]
        names = list(dict.fromkeys(map(settings.family_part.demapper_for, names)))
        chosen = best([chosen._replace(demapper=name) for name in names], is_decoded=is_rare and len(names) > 1)
    if settings.constellation == BEST_STANDARD:
        names = [name for name in STANDARD_CONSTELLATIONS if name != "cross" or has_cross(settings.bits_per_symbol)]
        chosen = best([chosen._replace(constellation=name) for name in names], is_decoded=True)
    return settings.model_copy(update=chosen._asdict())


@torch.no_grad()
def decoded_ebn0_db(link: Link, start_db: float) -> float:
    """From a few block errors. Every link meets the same noise."""
    settings, rng = link.settings, stream(0, "validation", str(link.device))
    if settings.chosen(Code).sorts_bits:
        link.sort_bits(start_db, rng)
    coded, care = CodedLink(link, rng), settings.evaluation
    most = min(round(2 * _ERRORS / care.target.bler), care.max_codewords)
    rough = care.model_copy(update={"errors": min(_ERRORS, care.errors), "max_codewords": most, "at_ebn0_db": None})
    found_db = measure_error_rate(coded, start_db - 0.5, rough, rng)[0].required_db
    return math.inf if found_db is None else found_db


@torch.no_grad()
def rough_ebn0_db(link: Link, start_db: float) -> float:
    """Where the worst codewords' loss is one that the code can bear. It is good only to rank by."""
    settings, rng = link.settings, stream(0, "validation", str(link.device))
    labels = link.random_labels(min(_BLOCKS, _MOST_SYMBOLS // link.frame.symbols), rng)
    disturbance, bits = link.disturbance(len(labels), rng), link.constellation.bits[labels]
    length = min(settings.code_size[1] // settings.bits_per_symbol, labels.numel())

    def excess_loss(ebn0_db: float) -> float:
        noise_variance = link.noise_variance(torch.full((len(labels),), ebn0_db, device=labels.device))
        received = link(labels, noise_variance, rng, disturbance)
        losses = entropies(link.receiver.demap(received), bits).flatten().unfold(0, length, length).mean(1)
        worst = losses.topk(max(round(_WORST_SHARE * len(losses)), 1)).values
        return float(worst.mean()) - _WORST_OVER_MEAN * bearable_loss(settings)

    excess = excess_loss(start_db)
    slope = max(excess - excess_loss(start_db + 1), _LEAST_SLOPE)
    nearer_db = start_db + min(max(excess / slope, -_LARGEST_STEP_DB), _LARGEST_STEP_DB)
    return nearer_db + excess_loss(nearer_db) / slope
