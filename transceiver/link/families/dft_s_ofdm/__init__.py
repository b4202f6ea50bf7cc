"""DFT-s-OFDM: a block's symbols and pilots pass a DFT, and its outputs are shaped and sent as subcarriers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.fft import fft, ifft

from transceiver.core.errors import SettingError
from transceiver.core.results import Value
from transceiver.link.families.ofdm import RESOURCE_BLOCK, Ofdm
from transceiver.link.families.ofdm.numpy_form import Transforms
from transceiver.link.objective import objective_of
from transceiver.parts import LinkInfo, register, setting
from transceiver.settings.base import Number, OptionalNumber
from transceiver.signal.numpy_forms import Array
from transceiver.signal.operations import fft_cost

if TYPE_CHECKING:
    from transceiver.link.families.dft_s_ofdm.block import DftSpreader
    from transceiver.link.settings import SingleCarrierSettings
    from transceiver.waveform.file import Waveform

_GUARD = 2 * RESOURCE_BLOCK  # subcarriers, that the widest extension leaves free
_GROUP_SYMBOLS, _LEAST_GROUPS = 128, 2
_USUAL_TAPER, _TAPERED_BITS = 0.56, 2  # the filter [-0.28, 1, -0.28]; with more bits, its noise outweighs its gain


@register
class DftSOfdm(Ofdm):
    """The shaping at both ends may be learned."""

    name, title, built_in = "dft-s-ofdm", "DFT-s-OFDM", True
    sizes = "12 · 2^a · 3^b · 5^c subcarriers"

    extension: OptionalNumber = setting(
        0,
        "The subcarriers that [repeat others](families.md#spectral-shaping), as a share of `frame.symbols`. "
        "With `null`, they fill the band.",
        role="shared",
        ge=0,
        le=1,
    )
    taper: Number = setting(
        0, "The depth of the cosine that the spectral shaping starts from, such as 0.56.", role="design", ge=0, le=0.9
    )

    @classmethod
    def searched(cls, choices: dict[str, Any]) -> dict[str, Any]:
        return super().searched(choices) | {"dft_s_ofdm.extension": None}

    def has_size(self, subcarriers: int) -> bool:
        return super().has_size(subcarriers) and 30**17 % subcarriers == 0

    def repeated(self, symbols: int, excess_bandwidth: float) -> int:
        """How many more subcarriers than symbols are sent, in whole resource blocks."""
        most = symbols * excess_bandwidth - _GUARD if self.extension is None else symbols * self.extension
        return max(math.floor(most / RESOURCE_BLOCK + 1e-6), 0) * RESOURCE_BLOCK

    def fitted(self, settings: SingleCarrierSettings) -> dict[str, Any]:
        fields = super().fitted(settings)
        if (self.extension or 0) > (beta := fields["excess_bandwidth"]):
            raise SettingError(
                f"dft_s_ofdm.extension is {self.extension:g}, but the band is only {beta:.3g} wider than the symbol "
                "rate. Raise excess_bandwidth, or let null fill the band.",
                "dft_s_ofdm.extension",
                "excess_bandwidth",
            )
        if "ptrs_groups" not in settings.frame.model_fields_set:
            fields["frame"] = fields["frame"].model_copy(update={"ptrs_groups": usual_groups(fields["frame"].symbols)})
        return fields

    def followed(self, settings: SingleCarrierSettings) -> dict[str, Value]:
        return super().followed(settings) | {"frame.ptrs_groups": usual_groups(settings.frame.symbols)}

    def roll_off(self, excess_bandwidth: float) -> float:
        return excess_bandwidth if self.extension is None else self.extension

    def standard_shapes(self, design: SingleCarrierSettings, is_clipped: bool) -> list[dict[str, object]]:
        """Where peaks cost power, also the widest extension, and the usual taper."""
        shapes: list[dict[str, object]] = [{"dft_s_ofdm.taper": self.taper}]
        if design.papr_limit_db is None and objective_of(design.changed()) == "required_ebn0_db":
            return shapes
        sizes = design.frame.symbols, design.excess_bandwidth
        if DftSOfdm(extension=None).repeated(*sizes) > self.repeated(*sizes) or self.taper:
            shapes.append({"dft_s_ofdm.extension": None})
        if design.bits_per_symbol <= _TAPERED_BITS and self.taper != _USUAL_TAPER:
            shapes.append({"dft_s_ofdm.taper": _USUAL_TAPER})
        return shapes

    def starting(self, settings: SingleCarrierSettings, step_leakage_db: float | None = None) -> DftSpreader:
        from transceiver.link.families.dft_s_ofdm.block import DftSpreader
        from transceiver.link.families.dft_s_ofdm.shaping import standard_shaping

        return DftSpreader(settings, *standard_shaping(settings))

    def restored(self, settings: SingleCarrierSettings, waveform: Waveform) -> DftSpreader:
        from transceiver.link.families.dft_s_ofdm.block import DftSpreader

        return DftSpreader.of(settings, waveform)

    def specification(self, block: DftSpreader) -> list[str]:
        count, (sent, received) = block.frame.symbols, self.transform_specification(block)
        place = f"(k - {(block.subcarriers - count) // 2}) mod {count}"
        turn = "Multiply symbol i of a block by (1 + j) / sqrt(2), and by j if i is odd.\n" * block.is_bpsk
        return [
            f"{turn}X is the FFT of the block's {count} symbols, scaled by 1 / sqrt({count}).\n"
            f"Subcarrier k, from 0 to {block.subcarriers - 1}, is tx_shaping[k] X[{place}].\n{sent}",
            f"{received} Add rx_shaping[k] times each to X[{place}].\n"
            f"The block is the inverse FFT of X, scaled by 1 / sqrt({count}){', and turned back' * block.is_bpsk}.",
        ]

    def multiplications(self, block: DftSpreader, link: LinkInfo) -> dict[str, float]:
        spreading = (fft_cost(block.frame.symbols) + 2 * block.subcarriers) / block.frame.length
        return {name: count + spreading for name, count in self.transform_multiplications(block).items()}

    def exported(self, block: DftSpreader) -> dict[str, Any]:  # type: ignore[override]
        shaping = {f"{end}_shaping": block.shaping(end).double().numpy() for end in ("tx", "rx")}
        return super().exported(block) | shaping

    def numpy_form(self) -> Callable[..., Any]:
        return SpreadTransforms


def usual_groups(symbols: int) -> int:
    """As far apart as in the single carrier's usual frame."""
    return max(round(symbols / _GROUP_SYMBOLS), _LEAST_GROUPS)


class SpreadTransforms(Transforms):
    """With a DFT ahead of the subcarriers, and their shaping."""

    def __init__(self, data: Any) -> None:
        super().__init__(data, len(data["tx_shaping"]))
        self.outputs = (self.bins + self.symbols // 2) % self.symbols  # of the DFT, that the subcarriers carry
        is_bpsk, is_odd = len(data["constellation"]) == 2, np.arange(self.symbols) % 2
        self.turns = np.exp(0.25j * np.pi * is_bpsk * (1 + 2 * is_odd))
        self.signs = 1 - 2 * is_odd  # the DFT's first output is on the lowest subcarrier, and not on the carrier
        self.pulse = data["window_gain"] * data["tx_shaping"] @ data["rx_shaping"] / self.symbols

    def to_subcarriers(self, symbols: Array) -> Array:
        return fft(symbols * self.turns, norm="ortho")[:, self.outputs] * self.data["tx_shaping"]

    def from_subcarriers(self, values: Array) -> Array:
        folded = np.zeros((len(values), self.symbols), complex)
        np.add.at(folded.T, self.outputs, (values * self.data["rx_shaping"]).T)
        return ifft(folded, norm="ortho") / self.turns

    def in_time(self, symbols: Array) -> Array:
        """A block's signal at one sample a symbol."""
        return symbols * self.turns * self.signs

    def from_time(self, signal: Array) -> Array:
        return signal / self.turns * self.signs
