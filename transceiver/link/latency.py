"""How long a bit takes through both ends, if bits come in at a steady rate and computing takes no time.

Times are in symbol periods. A group is the codewords that are spread together, and so one codeword without spreading.
"""

import numpy as np
from numpy.typing import NDArray

from transceiver.link.link import Link

_GROUPS = 2**17  # to either side of a training block; they begin at every place in a block at which any group does

Indices = NDArray[np.int64]


def latency_us(link: Link) -> float:
    """That of the bit which waits longest. A plug-in's stage is taken to have no delay."""
    settings, frame = link.settings, link.frame
    size = settings.code.spread * settings.code_size[1] // settings.bits_per_symbol  # a group's data symbols
    firsts = size * np.arange(-_GROUPS, _GROUPS)
    pace = frame.length * (1 + settings.has_equaliser / settings.equaliser.interval) / frame.data_symbols
    # The signal runs so far behind the bits that every group is complete when its first symbol is due.
    lag = np.max(pace * (firsts + size) - _first_sent(link, firsts, size))
    wait = np.max(_last_needed(link, firsts, size) - pace * firsts)
    return float(lag + wait + _delay_samples(link) / settings.samples_per_symbol) / (1e3 * settings.symbol_rate_ghz)


def _first_sent(link: Link, firsts: Indices, size: int) -> Indices:
    """When each group begins to be sent. The prefix sends a block's last symbols ahead of its first."""
    frame = link.frame
    blocks, places = np.divmod(firsts, frame.data_symbols)
    if link.modulator.is_cyclic:  # a transform needs all of them
        return _block_start(link, blocks)
    times = (frame.data_index.numpy(force=True) + frame.prefix) % frame.symbols  # of each data symbol, in its block
    earliest = np.clip(times.argmin(), places, places + size - 1)
    sent: Indices = _block_start(link, blocks) + np.minimum(times[places], times[earliest])
    return sent


def _last_needed(link: Link, firsts: Indices, size: int) -> Indices:
    """When the last symbol is sent that each group is decoded from. The receiver works on whole blocks."""
    data_symbols = link.frame.data_symbols
    blocks = (firsts + size - 1) // data_symbols
    for _ in range(link.settings.receiver.iterations):  # feedback asks the decoder about all codewords in a block
        last_groups = ((blocks + 1) * data_symbols - 1) // size
        blocks = ((last_groups + 1) * size - 1) // data_symbols
    return _block_start(link, blocks) + link.frame.length - 1


def _block_start(link: Link, blocks: Indices) -> Indices:
    training_blocks = blocks // link.settings.equaliser.interval if link.settings.has_equaliser else 0
    return (blocks + training_blocks) * link.frame.length


def _delay_samples(link: Link) -> int:
    """That of both filters or of the window, and as far as the stages look ahead."""
    canceller, predistorter = link.transmitter.peak_canceller, link.transmitter.predistorter
    return link.modulator.delay + (canceller.delay if canceller else 0) + (predistorter.memory if predistorter else 0)
