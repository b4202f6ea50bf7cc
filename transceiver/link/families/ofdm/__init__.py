"""What DFT-s-OFDM and CP-OFDM share: the numerology of TS 38.211. Only the module `block` loads PyTorch."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from transceiver.core.errors import SettingError
from transceiver.core.results import Value
from transceiver.link.families.family import Family
from transceiver.signal.numpy_forms import Array
from transceiver.signal.operations import fft_cost

if TYPE_CHECKING:
    from transceiver.link.families.ofdm.block import OfdmModulator
    from transceiver.link.settings import SingleCarrierSettings
    from transceiver.waveform.file import Waveform

RESOURCE_BLOCK = 12  # subcarriers
LEAST_SUBCARRIERS, MOST_SUBCARRIERS = 72, 2**17

_PREFIX_SHARE = 288 / 4096
_AGREEMENT = 1e-3  # so that a symbol rate may be typed with four digits
_STAGE_SYMBOLS = 32  # as far as peak reduction's pulses reach
_BAND = ("symbol_rate_ghz", "bandwidth_ghz", "excess_bandwidth", "frame.spacing_khz")


class Ofdm(Family):
    """`frame.symbols` subcarriers span the symbol rate, and the excess bandwidth is their guard band."""

    lacks_formats: ClassVar[tuple[str, ...]] = ("gnuradio", "coe", "mif", "c")
    lacks_keys: ClassVar[tuple[str, ...]] = ("filter_span", "tx_taps")
    sizes: ClassVar[str]  # in words, the numbers of subcarriers that it may have

    @classmethod
    def searched(cls, choices: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in super().searched(choices).items() if key != "frame.symbols"}

    def has_size(self, subcarriers: int) -> bool:
        """Whether it may have so many."""
        return subcarriers % RESOURCE_BLOCK == 0

    def fitted(self, settings: SingleCarrierSettings) -> dict[str, Any]:
        """The symbol rate falls to whole resource blocks, and the band stays as wide as it was."""
        for key, usual in (("tx_taps", "rrc"), ("rx_taps", "matched")):
            if settings.value(key) != usual:
                raise SettingError(f"{key} is given, but {self.name} has no such filter.", key, "family")
        frame, given = settings.frame, settings.model_fields_set
        rate_ghz, beta = settings.symbol_rate_ghz, settings.excess_bandwidth
        width_ghz, is_sized = settings.bandwidth_ghz or rate_ghz * (1 + beta), "symbols" in frame.model_fields_set
        subcarriers = self._given_size(settings) if is_sized else self._largest_size(settings)
        fitted_ghz = round(subcarriers * frame.spacing_khz / 1e6, 9)
        is_fixed = "symbol_rate_ghz" in given or (settings.bandwidth_ghz and "excess_bandwidth" in given)
        if is_sized and is_fixed and not math.isclose(fitted_ghz, rate_ghz, rel_tol=_AGREEMENT):
            raise SettingError(
                f"frame.symbols is {subcarriers}, and at {frame.spacing_khz} kHz so many subcarriers span "
                f"{fitted_ghz:g} GHz, but the symbol rate is {rate_ghz:.6g} GBd. Leave out one of the two.",
                "frame.symbols",
                *_BAND,
            )
        if (settings.bandwidth_ghz or not is_sized) and not math.isclose(fitted_ghz, rate_ghz, rel_tol=1e-9):
            beta = round(width_ghz / fitted_ghz - 1, 12)
        if not 0 <= beta <= 1:
            message = f"{subcarriers} subcarriers span {fitted_ghz:g} GHz, but must fill half to all of a band of"
            raise SettingError(f"{message} {width_ghz:.6g} GHz.", "frame.symbols", *_BAND)
        prefix = frame.prefix if "prefix" in frame.model_fields_set else usual_prefix(subcarriers)
        frame = frame.model_copy(update={"symbols": subcarriers, "prefix": prefix})
        return {"frame": frame, "symbol_rate_ghz": fitted_ghz, "excess_bandwidth": beta}

    def followed(self, settings: SingleCarrierSettings) -> dict[str, Value]:
        return {"frame.symbols": settings.frame.symbols, "frame.prefix": usual_prefix(settings.frame.symbols)}

    def ramp_taps(self, settings: SingleCarrierSettings) -> int:
        return max(2 * window_samples(settings), _STAGE_SYMBOLS * settings.samples_per_symbol) + 1

    def unused_in(self, settings: SingleCarrierSettings) -> dict[str, str]:
        found = {"filter_span": f"{self.name} has no filters"}
        return found | ({} if settings.frame.prefix else {"frame.window_percent": "there is no prefix"})

    def doubts(self, settings: SingleCarrierSettings) -> dict[str, str]:
        if settings.frame.prefix or settings.aclr_limit_db is None:
            return {}
        return {"frame.prefix": f"with a frame.prefix of 0, {self.name} has no window, and so leaks out of its band."}

    def other_blocks(self, settings: SingleCarrierSettings, longer: bool) -> dict[str, bool]:
        words, last_khz = ("a lower", 120) if longer else ("a higher", 960)
        return {f"{words} frame.spacing_khz": settings.frame.spacing_khz != last_khz}

    def standard_shapes(self, design: SingleCarrierSettings, is_clipped: bool) -> list[dict[str, object]]:
        return [{}]

    def spectrum(self, settings: SingleCarrierSettings, waveform: Waveform) -> tuple[Array, Array]:
        density = np.square(waveform.tx_shaping or np.ones(settings.frame.symbols))
        return (np.arange(len(density)) - len(density) // 2) / settings.frame.symbols, density

    def exported(self, block: OfdmModulator) -> dict[str, Any]:
        dmrs = block.frame.strip_prefix(block.training_block(block.dmrs))[0].numpy().astype(complex)
        return {"window": block.rise.double().numpy(), "window_gain": block.gain, "dmrs": dmrs}

    def transform_multiplications(self, block: OfdmModulator) -> dict[str, float]:
        """Those of the two FFTs at the sample rate and of the window, for each symbol period."""
        frame, m = block.frame, block.link.samples_per_symbol
        one = fft_cost(frame.symbols * m) / frame.length
        return {"modulator": one + 4 * block.tail / frame.length, "demodulator": one}

    def transform_specification(self, block: OfdmModulator) -> tuple[str, str]:
        """From a block's subcarriers to its samples, and back."""
        frame, m = block.frame, block.link.samples_per_symbol
        size, prefix, half = frame.symbols * m, frame.prefix * m, block.subcarriers // 2
        return (
            f"Subcarrier k is bin k - {half} of an inverse FFT of size {size}, which is scaled by 1 / sqrt({size}).\n"
            f"Put its last {prefix} samples ahead of it and its first {block.tail} after it, and multiply by "
            f"{block.gain:.6f}.\nWith w[n] = sin(pi (n + 0.5) / {2 * block.tail})^2, multiply the first {block.tail} "
            f"samples by w and the last {block.tail} by 1 - w.\nAdd those last ones to the next block's first.",
            f"Drop each block's first {prefix} samples, and take the FFT of the next {size}, scaled by 1 / "
            f"sqrt({size}).\nSubcarrier k is bin k - {half}.",
        )

    def _given_size(self, settings: SingleCarrierSettings) -> int:
        if (given := settings.frame.symbols) >= LEAST_SUBCARRIERS and self.has_size(given):
            return given
        nearest = min(self._sizes_up_to(2 * given), key=lambda size: abs(size - given))
        raise SettingError(
            f"frame.symbols is {given}, but {self.name} has {self.sizes}, such as {nearest}. "
            "If it is left out, it follows from the symbol rate.",
            "frame.symbols",
            "family",
        )

    def _largest_size(self, settings: SingleCarrierSettings) -> int:
        spacing_khz = settings.frame.spacing_khz
        room = math.floor(settings.symbol_rate_ghz * 1e6 / spacing_khz + 1e-6)
        if not LEAST_SUBCARRIERS <= room <= MOST_SUBCARRIERS:
            raise SettingError(
                f"a symbol rate of {settings.symbol_rate_ghz:.6g} GBd holds {room:,} subcarriers of {spacing_khz} kHz, "
                f"but {self.name} has {LEAST_SUBCARRIERS} to {MOST_SUBCARRIERS:,}.",
                *_BAND,
            )
        return self._sizes_up_to(room)[-1]

    def _sizes_up_to(self, most: int) -> list[int]:
        return list(filter(self.has_size, range(LEAST_SUBCARRIERS, min(most, MOST_SUBCARRIERS) + 1, RESOURCE_BLOCK)))


def window_samples(settings: SingleCarrierSettings) -> int:
    """Those at a block's start in which it fades in, while the one before fades out."""
    return round(settings.frame.prefix * settings.samples_per_symbol * settings.frame.window_percent / 100)


def usual_prefix(subcarriers: int) -> int:
    """NR's, in whole symbols."""
    return round(subcarriers * _PREFIX_SHARE)
