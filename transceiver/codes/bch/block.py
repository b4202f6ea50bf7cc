"""BCH encoding and decoding. A word's first bit is its highest power of x.

Even a word that meets the inner code's checks may be wrong, so each is divided by the generator, a byte at a time.
Only one that leaves a remainder goes on to Berlekamp and Massey's algorithm and Chien's search.
"""

from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from transceiver import kernels
from transceiver.codes.codec import Codec, Decoded
from transceiver.kernels.compiling import compiled

Bits = NDArray[np.uint8]
Elements = NDArray[np.int64]

_REGISTER = 192  # bits, which hold the longest remainder


class BchCode:
    """Around an inner code, whose beliefs and iterations it passes on.

    A word is valid if it needed at most `trusted` corrections, or if it needed none and met the inner checks.
    """

    def __init__(self, inner: Codec, polynomial: int, t: int, trusted: int) -> None:
        self._field, self._generator = _field(polynomial), _generator(polynomial, t)
        self._size = self._generator.bit_length() - 1  # of a remainder
        self.inner, self.k, self.n, self.t, self.trusted = inner, inner.k - self._size, inner.n, t, trusted
        # What each byte leaves when it is followed by as many zeros as a remainder has bits.
        by_byte = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) @ self._remainders_of_ones(8) % 2
        self._table = np.packbits(np.pad(by_byte, ((0, 0), (0, _REGISTER - self._size))), 1).view(">u8").astype("u8")
        self._matrices: dict[torch.device, Tensor] = {}

    def encode(self, bits: Tensor) -> Tensor:
        """Bits [codeword, k] to coded bits [codeword, n]."""
        return self.inner.encode(torch.cat([bits, torch.from_numpy(self._parity(bits)).to(bits)], 1))

    def decode(self, llrs: Tensor, soft: bool = False) -> Decoded:
        """LLRs [codeword, n] to what both decoders find."""
        found = self.inner.decode(llrs, soft)
        words, valid = found.bits.numpy(force=True).copy(), found.valid.numpy(force=True)
        remainders = self._parity(found.bits[:, : self.k]) ^ words[:, self.k :]
        errors = _correct(words, remainders, self.t, *self._field)
        valid = (errors <= self.trusted) | (valid & (errors == 0))
        bits = torch.from_numpy(words[:, : self.k]).to(llrs.device)
        return Decoded(bits, torch.from_numpy(valid).to(llrs.device), found.llrs, found.iterations)

    def _parity(self, bits: Tensor) -> Bits:
        """The remainders [codeword, bit] of information bits that zeros follow."""
        if kernels.usable(bits):
            return _divide(np.packbits(bits.detach().byte().numpy(), 1), self.k, self._table, self._size)
        if bits.device not in self._matrices:
            self._matrices[bits.device] = torch.from_numpy(self._remainders_of_ones(self.k)).to(bits.device).float()
        return (bits.float() @ self._matrices[bits.device] % 2).byte().numpy(force=True)

    def _remainders_of_ones(self, count: int) -> Bits:
        """The same [place, bit] of a single one at each of the last `count` places."""
        remainder, rows = 1 << self._size - 1, []
        for _ in range(count):
            remainder = min(remainder << 1, remainder << 1 ^ self._generator)
            rows.append(remainder.to_bytes(_REGISTER // 8))
        return np.unpackbits(np.frombuffer(b"".join(rows[::-1]), np.uint8)).reshape(count, -1)[:, -self._size :].copy()


@cache
def _field(polynomial: int) -> tuple[Elements, Elements]:
    """The powers of its root, twice round so that logarithms may be added, and the logarithms."""
    powers = [1]
    while (following := min(powers[-1] << 1, powers[-1] << 1 ^ polynomial)) != 1:
        powers.append(following)
    return np.array(2 * powers), np.argsort([0, *powers]) - 1


@cache
def _generator(polynomial: int, t: int) -> int:
    """The product of x - r over the first 2t powers r and their conjugates."""
    powers, logs = _field(polynomial)
    roots = {(i << doubled) % (len(logs) - 1) for i in range(1, 2 * t) for doubled in range(polynomial.bit_length())}
    product = np.ones(1, np.int64)
    for root in roots:
        product = np.r_[product, 0] ^ np.r_[0, np.where(product > 0, powers[logs[product] + root], 0)]
    return int("".join(map(str, product)), 2)


@compiled(nogil=True)
def _divide(packed: Bits, count: int, table: NDArray[np.uint64], size: int) -> Bits:
    """`packed` [codeword, byte] holds `count` bits a word. They are shifted to end with its last byte."""
    remainders, spare = np.empty((len(packed), size), np.uint8), -count % 8
    byte, rest = np.uint64(8), np.uint64(56)
    for word in range(len(packed)):
        high = middle = low = np.uint64(0)
        pair = np.int64(0)
        for i in range(packed.shape[1]):
            pair = (pair & 255) << 8 | np.int64(packed[word, i])
            row = high >> rest ^ np.uint64(pair >> spare & 255)
            high = (high << byte | middle >> rest) ^ table[row, 0]
            middle = (middle << byte | low >> rest) ^ table[row, 1]
            low = low << byte ^ table[row, 2]
        for i in range(size):
            third = high if i < 64 else middle if i < 128 else low
            remainders[word, i] = third >> np.uint64(63 - i % 64) & np.uint64(1)
    return remainders


@compiled(nogil=True)
def _correct(words: Bits, remainders: Bits, t: int, powers: Elements, logs: Elements) -> Elements:
    """Flips the wrong bits of each word, and says how many they were. With t + 1, it has left the word as it was."""
    errors, order, length = np.zeros(len(words), np.int64), len(logs) - 1, words.shape[1]
    for word in range(len(words)):
        if not remainders[word].any():
            continue
        syndromes = np.zeros(2 * t, np.int64)
        for degree in range(remainders.shape[1]):
            for j in range(2 * t * remainders[word, -1 - degree]):
                syndromes[j] ^= powers[(j + 1) * degree % order]
        locator, count = _locator(syndromes, powers, logs)
        values = np.ones(length if count <= t else 0, np.int64)  # the locator's, at the inverse of each place's power
        for j in range(1, count + 1):
            exponent = logs[locator[j]]
            for degree in range(len(values) if locator[j] else 0):
                values[degree] ^= powers[np.uint64(exponent)]
                exponent += order - j if exponent < j else -j
        errors[word] = count if np.count_nonzero(values) == length - count else t + 1
        for degree in range(length if errors[word] <= t else 0):
            words[word, -1 - degree] ^= values[degree] == 0
    return errors


@compiled()
def _locator(syndromes: Elements, powers: Elements, logs: Elements) -> tuple[Elements, int]:
    """The shortest recurrence that the syndromes follow, lowest power first, and its length."""
    locator, earlier = np.zeros(len(syndromes) + 1, np.int64), np.zeros(len(syndromes) + 1, np.int64)
    locator[0] = earlier[0] = 1
    count, earlier_step, earlier_miss, order = 0, -1, 1, len(logs) - 1
    for step in range(len(syndromes)):
        miss = 0
        for i in range(count + 1):
            if locator[i] and syndromes[step - i]:
                miss ^= powers[logs[locator[i]] + logs[syndromes[step - i]]]
        if not miss:
            continue
        before, scale, lag = locator.copy(), (logs[miss] - logs[earlier_miss]) % order, step - earlier_step
        for i in range(len(locator) - lag):
            if earlier[i]:
                locator[i + lag] ^= powers[scale + logs[earlier[i]]]
        if 2 * count <= step:
            count, earlier, earlier_step, earlier_miss = step + 1 - count, before, step, miss
    return locator, count
