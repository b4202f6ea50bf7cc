"""Paths that fade, applied to samples. Their powers add up to 1 on average, and not in each draw."""

import math
from collections.abc import Callable
from functools import cache

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from transceiver.parts import LinkInfo

_RAYS = 16  # of each path, which gives Jakes' correlation until it has fallen to nothing
_DIRECT_DOPPLER = 0.7  # of the largest, for a line of sight
_LEAD_SYMBOLS = 4  # by which a receiver is timed ahead of the first path, whose pulse begins before its peak


class Fading(nn.Module):
    """A path's gain is a sum of rays with Gaussian weights. Over a block it changes along a straight line."""

    delays: Tensor  # [path] in samples
    amplitudes: Tensor  # [path] of what is scattered
    turns: Tensor  # [ray] in radians a block, with the line of sight last

    def __init__(
        self, model: str, delay_spread_ns: float, doppler_hz: float, link: LinkInfo, length: int, prefix: int
    ) -> None:
        """A block has this `length` in symbols, with its `prefix`."""
        super().__init__()
        delays, powers, self._direct_power = profile(model)
        m, self._moves = link.samples_per_symbol, doppler_hz > 0
        delays = delays * (delay_spread_ns * 1e-9 * link.sample_rate_hz) + m * min(_LEAD_SYMBOLS, prefix // 4)
        self._period = length * m
        self._reach = min(math.ceil(float(delays.max())) + link.filter_taps, self._period)
        cosines = torch.cos(torch.pi * (torch.arange(_RAYS) + 0.5) / _RAYS)
        shares = nn.functional.pad(cosines, (0, 1), value=_DIRECT_DOPPLER)
        self.register_buffer("delays", delays, persistent=False)
        self.register_buffer("amplitudes", powers.sqrt().float(), persistent=False)
        self.register_buffer(
            "turns", 2 * torch.pi * doppler_hz * length / link.symbol_rate_hz * shares, persistent=False
        )
        self._waves: dict[tuple[int, torch.device], Tensor] = {}

    def draw(
        self, count: int, channels: Tensor, starts: Tensor, normals: Callable[[tuple[int, ...]], Tensor]
    ) -> Tensor:
        """The gains [block, 2, path] at both ends of each block, from `count` fresh channels.

        A block meets one of those `channels`, and `starts` so many blocks after its time 0.
        """
        paths = len(self.delays)
        weights, direct = torch.view_as_complex(normals((count, _RAYS * paths + 1))).tensor_split([-1], 1)
        scattered = weights.view(count, _RAYS, paths) * self.amplitudes / math.sqrt(2 * _RAYS)
        direct = nn.functional.pad(direct.sgn() * math.sqrt(self._direct_power), (0, paths - 1))
        times = torch.stack([starts, starts + 1], 1)
        return torch.exp(1j * times[..., None] * self.turns) @ torch.cat([scattered, direct[:, None]], 1)[channels]

    def forward(self, signal: Tensor, gains: Tensor) -> Tensor:
        """Blocks [block, sample] were sent by themselves, so each takes the one above it as the one sent before."""
        samples, reach = signal.shape[1], self._reach
        size = next_fast_len(samples + reach, real=True)
        earlier = signal.roll(1, 0)[:, self._period - reach :]
        joined = nn.functional.pad(signal, (reach, size - samples - reach))
        spectrum = torch.fft.fft(joined + nn.functional.pad(earlier, (0, size - earlier.shape[1])))
        responses = gains[:, : 1 + self._moves] @ self._waves_at(size)
        faded: Tensor = torch.fft.ifft(spectrum[:, None] * responses)[..., reach : reach + samples]
        if not self._moves:
            return faded[:, 0]
        return faded[:, 0] + (faded[:, 1] - faded[:, 0]) * (torch.arange(samples, device=signal.device) / self._period)

    def _waves_at(self, size: int) -> Tensor:
        """Each path's response [path, bin]."""
        if (key := (size, self.delays.device)) not in self._waves:
            cycles = torch.fft.fftfreq(size, dtype=torch.float64, device=self.delays.device)
            self._waves[key] = torch.exp(-2j * torch.pi * self.delays[:, None] * cycles).to(torch.complex64)
        return self._waves[key]


@cache
def profile(model: str) -> tuple[Tensor, Tensor, float]:
    """From Sionna: the paths' delays over the delay spread, their scattered powers, and that of any line of sight."""
    with torch.random.fork_rng(devices=[]):  # Sionna seeds PyTorch's own generator
        from sionna.phy.channel.tr38901 import TDL

        line = TDL(model[-1].upper(), 1.0, 1e9, precision="double", device="cpu")
    direct, powers = float(line.mean_power_los) if line.los else 0.0, line.mean_powers.clone()
    powers[0] -= direct
    return line.delays, powers, direct
