"""CP-OFDM's modulator, with the reference signals of TS 38.211 for the uplink."""

import torch
from torch import Tensor

from transceiver.codes.scrambling import gold_sequence
from transceiver.link.families.ofdm import RESOURCE_BLOCK
from transceiver.link.families.ofdm.block import OfdmModulator
from transceiver.link.settings import SingleCarrierSettings
from transceiver.transmitter.frame import Frame

_DMRS_C_INIT = 2**17  # that of §6.4.1.1.1.1 for a slot's first symbol, with every identity at 0


class SubcarrierMapper(OfdmModulator):
    """A PTRS subcarrier keeps the value that the DMRS has there."""

    is_gaussian = True

    def __init__(self, settings: SingleCarrierSettings) -> None:
        sizes = settings.frame
        dmrs = torch.view_as_complex((1 - 2.0 * gold_sequence(sizes.symbols, _DMRS_C_INIT)).view(-1, 2)) / 2**0.5
        starts = torch.arange(0, sizes.symbols, RESOURCE_BLOCK * settings.cp_ofdm.ptrs_spacing)
        frame = Frame(sizes.symbols, sizes.prefix, len(starts), 1, 0, lambda places: dmrs[places // 2], starts)
        super().__init__(settings, frame, dmrs, sizes.symbols)

    def to_subcarriers(self, symbols: Tensor) -> Tensor:
        return symbols

    def from_subcarriers(self, values: Tensor) -> Tensor:
        return values

    def in_time(self, symbols: Tensor) -> Tensor:
        signal: Tensor = torch.fft.ifft(torch.fft.ifftshift(symbols, -1), norm="ortho")
        return signal

    def from_time(self, signal: Tensor) -> Tensor:
        symbols: Tensor = torch.fft.fftshift(torch.fft.fft(signal, norm="ortho"), -1)
        return symbols
