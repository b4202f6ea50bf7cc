"""Measures a waveform of the fourier or the multiple-access system."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import torch
from torch import Tensor

from transceiver.core.devices import at_once
from transceiver.core.randomness import stream
from transceiver.core.results import Evaluation, Value
from transceiver.core.units import from_db, to_db
from transceiver.impairments.multipath_umi import Paths
from transceiver.limits.applied import Limits
from transceiver.limits.verdict import verdict
from transceiver.measure.envelope import dispersion_ccdf
from transceiver.measure.intervals import curve_of, in_batches, with_interval
from transceiver.measure.spectrum import series_leakage
from transceiver.parts import Limit
from transceiver.systems.fourier.coded import ber_curve
from transceiver.systems.fourier.link import Link, channels
from transceiver.systems.fourier.ofdm_baseline import OfdmBaseline
from transceiver.systems.fourier.settings import MultipleAccessSettings, ShapingSettings
from transceiver.systems.fourier.transmission import ClippedTransmission, OfdmTransmission, Transmission
from transceiver.waveform.file import Waveform

_CURVE_DB = (0.0, 5.0, 10.0, 15.0, 20.0)
_BATCH = 16
_SHARE_STEPS, _SHARE_BLOCKS = 100, 32  # into which the time is divided, and on which each division is tried
_DISPERSION_SAMPLES = 1_000_000

Rates = Callable[[float, int], Tensor]  # [block, user] at this SNR, of so many blocks


def evaluate(waveform: Waveform, settings: ShapingSettings, device: str) -> Evaluation:
    """The limits, the rate at `snr_db` and against SNR, and the BER. Block i has test channel i, for any waveform."""
    rng, paths = stream(settings.seed, "evaluation", device), channels(settings, "test")
    link = link_of(waveform, settings).to(device)
    sent = _transmissions(link, rng)
    limited = Limits(settings.parts(Limit), len(sent)).measure(sent)
    peakiest = max(sent, key=lambda one: one.power.level_db(settings.papr_probability))

    def noise_and_paths(snr_db: float, part: slice) -> tuple[Tensor, Paths | None]:
        noise_variance = torch.full((part.stop - part.start,), from_db(-snr_db), device=device)
        return noise_variance, paths.of(part, rng.device) if paths else None

    def rates(snr_db: float, blocks: int, rng: torch.Generator = rng) -> Tensor:
        return in_batches(lambda part: link.rates(*noise_and_paths(snr_db, part), rng), blocks, at_once(_BATCH, device))

    blocks, few = settings.evaluation.blocks, max(settings.evaluation.blocks // 8, 16)
    shares = _fairest_shares(lambda snr_db, n: rates(snr_db, n, stream(0, "validation", device)), settings)

    @cache
    def at(snr_db: float) -> Tensor:
        count = blocks if paths or snr_db == settings.snr_db else few
        return torch.cat([share * rates(snr_db - to_db(share), count) for share in shares], 1)

    found, snrs_db = at(settings.snr_db), (*_CURVE_DB, settings.snr_db)
    scalars = with_interval("rate", found.sum(1))
    if isinstance(settings, MultipleAccessSettings):
        scalars |= _of_two_users(found, settings.weight)
    curves = {"rate": curve_of({snr_db: at(snr_db).sum(1) for snr_db in snrs_db}), "papr_ccdf": peakiest.power.ccdf()}
    curves["dispersion_ccdf"] = dispersion_ccdf(peakiest.signal(_DISPERSION_SAMPLES), settings.samples_per_symbol)

    def carried(user: int, snr_db: float) -> tuple[Tensor, Tensor]:
        def batch(part: slice) -> Tensor:
            return torch.stack(link.carry(*noise_and_paths(snr_db, part), rng)[user], 1)

        bits, llrs = in_batches(batch, max(few // 2, 16), at_once(_BATCH, device)).unbind(1)
        return bits, llrs

    # Users who take turns have the same link, and so one curve.
    for user, name in enumerate(("ber", "ber_2")[: len(sent)]):
        alone = curve_of({snr_db - to_db(shares[0]): at(snr_db)[:, user] / shares[0] for snr_db in snrs_db})
        curves[name] = ber_curve(partial(carried, user), alone, link.data_share, rng)
    return Evaluation(scalars | verdict(**limited), curves)


def link_of(waveform: Waveform, settings: ShapingSettings) -> Link | OfdmBaseline:
    """The one that a waveform describes."""
    if settings.scheme == "ofdm" and (paths := channels(settings, "training")):
        return OfdmBaseline(settings, torch.from_numpy(waveform.arrays()["constellation"]), paths)
    return Link.of(waveform, settings)


def _transmissions(link: Link | OfdmBaseline, rng: torch.Generator) -> Sequence[Transmission | OfdmTransmission]:
    """Each user's."""
    if isinstance(link, OfdmBaseline):
        return [OfdmTransmission(link, rng)]
    leakage = series_leakage(len(link.rx_filter.start), link.settings.filter_span).to(rng.device)
    kind = ClippedTransmission if link.clippers else Transmission
    return [kind(link, user, leakage, rng) for user in range(len(link.tx_filters))]


def _fairest_shares(rates: Rates, settings: ShapingSettings) -> tuple[float, ...]:
    """Of the time, if the users take turns. A user with a share of it sends that much harder.

    `rates` must meet the same noise on each call, so that the fairness is smooth and can be climbed.
    """
    if len(weights := settings.turns) == 1:
        return weights

    def shares(steps: int) -> tuple[float, float]:
        return steps / _SHARE_STEPS, 1 - steps / _SHARE_STEPS

    @cache
    def fairness(steps: int) -> float:
        means = [share * rates(settings.snr_db - to_db(share), _SHARE_BLOCKS).mean() for share in shares(steps)]
        return sum(weight * float(mean.clamp(min=1e-6).log()) for weight, mean in zip(weights, means, strict=True))

    best, before = round(weights[0] * _SHARE_STEPS), None
    while best != before:
        best, before = max(best, max(best - 1, 1), min(best + 1, _SHARE_STEPS - 1), key=fairness), best
    return shares(best)


def _of_two_users(rates: Tensor, weight: float) -> dict[str, Value]:
    """Each one's rate, and their weighted geometric mean, whose logarithm is what training raises."""
    means, weights = rates.mean(0).clamp(min=1e-6), torch.tensor([weight, 1 - weight])
    linearised = means.pow(weights).prod() * (rates / means) @ weights
    return (
        with_interval("rate_1", rates[:, 0])
        | with_interval("rate_2", rates[:, 1])
        | with_interval("fair_rate", linearised)
    )
