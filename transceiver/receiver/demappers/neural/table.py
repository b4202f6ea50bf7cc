"""A trained network's LLRs from a table. With only two inputs, looking them up is far cheaper than working them out."""

import torch
from torch import Tensor, nn

from transceiver.receiver.demappers.block import DemapperBlock, Received
from transceiver.receiver.demappers.neural.block import NeuralBlock
from transceiver.transmitter.constellation import Constellation

_LINES, _REACH = 384, 2.0  # of the grid each way, and its half width at a mean power of 1


class TabulatedBlock(DemapperBlock):
    """The network is linear between its kinks, so only the cells that hold one are not exact."""

    def __init__(self, network: NeuralBlock, constellation: Constellation) -> None:
        super().__init__()
        self.network = network
        axis = torch.linspace(-_REACH, _REACH, _LINES)
        self.table = self._exactly(axis + 1j * axis[:, None], constellation).permute(2, 0, 1)[None]

    def forward(self, received: Received, constellation: Constellation) -> Tensor:
        places = torch.view_as_real(received.data) / _REACH
        llrs = nn.functional.grid_sample(self.table, places[None], align_corners=True)[0].permute(1, 2, 0)
        if not places.abs().max() <= 1:
            beyond = ~(places.abs().amax(2) <= 1)
            llrs[beyond] = self._exactly(received.data[beyond][None], constellation)[0]
        return received.weighed(llrs)

    @torch.no_grad()
    def _exactly(self, symbols: Tensor, constellation: Constellation) -> Tensor:
        llrs: Tensor = self.network(Received(symbols, symbols[:, :0], torch.empty(0)), constellation)
        return llrs
