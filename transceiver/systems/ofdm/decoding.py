"""Sends coded grids over a link, and counts what arrives."""

from functools import lru_cache

import torch
from torch import Tensor

from transceiver.codes.counting import ErrorCounter
from transceiver.codes.nr.block import LdpcCode
from transceiver.core.devices import at_once
from transceiver.core.units import from_db
from transceiver.measure.intervals import in_batches
from transceiver.receiver.demappers.soft import entropies
from transceiver.systems.ofdm.schemes import Link
from transceiver.systems.ofdm.settings import OfdmCodeSettings

_BATCH = 16  # grids

_code = lru_cache(4)(LdpcCode)


def peak_goodput(link: Link, code: OfdmCodeSettings) -> float:
    """With no errors, in bit/s/Hz. Pilots, idle tones, the prefix and the window all count against it."""
    settings, timing = link.settings, link.timing
    k, n = code.sizes(settings.bits_per_symbol)
    elements = settings.frame.subcarriers * settings.frame.ofdm_symbols * timing.period / timing.body
    return k / n * settings.bits_per_symbol * link.data_elements / elements


def decode_grids(
    link: Link, code: OfdmCodeSettings, channels: Tensor, snr_db: float, rng: torch.Generator
) -> dict[str, Tensor]:
    """By column, a value for the grid that is sent through each of these channels [grid, N]."""
    settings, peak = link.settings, peak_goodput(link, code)
    k, n = code.sizes(settings.bits_per_symbol)
    words = link.data_elements * settings.bits_per_symbol // n  # in a grid
    counter = ErrorCounter(_code(k, n, settings.bits_per_symbol, code.iterations), words, rng)

    def batch(part: slice) -> Tensor:
        bits, llrs = link.carry(channels[part], from_db(-snr_db), rng)
        codewords = (one.flatten(1)[:, : words * n].reshape(-1, n) for one in (llrs, bits))
        wrong = counter.wrong_in(*codewords).reshape(-1, words, k).double()
        entropy = entropies(llrs, bits).mean(1) / settings.bits_per_symbol
        return torch.stack([wrong.mean((1, 2)), wrong.amax(2).mean(1), entropy], 1)

    ber, bler, entropy = in_batches(batch, len(channels), at_once(_BATCH, channels.device)).T
    return {
        "codeword_goodput": peak * (1 - bler),
        "goodput": peak * (1 - ber),
        "rate": peak * n / k * (1 - entropy),
        "bler": bler,
        "ber": ber,
    }
