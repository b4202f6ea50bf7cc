"""The coded link as the estimate of rare errors needs it, with all that is random laid open."""

import math
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
import torch
from torch import Tensor, nn

from transceiver.core.randomness import keyed
from transceiver.impairments.chain import Disturbance
from transceiver.link.coded_link import Arrival, CodedLink
from transceiver.link.decoder import codewords_at
from transceiver.link.link import Link
from transceiver.measure.rare.floor import Floats, Strain
from transceiver.measure.rare.splitting import Array
from transceiver.measure.rare.stretches import Fate
from transceiver.parts.kinds import Stage

_DRAW_SYMBOLS = 3000  # or more; in fewer, the phase noise would lack its slow part
_SYMBOLS_AT_ONCE, _BITS_AT_ONCE = 2**15, 2**18
_SHUFFLE_COST = 0.25  # of sending a codeword


class Draw(NamedTuple):
    """All that is random in a few blocks."""

    labels: Tensor  # [block, data symbol]
    normals: Tensor  # [pair, 2] from which the phase noise and the thermal noise are made
    seed: int  # of whatever else an impairment draws
    start: int  # the data symbol at which the first codeword begins


class LinkDraws:
    """On the CPU, since it sends only a few draws at a time."""

    def __init__(self, link: Link, rng: torch.Generator) -> None:
        # Under fading a draw is one burst, since its codewords go round.
        self.coded, self.rng = CodedLink(link, rng, 1 if link.chain.fading else _DRAW_SYMBOLS), rng
        self.codewords, self.together = self.coded.codewords, self.coded.together
        self.symbols, self.coded_bits = self.coded.blocks * link.frame.length, self.coded.code.n
        self.spent = 0.0  # in codewords
        self._sizes: list[int] = []

        def noted(shape: tuple[int, ...], _: torch.Generator) -> Tensor:
            self._sizes.append(math.prod(shape))
            return torch.zeros(*shape, 2)

        link.disturbance(self.coded.blocks, rng, normals=noted)
        self.bytes = 8 * sum(self._sizes)
        # Draws can share a call unless they would share a training block, or what an impairment draws.
        before = rng.get_state()
        link.chain.impair(link.filtered_signal(_DRAW_SYMBOLS, keyed("any", "cpu")), get_args(Stage), rng)
        are_apart = (link.chain.fading or not link.settings.has_equaliser) and torch.equal(before, rng.get_state())
        self._at_once = -(-_SYMBOLS_AT_ONCE // self.symbols) if are_apart else 1

    def fresh(self) -> Draw:
        """An independent one."""
        labels = self.coded.link.random_labels(self.coded.blocks, self.rng)
        seed, start = torch.randint(2**62, (2,), generator=self.rng).tolist()
        return Draw(labels, self.coded.normals((sum(self._sizes),), self.rng), seed, start % labels.numel())

    def near(self, draw: Draw, step: float) -> Draw:
        """The noise is mixed with fresh noise. What cannot be mixed is drawn anew now and then."""
        fresh, kept = self.fresh(), math.sqrt(1 - step**2)
        labels = torch.where(torch.rand(draw.labels.shape, generator=self.rng) < kept, draw.labels, fresh.labels)
        seed = draw.seed if torch.rand((), generator=self.rng) < kept else fresh.seed
        return Draw(labels, fresh.normals.mul_(step).add_(draw.normals, alpha=kept), seed, draw.start)

    def fates(self, draws: Sequence[Draw], ebn0_db: float) -> list[Fate]:
        """Through the whole receiver."""
        fates = list[Fate]()
        for first in range(0, len(draws), self._at_once):
            arrival = self._send(draws[first : first + self._at_once], ebn0_db)
            wrong, _ = self.coded.decode(arrival)
            entropy, failed = np.zeros_like(wrong), torch.from_numpy(wrong > 0)
            entropy[wrong > 0] = _entropy(_doubts(arrival, failed)) if failed.any() else 0
            fates += map(Fate, wrong.reshape(-1, self.codewords), entropy.reshape(-1, self.codewords))
        return fates

    def shuffles(self, ebn0_db: float, draws: int) -> "LinkShuffles":
        """Of the codewords in at least so many fresh draws."""
        batches = ([self.fresh() for _ in range(self._at_once)] for _ in range(0, draws, self._at_once))
        return LinkShuffles(self, [self._send(batch, ebn0_db) for batch in batches])

    def _send(self, draws: Sequence[Draw], ebn0_db: float) -> Arrival:
        """A draw's codewords go on from its last block into its first."""
        self.spent += self.codewords * len(draws)
        size = draws[0].labels.numel()
        places = torch.cat([(self.coded.places + draw.start) % size + index * size for index, draw in enumerate(draws)])
        noises = zip(*map(self._disturbance, draws), strict=True)
        training = self.coded.link.bursts.trainings(self.coded.blocks)

        def joined(parts: Sequence[Tensor]) -> Tensor:
            return torch.cat([*(part[:training] for part in parts), *(part[training:] for part in parts)])

        disturbance = Disturbance._make(None if noise[0] is None else joined(noise) for noise in noises)
        labels = torch.cat([draw.labels for draw in draws])
        return self.coded.send(labels, places, disturbance, ebn0_db, keyed(str(draws[0].seed), "cpu"))

    def _disturbance(self, draw: Draw) -> Disturbance:
        pieces = iter(torch.split(draw.normals, self._sizes))

        def replayed(shape: tuple[int, ...], _: torch.Generator) -> Tensor:
            return next(pieces).view(*shape, 2)

        return self.coded.link.disturbance(self.coded.blocks, self.rng, normals=replayed)


class LinkShuffles:
    """A bit changes places only with those that have the same place in their symbols, and so are as reliable."""

    def __init__(self, draws: LinkDraws, arrivals: Sequence[Arrival]) -> None:
        self._draws, self._coded, settings = draws, draws.coded, draws.coded.link.settings
        self.together, self.has_feedback = draws.together, bool(settings.receiver.iterations)
        self._arrivals = arrivals if self.has_feedback else []
        doubts = torch.cat([*map(_doubts, arrivals)])
        self.entropy = _entropy(doubts)
        self._sorted = np.sort(doubts.view(len(doubts), -1, settings.bits_per_symbol).mT.contiguous().numpy())
        self._spare: list[Floats] = []

    def fresh(self) -> Floats:
        """[K, symbol]."""
        if not self._spare:
            shape = self._sorted.shape[1:]
            pairs = self._coded.normals((-(-_BITS_AT_ONCE // math.prod(shape)), *shape), self._draws.rng)
            self._spare = [*pairs.view(-1, *shape).numpy()]
        return self._spare.pop()

    def strains(self, codewords: Sequence[int], shuffles: Sequence[Floats]) -> list[Strain]:
        """The effort is the decoder's iterations, the coded bits that it leaves wrong, and its doubt of the worst."""
        self._draws.spent += _SHUFFLE_COST * len(codewords)
        code, counter, strains = self._coded.code, self._coded.counter, list[Strain]()
        at_once = -(-_BITS_AT_ONCE // code.n)
        for first in range(0, len(codewords), at_once):
            order = np.argsort(shuffles[first : first + at_once])
            doubts = np.empty(order.shape, np.float32)
            np.put_along_axis(doubts, order, self._sorted[codewords[first : first + at_once]], 2)
            signs = counter.scrambler(torch.zeros(len(doubts), 1))  # as if zeros had been sent
            bits, _, beliefs, iterations = code.decode(torch.from_numpy(doubts).mT.flatten(1) * signs, soft=True)
            assert beliefs is not None
            effort = (beliefs.mul_(signs) > 0).sum(1) + beliefs.amax(1).double().sigmoid()
            effort += 0 if iterations is None else iterations
            strains += map(Strain, effort.tolist(), (counter.wrong(bits).sum(1, dtype=torch.int32) / code.k).tolist())
        return strains

    def wrong_after_feedback(self, codeword: int, shuffle: Floats) -> float:
        """The shuffle is an interleaver for this codeword, which is decoded among its neighbours."""
        self._draws.spent += self._draws.codewords
        index, row = divmod(codeword, len(self._arrivals[0].sent))
        arrival, bits_per_symbol = self._arrivals[index], len(shuffle)
        ranked = _doubts(arrival, slice(row, row + 1)).view(-1, bits_per_symbol).argsort(0)
        symbols = torch.empty_like(ranked).scatter_(0, torch.from_numpy(shuffle).T.argsort(0), ranked)
        own = row % self._draws.codewords
        rows = slice(row - own, row - own + self._draws.codewords)  # of its draw
        places = arrival.places[rows, :, None] * bits_per_symbol + torch.arange(bits_per_symbol)
        sent = arrival.sent[rows].view_as(places).clone()
        places[own], sent[own] = places[own].gather(0, symbols), sent[own].gather(0, symbols)
        return float(self._coded.decode(arrival._replace(places=places.flatten(1), sent=sent.flatten(1)))[0][own])


def _doubts(arrival: Arrival, rows: Tensor | slice = slice(None)) -> Tensor:
    """The LLRs [codeword, n], positive where they point the wrong way."""
    return codewords_at(arrival.llrs, arrival.places[rows], arrival.sent.shape[1]) * (1 - 2 * arrival.sent[rows])


def _entropy(doubts: Tensor) -> Array:
    return nn.functional.softplus(doubts).mean(1).double().numpy()
