"""Rules of thumb for where a link will work: for training there, and for beginning to measure there."""

import torch

from transceiver.core.units import from_db, shannon_ebn0_db, to_db
from transceiver.measure.backoff import lowest_backoff
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.settings import SingleCarrierSettings

_CODE_GAP = 0.31  # fitted at rate 3/4, where the code reaches 1 % BLER with 0.77 of the loss that an ideal one bears


def bearable_loss(settings: SingleCarrierSettings) -> float:
    """The cross entropy, in bits a symbol, at which the code reaches 1 % BLER."""
    rate = settings.code.rate
    return settings.bits_per_symbol * (1 - rate) * (1 - _CODE_GAP * rate)


def likely_ebn0_db(settings: SingleCarrierSettings, residual_variance: float) -> float:
    """The code copes with noise 2.3 dB short of Shannon's limit, and phase noise and distortion use up part."""
    k, n = settings.code.sizes(settings.bits_per_symbol)
    rate = k / n * settings.bits_per_symbol
    bearable = 1 / (rate * from_db(shannon_ebn0_db(rate) + 2.3))
    return -to_db(max(bearable - 0.8 * residual_variance, bearable / 4) * settings.bits_per_channel_use)


def likely_backoff_db(link: Link, rng: torch.Generator) -> float:
    """The whole number of dB at which the total degradation should be least, if the leakage allows it."""
    totals = {}
    for backoff_db in range(2, 13):
        link.back_off(backoff_db)
        variance = link.residual_variance(-(-16_000 // link.frame.data_symbols), rng)
        totals[backoff_db] = backoff_db + likely_ebn0_db(link.settings, variance) + 100 * variance
    return max(min(totals, key=totals.__getitem__), allowed_backoff_db(link, rng))


@torch.no_grad()
def allowed_backoff_db(link: Link, rng: torch.Generator) -> float:
    """The least that meets the limit on the amplifier's leakage, with room for a measurement's scatter."""
    if (limit_db := link.settings.amplifier.aclr_limit_db) is None:
        return 0
    labels = link.random_labels(-(-100_000 // link.frame.data_symbols), rng)

    def aclr_db(backoff_db: float) -> float:
        link.back_off(backoff_db)
        return float(link.amplified(labels, rng).aclr_db)

    return lowest_backoff(aclr_db, limit_db - 0.15)
