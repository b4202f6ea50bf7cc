"""5G's scrambler, which makes the bits on the air fair whatever the data are (TS 38.211 §5.2.1)."""

import numpy as np
import torch
from scipy.signal import max_len_seq
from torch import Tensor

_REGISTER, _SKIPPED = 31, 1600


def gold_sequence(length: int, c_init: int = 1) -> Tensor:
    """Its first bits, as uint8."""
    first, second = (
        max_len_seq(_REGISTER, (state >> np.arange(_REGISTER)) & 1, _SKIPPED + length, taps)[0][_SKIPPED:]
        for state, taps in ((1, [3]), (c_init, [3, 2, 1]))
    )
    return torch.from_numpy(first ^ second).to(torch.uint8)
