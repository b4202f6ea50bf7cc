"""The outer code as the reference modem has it."""

from typing import Any

import numpy as np

from transceiver.signal.numpy_forms import Array


class OuterBch:
    """A shortened binary BCH code around the inner code. A word's first bit is its highest power of x."""

    def __init__(self, data: Any, inner: Any) -> None:
        polynomial, self.t, self.trusted = (
            data[f"outer_{name}"] for name in ("polynomial", "errors", "trusted_errors")
        )
        m = polynomial.bit_length() - 1
        self.inner, self.k, self.n, self.order = inner, inner.k - m * self.t, inner.n, 2**m - 1
        powers = [1]  # of a, the root of the field's polynomial
        while len(powers) < self.order:
            powers.append(2 * powers[-1] ^ (polynomial if powers[-1] >> m - 1 else 0))
        self.powers, self.logs = np.array(powers), np.r_[0, np.argsort(powers)]
        generator = np.ones(1, int)
        for root in {i * 2**j % self.order for i in range(1, 2 * self.t + 1) for j in range(m)}:
            generator = np.r_[generator, 0] ^ np.r_[0, self.times(generator, powers[root])]
        self.generator = int("".join(map(str, generator)), 2)

    def times(self, a: Any, b: Any) -> Array:
        return np.where((a != 0) & (b != 0), self.powers[(self.logs[a] + self.logs[b]) % self.order], 0)

    def encode(self, bits: Array) -> dict[str, Array]:
        """Information bits [codeword, k] to what leaves each stage. The last is sent."""
        words, size = np.zeros((len(bits), self.inner.k), np.uint8), self.inner.k - self.k
        words[:, : self.k] = bits
        for word in words:
            remainder = 0
            for bit in word.tolist():
                remainder = 2 * remainder + bit
                remainder ^= self.generator if remainder >> size else 0
            word[self.k :] = [remainder >> power & 1 for power in reversed(range(size))]
        return {"outer_coded_bits": words, **self.inner.encode(words)}

    def decode(self, llrs: Array) -> tuple[Array, Array, Array]:
        """As the inner decoder does. Very many errors may look like a few, so only so many are trusted."""
        words, valid, beliefs = self.inner.decode(llrs)
        errors = np.array([self.correct(word[::-1]) for word in words])
        return words[:, : self.k], (errors <= self.trusted) | (valid & (errors == 0)), beliefs

    def correct(self, word: Array) -> int:
        """Flips the wrong bits of a word whose lowest power is first, and counts them. With t + 1, it has failed."""
        ones = np.flatnonzero(word)
        syndromes = np.array(
            [np.bitwise_xor.reduce(self.powers[j * ones % self.order]) for j in range(1, 2 * self.t + 1)]
        )
        # Berlekamp and Massey's algorithm, without divisions. The locator's roots are a^-i for each wrong bit i.
        locator = earlier = np.r_[1, np.zeros(2 * self.t, int)]
        count, earlier_miss = 0, 1
        for step in range(2 * self.t):
            miss = np.bitwise_xor.reduce(self.times(locator[: step + 1], syndromes[step::-1]))
            before, earlier = locator, np.r_[0, earlier[:-1]]
            locator = self.times(locator, earlier_miss) ^ self.times(earlier, miss)
            if miss and 2 * count <= step:
                count, earlier, earlier_miss = step + 1 - count, before, miss
        terms = [self.times(locator[j], self.powers[-j * np.arange(len(word)) % self.order]) for j in range(count + 1)]
        wrong = np.bitwise_xor.reduce(terms) == 0
        if count > self.t or wrong.sum() != count:
            return int(self.t) + 1
        word ^= wrong
        return count
