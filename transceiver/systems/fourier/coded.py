"""The bit error rate behind a 5G LDPC code, against Eb/N0."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from transceiver.codes.counting import ErrorCounter
from transceiver.codes.nr.block import LdpcCode
from transceiver.core.results import Curve
from transceiver.core.units import to_db
from transceiver.measure.intervals import curve_of

CODE_RATE = 0.75

_LONGEST_CODEWORD = 4096  # bits
_OFFSETS_DB = (-1, 0, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 8)  # from where an ideal code would begin to decode

Carried = Callable[[float], tuple[Tensor, Tensor]]  # one user's bits and LLRs [block, data symbol, K] at this SNR


def ber_curve(carried: Carried, rate: Curve, data_share: float, rng: torch.Generator) -> Curve:
    """A block holds one codeword. `rate` tells where to look, and `data_share` of the energy is not in pilots."""
    _, symbols, bits_per_symbol = carried(rate.x_db[0])[0].shape
    symbols = min(symbols, _LONGEST_CODEWORD // bits_per_symbol)
    n = symbols * bits_per_symbol
    code = LdpcCode(round(CODE_RATE * n), n, bits_per_symbol)
    information = code.k / symbols * data_share  # bits for each symbol sent
    counter = ErrorCounter(code, 1, rng)

    threshold_db = float(np.interp(information, np.maximum.accumulate(rate.y), rate.x_db))
    errors = {}
    for offset_db in _OFFSETS_DB:
        ebn0_db = round(4 * (threshold_db - to_db(information))) / 4 + offset_db
        bits, llrs = (one.to(rng.device)[:, :symbols].flatten(1) for one in carried(ebn0_db + to_db(information)))
        errors[ebn0_db] = counter.wrong_in(llrs, bits).float().mean(1)
        if not errors[ebn0_db].any():
            break
    curve = curve_of(errors)
    return Curve(curve.x_db, curve.y, [max(low, 0) for low in curve.low or []], curve.high)
