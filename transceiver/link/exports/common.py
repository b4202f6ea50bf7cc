"""The exports that depend on the link: its conventions, a recording, and the neural demapper."""

import inspect
from typing import Any

import jinja2
import numpy as np
import torch
from torch import Tensor, nn

from transceiver.codes.bch import Bch
from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.core.units import to_db
from transceiver.exports.csv import table
from transceiver.exports.onnx import OPSET, onnx_model
from transceiver.exports.readme import note, readme
from transceiver.exports.sigmf import Annotation, recording
from transceiver.link.decoder import code_parts
from transceiver.link.exports.stages import stage_notes
from transceiver.link.exports.vector import link_vector
from transceiver.link.latency import latency_us
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.link.transmitter import TRAINING_C_INIT
from transceiver.parts.kinds import Choice, Tracker
from transceiver.receiver.demappers.neural.block import NeuralBlock
from transceiver.transmitter.frame import Frame
from transceiver.waveform.file import Waveform

_BLOCKS = 4

_SIGMF_NOTE = f"""
    waveform.sigmf-data has {_BLOCKS} blocks in a row, with pilots and prefix, then the tail of the filter or window.
    It has no noise, and has passed no amplifier. The samples are cf32_le: 32-bit floats, I then Q, little-endian.
    The annotations in waveform.sigmf-meta mark each block, prefix and group of pilots in time, counted from the peak of
    any transmit filter. test_vector/sigmf_bits.csv has the bits that the blocks carry.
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
    parts = [*code_parts(settings), *link.modem_parts()]
    chosen: list[tuple[Choice | Bch, Any]] = [(part, block) for part, block in parts if isinstance(part, Choice | Bch)]
    is_confirmed = waveform.measured.get("confirmed_feasible") is not None
    required_db = waveform.measured.get("confirmed_" * is_confirmed + "required_ebn0_db")
    loader = jinja2.PackageLoader("transceiver.link", "exports")
    pages = jinja2.Environment(
        loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    text = pages.get_template("specification.txt").render(
        {"s": settings, "link": link, "frame": link.frame, "gain": float(link.receiver.gain)},
        says={part.chosen_by: [*map(inspect.cleandoc, part.specification(block))] for part, block in chosen},
        m=settings.samples_per_symbol,
        bits=settings.bits_per_symbol,
        esn0_db=to_db(settings.bits_per_channel_use),
        required_db=required_db if isinstance(required_db, float) else None,
        is_confirmed=is_confirmed,
        target=settings.evaluation.target,
        latency_us=latency_us(link),
        tracks_pilots=settings.chosen(Tracker).follows_pilots,
        is_transformed=link.modulator.is_cyclic,
        is_cyclic=link.receiver.is_cyclic,
        training_c_init=TRAINING_C_INIT,
        plugin_stages=", ".join(part.name for part, _ in link.later_stages() if not part.numpy_form()),
        plugins=", ".join(settings.sources()),
    )
    known = {"pilots.csv": _pilots(link.frame)}
    if settings.has_equaliser and (dmrs := settings.family_part.exported(link.modulator).get("dmrs")) is not None:
        known["dmrs.csv"] = table({"position": np.arange(len(dmrs)), "re": dmrs.real, "im": dmrs.imag})
    vector = link_vector(waveform, link).files("test_vector")
    return readme(waveform, text) | known | vector | stage_notes(waveform, link)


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
    frame, peak = link.frame, link.modulator.peak
    pilots = settings.frame.ptrs_symbols + settings.residual_pilots
    parts = [("prefix", 0, frame.prefix)]
    if not link.modulator.is_gaussian:  # or else they have no place in time
        parts += [("pilots", frame.prefix + start, pilots) for start in frame.ptrs_index[:, 0].tolist()]
    kinds = []
    for block in range(_BLOCKS):
        kinds += ["training block"] * (settings.has_equaliser and block % settings.equaliser.interval == 0) + ["block"]
    annotations = [
        Annotation(label, peak + (block * frame.length + start) * m, symbols * m)
        for block, kind in enumerate(kinds)
        for label, start, symbols in [(kind, 0, frame.length), *parts]
        if symbols and not (label == "pilots" and kind != "block" and link.modulator.is_cyclic)
    ]
    bits = torch.randint(2, (_BLOCKS * modem.bits_per_block,), generator=stream(0, "start", "cpu")).numpy()
    title = f"{_BLOCKS} blocks of {settings.family_part.title} with {len(waveform.constellation)} points"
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
    symbols = torch.from_numpy(link_vector(waveform, link).symbols.astype(np.complex64))
    network = link.receiver.demapper
    assert isinstance(network, NeuralBlock)
    model = onnx_model(_OnPairs(network), {"symbols": torch.view_as_real(symbols)}, "llrs", first_axis="n")

    llrs = network.dense(torch.view_as_real(symbols)).numpy()
    expected = table({f"bit{bit}": column for bit, column in enumerate(llrs.T)})
    text = _ONNX_NOTE + "Its LLRs must then be weighted, as README.txt says.\n" * link.receiver.estimates_noise
    return {"demapper.onnx": model, "test_vector/llrs.csv": expected} | note("onnx", text)


class _OnPairs(nn.Module):
    """The neural demapper on real pairs [n, 2], so that its graph has nothing but Gemm and Relu."""

    def __init__(self, network: NeuralBlock) -> None:
        super().__init__()
        self.network = network

    def forward(self, symbols: Tensor) -> Tensor:
        return self.network.dense(symbols)
