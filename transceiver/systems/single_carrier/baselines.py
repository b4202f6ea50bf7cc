"""What a single-carrier design is compared with. Loads no PyTorch."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from transceiver.core.results import Value
from transceiver.systems.single_carrier.settings import (
    ANALYTIC_DEMAPPERS,
    BEST_ANALYTIC,
    USUAL_STEPS,
    SingleCarrierSettings,
)
from transceiver.transmitter.settings import BEST_STANDARD

_UNTRAINED = {"learn": "none", "papr_limit_db": None, "aclr_limit_db": None}
_PAPER_MIDDLE_GHZ = 170  # the paper has one baseline at 120 GHz, and another at 220


def usual(design: SingleCarrierSettings, shared: Mapping[str, object]) -> list[SingleCarrierSettings]:
    """What an engineer would build under the design's PAPR limit and with its kind of demapper; and the paper's."""
    fair: dict[str, object] = {"constellation": BEST_STANDARD, "demapper": BEST_ANALYTIC}
    if design.demapper_part.trained:
        steps = design.training.steps  # it trains as long as its design, but no longer than usual
        fair |= {"demapper": "nnd", "training.steps": steps if steps and steps < USUAL_STEPS else None}
        fair |= {f"nnd.{key}": value for key, value in design.nnd.flat().items() if design.demapper == "nnd"}
    if design.papr_limit_db is not None or design.peak_reduction.is_on or design.objective == "peak_ebn0_db":
        fair |= {"peak_reduction.method": "clip", "papr_limit_db": design.papr_limit_db}
    if design.peak_reduction.is_on:
        fair |= {"peak_reduction.passes": design.peak_reduction.passes}
        fair |= {"peak_reduction.span": design.peak_reduction.span}
    merged = ({**_UNTRAINED, **shared, **own} for own in (fair, _papers(shared)))
    return [_parsed(type(design), tuple(values), tuple(values.values())) for values in merged]


def users(design: SingleCarrierSettings, values: Mapping[str, object]) -> list[SingleCarrierSettings]:
    """A user's own waveform, under each analytic demapper."""
    return [type(design).parse({**_UNTRAINED, **values, "demapper": demapper}) for demapper in ANALYTIC_DEMAPPERS]


def is_papers(baseline: Mapping[str, Value]) -> bool:
    """Whether it is the one that the paper compares with."""
    plain = {"tx_taps": "rrc", "peak_reduction.method": "none"}
    return all(baseline[key] == value for key, value in (plain | _papers(baseline)).items())


def _papers(settings: Mapping[str, Any]) -> dict[str, str]:
    if float(settings["carrier_ghz"] or 0) < _PAPER_MIDDLE_GHZ:
        return {"constellation": "apsk", "demapper": "pnd-lpn"}
    return {"constellation": "qam", "demapper": "pnd-hsnr"}


@lru_cache(4096)
def _parsed(
    kind: type[SingleCarrierSettings], keys: tuple[str, ...], values: tuple[object, ...]
) -> SingleCarrierSettings:
    """Most designs of a grid have the same baselines."""
    return kind.parse(dict(zip(keys, values, strict=True)))
