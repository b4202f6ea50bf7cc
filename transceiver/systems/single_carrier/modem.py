"""A waveform as a transmitter and a receiver, for use in other programs."""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from transceiver.core.errors import InputError
from transceiver.core.randomness import stream
from transceiver.systems.single_carrier.link import Link


class LinkModem:
    """Bits to samples and samples to LLRs, with the pilots, prefix and phase tracking between them. On the CPU."""

    def __init__(self, link: Link) -> None:
        self._link, self._samples_per_symbol = link, link.settings.samples_per_symbol
        self._samples_per_block = link.frame.length * self._samples_per_symbol

    @property
    def bits_per_block(self) -> int:
        """How many coded bits a block carries."""
        return self._link.frame.data_symbols * self._link.settings.bits_per_symbol

    def noise_variance(self, ebn0_db: float) -> float:
        """Of each complex sample, for the waveform's code rate. Pilots and prefix count as energy spent."""
        return float(self._link.noise_variance(torch.tensor(ebn0_db)))

    @torch.no_grad()
    def modulate(self, bits: ArrayLike | Tensor) -> Any:
        """Blocks back to back, then the filter's tail. Random bits fill up the last block."""
        link, given = self._link, _vector(bits, "bits")
        if not len(given) or not ((given == 0) | (given == 1)).all():
            raise InputError("bits must be one or more zeros and ones.")
        filler = torch.randint(2, (-len(given) % self.bits_per_block,), generator=stream(0, "start", "cpu"))
        words = torch.cat([given.long(), filler]).view(-1, link.frame.data_symbols, link.settings.bits_per_symbol)
        labels = (words << torch.arange(words.shape[2]).flip(0)).sum(2)
        symbols = link.frame.assemble(link.constellation.map(labels)).view(1, -1)
        samples = len(labels) * self._samples_per_block + len(link.tx_filter) - 1
        return _like(link.transmit(symbols, samples)[0], bits)

    @torch.no_grad()
    def demodulate(self, samples: ArrayLike | Tensor, noise_variance: float | None = None) -> Any:
        """The LLRs, log P(1)/P(0), of every whole block. The samples must have `modulate`'s timing and scale.

        Of our demappers, only `aod` needs `noise_variance`.
        """
        link, signal = self._link, _vector(samples, "samples").to(torch.complex64)
        if not (blocks := max(len(signal) - len(link.tx_filter) + 1, 0) // self._samples_per_block):
            needed = self._samples_per_block + len(link.tx_filter) - 1
            raise InputError(f"there are {len(signal)} samples, but a block with the filter's tail has {needed}.")
        if noise_variance is None and link.settings.demapper_part.needs_noise_variance:
            raise InputError(f"this waveform's demapper is {link.settings.demapper}, which needs noise_variance.")
        filtered = link.rx_filter.decimate(
            nn.functional.pad(signal, (0, len(link.rx_filter)))[None], link.delay, blocks * link.frame.length
        )
        received = link.receive(filtered.view(blocks, -1), torch.full((blocks,), float(noise_variance or 1e-6)))
        return _like(link.demapper(received, link.constellation).flatten(), samples)


def _vector(values: ArrayLike | Tensor, name: str) -> Tensor:
    vector = values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    if vector.ndim != 1 or not vector.isfinite().all():
        raise InputError(f"{name} must be a vector of finite numbers, but their shape is {tuple(vector.shape)}.")
    return vector


def _like(result: Tensor, given: ArrayLike | Tensor) -> Any:
    return result.to(given.device) if isinstance(given, Tensor) else result.numpy()
