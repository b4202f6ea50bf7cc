"""The link with its code, for counting block errors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver import kernels
from transceiver.codes.counting import ErrorCounter
from transceiver.core.randomness import keyed, normal_pairs
from transceiver.impairments.chain import Disturbance
from transceiver.kernels import noise
from transceiver.link.decoder import Decoder, code_of
from transceiver.link.link import Link
from transceiver.measure.bler import BlerResult, measure_bler
from transceiver.measure.target import Target
from transceiver.receiver.demappers.block import Received
from transceiver.receiver.demappers.neural.block import NeuralBlock
from transceiver.receiver.demappers.neural.table import TabulatedBlock

_ENCODED = 16  # codewords
_NEAR_DB = 0.1
_GPU_SHARE = 1 / 32  # of its memory, as several trials may share it


class Arrival(NamedTuple):
    """A batch, as it reaches the decoder."""

    received: Received
    llrs: Tensor  # [block, data symbol, K]
    places: Tensor  # [codeword, symbol]
    sent: Tensor  # [codeword, n] the bits on the air


class CodedLink:
    """Sends scrambled codewords back to back through a link, across the blocks' borders.

    The nth batch has the same bits and noise at whatever Eb/N0 it is sent. So two like waveforms meet the same noise,
    and their difference is known better than either one's figure. A copy goes on with the same batches as its original.
    """

    def __init__(self, link: Link, rng: torch.Generator, batch_symbols: int | None = None) -> None:
        self._sent = 0
        self._effort: list[tuple[float, float]] = []  # each batch's Eb/N0, and decodings a codeword
        self._key = int(torch.randint(2**62, (), generator=rng, device=rng.device))
        settings, data_symbols, bursts = link.settings, link.frame.data_symbols, link.bursts
        self.code = code_of(settings)
        self.use(link)
        # Training keeps PyTorch's slower normals, so that a seed gives the waveform that is stored for it.
        self.normals = noise.normals if kernels.usable(link.frame.ptrs) else normal_pairs
        symbols = self.code.n // settings.bits_per_symbol
        self.together, group = bursts.together, bursts.group
        self.blocks = math.ceil(max(batch_symbols or _batch_symbols(link, rng.device), symbols * group) / data_symbols)
        burst_blocks = bursts.blocks or self.blocks
        count = self.blocks // burst_blocks
        self.blocks, room = count * burst_blocks, burst_blocks * data_symbols
        each = room // (symbols * group) * group
        self.codewords = count * each
        # So many outcomes may share their phase noise, or their channel.
        shared = max(data_symbols / symbols, 2 * settings.code.spread - 1, each if bursts.blocks else 0)
        self.span = math.ceil(shared / self.together)
        self._per_channel = each // self.together if bursts.blocks else 0
        # No codeword has two channels. In turn they leave free a burst's end, and its start.
        starts = room * torch.arange(count) + torch.linspace(0, room - each * symbols, count).long()
        self.places = (starts[:, None, None] + self._decoder.places(each)).flatten(0, 1).to(rng.device)
        self.counter = ErrorCounter(self.code, _ENCODED, rng)

    def use(self, link: Link) -> None:
        """This link, from now on. On a CPU, a table stands in for a neural demapper."""
        self.link, self._decoder, self._demapper = link, Decoder(link, self.code), link.receiver.demapper
        if kernels.usable(link.frame.ptrs) and isinstance(self._demapper, NeuralBlock):
            self._demapper = TabulatedBlock(self._demapper, link.constellation)

    def count(
        self,
        start_db: float,
        errors: int,
        max_codewords: int,
        target: Target,
        also_db: float | None = None,
        end_db: float = math.inf,
        tell: Callable[[int], None] = lambda _: None,
    ) -> BlerResult:
        """Its error rates, as `measure_bler` finds them. `tell` hears how many have been sent so far."""
        sent = 0

        def simulate(ebn0_db: float) -> NDArray[np.float64]:
            nonlocal sent
            sent += len(wrong := self.wrong_shares(ebn0_db))
            tell(sent)
            return wrong

        return measure_bler(
            simulate, start_db, errors, max_codewords, self.span, also_db, end_db, target, self._per_channel
        )

    def failures(self, ebn0_db: float) -> NDArray[np.bool_]:
        """Which of some fresh codewords, or of as many as a block holds, are decoded wrongly."""
        return self.wrong_shares(ebn0_db) > 0

    def wrong_shares(self, ebn0_db: float) -> NDArray[np.float64]:
        """The same as the share of each one's information bits that are wrong."""
        self._sent += 1
        rng = keyed(f"{self._key} {self._sent}", self.link.device)
        labels = self.link.random_labels(self.blocks, rng)
        disturbance = self.link.disturbance(self.blocks, rng, normals=self.normals)
        arrival = self.send(labels, self.places, disturbance, ebn0_db, rng)
        wrong, decodings = self.decode(arrival)
        self._effort.append((ebn0_db, decodings / self.codewords))
        return np.asarray(wrong.reshape(-1, self.together).mean(1))

    @torch.no_grad()
    def send(
        self, labels: Tensor, places: Tensor, disturbance: Disturbance, ebn0_db: float, rng: torch.Generator
    ) -> Arrival:
        """Labels [block, data symbol], among which the codewords have these places."""
        link = self.link
        noise_variance = link.noise_variance(torch.full((len(labels),), ebn0_db, device=labels.device))
        received = link(labels, noise_variance, rng, disturbance)
        sent = link.constellation.bits.index_select(0, labels.take(places).flatten()).view(len(places), -1)
        return Arrival(received, self._demapper(received, link.constellation).contiguous(), places, sent)

    def decode(self, arrival: Arrival) -> tuple[NDArray[np.float64], int]:
        """The share of wrong bits in each codeword, and how often the decoder ran."""
        outcome = self._decoder(arrival.received, arrival.llrs, self.counter.scrambler(arrival.sent), arrival.places)
        wrong = self.counter.wrong(outcome.bits).sum(1, dtype=torch.int32)
        return wrong.numpy(force=True) / self.code.k, outcome.decodings

    def decodings_per_codeword(self, ebn0_db: float) -> float:
        """On average, in the batches that were sent nearest to this Eb/N0."""
        distances_db, decodings = (np.array(self._effort) - [ebn0_db, 0]).T
        return float(decodings[abs(distances_db) <= abs(distances_db).min() + _NEAR_DB].mean())


def _batch_symbols(link: Link, device: torch.device) -> int:
    """What suits a CPU's cache, or a share of a GPU's memory. Not of what is free: results would depend on that."""
    if device.type != "cuda":
        return 2**15
    settings = link.settings
    bytes_per_symbol = 24 * max(2**settings.bits_per_symbol, settings.nnd.width) + 100 * settings.samples_per_symbol
    return min(int(torch.cuda.get_device_properties(device).total_memory * _GPU_SHARE / bytes_per_symbol), 2**19)
