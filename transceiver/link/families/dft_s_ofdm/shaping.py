"""DFT-s-OFDM's spectral shaping: a real factor for each subcarrier, at each end."""

import torch
from torch import Tensor, nn

from transceiver.core.once import once_a_step
from transceiver.link.settings import SingleCarrierSettings

_KNOTS = 33  # from the carrier to the last subcarrier, between which a learned change is a straight line
_STRIDE = 3.0  # a factor is larger than a filter's tap, and takes steps so much longer


class Shaping(nn.Module):
    """It keeps the symbols' energy, and is learned alike on both sides of the carrier."""

    start: Tensor  # [subcarrier]
    basis: Tensor  # [subcarrier, knot]

    def __init__(self, factors: Tensor, symbols: int) -> None:
        super().__init__()
        self._symbols, self.weights = symbols, nn.Parameter(torch.zeros(_KNOTS))
        self.register_buffer("start", (factors * symbols**0.5 / torch.linalg.vector_norm(factors)).float())
        distance = torch.linspace(1 - _KNOTS, _KNOTS - 1, len(factors)).abs()
        basis = _STRIDE * (1 - (distance[:, None] - torch.arange(_KNOTS)).abs()).relu()
        self.register_buffer("basis", basis, persistent=False)

    @property
    @once_a_step
    def factors(self) -> Tensor:
        """[subcarrier]."""
        factors = self.start + self.basis @ self.weights
        kept: Tensor = factors * (self._symbols**0.5 / torch.linalg.vector_norm(factors))
        return kept


def standard_shaping(settings: SingleCarrierSettings) -> tuple[Tensor, Tensor]:
    """The taper, or else a root raised cosine over the repeated subcarriers; and the receiver's factors for it.

    Those have the least error at the noise that the code can bear. Ahead of an equaliser they keep the noise white.
    """
    family, symbols = settings.dft_s_ofdm, settings.frame.symbols
    repeated = family.repeated(symbols, settings.excess_bandwidth)
    place = torch.arange(symbols + repeated, dtype=torch.float64) + 0.5
    if family.taper:
        tx = 1 - family.taper * torch.cos(2 * torch.pi * place / len(place))
    else:
        tx = torch.sin(torch.pi / 2 * (torch.minimum(place, place.flip(0)) / max(repeated, 0.5)).clamp(max=1))
    tx = tx * symbols**0.5 / torch.linalg.vector_norm(tx)
    power = extended(folded(tx.square(), symbols), len(tx))
    return tx, tx / (power.sqrt() if settings.has_equaliser else power + settings.bearable_variance)


def extended(values: Tensor, subcarriers: int) -> Tensor:
    """A DFT's outputs [..., symbol], with the last ones repeated below them and the first ones above."""
    if not (side := (subcarriers - values.shape[-1]) // 2):
        return values
    return torch.cat([values[..., -side:], values, values[..., :side]], -1)


def folded(values: Tensor, symbols: int) -> Tensor:
    """Subcarriers [..., subcarrier], with each repeated one added to its original."""
    if not (side := (values.shape[-1] - symbols) // 2):
        return values
    below, own, above = values.tensor_split([side, -side], -1)
    return own + torch.cat([above, values.new_zeros(*own.shape[:-1], symbols - 2 * side), below], -1)
