"""DFT-s-OFDM's modulator, with the reference signals of TS 38.211 for transform precoding."""

import math
from typing import Any, Self

import torch
from torch import Tensor

from transceiver.codes.scrambling import gold_sequence
from transceiver.core.errors import InputError
from transceiver.link.families.dft_s_ofdm.shaping import Shaping, extended, folded
from transceiver.link.families.modulator import scaled
from transceiver.link.families.ofdm.block import OfdmModulator
from transceiver.link.settings import SingleCarrierSettings
from transceiver.transmitter.frame import Frame
from transceiver.waveform.file import Waveform

_PTRS_C_INIT = 2**18  # of the Gold sequence that the pilots carry
_PULSE_SYMBOLS = 48  # to each side; the rest of a sinc has 0.2 % of its energy


class DftSpreader(OfdmModulator):
    """Two points are sent as π/2-BPSK, and so are all pilots."""

    turns: Tensor  # [symbol] ahead of the DFT
    time_turns: Tensor  # the same with signs, since the DFT's first output is on the lowest subcarrier

    def __init__(self, settings: SingleCarrierSettings, tx_shaping: Tensor, rx_shaping: Tensor) -> None:
        sizes, self.is_bpsk = settings.frame, settings.bits_per_symbol == 1
        is_odd = torch.arange(sizes.symbols) % 2
        quarters = torch.exp(0.25j * torch.pi * (1 + 2 * is_odd))
        turns = quarters if self.is_bpsk else torch.ones_like(quarters)

        def pilots(places: Tensor) -> Tensor:
            return (quarters / turns)[places] * (1 - 2.0 * gold_sequence(len(places), _PTRS_C_INIT))

        groups = sizes.ptrs_groups, sizes.ptrs_symbols, settings.residual_pilots
        frame = Frame(sizes.symbols, sizes.prefix, *groups, pilots=pilots)
        super().__init__(settings, frame, low_papr_sequence(sizes.symbols // 2), len(tx_shaping))
        self.tx_shaping, self.rx_shaping = Shaping(tx_shaping, sizes.symbols), Shaping(rx_shaping, sizes.symbols)
        self.register_buffer("turns", turns, persistent=False)
        self.register_buffer("time_turns", turns * (1 - 2 * is_odd), persistent=False)

    @classmethod
    def of(cls, settings: SingleCarrierSettings, waveform: Waveform) -> Self:
        """With a waveform's shaping."""
        symbols = settings.frame.symbols
        count = symbols + settings.dft_s_ofdm.repeated(symbols, settings.excess_bandwidth)
        for name in ("tx_shaping", "rx_shaping"):
            if (found := len(getattr(waveform, name))) != count:
                raise InputError(f"{name} has {found} values, but these settings call for {count}, one a subcarrier.")
        spreader = cls(settings, scaled(waveform, "tx_shaping"), scaled(waveform, "rx_shaping"))
        if spreader.pulse.abs() < 1e-3:
            raise InputError("tx_shaping and rx_shaping together pass nothing.")
        return spreader

    def to_subcarriers(self, symbols: Tensor) -> Tensor:
        outputs = torch.fft.fft(symbols * self.turns if self.is_bpsk else symbols, norm="ortho")
        return extended(outputs, self.subcarriers) * self.tx_shaping.factors

    def from_subcarriers(self, values: Tensor) -> Tensor:
        symbols: Tensor = torch.fft.ifft(folded(values * self.rx_shaping.factors, self.frame.symbols), norm="ortho")
        return symbols * self.turns.conj() if self.is_bpsk else symbols

    def in_time(self, symbols: Tensor) -> Tensor:
        return symbols * self.time_turns

    def from_time(self, signal: Tensor) -> Tensor:
        return signal * self.time_turns.conj()

    def shaping(self, end: str) -> Tensor:
        return (self.tx_shaping if end == "tx" else self.rx_shaping).factors

    @property
    def peak_taps(self) -> Tensor | None:
        """The middle of a symbol's pulse, with the signs that the symbols take in turn."""
        if self.is_bpsk:
            return None
        m, size = self.link.samples_per_symbol, self.frame.symbols * self.link.samples_per_symbol
        reach = min(_PULSE_SYMBOLS, self.frame.symbols // 2 - 1) * m
        time = torch.arange(-reach, reach + 1, device=self.rise.device)
        centring = torch.exp(-1j * torch.pi * (self.subcarriers - 1) / size * time)
        taps = (torch.fft.ifft(self.shaping("tx"), size)[time] * centring).real * (1 - 2 * (time // m % 2))
        unit: Tensor = taps / torch.linalg.vector_norm(taps)
        return unit

    def contents(self) -> dict[str, Any]:
        return {f"{end}_shaping": self.shaping(end).tolist() for end in ("tx", "rx")}


def low_papr_sequence(length: int) -> Tensor:
    """That of TS 38.211 §5.2.2.1 for group 0, of at least 36 values: a Zadoff-Chu sequence that is filled up."""
    prime = next(n for n in range(length - 1, 1, -1) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    root, place = math.floor(prime / 31 + 0.5), torch.arange(length) % prime
    return torch.exp(-1j * torch.pi * (root * place * (place + 1) % (2 * prime)).double() / prime)
