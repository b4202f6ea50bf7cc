"""The note and the receiver that go with an exported waveform of the fourier or the multiple-access system."""

import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.onnx import network_files
from transceiver.exports.readme import note, readme
from transceiver.exports.test_vector import vector_of
from transceiver.systems.fourier.link import Link
from transceiver.systems.fourier.receiver import MARGIN, Knowledge
from transceiver.systems.fourier.settings import ShapingSettings
from transceiver.waveform.file import Waveform

_TEST_AMPLITUDE = 0.7  # of each real part, for a power of about 1
_TEST_NOISE_VARIANCE = 0.1


def common_files(waveform: Waveform, settings: ShapingSettings) -> dict[str, bytes]:
    """waveform.json, README.txt and the test vector."""
    if settings.scheme == "ofdm":
        raise InputError("the OFDM baseline has no filters or network to export.")
    Link.of(waveform, settings)  # refuses one whose parts do not fit
    m, pilots = settings.samples_per_symbol, settings.pilots
    start = f"It begins with the {pilots} pilots." if pilots else "It has no pilots."
    text = f"""
        Transmit  Put {m - 1} zeros after each symbol, and convolve with the complex tx_taps. A second user has
                  constellation_2 and tx_taps_2, and arrives at the same instant, phase and power.
        Receive   Convolve with rx_taps. Counting from 0, symbol i is sample {waveform.sampling_delay} + {m} i.
                  These symbols interfere with each other: the receiver, in the onnx format, undoes that.
        SNR       1/N0, where N0 is the noise's variance in each sample before the receive filter.
        Block     {settings.frame.symbols} symbols, with no gap to the next. {start}

        test_vector/ has bits, their symbols, and the first {m} samples for each symbol, with no pilots.
        """
    return readme(waveform, text) | vector_of(waveform, m).files("test_vector")


def onnx_files(waveform: Waveform, settings: ShapingSettings) -> dict[str, bytes]:
    """receiver.onnx."""
    link = Link.of(waveform, settings)
    samples = torch.randn(1, link.window, 2, generator=stream(0, "start", "cpu")) * _TEST_AMPLITUDE
    inputs = {"samples": samples, "noise_variance": torch.full((1,), _TEST_NOISE_VARIANCE)}
    text = f"""
        receiver.onnx takes `samples`, float32 [1, {link.window}, 2] of (re, im): one block's symbols after the receive
        filter, with {MARGIN} more on each side. It also takes `noise_variance` [1], which is N0. It gives `llrs`
        [1, user, data symbol, bit]. test_vector/receiver.npz has one set of inputs, and their output to about 1e-3.
        """
    return network_files("receiver", _StandaloneReceiver(link), inputs, "llrs") | note("onnx", text)


class _StandaloneReceiver(nn.Module):
    """The receiver, with what it knows of the transmitters built in."""

    def __init__(self, link: Link) -> None:
        super().__init__()
        self.receiver = link.receiver
        for name, values in link.knowledge()._asdict().items():
            self.register_buffer(name, values.clone())

    def forward(self, samples: Tensor, noise_variance: Tensor) -> Tensor:
        llrs: Tensor = self.receiver(samples, noise_variance, Knowledge(*map(self.get_buffer, Knowledge._fields)))
        return llrs
