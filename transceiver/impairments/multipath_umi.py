"""Multipath channels of 3GPP TR 38.901's urban microcell, drawn by Sionna once and kept in the user's cache."""

import contextlib
import os
import tempfile
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import torch
from platformdirs import user_cache_path
from torch import Tensor

COUNT = 4096  # channels in a set

_BATCH = 512
_VERSION = 1  # of the cached files


class Paths(NamedTuple):
    """Channels that do not change in time. The first path of each has no delay."""

    gains: Tensor  # [channel, path]
    delays: Tensor  # [channel, path] in units of 1 / bandwidth

    def of(self, blocks: slice, device: torch.device) -> "Paths":
        """One for each of these blocks, in turn."""
        chosen = torch.arange(blocks.start, blocks.stop) % COUNT
        return Paths(self.gains[chosen].to(device), self.delays[chosen].to(device))

    def response(self, frequencies: Tensor) -> Tensor:
        """[channel, frequency], at frequencies in units of the bandwidth."""
        responses = []
        for gains, delays in zip(torch.split(self.gains, _BATCH), torch.split(self.delays, _BATCH), strict=True):
            phasors = torch.exp(-2j * torch.pi * delays[..., None] * frequencies)  # [channel, path, frequency]
            responses.append((gains[:, None] @ phasors)[:, 0])
        return torch.cat(responses)


def umi_paths(
    channel: str, purpose: Literal["training", "test"], carrier_ghz: float, bandwidth_hz: float, longest: float
) -> Paths:
    """`umi-los`, `umi-nlos`, or `umi` for both in turn. Each has unit power in the band, as under power control.

    Paths whose delay is `longest` or more are left out.
    """
    if channel == "umi":
        both = (umi_paths(name, purpose, carrier_ghz, bandwidth_hz, longest) for name in ("umi-los", "umi-nlos"))
        return Paths(*(torch.stack(parts, 1).flatten(0, 1)[:COUNT] for parts in zip(*both, strict=True)))
    gains, seconds = _cached(channel == "umi-los", purpose, carrier_ghz)
    kept = seconds * bandwidth_hz < longest
    gains, delays = gains * kept, seconds * bandwidth_hz * kept
    overlaps = torch.sinc(delays[:, :, None] - delays[:, None])
    power = (gains[:, :, None] * gains[:, None].conj() * overlaps).real.sum((1, 2))
    return Paths(gains / power.sqrt()[:, None], delays)


@lru_cache
def _cached(line_of_sight: bool, purpose: str, carrier_ghz: float) -> tuple[Tensor, Tensor]:
    folder = user_cache_path("wavesweep", appauthor=False)
    path = folder / f"umi{_VERSION}-{'los' if line_of_sight else 'nlos'}-{carrier_ghz!r}ghz-{purpose}.npz"
    # What a damaged file raises depends on where the damage is.
    with contextlib.suppress(Exception), np.load(path, allow_pickle=False) as arrays:
        return torch.from_numpy(arrays["gains"]), torch.from_numpy(arrays["seconds"])
    seed = 2 * (purpose == "test") + line_of_sight  # each set has its own
    gains, seconds = _draw(line_of_sight, seed, carrier_ghz)
    with contextlib.suppress(OSError):  # without a cache they are drawn again, the same
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            np.savez(file, gains=gains.numpy(), seconds=seconds.numpy())
        os.replace(file.name, path)
    return gains, seconds


def _draw(line_of_sight: bool, seed: int, carrier_ghz: float) -> tuple[Tensor, Tensor]:
    """Outdoor users, with one omnidirectional antenna at each end."""
    with torch.random.fork_rng(devices=[]):  # Sionna seeds PyTorch's own generator too
        from sionna.phy import config
        from sionna.phy.channel import gen_single_sector_topology
        from sionna.phy.channel.tr38901 import PanelArray, UMi

        before, config.seed = config.seed, seed
        antenna = PanelArray(1, 1, "single", "V", "omni", carrier_ghz * 1e9, device="cpu")
        model = UMi(carrier_ghz * 1e9, "low", antenna, antenna, "uplink", False, False, device="cpu")
        drawn = []
        for _ in range(COUNT // _BATCH):
            topology = gen_single_sector_topology(_BATCH, 1, "umi", indoor_probability=0.0, device="cpu")
            model.set_topology(*topology, los=line_of_sight)
            drawn.append(model(1, 1.0))
        config.seed = before
    gains, seconds = (torch.cat(parts).view(COUNT, -1) for parts in zip(*drawn, strict=True))
    return gains, seconds * (gains != 0)
