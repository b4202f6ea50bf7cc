"""Demappers: received symbols to LLRs, log P(1)/P(0). The table loads no PyTorch."""

from typing import NamedTuple


class Entry(NamedTuple):
    """What must be known of a demapper before it is built."""

    path: str
    needs_pilots: bool = False  # it estimates the noise from residual-noise pilots
    trained: bool = False  # it has weights, so it serves no baseline


DEMAPPERS = {
    "aod": Entry("transceiver.receiver.demappers.awgn:AwgnDemapper"),
    "pnd-lpn": Entry("transceiver.receiver.demappers.low_phase_noise:LowPhaseNoiseDemapper", needs_pilots=True),
    "pnd-hsnr": Entry("transceiver.receiver.demappers.high_snr:HighSnrDemapper", needs_pilots=True),
    "nnd": Entry("transceiver.receiver.demappers.neural:NeuralDemapper", trained=True),
}
