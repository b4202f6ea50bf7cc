"""A trainable constellation."""

import torch
from torch import Tensor, nn

from transceiver.core.once import once_a_step
from transceiver.transmitter.standard_constellations import label_bits


def labels_of(bits: Tensor) -> Tensor:
    """Bits [..., K], the most significant first, to labels [...]."""
    return (bits.long() << torch.arange(bits.shape[-1]).flip(0)).sum(-1)


class Constellation(nn.Module):
    """2^K points, kept at mean 0 and power 1. A point's index is its label."""

    bits: Tensor  # [label, K], most significant first

    def __init__(self, points: Tensor) -> None:
        super().__init__()
        self.bits_per_symbol = len(points).bit_length() - 1
        self.weights = nn.Parameter(torch.view_as_real(points.to(torch.complex64)).clone())
        self.register_buffer("bits", torch.from_numpy(label_bits(self.bits_per_symbol)).float(), persistent=False)

    @property
    def points(self) -> Tensor:
        """The complex points [label]."""
        return torch.view_as_complex(self.pairs)

    @property
    @once_a_step
    def pairs(self) -> Tensor:
        """The same as [label, 2]."""
        centred = self.weights - self.weights.mean(0)
        pairs: Tensor = centred / (torch.linalg.vector_norm(centred) / len(centred) ** 0.5)
        return pairs

    def map(self, labels: Tensor) -> Tensor:
        """Labels [...] to their points [...]."""
        return self.points.index_select(0, labels.flatten()).view(labels.shape)

    def reorder_bits(self, order: list[int]) -> None:
        """Relabels the points, so that bit i of a label is what bit order[i] was."""
        place_values = 2 ** torch.arange(self.bits_per_symbol, device=self.bits.device).flip(0)
        self.weights.data = self.weights.data[(self.bits[:, order] * place_values).sum(1).argsort()]

    def random_labels(self, shape: tuple[int, ...], rng: torch.Generator) -> Tensor:
        """Labels of independent, fair bits."""
        return torch.randint(len(self.weights), shape, generator=rng, device=self.weights.device)
