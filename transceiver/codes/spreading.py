"""Interleaving the symbols of several codewords, so that each meets the same mixture of good and bad phase."""

import torch
from torch import Tensor


def symbol_places(codewords: int, symbols: int, spread: int) -> Tensor:
    """Where each codeword's symbols lie among the data symbols, as [codeword, symbol].

    The codewords of a group of `spread` take turns. A last group that is not full does the same with those that it has.
    """
    groups = torch.arange(codewords * symbols).split(spread * symbols)
    return torch.cat([group.view(symbols, -1).T for group in groups])
