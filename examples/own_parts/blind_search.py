"""A phase tracker of one's own: blind phase search, which optical modems use."""

import torch

from transceiver.parts import Tracker, register, setting


@register
class BlindSearch(Tracker):
    name = "blind-search"

    reach: int = setting(24, "The symbols to either side that vote for a phase.", ge=1)
    most_degrees: float = setting(12.0, "How far it searches from the pilots' phase.", gt=0, le=45)

    def build(self, frame):
        return Search(frame, self.reach, self.most_degrees)


class Search(torch.nn.Module):
    """Tries some phases, and takes that which brings a symbol's neighbours nearest to the constellation."""

    def __init__(self, frame, reach, most_degrees):
        super().__init__()
        self.reach = reach
        self.register_buffer("turns", torch.exp(1j * torch.linspace(-most_degrees, most_degrees, 13).deg2rad()))
        self.register_buffer("is_data", torch.zeros(frame.symbols).index_fill(0, frame.data_index, 1))

    def forward(self, blocks, points):
        with torch.no_grad():  # the choice has no gradient, but the symbols that it turns do
            misses = torch.stack([self.misses(blocks * turn, points) for turn in self.turns], 1)
            nearby = torch.nn.functional.avg_pool1d(misses, 2 * self.reach + 1, 1, self.reach)
        return blocks * self.turns[nearby.argmin(1)]

    def misses(self, blocks, points):
        """The squared distance to the nearest point. Pilots are no points, so they have no vote."""
        errors = blocks[..., None] - points
        return (errors.real**2 + errors.imag**2).amin(-1) * self.is_data
