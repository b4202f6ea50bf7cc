"""Measures an OFDM waveform with the LDPC code, on channels that training never saw."""

from dataclasses import replace

import torch

from transceiver.core.randomness import stream
from transceiver.core.results import Curve, Evaluation, Value
from transceiver.limits.applied import Limits
from transceiver.limits.verdict import verdict
from transceiver.measure.intervals import curve_of
from transceiver.parts import Limit
from transceiver.systems.ofdm.clipped import ClippedLink
from transceiver.systems.ofdm.decoding import decode_grids, peak_goodput
from transceiver.systems.ofdm.link import LearnedLink, channels, leakage_of
from transceiver.systems.ofdm.schemes import link_of
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmission import Transmission
from transceiver.systems.ofdm.tuning import tuned_code
from transceiver.waveform.file import Waveform

_CURVE_DB = (6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 30.0)
_WITH_INTERVALS = ("codeword_goodput", "goodput", "rate", "bler")


def evaluate(waveform: Waveform, settings: OfdmSettings, device: str) -> Evaluation:
    """The limits, and goodputs, errors and rate at `snr_db` and against SNR. Grid i has test channel i."""
    link, rng = link_of(waveform, settings).to(device), stream(settings.seed, "evaluation", device)
    if isinstance(link, LearnedLink):
        link.normalise(rng)  # whatever the file's own scale is
    sent = Transmission(link, leakage_of(link.timing).to(device), rng)
    limits = verdict(**Limits(settings.parts(Limit)).measure([sent]))
    tested = channels(settings, "test").to(device)
    tested = tested[torch.arange(settings.evaluation.grids) % len(tested)]
    code = tuned_code(link) if isinstance(link, ClippedLink) else settings.code
    found = {snr: decode_grids(link, code, tested, snr, rng) for snr in dict.fromkeys((settings.snr_db, *_CURVE_DB))}

    curves = {name: curve_of({snr: found[snr][name] for snr in found}) for name in found[settings.snr_db]}
    curves["ber"] = replace(curves["ber"], low=[max(low, 0) for low in curves["ber"].low or []])
    curves["bler"], curves["codeword_goodput"] = _codeword_curves(curves["bler"], len(tested), peak_goodput(link, code))
    scalars: dict[str, Value] = {"ber": float(found[settings.snr_db]["ber"].mean())}
    for name in _WITH_INTERVALS:
        curve, place = curves[name], curves[name].x_db.index(settings.snr_db)
        ends = {name: curve.y, f"{name}_low": curve.low, f"{name}_high": curve.high}
        scalars |= {column: values[place] for column, values in ends.items() if values}
    if isinstance(link, ClippedLink):
        scalars |= {f"chosen_{name}": value for name, value in link.layout._asdict().items()}
        k, n = code.sizes(settings.bits_per_symbol)
        scalars["chosen_code_rate"] = k / n
    return Evaluation(scalars | limits, curves | {"papr_ccdf": sent.power.ccdf()})


def _codeword_curves(bler: Curve, grids: int, peak: float) -> tuple[Curve, Curve]:
    """BLER and codeword goodput. Their intervals allow for a kind of channel that is too rare to have been drawn."""
    unseen = 1 - 0.025 ** (1 / grids)  # the end of the exact interval for no event among the grids
    low = [max(min(end, 1 - unseen), 0) for end in bler.low or []]
    high = [min(max(end, unseen), 1) for end in bler.high or []]
    arriving = ([peak * (1 - share) for share in shares] for shares in (bler.y, high, low))
    return Curve(bler.x_db, bler.y, low, high), Curve(bler.x_db, *arriving)
