"""The Eb/N0 at which a link reaches its target, by counting where that is quick, and else by an estimate."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import astuple, replace

import torch

from transceiver.core.randomness import keyed
from transceiver.core.results import Curve
from transceiver.link.coded_link import CodedLink
from transceiver.link.draws import LinkDraws
from transceiver.link.groups import EvaluationSettings
from transceiver.measure.bler import BlerResult
from transceiver.measure.rare.ladder import Ladder
from transceiver.measure.target import Target
from transceiver.parts import Code

_START_SHARE = 0.04  # of the draws fail where an estimate begins
_START_ERRORS, _HIGHEST_START = 20, 0.3
_CODEWORDS_AN_ERROR = 1.5  # that a count takes, over those that would hold it at the target


def measure_error_rate(
    coded: CodedLink,
    start_db: float,
    care: EvaluationSettings,
    rng: torch.Generator,
    tell: Callable[[float], None] = lambda _: None,
) -> tuple[BlerResult, BlerResult]:
    """The result, and that of the first count on `coded`, which is the same unless it is an estimate."""
    if not (care.is_estimated and coded.link.settings.chosen(Code).soft):  # or its floor could not be looked for
        return (counted := _counted(coded, start_db, care, tell)), counted
    tell(0)
    seed = int(torch.randint(2**62, (), generator=rng, device=rng.device))
    link = coded.link if coded.link.device.type == "cpu" else deepcopy(coded.link).cpu()
    draws, target = LinkDraws(link, keyed(str(seed), "cpu")), care.target
    apart = max(draws.codewords / draws.together / link.settings.code.spread, 1)  # that fail each by itself
    start = Target(min(max(_START_SHARE / apart, 5 * target.bler), _HIGHEST_START))
    most = min(round(10 * _START_ERRORS / start.rate), care.max_codewords)
    head = coded.count(start_db, _START_ERRORS, most, start, care.at_ebn0_db)
    if head.required_db is None or head.ber is None:
        return replace(head, target=target), head
    if target.of_bits and head.ber < 3 * target.rate:  # so few bits are wrong that it can be counted after all
        return _counted(coded, head.required_db - 1, care, tell), head
    ladder = Ladder(draws, target, care.errors, max(care.max_codewords - head.codewords, most), seed, tell)
    tail = ladder.measure(head.required_db, care.at_ebn0_db)
    curves = _joined(head.curve, tail.curve), _joined(head.ber_curve, tail.ber_curve)
    return replace(tail, curve=curves[0], ber_curve=curves[1], codewords=head.codewords + tail.codewords), head


def _counted(coded: CodedLink, start_db: float, care: EvaluationSettings, tell: Callable[[float], None]) -> BlerResult:
    expected = min(_CODEWORDS_AN_ERROR * care.errors / care.target.bler, care.max_codewords)
    return coded.count(
        start_db, care.errors, care.max_codewords, care.target, care.at_ebn0_db, tell=lambda sent: tell(sent / expected)
    )


def _joined(head: Curve, tail: Curve) -> Curve:
    """The counted points ahead of the estimated ones."""
    count = sum(db < tail.x_db[0] for db in head.x_db)
    return Curve(*(first[:count] + second for first, second in zip(astuple(head), astuple(tail), strict=True)))
