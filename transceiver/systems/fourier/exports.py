"""The note and the receiver that go with an exported waveform of the fourier or the multiple-access system."""

import numpy as np
import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.csv import table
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
    link = Link.of(waveform, settings)  # refuses one whose parts do not fit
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
    if len(set(sizes := [one.bits_per_symbol for one in link.constellations])) > 1:
        text += f"The second user has 2^{sizes[1]} points.\n        "
    vector = vector_of(waveform, m)
    files = vector.files("test_vector")
    if link.clippers:
        text += _clipping_note(link)
        files["test_vector/clipped.csv"] = _clipped_vector(link, vector.symbols)
    return readme(waveform, text) | files


def _clipping_note(link: Link) -> str:
    ceilings, strengths, gains = (
        " and ".join(f"{float(value):.7g}" for value in values)
        for values in zip(*((one.ceiling, one.strength, one.effects.gain) for one in link.clippers), strict=True)
    )
    m, filtered, delay = link.settings.samples_per_symbol, link.clippers[0].passes - 1, len(link.rx_filter.taps) - 1
    return f"""
        Clip      After tx_taps, the signal x must be clipped, or the measured PAPR does not apply. Its excess is
                  x (1 - A / |x|) where |x| > A, and 0 elsewhere. Do this {filtered} times: convolve the excess with
                  tx_taps and with their reversed conjugate, take out the delay of {delay} samples, multiply by
                  S / {m}, and subtract it from x. Then subtract the excess itself, and multiply by G.
                  For each user in turn, A is {ceilings}, S is {strengths}, and G is {gains}.
                  test_vector/clipped.csv is samples.csv after this, with silence before and after the symbols.
        """


def _clipped_vector(link: Link, symbols: np.ndarray) -> bytes:
    settings = link.settings
    silence = 2 * settings.filter_span * settings.clipping.passes  # so that nothing reaches round the circle
    padded = torch.from_numpy(np.pad(symbols, (0, silence))).to(torch.complex64)
    sent = link.clippers[0](padded[None], link.tx_filters[0].taps)[0, : len(symbols) * settings.samples_per_symbol]
    return table({"re": sent.real.numpy(), "im": sent.imag.numpy()})


def onnx_files(waveform: Waveform, settings: ShapingSettings) -> dict[str, bytes]:
    """receiver.onnx."""
    link = Link.of(waveform, settings)
    samples = torch.randn(1, link.window, 2, generator=stream(0, "start", "cpu")) * _TEST_AMPLITUDE
    inputs = {"samples": samples, "noise_variance": torch.full((1,), _TEST_NOISE_VARIANCE)}
    text = f"""
        receiver.onnx takes `samples`, float32 [1, {link.window}, 2] of (re, im): one block's symbols after the receive
        filter, with {MARGIN} more on each side. It also takes `noise_variance` [1], which is N0. It gives `llrs`
        [1, user, data symbol, bit]. A user with fewer points than the other has only the first of those bits.
        test_vector/receiver.npz has one set of inputs, and their output to about 1e-3.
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
