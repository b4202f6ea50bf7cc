"""The exports that depend on the single-carrier link: its conventions, a recording, and the neural demapper."""

import numpy as np
import torch

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.exports.csv import table
from transceiver.exports.readme import note, readme
from transceiver.exports.sigmf import recording
from transceiver.exports.test_vector import vector_of
from transceiver.receiver.demappers.base import Received
from transceiver.systems.single_carrier.link import Link
from transceiver.systems.single_carrier.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform

_BLOCKS = 4

_SIGMF_NOTE = f"""
    waveform.sigmf-data has {_BLOCKS} blocks in a row, with pilots and prefix, then the transmit filter's tail.
    It has no noise, and has passed no amplifier. The samples are cf32_le: 32-bit floats, I then Q, little-endian.
    The annotations in waveform.sigmf-meta mark each block, prefix and group of pilots, counted from the peak of the
    transmit filter. test_vector/sigmf_bits.csv has the bits that the blocks carry.
    """
_ONNX_NOTE = """
    demapper.onnx takes `symbols`, float32 [n, 2] of (re, im), and gives `llrs` [n, bits a symbol], in opset 13. The
    symbols must have their phase corrected and the filters' gain divided out. The network knows the noise that it was
    trained in, and needs no estimate of it. For test_vector/symbols.csv it gives test_vector/llrs.csv, to about 1e-4.
    """


def common_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.json, README.txt and the test vector."""
    arrays = waveform.arrays()
    Link.of(waveform, settings)  # refuses one whose parts do not fit
    m, frame, bits = settings.samples_per_symbol, settings.frame, waveform.bits_per_symbol
    pulse, delay = np.convolve(arrays["tx_taps"], arrays["rx_taps"]), waveform.sampling_delay
    pilots = frame.ptrs_symbols + settings.residual_pilots
    text = f"""
        Transmit  Put {m - 1} zeros after each symbol, and convolve with tx_taps.
        Receive   Convolve with rx_taps, which are not the mirror of tx_taps if they were learned. Counting from 0,
                  symbol i is sample {delay} + {m} i. Divide it by the filters' gain, {abs(pulse[delay]):.6f}.
        Eb/N0     Counts pilots and prefix. Es/N0 is {10 * np.log10(settings.bits_per_channel_use):.3f} dB higher.
        Code      5G NR LDPC, (k, n) = {settings.code.sizes(bits)}, with 5G's bit interleaver.
        Block     {frame.symbols} symbols, with a copy of the last {frame.prefix} before them. Each of its
                  {frame.ptrs_groups} equal segments has {pilots} Zadoff-Chu pilots in its middle.

        test_vector/ has bits, their symbols, and the first {m} samples for each symbol, with no pilots.
        """
    return readme(waveform, text) | vector_of(waveform, m).files("test_vector")


def sigmf_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """A recording of whole blocks."""
    modem = waveform.modem()
    link, m = Link.of(waveform, settings), settings.samples_per_symbol
    frame, peak = link.frame, int(link.tx_filter.taps.abs().argmax())
    pilots = settings.frame.ptrs_symbols + settings.residual_pilots
    parts = [("block", 0, frame.length), ("prefix", 0, frame.prefix)]
    parts += [("pilots", frame.prefix + start, pilots) for start in frame.ptrs_index[:, 0].tolist()]
    marks = [
        (label, peak + (block * frame.length + start) * m, symbols * m)
        for block in range(_BLOCKS)
        for label, start, symbols in parts
        if symbols
    ]
    bits = torch.randint(2, (_BLOCKS * modem.bits_per_block,), generator=stream(0, "start", "cpu")).numpy()
    title = f"{_BLOCKS} blocks of a single carrier with {len(waveform.constellation)} points"
    files = recording(
        modem.modulate(bits), settings.symbol_rate_ghz * 1e9 * m, settings.carrier_ghz * 1e9, title, marks
    )
    return files | {"test_vector/sigmf_bits.csv": table({"bit": bits})} | note("sigmf", _SIGMF_NOTE)


def onnx_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """demapper.onnx."""
    if settings.demapper != "nnd":
        raise InputError(f"--format onnx: it holds the neural demapper, but this waveform's is {settings.demapper}.")
    try:
        from onnx import TensorProto, helper, numpy_helper
    except ImportError:
        raise InputError("--format onnx: this needs one more package. Run `pip install onnx`.") from None

    link, nodes, source = Link.of(waveform, settings), [], "symbols"
    for layer in range(settings.nnd.layers + 1):
        target = f"sums.{layer}" if layer < settings.nnd.layers else "llrs"
        nodes.append(helper.make_node("Gemm", [source, f"weights.{layer}", f"biases.{layer}"], [target], transB=1))
        if target != "llrs":
            nodes.append(helper.make_node("Relu", [target], [source := f"units.{layer}"]))
    graph = helper.make_graph(
        nodes,
        "demapper",
        [helper.make_tensor_value_info("symbols", TensorProto.FLOAT, ["n", 2])],
        [helper.make_tensor_value_info("llrs", TensorProto.FLOAT, ["n", waveform.bits_per_symbol])],
        [numpy_helper.from_array(values.numpy(), name) for name, values in link.demapper.state_dict().items()],
    )
    model = helper.make_model(
        graph, producer_name="wavesweep", ir_version=7, opset_imports=[helper.make_opsetid("", 13)]
    )

    symbols = torch.from_numpy(vector_of(waveform, settings.samples_per_symbol).symbols.astype(np.complex64))[None]
    llrs = link.demapper(Received(symbols, torch.empty(1, 0), torch.zeros(1)), link.constellation)[0].numpy()
    files = {"test_vector/llrs.csv": table({f"bit{bit}": column for bit, column in enumerate(llrs.T)})}
    return files | {"demapper.onnx": model.SerializeToString()} | note("onnx", _ONNX_NOTE)
