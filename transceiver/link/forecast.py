"""About what a design's objective will be, from a short training. It is good only to rank designs by."""

import math

import torch

from transceiver.core.randomness import stream
from transceiver.limits.applied import Limits
from transceiver.limits.costs import Latency, Multiplications
from transceiver.limits.verdict import Limited, verdict
from transceiver.link import costs
from transceiver.link.coded_link import CodedLink
from transceiver.link.ideal_code import bit_metric_rate, ideal_code_ebn0_db
from transceiver.link.link import Link
from transceiver.link.operating_point import allowed_backoff_db, shortness
from transceiver.link.probe import probe
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.specification import rounded_down, surplus_db
from transceiver.link.training import SingleCarrierModel
from transceiver.link.transmission import Transmission
from transceiver.measure.target import Target
from transceiver.parts import Limit
from transceiver.parts.space import Forecast

_SYMBOLS, _ERRORS, _HIGHEST_BLER = 3e6, 20, 0.15  # it decodes at the lowest BLER that so many symbols can show
_FARTHEST_DB, _FARTHEST_FADED_DB = 5, 30  # above an ideal code's Eb/N0, where it gives up
_QUIET_EBN0_DB, _QUIET_SYMBOLS = 40, 2**15
# For a code of 4096 bits. Those of a longer one shrink with the root of its length.
_GAP_DB, _DECADE_DB, _BURSTS_DECADE_DB = 0.75, 0.22, 0.08
_LEAST_GAP_DB, _SLIPS_DECADE_DB = 0.35, 0.3
_DOUBLING_DB = 0.02  # what twice the multiplications must gain
_BROKEN_DB, _COST_ROOM = 3.0, 1.03  # for a limit that longer training cannot mend; the count of peaks still changes


@torch.no_grad()
def forecast(model: SingleCarrierModel, decodes: bool) -> Forecast:
    """From the bit-metric rate, or if it `decodes` from a few errors at a mild target."""
    settings, rng = model.settings, stream(0, "validation", model.device)
    link, more_db = Link.of(model.waveform(), settings).to(model.device), surplus_db(settings)
    if model.link.amplifier:
        backoff_db = float(model.link.amplifier.backoff_db)
        if settings.amplifier.backoff_db is None:
            backoff_db = max(backoff_db, allowed_backoff_db(link, rng, care=0.1))
        link.back_off(backoff_db)
        more_db += backoff_db
    sent = Transmission(link, rng, lambda: link.random_labels(-(-50_000 // link.frame.data_symbols), rng))
    if settings.objective == "peak_ebn0_db":
        more_db += float(sent.estimate_papr_db(sent.papr_probability))

    if (ideal_db := ideal_code_ebn0_db(link)) is None:
        bits = bit_metric_rate(probe(link, _QUIET_EBN0_DB, _QUIET_SYMBOLS, "ideal code").llrs)
        most = rounded_down(max(settings.net_of_overhead(bits) * settings.symbol_rate_ghz, 1e-9))
        reason = f"even an ideal code would carry only {most:g} Gb/s, at any power"
        return Forecast(None, {"most_gbps": most, "reason": reason})
    effort = costs.of_peak_reduction(link) | {"decodings_per_codeword": 1.0}
    ebn0_db, bler = ideal_db + _LEAST_GAP_DB + _GAP_DB * shortness(settings), 0.01
    if decodes:
        coded, care = CodedLink(link, rng), settings.evaluation
        most = min(round(_SYMBOLS * settings.bits_per_symbol / coded.code.n), care.max_codewords)
        errors = min(_ERRORS, care.errors)
        bler = max(min(errors / most, _HIGHEST_BLER), care.target.bler)
        end_db = ideal_db + (_FARTHEST_FADED_DB if settings.channel.fades else _FARTHEST_DB)
        found = coded.count(ideal_db + 0.5, errors, most, Target(bler), end_db=end_db)
        if found.required_db is None:
            return Forecast(None, {"reason": f"after a short training, its BLER stays above {bler:.2g}"})
        ebn0_db, effort["decodings_per_codeword"] = found.required_db, coded.decodings_per_codeword(found.required_db)
    ebn0_db += math.log10(bler / settings.evaluation.target.bler) * _decade_db(settings)

    count = costs.for_each_bit(link, effort)
    trained = [limit for limit in settings.parts(Limit) if not isinstance(limit, Latency | Multiplications)]
    price_db = Limits(trained).penalty([sent]) + _DOUBLING_DB * math.log2(count / 1000)
    limited = {
        Latency.column: Limited(Latency.title, sent.latency_us(), settings.latency_limit_us),
        Multiplications.column: Limited(Multiplications.title, count, settings.multiplications_limit),
    }
    price_db += _excess_db(sent.latency_us(), settings.latency_limit_us)
    price_db += _excess_db(_COST_ROOM * count, settings.multiplications_limit)
    columns = verdict(**limited) | {"multiplications": count}
    known = (column for column, value in columns.items() if value is not None and column != "feasible")
    return Forecast(ebn0_db + more_db + price_db, {column: columns[column] for column in known})


def _decade_db(settings: SingleCarrierSettings) -> float:
    """What a tenth of the BLER is likely to cost."""
    may_slip = settings.phase_noise.is_on and settings.phase_tracking != "trellis"
    bursts_db = _BURSTS_DECADE_DB + _SLIPS_DECADE_DB * may_slip
    return (_DECADE_DB + bursts_db / math.sqrt(settings.code.spread)) * shortness(settings)


def _excess_db(value: float, limit: float | None) -> float:
    return _BROKEN_DB * (1 + math.log2(value / limit)) if limit and value > limit else 0.0
