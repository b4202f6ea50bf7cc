"""Measures a waveform of the fourier or the multiple-access system."""

from collections.abc import Callable
from functools import cache, partial
from typing import Literal

import torch
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation, Value
from transceiver.core.units import from_db, to_db
from transceiver.impairments.multipath_umi import Paths, umi_paths
from transceiver.limits.verdict import Limited, verdict
from transceiver.measure.envelope import envelope_variance
from transceiver.measure.intervals import curve_of, in_batches, with_interval
from transceiver.measure.papr import PowerDistribution
from transceiver.measure.spectrum import aclr_db, series_leakage
from transceiver.systems.fourier.link import LONGEST_DELAY, Link
from transceiver.systems.fourier.ofdm_baseline import OfdmBaseline
from transceiver.systems.fourier.settings import FourierSettings, MultipleAccessSettings, ShapingSettings
from transceiver.waveform.file import Waveform

_CURVE_DB = (0.0, 5.0, 10.0, 15.0, 20.0)
_BATCH = 16
_SHARES = [step / 40 for step in range(1, 40)]

Rates = Callable[[float, int], Tensor]  # [block, user] at this SNR, of so many blocks


def evaluate(waveform: Waveform, settings: ShapingSettings, device: str) -> Evaluation:
    """The limits, and the rate at `snr_db` and against SNR. Block i has test channel i, whatever the waveform."""
    rng, paths = stream(settings.seed, "evaluation", device), channels(settings, "test")
    link = link_of(waveform, settings).to(device)
    limited, ccdf = transmitted(link, rng)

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


@torch.no_grad()
def transmitted(link: Link | OfdmBaseline, rng: torch.Generator) -> tuple[dict[str, Limited], Curve]:
    """What has limits, by column, and the CCDF of the power. Of two users, the worse."""
    settings = link.settings
    if isinstance(link, OfdmBaseline):
        power = PowerDistribution(partial(link.signal, rng), settings.evaluation.power_samples)
        leakage_db, variance = link.aclr_db, link.envelope_variance
    else:
        power = max(power_distributions(link, rng), key=lambda one: one.level_db(settings.papr_probability))
        leakage = series_leakage(len(link.rx_filter.start), settings.filter_span).to(rng.device)
        users = [filter_limits(link, user, leakage) for user in range(len(link.tx_filters))]
        leakage_db, variance = (float(max(values)) for values in zip(*users, strict=True))
    limited = {
        "aclr_db": Limited("ACLR", leakage_db, settings.aclr_limit_db),
        "papr_db": Limited("PAPR", power.level_db(settings.papr_probability), settings.papr_limit_db),
        "envelope_variance": Limited("the envelope's variance", variance, settings.envelope_variance_limit),
    }
    return limited, power.ccdf()


def filter_limits(link: Link, user: int, leakage: Tensor) -> tuple[Tensor, Tensor]:
    """A user's ACLR in dB and the variance of their power envelope, both in closed form."""
    points, tx_filter = link.constellations[user].points, link.tx_filters[user]
    variance = envelope_variance(points, tx_filter.taps, link.settings.samples_per_symbol)
    return aclr_db(tx_filter.coefficients, leakage), variance


def power_distributions(link: Link, rng: torch.Generator) -> list[PowerDistribution]:
    """Each user's, from fresh samples."""
    return [
        PowerDistribution(partial(link.steady_signal, user, 100_000, rng), link.settings.evaluation.power_samples)
        for user in range(len(link.tx_filters))
    ]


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
