"""From bits to subcarriers, one OFDM symbol at a time, with no place set aside for pilots."""

import math

import torch
from torch import Tensor, nn

from transceiver.core.units import from_db
from transceiver.measure.spectrum import within_leakage
from transceiver.signal.cyclic_prefix import SymbolTiming
from transceiver.signal.ofdm import to_signal
from transceiver.signal.real_pairs import conj, power, times
from transceiver.signal.resnet import Kernel, ResidualNet
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.transmitter.constellation import Constellation
from transceiver.transmitter.frame import zadoff_chu

KERNELS = [Kernel(3, 1, 2), Kernel(9, 2, 4), Kernel(15, 4, 6), Kernel(9, 2, 4), Kernel(3, 1, 2)]

_OFFSET = 0.25  # amplitude at the start
_PACE = 5  # the damping's logarithm has further to go than other weights
_LEAST_DAMPING = 0.03  # at the start
_UNLIMITED_PAPR_DB = 12  # stands in for a missing limit
_CLIP_MARGIN_DB = 0.6  # clipping starts this far below the limit, since peaks grow back
_OVERSHOOT = 1.7  # a pass starts by taking off this many times the excess
_CORRECTION_SCALE = 4  # the network's output is divided by this


class Transmitter(nn.Module):
    """A point for each label, an offset for each subcarrier and the network's correction are added up. Then the
    directions that leak are damped, and each pass takes off what lies above its level.

    The offsets are what tells the receiver the channel's phase.
    """

    scale: Tensor
    synthesis: Tensor  # [2N, 2 · sample], on real pairs
    shares: Tensor  # [N] of each direction's energy that leaks
    directions: Tensor  # [N, N]
    centring: Tensor | None  # [N, 2] that turns the subcarriers to the phases in which the directions are given

    def __init__(
        self, settings: OfdmSettings, points: Tensor, leakage: Tensor, timing: SymbolTiming, rng: torch.Generator
    ) -> None:
        super().__init__()
        count, sizes = settings.frame.subcarriers, settings.transmitter
        self.constellation = Constellation(points)
        self.offsets = nn.Parameter(_OFFSET * torch.view_as_real(zadoff_chu(count)))
        kernels = [kernel._replace(rows=1) for kernel in KERNELS[: sizes.blocks]]
        self.net = ResidualNet(len(points), 2, sizes.width, kernels, rng)
        level = from_db((settings.papr_limit_db or _UNLIMITED_PAPR_DB) - _CLIP_MARGIN_DB) ** 0.5
        self.levels = nn.Parameter(torch.full((sizes.passes,), math.log(level)))
        self.overshoots = nn.Parameter(torch.full((sizes.passes,), _OVERSHOOT))

        units = torch.eye(count, dtype=torch.complex64)
        shares, directions = torch.linalg.eigh(leakage)
        start = within_leakage(torch.eye(count).double(), leakage, settings.aclr_limit_db or 0)
        leakiest = directions[:, -1]
        strength = (1 / (leakiest @ start @ leakiest) - 1) / shares[-1]
        self.damping = nn.Parameter(strength.clamp(min=_LEAST_DAMPING).log().float().view(1) / _PACE)
        signals = to_signal(torch.stack([units, 1j * units], 1), settings.oversampling)
        self.register_buffer("scale", torch.ones(1))
        self.register_buffer("synthesis", torch.view_as_real(signals).reshape(2 * count, -1), persistent=False)
        self.register_buffer("shares", shares.relu().float(), persistent=False)
        self.register_buffer("directions", directions.float(), persistent=False)
        centring = torch.view_as_real(timing.centring()) if timing.is_extended else None
        self.register_buffer("centring", centring, persistent=False)

    def forward(self, bits: Tensor) -> Tensor:
        """Bits [symbol, N, K] as 0.0 and 1.0, to subcarriers [symbol, N, 2]. `scale` gives them a power of 1."""
        signs = 2 * self.constellation.bits - 1
        one_hot = ((2 * bits - 1) @ signs.T - (signs.shape[1] - 1)).relu()
        precoder = self.directions / (1 + (_PACE * self.damping).exp() * self.shares) @ self.directions.T
        mapped = one_hot @ self.constellation.pairs + self.offsets
        correction = self.net(one_hot[:, None])[:, 0] / _CORRECTION_SCALE
        symbols = self._precoded(precoder, mapped + correction)
        analysis = self.synthesis.T * (len(self.synthesis) / self.synthesis.shape[1])
        for level, overshoot in zip(self.levels.exp().unbind(), self.overshoots.unbind(), strict=True):
            signal = (symbols.flatten(1) @ self.synthesis).view(len(bits), -1, 2)
            excess = signal * (1 - level * (power(signal) + 1e-6).rsqrt()).relu()
            symbols = symbols - self._precoded(overshoot * precoder, (excess.flatten(1) @ analysis).view_as(symbols))
        scaled: Tensor = symbols * self.scale
        return scaled

    def _precoded(self, precoder: Tensor, symbols: Tensor) -> Tensor:
        if self.centring is None:
            return precoder @ symbols
        return times(conj(self.centring), precoder @ times(self.centring, symbols))
