"""Interleaving the symbols of several codewords, so that each meets the same mixture of good and bad phase."""

import torch
from torch import Tensor


def symbol_places(codewords: int, symbols: int, spread: int) -> Tensor:
    """Where each codeword's symbols lie among the data symbols, as [codeword, symbol].

    The codewords of a group of `spread` take turns. A last group that is not full does the same with those that it has.
    """
    groups = torch.split(torch.arange(codewords * symbols), spread * symbols)
    return torch.cat([group.view(symbols, -1).T for group in groups])


def spread_out(codewords: Tensor, bits_per_symbol: int, spread: int) -> Tensor:
    """Bits [codeword, n] as the row in which they are sent."""
    places = symbol_places(len(codewords), codewords.shape[1] // bits_per_symbol, spread)
    symbols = codewords.reshape(-1, bits_per_symbol)
    return torch.empty_like(symbols).index_copy_(0, places.flatten(), symbols).flatten()


def last_codeword(row: Tensor, codewords: int, n: int, bits_per_symbol: int, spread: int) -> Tensor:
    """Its values [n], if the row holds so many codewords."""
    in_group = (codewords - 1) % spread + 1
    return row[(codewords - in_group) * n : codewords * n].view(-1, in_group, bits_per_symbol)[:, -1].flatten()
