"""Rules of thumb for where a link will work: for training there, and for beginning to measure there."""

import math

import torch

from transceiver.codes.ldpc.part import TabledLdpc
from transceiver.core.units import from_db, shannon_ebn0_db, to_db
from transceiver.limits.mask import SpectrumMask
from transceiver.link.emission import mask_margin_db
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.measure.backoff import first_backoff, lowest_backoff
from transceiver.measure.target import USUAL_TARGET
from transceiver.parts import Code
from transceiver.transmitter.predistortion.tuning import TunedPredistorter

_CODE_GAP = 0.31  # fitted at rate 3/4, where the code reaches 1 % BLER with 0.77 of the loss that an ideal one bears
_DECADE_DB, _DECADE_LOSS = 0.3, 0.9  # a tenth of the BLER needs so much more Eb/N0, and this share of the loss
_FIT_SAMPLES, _FIRST_FIT_DB = 2**15, 6.0


def bearable_loss(settings: SingleCarrierSettings) -> float:
    """The cross entropy, in bits a symbol, at which the code reaches its target BLER."""
    code, rate = settings.chosen(Code), settings.code.rate
    if isinstance(code, TabledLdpc):  # DVB-S2 lists some short codes under a higher rate than they have
        k, n = code.sizes(settings.code.asked(settings.bits_per_symbol))
        rate = k / n
    return settings.bits_per_symbol * (1 - rate) * (1 - _CODE_GAP * rate) * math.pow(_DECADE_LOSS, _decades(settings))


def likely_ebn0_db(settings: SingleCarrierSettings, residual_variance: float) -> float:
    """The code copes with noise 2.3 dB short of Shannon's limit, and phase noise and distortion use up part."""
    k, n = settings.code_size
    rate = k / n * settings.bits_per_symbol
    bearable = 1 / (rate * from_db(shannon_ebn0_db(rate) + 2.3 + _DECADE_DB * _decades(settings)))
    return -to_db(max(bearable - 0.8 * residual_variance, bearable / 4) * settings.bits_per_channel_use)


def shortness(settings: SingleCarrierSettings) -> float:
    """The width of its code's waterfall, over that of a code of 4096 bits."""
    return math.sqrt(4096 / settings.code_size[1])


def _decades(settings: SingleCarrierSettings) -> float:
    """By which the target lies below 1 %. A weaker code counts like a lower target."""
    decades = math.log10(USUAL_TARGET.rate / settings.evaluation.target.bler)
    if settings.target_gbps:  # the code is the designer's, and a longer one falls more steeply
        decades *= min(shortness(settings), 1)
    return decades + settings.chosen(Code).weaker_db / _DECADE_DB


@torch.no_grad()
def likely_backoff_db(link: Link, rng: torch.Generator) -> float:
    """The whole number of dB at which the total degradation should be least, if the leakage allows it.

    Fading is left out, as a few channels differ by more than the back-offs do.
    """
    totals = {}
    for backoff_db in range(2, 13):
        link.back_off(backoff_db)
        variance = link.residual_variance(-(-16_000 // link.frame.data_symbols), rng, may_fade=False)
        totals[backoff_db] = backoff_db + likely_ebn0_db(link.settings, variance) + 100 * variance
    return max(min(totals, key=totals.__getitem__), allowed_backoff_db(link, rng, care=0.03))


@torch.no_grad()
def allowed_backoff_db(link: Link, rng: torch.Generator, care: float = 0.5) -> float:
    """The least that meets the mask and the limit on the amplifier's leakage, with room for a measurement's scatter."""
    lowest_db = 0.0
    if (limit_db := link.settings.amplifier.aclr_limit_db) is not None:
        labels = link.random_labels(-(-100_000 // link.frame.data_symbols), rng)

        def aclr_db(backoff_db: float) -> float:
            link.back_off(backoff_db)
            assert link.amplifier
            return float(link.amplifier.amplify(link.upconverted(labels, rng)).aclr_db)

        lowest_db = lowest_backoff(aclr_db, limit_db - 0.15)
    if link.settings.spectrum_mask == "none":
        return lowest_db
    state = rng.get_state()

    def excess_db(backoff_db: float) -> float:
        link.back_off(backoff_db)
        rng.set_state(state)  # the same samples each time, so that the margin is smooth
        return SpectrumMask.room - float(mask_margin_db(link, rng, care))

    return first_backoff(excess_db, lowest_db)


def settle_backoff_db(link: Link, rng: torch.Generator) -> float:
    """Sets the amplifier where training is to start. That and a predistorter depend on each other."""
    given_db = link.settings.amplifier.backoff_db
    is_fitted = isinstance(link.transmitter.predistorter, TunedPredistorter)
    if is_fitted and given_db is None:
        link.back_off(_FIRST_FIT_DB)
        _fit_predistorter(link, rng)
    link.back_off(backoff_db := likely_backoff_db(link, rng) if given_db is None else given_db)
    if is_fitted:
        _fit_predistorter(link, rng)
        link.back_off(backoff_db)
    return backoff_db


def _fit_predistorter(link: Link, rng: torch.Generator) -> None:
    """For the amplifier's present back-off."""
    predistorter, amplifier = link.transmitter.predistorter, link.amplifier
    assert isinstance(predistorter, TunedPredistorter)
    assert amplifier
    with torch.no_grad():
        signal = link.steady_signal(_FIT_SAMPLES, rng)
    state = rng.get_state()

    def amplify(predistorted: torch.Tensor) -> torch.Tensor:
        rng.set_state(state)  # a random ripple must stay the same while it is fitted
        return link.chain.impair(predistorted, ("tx", "amplifier"), rng)

    predistorter.fit(signal, amplifier.backoff_db.detach(), amplify)
