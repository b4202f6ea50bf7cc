"""A channel code of one's own: a square of bits, with a parity bit for each row and each column."""

import torch

from transceiver.parts import Code, register, setting


@register
class ProductCode(Code):
    name = "product"
    soft = True  # its decoder gives beliefs too, so decoder feedback can use it
    weaker_db = 2.5

    side: int = setting(12, "The bits of a row or a column.", ge=5, le=26)

    def sizes(self, asked):
        return (self.side - 1) ** 2, self.side**2

    def build(self, asked):
        return Square(self.side)


class Square:
    def __init__(self, side):
        self.side = side

    def encode(self, bits):
        square = bits.view(len(bits), self.side - 1, -1)
        for axis in (1, 2):
            square = torch.cat([square, square.sum(axis, keepdim=True) % 2], axis)
        return square.flatten(1)

    def decode(self, llrs):
        given, by_column = llrs.reshape(len(llrs), self.side, -1), 0
        for _ in range(4):
            by_row = parity_says(given + by_column, 2)
            by_column = parity_says(given + by_row, 1)
        beliefs = given + by_row + by_column
        bits = beliefs > 0
        is_odd = torch.cat([bits.sum(1), bits.sum(2)], 1) % 2
        return bits[:, :-1, :-1].flatten(1), ~is_odd.any(1).bool(), beliefs.flatten(1)


def parity_says(llrs, axis):
    """Min-sum: each bit should be the sum of the others, as surely as the least sure of them."""
    least, second = llrs.abs().topk(2, axis, largest=False).values.split(1, axis)
    signs = torch.where(llrs > 0, -1.0, 1.0)
    return -signs * signs.prod(axis, keepdim=True) * torch.where(llrs.abs() == least, second, least)
