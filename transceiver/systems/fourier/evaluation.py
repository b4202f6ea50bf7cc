"""Measures a waveform of the fourier or the multiple-access system."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal

import torch
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.results import Evaluation, Value
from transceiver.core.units import from_db, to_db
from transceiver.impairments.multipath_umi import Paths, umi_paths
from transceiver.limits.applied import Limits
from transceiver.limits.verdict import verdict
from transceiver.measure.intervals import curve_of, in_batches, with_interval
from transceiver.measure.spectrum import series_leakage
from transceiver.parts import Limit
from transceiver.systems.fourier.link import LONGEST_DELAY, Link
from transceiver.systems.fourier.ofdm_baseline import OfdmBaseline
from transceiver.systems.fourier.settings import FourierSettings, MultipleAccessSettings, ShapingSettings
from transceiver.systems.fourier.transmission import OfdmTransmission, Transmission
from transceiver.waveform.file import Waveform

_CURVE_DB = (0.0, 5.0, 10.0, 15.0, 20.0)
_BATCH = 16
_SHARES = [step / 40 for step in range(1, 40)]

Rates = Callable[[float, int], Tensor]  # [block, user] at this SNR, of so many blocks


def evaluate(waveform: Waveform, settings: ShapingSettings, device: str) -> Evaluation:
    """The limits, and the rate at `snr_db` and against SNR. Block i has test channel i, whatever the waveform."""
    rng, paths = stream(settings.seed, "evaluation", device), channels(settings, "test")
    link = link_of(waveform, settings).to(device)
    sent = _transmissions(link, rng)
    limited = Limits(settings.parts(Limit), len(sent)).measure(sent)
    ccdf = max((one.power for one in sent), key=lambda power: power.level_db(settings.papr_probability)).ccdf()

    def rates(snr_db: float, blocks: int) -> Tensor:
        def batch(part: slice) -> Tensor:
            noise_variance = torch.full((part.stop - part.start,), from_db(-snr_db), device=device)
            return link.rates(noise_variance, paths.of(part, rng.device) if paths else None, rng)

        return in_batches(batch, blocks, _BATCH)

    blocks = settings.evaluation.blocks
    shared = _taking_turns(rates, settings) if isinstance(settings, MultipleAccessSettings) else rates
    at = cache(lambda snr_db: shared(snr_db, blocks if paths or snr_db == settings.snr_db else max(blocks // 8, 16)))
    found = at(settings.snr_db)
    scalars = with_interval("rate", found.sum(1))
    if isinstance(settings, MultipleAccessSettings):
        scalars |= _of_two_users(found, settings.weight)
    curve = curve_of({snr_db: at(snr_db).sum(1) for snr_db in (*_CURVE_DB, settings.snr_db)})
    return Evaluation(scalars | verdict(**limited), {"rate": curve, "papr_ccdf": ccdf})


def link_of(waveform: Waveform, settings: ShapingSettings) -> Link | OfdmBaseline:
    """The one that a waveform describes."""
    if settings.scheme == "ofdm" and (paths := channels(settings, "training")):
        return OfdmBaseline(settings, torch.from_numpy(waveform.arrays()["constellation"]), paths)
    return Link.of(waveform, settings)


def channels(settings: ShapingSettings, purpose: Literal["training", "test"]) -> Paths | None:
    """None on AWGN."""
    if not isinstance(settings, FourierSettings) or settings.channel == "awgn":
        return None
    return umi_paths(settings.channel, purpose, settings.carrier_ghz, settings.bandwidth_mhz * 1e6, LONGEST_DELAY)


def _transmissions(link: Link | OfdmBaseline, rng: torch.Generator) -> Sequence[Transmission | OfdmTransmission]:
    """Each user's."""
    if isinstance(link, OfdmBaseline):
        return [OfdmTransmission(link, rng)]
    leakage = series_leakage(len(link.rx_filter.start), link.settings.filter_span).to(rng.device)
    return [Transmission(link, user, leakage, rng) for user in range(len(link.tx_filters))]


def _taking_turns(rates: Rates, settings: MultipleAccessSettings) -> Rates:
    """Under `orthogonal`, a user with a share of the time sends that much harder. The shares are the fairest."""
    if settings.scheme != "orthogonal":
        return rates

    def alone(share: float, snr_db: float, blocks: int) -> Tensor:
        return share * rates(snr_db - to_db(share), blocks)

    def fairness(share: float) -> float:
        return settings.weight * logs[share] + (1 - settings.weight) * logs[round(1 - share, 3)]

    logs = {share: float(alone(share, settings.snr_db, 64).mean().clamp(min=1e-6).log()) for share in _SHARES}
    best = max(_SHARES, key=fairness)
    return lambda snr_db, blocks: torch.cat([alone(share, snr_db, blocks) for share in (best, 1 - best)], 1)


def _of_two_users(rates: Tensor, weight: float) -> dict[str, Value]:
    """Each one's rate, and their weighted geometric mean, whose logarithm is what training raises."""
    means, weights = rates.mean(0).clamp(min=1e-6), torch.tensor([weight, 1 - weight])
    linearised = means.pow(weights).prod() * (rates / means) @ weights
    return (
        with_interval("rate_1", rates[:, 0])
        | with_interval("rate_2", rates[:, 1])
        | with_interval("fair_rate", linearised)
    )
