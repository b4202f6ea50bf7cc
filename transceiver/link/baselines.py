"""What a single-carrier design is compared with. Loads no PyTorch."""

import contextlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from transceiver.core.errors import UnmetError
from transceiver.core.results import Value
from transceiver.link.objective import objective_of
from transceiver.link.settings import (
    ANALYTIC_DEMAPPERS,
    BEST_ANALYTIC,
    USUAL_STEPS,
    SingleCarrierSettings,
)
from transceiver.parts import Limit
from transceiver.transmitter.settings import BEST_STANDARD

_UNTRAINED = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None}
_LIMITS = ("papr_limit_db", "aclr_limit_db", "min_peak_se", "latency_limit_us", "multiplications_limit")
_KEPT = ("constellation", "demapper", *_LIMITS)  # by a counterpart
_PAPER_MIDDLE_GHZ = 170  # the paper has one baseline at 120 GHz, and another at 220


def usual(design: SingleCarrierSettings, shared: Mapping[str, object]) -> list[SingleCarrierSettings]:
    """What an engineer would build within the design's limits, with each demapper of its kind; and the paper's."""
    clippings = [_clipping(design)]
    if clippings[0] and (design.multiplications_limit or design.latency_limit_us):  # clipping may cost too much
        clippings.append({})
    chosen = [
        {"constellation": BEST_STANDARD, **clipping, **shape, **_other_limits(design), **one}
        for clipping in clippings
        for index, shape in enumerate(design.family_part.standard_shapes(design, bool(clipping)))
        for one in _demappers(design)[: 1 if index else None]
    ]
    found = []
    for own in chosen if design.target_gbps else [*chosen, _papers(shared)]:
        values = {**_UNTRAINED, **shared, **own}
        with contextlib.suppress(UnmetError):  # its pilots may leave too little room for the data
            found.append(_parsed(type(design), tuple(values), tuple(values.values())))
    return found


def counterpart(design: SingleCarrierSettings, shared: Mapping[str, object]) -> SingleCarrierSettings:
    """The standard waveform that has all of a design's choices and limits."""
    clipping = _clipping(design) if design.peak_reduction.is_on else {}
    keys = [key for key in design.described() if key in _KEPT or (key.startswith("nnd.") and design.demapper == "nnd")]
    shape, *_ = design.family_part.standard_shapes(design, bool(clipping))
    own = {key: design.value(key) for key in keys} | clipping | shape | _other_limits(design)
    return type(design).stored({**_UNTRAINED, **shared, **own})


def users(design: SingleCarrierSettings, values: Mapping[str, object]) -> list[SingleCarrierSettings]:
    """A user's own waveform, under each analytic demapper."""
    found = [type(design).parse({**_UNTRAINED, **values, "demapper": demapper}) for demapper in ANALYTIC_DEMAPPERS]
    return [one for one in found if one.demapper_part.name == one.demapper]  # a family may have fewer


def is_papers(baseline: Mapping[str, Value]) -> bool:
    """Whether it is the one that the paper compares with."""
    plain = {"tx_taps": "rrc", "peak_reduction.method": "none"}
    return all(baseline[key] == value for key, value in (plain | _papers(baseline)).items())


def _demappers(design: SingleCarrierSettings) -> list[dict[str, object]]:
    """A network is not always the better, least of all where errors are rare."""
    analytic: dict[str, object] = {"demapper": BEST_ANALYTIC}
    if not (design.demapper_part.trained or design.target_gbps):  # a specification leaves that free
        return [analytic]
    steps = design.training.steps  # it trains as long as its design, but no longer than usual
    sizes = {f"nnd.{key}": value for key, value in design.nnd.flat().items() if design.demapper == "nnd"}
    return [{"demapper": "nnd", "training.steps": steps if steps and steps < USUAL_STEPS else None, **sizes}, analytic]


def _clipping(design: SingleCarrierSettings) -> dict[str, object]:
    """To the PAPR limit, and as far as pays where peaks cost power."""
    objective, reduction = objective_of(design.changed()), design.peak_reduction
    if objective == "required_ebn0_db" and design.papr_limit_db is None:
        return {}
    own: dict[str, object] = {"peak_reduction.method": "clip", "papr_limit_db": design.papr_limit_db}
    if reduction.is_on:
        own |= {"peak_reduction.passes": reduction.passes, "peak_reduction.span": reduction.span}
    return own | ({"objective": objective} if objective == "peak_ebn0_db" else {})


def _other_limits(design: SingleCarrierSettings) -> dict[str, object]:
    """Those of plug-ins."""
    limits = [limit for limit in design.parts(Limit) if limit.grouped] if design.plugins else []
    return {key: design.value(key) for limit in limits for key in limit.setting_keys()}


def _papers(settings: Mapping[str, Any]) -> dict[str, object]:
    if float(settings["carrier_ghz"] or 0) < _PAPER_MIDDLE_GHZ:
        return {"constellation": "apsk", "demapper": "pnd-lpn"}
    return {"constellation": "qam", "demapper": "pnd-hsnr"}


@lru_cache(4096)
def _parsed(
    kind: type[SingleCarrierSettings], keys: tuple[str, ...], values: tuple[object, ...]
) -> SingleCarrierSettings:
    """Most designs of a grid have the same baselines."""
    return kind.parse(dict(zip(keys, values, strict=True)))
