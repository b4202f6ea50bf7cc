"""The exports of the ofdm system: its conventions, a recording, and the two networks."""

import math

import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.csv import table
from transceiver.exports.onnx import network_files
from transceiver.exports.readme import note, readme
from transceiver.exports.sigmf import Annotation, recording
from transceiver.signal.cyclic_prefix import SymbolTiming
from transceiver.systems.ofdm.link import LearnedLink
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.waveform.file import Waveform

_GRIDS = 4
_HANGING_INDENT = 18 * " "  # of the README's text
_SCALE_SCATTER = 0.02  # of the measured scale, relative
_TEST_CHANNEL = 0.6 + 0.8j  # flat, of power 1
_TEST_NOISE_VARIANCE = 0.1


def at_unit_power(waveform: Waveform, settings: OfdmSettings) -> Waveform:
    """With the transmitter's scale set as the measurement sets it, unless it is within that estimate's scatter."""
    link = _link(waveform, settings)
    before = float(link.transmitter.scale)
    link.normalise(stream(0, "calibration", "cpu"))
    if not 0 < abs(scale := float(link.transmitter.scale)) < math.inf:
        raise InputError("transmitter_weights give no signal.")
    if math.isclose(scale, before, rel_tol=_SCALE_SCATTER):
        return waveform
    return waveform.model_copy(update={"transmitter_weights": waveform.transmitter_weights | {"scale": [scale]}})


def common_files(waveform: Waveform, settings: OfdmSettings) -> dict[str, bytes]:
    """waveform.json, README.txt and the test vector."""
    link = _link(waveform, settings)
    bits = _test_bits(link)
    text = f"""
        Transmit  The transmitter, in the onnx format, turns the bits of each OFDM symbol into its {bits.shape[1]}
                  subcarriers, lowest first. The constellation is only its first layer. There are no pilots.
        Signal    Subcarrier n is exp(j2πnt/T) for t from -T/2 to T/2, and n is 0 in the middle of the band.
                  1/T is {settings.subcarrier_spacing_khz:g} kHz, and T is {link.timing.body} samples.
                  {_between_symbols(link.timing)}
        Receive   The receiver takes a grid of {settings.frame.ofdm_symbols} OFDM symbols under one channel of power 1.
        Code      5G NR LDPC, (k, n) = {settings.code.sizes(waveform.bits_per_symbol)}, with 5G's bit interleaver.

        test_vector/ has the bits of {_GRIDS} grids, and their subcarriers.
        """
    symbols = link.send(bits).flatten().numpy()
    return readme(waveform, text) | {
        "test_vector/bits.csv": table({"bit": bits.flatten().int().numpy()}),
        "test_vector/symbols.csv": table({"re": symbols.real, "im": symbols.imag}),
    }


def sigmf_files(waveform: Waveform, settings: OfdmSettings) -> dict[str, bytes]:
    """A recording of the test vector's grids."""
    link = _link(waveform, settings)
    timing, rows = link.timing, settings.frame.ofdm_symbols
    signal, length = timing.signal(link.send(_test_bits(link))), timing.period
    annotations = [Annotation("grid", grid * rows * length, rows * length) for grid in range(_GRIDS)]
    annotations += [
        Annotation("symbol", end - timing.body, timing.body) for end in range(length, signal.numel() + 1, length)
    ]
    sample_rate_hz, carrier_hz = timing.body * settings.subcarrier_spacing_khz * 1e3, settings.carrier_ghz * 1e9
    title = f"{_GRIDS} grids of learned OFDM"
    text = f"""
        waveform.sigmf-data has the test vector's {_GRIDS} grids, at {length} samples an OFDM symbol, with no noise.
        It may be played in a loop. The samples are cf32_le: 32-bit floats, I then Q, little-endian.
        The annotations in waveform.sigmf-meta mark each grid, and the {timing.body} samples of each OFDM symbol that a
        receiver transforms.
        """
    return recording(signal.flatten().numpy(), sample_rate_hz, carrier_hz, title, annotations) | note("sigmf", text)


def onnx_files(waveform: Waveform, settings: OfdmSettings) -> dict[str, bytes]:
    """transmitter.onnx and receiver.onnx."""
    link = _link(waveform, settings)
    bits = _test_bits(link)[: settings.frame.ofdm_symbols]
    grid = torch.view_as_real(link.send(bits) * _TEST_CHANNEL)
    inputs = {"grid": grid, "noise_variance": torch.full((1,), _TEST_NOISE_VARIANCE)}
    text = f"""
        transmitter.onnx takes `bits` {list(bits.shape)} of 0 and 1, and gives `symbols` [symbol, subcarrier, 2].
        receiver.onnx takes `grid` {list(grid.shape)}, and each element's `noise_variance` [1].
        It gives `llrs` [1, symbol, subcarrier, bit]. All are float32, and an axis of 2 is (re, im).
        Each has a file in test_vector/ with inputs, and their output to about 1e-3.
        """
    files = network_files("transmitter", link.transmitter, {"bits": bits}, "symbols")
    return files | network_files("receiver", _StandaloneReceiver(link), inputs, "llrs") | note("onnx", text)


class _StandaloneReceiver(nn.Module):
    """The receiver, with what it knows of the transmitter built in."""

    def __init__(self, link: LearnedLink) -> None:
        super().__init__()
        self.receiver = link.receiver
        self.register_buffer("points", link.transmitter.constellation.pairs)
        self.register_buffer("offsets", link.transmitter.offsets.data)

    def forward(self, grid: Tensor, noise_variance: Tensor) -> Tensor:
        llrs: Tensor = self.receiver(grid, noise_variance, self.points, self.offsets)
        return llrs


def _between_symbols(timing: SymbolTiming) -> str:
    if not timing.is_extended:
        return "PAPR and ACLR hold only with no prefix."
    lines = [
        f"Each symbol follows a cyclic prefix of {timing.prefix} samples. PAPR and ACLR hold for that length only."
    ]
    if ramp := timing.window:
        lines += [
            f"Ahead of the prefix is a ramp of {ramp} samples, into which both symbols are extended cyclically.",
            f"At its sample i, from 0, the new one has the weight w = sin²(π(i + 1/2)/{2 * ramp}), and the old 1 - w.",
        ]
    return f"\n{_HANGING_INDENT}".join(lines)


def _link(waveform: Waveform, settings: OfdmSettings) -> LearnedLink:
    if settings.scheme != "learned":
        raise InputError(f"the {settings.scheme} baseline has no network to export.")
    return LearnedLink.of(waveform, settings)


def _test_bits(link: LearnedLink) -> Tensor:
    return link.random_bits(_GRIDS, stream(0, "start", "cpu"))
