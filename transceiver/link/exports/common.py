"""The exports that depend on the single-carrier link: its conventions, a recording, and the neural demapper."""

from collections.abc import Mapping
from importlib import resources

import jinja2
import numpy as np
import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.core.units import to_db
from transceiver.exports.csv import table
from transceiver.exports.onnx import OPSET, onnx_model
from transceiver.exports.readme import note, readme
from transceiver.exports.sigmf import Annotation, recording
from transceiver.exports.test_vector import vector_of
from transceiver.link.exports.stages import specification
from transceiver.link.link import TRAINING_C_INIT, Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.receiver.demappers.block import Received
from transceiver.transmitter.frame import Frame
from transceiver.waveform.file import Waveform

_BLOCKS = 4

_SIGMF_NOTE = f"""
    waveform.sigmf-data has {_BLOCKS} blocks in a row, with pilots and prefix, then the transmit filter's tail.
    It has no noise, and has passed no amplifier. The samples are cf32_le: 32-bit floats, I then Q, little-endian.
    The annotations in waveform.sigmf-meta mark each block, prefix and group of pilots, counted from the peak of the
    transmit filter. test_vector/sigmf_bits.csv has the bits that the blocks carry.
    """
_ONNX_NOTE = f"""
    demapper.onnx takes `symbols`, float32 [n, 2] of (re, im), and gives `llrs` [n, bits a symbol], in opset {OPSET}.
    The symbols must have their phase corrected and the filters' gain divided out. The network knows the noise that it
    was trained in, and needs no estimate of it. For test_vector/symbols.csv it gives test_vector/llrs.csv, to about
    1e-4.
    """


def common_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """waveform.json, README.txt, the pilots and the test vector."""
    link = Link.of(waveform, settings)  # refuses one whose parts do not fit
    k, n = settings.code.sizes(settings.bits_per_symbol)
    template = resources.files("transceiver.link.exports").joinpath("specification.txt").read_text("utf-8")
    text = jinja2.Template(template, trim_blocks=True, undefined=jinja2.StrictUndefined).render(
        {"s": settings, "link": link, "frame": link.frame, "delay": link.delay, "gain": float(link.gain)},
        m=settings.samples_per_symbol,
        bits=settings.bits_per_symbol,
        k=k,
        n=n,
        esn0_db=to_db(settings.bits_per_channel_use),
        required_db=db if isinstance(db := waveform.measured.get("required_ebn0_db"), float) else None,
        target_bler=settings.evaluation.target_bler,
        training_c_init=TRAINING_C_INIT,
        plugin_stages=", ".join(stage.name for stage in link.chain.stages if stage.key() in settings.sources()),
        plugins=", ".join(settings.sources()),
    )
    vector = vector_of(waveform, settings.samples_per_symbol).files("test_vector")
    return readme(waveform, text) | {"pilots.csv": _pilots(link.frame)} | vector | specification(waveform, link)


def _pilots(frame: Frame) -> bytes:
    """Positions count from the end of the prefix."""
    positions = torch.cat([frame.ptrs_index.flatten(), frame.residual_index]).numpy()
    values, order = torch.cat([frame.ptrs.flatten(), frame.residual]).numpy(), positions.argsort()
    columns = {
        "position": positions,
        "re": values.real,
        "im": values.imag,
        "group": order.argsort() // (len(positions) // len(frame.ptrs)),
        "kind": np.where(np.arange(len(positions)) < frame.ptrs.numel(), "ptrs", "residual"),
    }
    return table({name: column[order] for name, column in columns.items()})


def sigmf_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """A recording of whole blocks."""
    modem = waveform.modem()
    link, m = Link.of(waveform, settings), settings.samples_per_symbol
    frame, peak = link.frame, int(link.tx_filter.taps.abs().argmax())
    pilots = settings.frame.ptrs_symbols + settings.residual_pilots
    parts = [("prefix", 0, frame.prefix)]
    parts += [("pilots", frame.prefix + start, pilots) for start in frame.ptrs_index[:, 0].tolist()]
    kinds = []
    for block in range(_BLOCKS):
        kinds += ["training block"] * (settings.has_equaliser and block % settings.equaliser.interval == 0) + ["block"]
    annotations = [
        Annotation(label, peak + (block * frame.length + start) * m, symbols * m)
        for block, kind in enumerate(kinds)
        for label, start, symbols in [(kind, 0, frame.length), *parts]
        if symbols
    ]
    bits = torch.randint(2, (_BLOCKS * modem.bits_per_block,), generator=stream(0, "start", "cpu")).numpy()
    title = f"{_BLOCKS} blocks of a single carrier with {len(waveform.constellation)} points"
    sample_rate_hz, carrier_hz = settings.symbol_rate_ghz * 1e9 * m, settings.carrier_ghz * 1e9
    text = (
        _SIGMF_NOTE
        + "The annotations also mark the equaliser's training blocks, which come in addition.\n    "
        * settings.has_equaliser
    )
    text += "The samples are predistorted for the amplifier.\n    " * settings.predistortion.is_on
    files = recording(modem.modulate(bits), sample_rate_hz, carrier_hz, title, annotations)
    return files | {"test_vector/sigmf_bits.csv": table({"bit": bits})} | note("sigmf", text)


def onnx_files(waveform: Waveform, settings: SingleCarrierSettings) -> dict[str, bytes]:
    """demapper.onnx."""
    if settings.demapper != "nnd":
        raise InputError(f"--format onnx: it holds the neural demapper, but this waveform's is {settings.demapper}.")
    link = Link.of(waveform, settings)
    symbols = torch.from_numpy(vector_of(waveform, settings.samples_per_symbol).symbols.astype(np.complex64))
    network = _DenseLayers(link.demapper.state_dict())
    model = onnx_model(network, {"symbols": torch.view_as_real(symbols)}, "llrs", first_axis="n")

    received = Received(symbols[None], torch.empty(1, 0), torch.zeros(1))
    llrs = link.demapper(received, link.constellation)[0].numpy()
    expected = table({f"bit{bit}": column for bit, column in enumerate(llrs.T)})
    return {"demapper.onnx": model, "test_vector/llrs.csv": expected} | note("onnx", _ONNX_NOTE)


class _DenseLayers(nn.Module):
    """The neural demapper on real pairs [n, 2], so that its graph has nothing but Gemm and Relu."""

    def __init__(self, state: Mapping[str, Tensor]) -> None:
        super().__init__()
        layers = range(len(state) // 2)
        self.weights = nn.ParameterList(state[f"weights.{layer}"] for layer in layers)
        self.biases = nn.ParameterList(state[f"biases.{layer}"] for layer in layers)

    def forward(self, symbols: Tensor) -> Tensor:
        values = symbols
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = nn.functional.linear(values.relu() if layer else values, weight, bias)
        return values
