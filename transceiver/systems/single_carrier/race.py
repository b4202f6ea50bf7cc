"""Choosing the best standard constellation and analytic demapper, from a short run of each on the same noise."""

import itertools
from collections.abc import Callable

import torch

from transceiver.core.randomness import stream
from transceiver.receiver.demappers.soft import entropies
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.operating_point import bearable_loss
from transceiver.systems.single_carrier.settings import ANALYTIC_DEMAPPERS, BEST_ANALYTIC, SingleCarrierSettings
from transceiver.transmitter.peak_reduction import PeakReduction
from transceiver.transmitter.settings import BEST_STANDARD
from transceiver.transmitter.standard_constellations import STANDARD_CONSTELLATIONS

_BLOCKS, _MOST_SYMBOLS = 128, 2**19  # fewer would miss the rare blocks in which a tracker loses the phase
_LIKELY_PAPR_DB = 4.5  # to which standard points are clipped, if they may choose
_WORST_SHARE = 0.02  # of the codewords, whose mean loss stands for the edge of the worst 1 %
_WORST_OVER_MEAN = 1.12  # their loss, at 1 % BLER
_LARGEST_STEP_DB, _LEAST_SLOPE = 2.0, 0.02


def raced(settings: SingleCarrierSettings, cost: Callable[[SingleCarrierSettings], float]) -> SingleCarrierSettings:
    """The settings with their choices made. A demapper that needs training is stood in for by an analytic one."""
    if not settings.open_choices:
        return settings
    choices = {
        "constellation": STANDARD_CONSTELLATIONS
        if settings.constellation == BEST_STANDARD
        else [settings.constellation],
        "demapper": ANALYTIC_DEMAPPERS if settings.demapper == BEST_ANALYTIC else [settings.demapper],
    }
    candidates = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    stand_in: dict[str, object] = {}
    if settings.demapper_part.trained:  # it would learn where clipping moves the points, which its stand-in cannot
        stand_in = {"demapper": "pnd-hsnr", "peak_reduction": PeakReduction()}
    elif settings.papr_limit_db is None:
        stand_in = {"papr_limit_db": _LIKELY_PAPR_DB}
    best = min(candidates, key=lambda choice: cost(settings.model_copy(update=choice | stand_in)))
    return settings.model_copy(update=best)


@torch.no_grad()
def rough_ebn0_db(link: Link, start_db: float) -> float:
    """Where the worst codewords' loss is one that the code can bear. It is good only to rank by."""
    settings, rng = link.settings, stream(0, "validation", str(link.leakage.device))
    labels = link.random_labels(min(_BLOCKS, _MOST_SYMBOLS // link.frame.symbols), rng)
    disturbance, bits = link.disturbance(len(labels), rng), link.constellation.bits[labels]
    length = min(settings.code.sizes(settings.bits_per_symbol)[1] // settings.bits_per_symbol, labels.numel())

    def excess_loss(ebn0_db: float) -> float:
        noise_variance = link.noise_variance(torch.full((len(labels),), ebn0_db, device=labels.device))
        received = link.carry(labels, noise_variance, disturbance, rng)
        losses = (
            entropies(link.demapper(received, link.constellation), bits).flatten().unfold(0, length, length).mean(1)
        )
        worst = losses.topk(max(round(_WORST_SHARE * len(losses)), 1)).values
        return float(worst.mean()) - _WORST_OVER_MEAN * bearable_loss(settings)

    excess = excess_loss(start_db)
    slope = max(excess - excess_loss(start_db + 1), _LEAST_SLOPE)
    nearer_db = start_db + min(max(excess / slope, -_LARGEST_STEP_DB), _LARGEST_STEP_DB)
    return nearer_db + excess_loss(nearer_db) / slope
