"""A CP-OFDM link of Sionna's blocks, in the frame of one of ours: a symbol of DMRS, and then symbols of data."""

import numpy as np
import torch
from sionna.phy import channel, mapping, mimo, nr, ofdm
from sionna.phy.channel.tr38901 import TDL
from torch import Tensor, nn

from transceiver.link.link import Link


def pusch_dmrs(subcarriers: int) -> Tensor:
    """Type 1 in a slot's first symbol, with nothing beside it."""
    pusch = nr.PUSCHConfig()
    pusch.carrier.n_size_grid, pusch.carrier.n_cell_id = subcarriers // 12, 0
    pusch.mapping_type, pusch.dmrs.num_cdm_groups_without_data = "B", 2
    return torch.as_tensor(pusch.dmrs_grid[0, :, 0]).to(torch.complex64)


class SionnaOfdm(nn.Module):
    """It sends data where ours has PTRS, and has no phase noise. Its points can be learned."""

    def __init__(self, link: Link, data_blocks: int, knows_profile: bool = False) -> None:
        """If it `knows_profile`, its estimator is the best linear one. Else it joins the DMRS by straight lines."""
        super().__init__()
        settings, count = link.settings, link.frame.symbols
        spacing_hz, mask = settings.frame.spacing_khz * 1e3, np.zeros((1, 1, 1 + data_blocks, count), bool)
        mask[:, :, 0] = True
        pilots = ofdm.PilotPattern(mask, pusch_dmrs(count)[None, None])
        self.grid = ofdm.ResourceGrid(1 + data_blocks, count, spacing_hz, pilot_pattern=pilots)
        self.points = nn.Parameter(torch.view_as_real(link.constellation.points.detach().clone()))
        self.constellation = mapping.Constellation(
            "custom", settings.bits_per_symbol, points=link.constellation.points.detach()
        )
        self.mapper, self.demapper = (
            mapping.Mapper(constellation=self.constellation),
            mapping.Demapper("app", constellation=self.constellation),
        )
        self.to_grid = ofdm.ResourceGridMapper(self.grid)
        model, spread_s = settings.channel.fading[-1].upper(), settings.channel.delay_spread_ns * 1e-9
        self.paths = TDL(model, spread_s, settings.carrier_ghz * 1e9)
        self.frequencies = channel.subcarrier_frequencies(count, spacing_hz)
        self.apply_channel, self.estimator = channel.ApplyOFDMChannel(), ofdm.LSChannelEstimator(self.grid, "lin")
        if knows_profile:
            in_frequency = ofdm.tdl_freq_cov_mat(model, spacing_hz, count, spread_s)
            in_time = torch.ones(1 + data_blocks, 1 + data_blocks, dtype=torch.complex64)
            self.estimator = ofdm.LMMSEChannelEstimator(self.grid, in_time, in_frequency, order="f-t")
        self.equaliser = ofdm.LMMSEEqualizer(self.grid, mimo.StreamManagement(np.ones((1, 1), int), 1))

    def forward(self, bits: Tensor, noise_variance: Tensor, paths: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """Bits [burst, bit] to their LLRs, by way of one gain for each subcarrier."""
        gains, delays = paths or self.paths(len(bits), 1, 1.0)
        response = channel.cir_to_ofdm_channel(self.frequencies, gains, delays)
        return self.receive(self.apply_channel(self.transmit(bits), response, noise_variance), noise_variance)

    def transmit(self, bits: Tensor) -> Tensor:
        """To grids [burst, 1, 1, block, subcarrier]."""
        self.constellation.points = torch.view_as_complex(self.points)
        return self.to_grid(self.mapper(bits)[:, None, None])

    def receive(self, grids: Tensor, noise_variance: Tensor) -> Tensor:
        """From such grids."""
        symbols, variances = self.equaliser(grids, *self.estimator(grids, noise_variance), noise_variance)
        return self.demapper(symbols, variances)[:, 0, 0]
