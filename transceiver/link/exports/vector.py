"""The test vector of a link's modulator."""

import torch

from transceiver.exports.test_vector import Vector, labelled, vector_of
from transceiver.link.link import Link
from transceiver.waveform.file import Waveform


def link_vector(waveform: Waveform, link: Link) -> Vector:
    """A transform takes a whole block, which here has data in the pilots' places too."""
    m, frame = link.settings.samples_per_symbol, link.frame
    if not link.modulator.is_cyclic:
        return vector_of(waveform, m)
    bits, symbols = labelled(waveform.arrays()["constellation"], frame.symbols)
    block = frame.with_prefix(torch.from_numpy(symbols).to(torch.complex64))[None]
    return Vector(bits, symbols, link.modulator.modulate(block, frame.length * m)[0].numpy().astype(complex))
