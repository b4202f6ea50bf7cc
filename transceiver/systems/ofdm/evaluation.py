"""Measures an OFDM waveform with the LDPC code, on channels that training never saw."""

from dataclasses import replace
from functools import cache

import torch
from torch import Tensor

from transceiver.core.randomness import stream
from transceiver.core.results import Evaluation
from transceiver.core.units import from_db
from transceiver.ldpc.code import LdpcCode
from transceiver.limits.applied import Limits
from transceiver.limits.verdict import verdict
from transceiver.measure.intervals import curve_of, in_batches, with_interval
from transceiver.measure.spectrum import subcarrier_leakage
from transceiver.parts import Limit
from transceiver.receiver.demappers.soft import entropies
from transceiver.systems.ofdm.link import LearnedLink, channels, link_of
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.systems.ofdm.transmission import Transmission
from transceiver.waveform.file import Waveform

_CURVE_DB = (6.0, 8.0, 10.0, 12.0, 15.0, 20.0, 30.0)
_BATCH = 16  # grids


def evaluate(waveform: Waveform, settings: OfdmSettings, device: str) -> Evaluation:
    """The limits, and goodput, BER and rate at `snr_db` and against SNR. Grid i has test channel i."""
    link, rng = link_of(waveform, settings).to(device), stream(settings.seed, "evaluation", device)
    if isinstance(link, LearnedLink):
        link.normalise(rng)  # whatever the file's own scale is
    sent = Transmission(link, subcarrier_leakage(settings.frame.subcarriers).to(device), rng)
    limits = verdict(**Limits(settings.parts(Limit)).measure([sent]))
    tested, (k, n) = channels(settings, "test").to(device), settings.code.sizes(settings.bits_per_symbol)
    code = LdpcCode(k, n, settings.bits_per_symbol, settings.code.iterations)
    words = settings.data_elements * settings.bits_per_symbol // n  # in a grid
    message = torch.randint(2, (words, k), generator=rng, device=device, dtype=torch.uint8).cpu()
    signs = 1 - 2.0 * code.encode(message).to(device)
    full = settings.bits_per_symbol * settings.data_elements / settings.frame.subcarriers / settings.frame.ofdm_symbols

    @cache
    def at(snr_db: float) -> dict[str, Tensor]:
        def batch(part: slice) -> Tensor:
            bits, llrs = link.carry(tested[torch.arange(part.start, part.stop) % len(tested)], from_db(-snr_db), rng)
            # The scrambler is whatever turns the codewords into the random bits that were sent.
            descrambled = (llrs * (1 - 2 * bits)).flatten(1)[:, : words * n].reshape(-1, words, n) * signs
            wrong = code.decode(descrambled.flatten(0, 1)).reshape(-1, words, k) != message
            return torch.stack([wrong.float().mean((1, 2)), entropies(llrs, bits).mean(1).cpu()], 1)

        ber, entropy = in_batches(batch, settings.evaluation.grids, _BATCH).T
        return {
            "goodput": k / n * full * (1 - ber),
            "rate": full * (1 - entropy / settings.bits_per_symbol),
            "ber": ber,
        }

    found, snrs_db = at(settings.snr_db), (*_CURVE_DB, settings.snr_db)
    curves = {name: curve_of({snr_db: at(snr_db)[name] for snr_db in snrs_db}) for name in found}
    curves["ber"] = replace(curves["ber"], low=[max(low, 0) for low in curves["ber"].low or []])
    scalars = with_interval("goodput", found["goodput"]) | with_interval("rate", found["rate"])
    curves["papr_ccdf"] = sent.power.ccdf()
    return Evaluation(scalars | {"ber": float(found["ber"].mean())} | limits, curves)
