"""Measures a waveform at a lower error rate than its own. All that does not depend on the rate is taken as it was."""

from transceiver.core import progress
from transceiver.core.randomness import stream
from transceiver.core.results import Value
from transceiver.core.units import to_db
from transceiver.link.coded_link import CodedLink
from transceiver.link.diagnosis import why_not
from transceiver.link.error_rate import measure_error_rate
from transceiver.link.evaluation import powers, working_ebn0_db
from transceiver.link.link import Link
from transceiver.link.reach import with_reach
from transceiver.link.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform

_BELOW_DB = 0.5  # the search begins so far below what the waveform's own target needs


def measure_strictly(waveform: Waveform, settings: SingleCarrierSettings, device: str) -> dict[str, Value]:
    """The waveform must have its measurements. It keeps its back-off."""
    link, rng = Link.of(waveform, settings).to(device), stream(settings.seed, "evaluation", device)
    kept = {key: db for key in ("papr_db", "backoff_db") if isinstance(db := waveform.measured.get(key), float)}
    if link.amplifier and settings.amplifier.backoff_db is None:
        link.back_off(kept["backoff_db"])
    start_db = working_ebn0_db(waveform, settings) - _BELOW_DB
    bler, _ = measure_error_rate(CodedLink(link, rng), start_db, settings.evaluation, rng, progress.tell)
    columns: dict[str, Value] = {
        **powers(settings, bler, kept["papr_db"], kept.get("backoff_db")),
        **kept,
        "required_snr_db": bler.required_db and bler.required_db + to_db(settings.bits_per_channel_use),
        "ber": bler.ber,
        "method": bler.method,
        "bler_floor": bler.floor,
        "reason": why_not(waveform, link, bler) if bler.required_db is None else None,
    }
    return with_reach(waveform, settings, columns)
