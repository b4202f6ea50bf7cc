"""From the words of a memory to signed numbers."""

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import InputError

LONGEST_WORD = 53  # a float holds no more


def signed(
    source: str, words: NDArray[np.complex128], word_length: int | None, is_taps: bool
) -> tuple[NDArray[np.complex128], list[str]]:
    """Undoes two's complement, and says what was assumed. Without a `word_length`, the largest word tells it."""
    parts = np.stack([words.real, words.imag])
    if (parts < 0).any() or (parts % 1).any():  # they have their signs already
        return words, []
    needed = int(parts.max()).bit_length()
    if needed > LONGEST_WORD or not 2 <= (word_length or 2) <= LONGEST_WORD:
        raise InputError(f"{source}: its words must have 2 to {LONGEST_WORD} bits.")
    if needed > (bits := word_length or needed):
        raise InputError(f"{source}: the word {int(parts.max()):#x} does not fit in {bits} bits.")
    values = np.array([1, 1j]) @ np.where(parts >= 2 ** (bits - 1), parts - 2**bits, parts)
    # A pulse at several samples a symbol is smooth, but jumps across the whole range if its signs are misread.
    if is_taps and np.linalg.norm(np.diff(words)) < np.linalg.norm(np.diff(values)):
        return words, ["Its words are taken as unsigned, since in two's complement the pulse would be jagged."]
    remedy = "" if word_length else " If they are longer, give word_length."
    return values, [f"Its words are taken as two's complement in {bits} bits.{remedy}"]
