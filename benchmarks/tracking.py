"""The trellis tracker against the decision-directed one, each with the same demapper."""

import math
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor, nn

from benchmarks.timing import race, require, row
from transceiver import Waveform
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.systems import find_system

BLOCKS = 8  # as a CPU gets at once in a measurement
QAM = {"constellation": "qam", "demapper": "pnd-hsnr", "carrier_ghz": 220}
DESIGNS: dict[str, tuple[str | dict[str, object], float]] = {  # with an Eb/N0 at which each decodes
    "`220ghz`": ("220ghz", 11.5),
    "QPSK": (QAM | {"bits_per_symbol": 2}, 4),
    "16QAM": (QAM | {"bits_per_symbol": 4}, 8),
    "64QAM": (QAM, 13),
    "1024QAM": (QAM | {"bits_per_symbol": 10, "carrier_ghz": 28}, 21),
}


def link_behind(tracking: str, design: str | dict[str, object]) -> Link:
    """A shipped waveform or a standard design, with this tracker."""
    if isinstance(design, dict):
        return Link.standard(SingleCarrierSettings.parse(design | {"phase_tracking": tracking})).requires_grad_(False)
    waveform = Waveform.load(design)
    return Link.of(waveform, find_system(waveform.system).settings_of(waveform, {"phase_tracking": tracking}))


def demodulated(link: Link, blocks: int, ebn0_db: float) -> tuple[Tensor, Tensor, Tensor]:
    """The labels that were sent, the symbols that reach the tracker, and their noise's variance."""
    rng = torch.Generator().manual_seed(0)
    labels, variance = link.random_labels(blocks, rng), link.noise_variance(torch.full((blocks,), float(ebn0_db)))
    samples = link.chain(link.transmitter(labels), link.disturbance(blocks, rng), variance, rng)
    return labels, link.modulator.demodulate(samples, link.frame.length), variance


@torch.no_grad()
def llrs_of(link: Link, symbols: Tensor, variance: Tensor) -> Tensor:
    """Through the tracker and the demapper."""
    return link.receiver.demap(link.receiver.track(symbols, variance))


def tracker() -> Iterator[str]:
    """Both get the same symbols. The trellis has made its tables, as it has after a measurement's first batches."""
    for name, (design, ebn0_db) in DESIGNS.items():
        links = [link_behind(tracking, design) for tracking in ("trellis", "decision-directed")]
        labels, symbols, variance = demodulated(links[0], BLOCKS, ebn0_db)
        works = [partial(llrs_of, link, symbols, variance) for link in links]
        signs = 1 - 2 * links[0].constellation.bits[labels]
        ours, theirs = (float(nn.functional.softplus(work() * signs).sum(2).mean()) / math.log(2) for work in works)
        require(ours < 1.01 * theirs, f"with {name}, the trellis loses {ours} bits a symbol, and the other {theirs}")
        costs = race(*((work, 10) for work in works))
        check = f"loss: {ours:.3f}, {theirs:.3f} bits"
        yield row(f"tracking and demapping {BLOCKS} blocks, {name}", "decision-directed", *costs, check)
