"""The labels that stand beside a constellation's points, in another variable or column."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from transceiver.core.errors import AmbiguousFileError, InputError, shown
from transceiver.readers.cells import listed
from transceiver.readers.headings import words_of

Labels = NDArray[np.int64]

# A file may have both, and then the index only counts the rows.
LABEL_NAME = re.compile(r"\b(labels?|labell?ing|bits?|binary|gray|mapping)\b")
INDEX_NAME = re.compile(r"\b(index|symbol|n)\b")


def labels_in(array: NDArray[Any], count: int) -> Labels | None:
    """If it numbers `count` points from 0 or 1 or so, in decimal, as strings of bits, or as a matrix of bits."""
    array = np.squeeze(array)
    if (
        array.ndim == 2
        and array.dtype.kind in "biuf"
        and np.isin(array, (0, 1)).all()
        and 2 ** min(array.shape) == count
    ):
        bits = array if len(array) == count else array.T
        array = np.array(["".join(map(str, row)) for row in bits.astype(int)])
    if array.shape != (count,) or array.dtype.kind not in "biufU":
        return None
    texts = [re.sub(r"^0?b|[\s'\[\],]", "", x) if isinstance(x, str) else f"{x:.12g}" for x in array.tolist()]
    binary = all(re.fullmatch("[01]{1,20}", text) for text in texts)
    if not binary and not all(re.fullmatch(r"(?i)-?\d{1,9}|0x[\da-f]{1,8}", text) for text in texts):
        return None
    numbers = np.array([int(text, 2 if binary else 16 if "x" in text.lower() else 10) for text in texts])
    return numbers - numbers.min() if np.array_equal(np.sort(numbers) - numbers.min(), np.arange(count)) else None


def find_labels(
    source: str, others: dict[str, NDArray[Any]], count: int, wanted: str | None, are_columns: bool
) -> tuple[str, Labels] | None:
    """Which of the `others` labels the points, and how. `wanted` is the user's choice: a name, or `none`."""
    if wanted is not None and wanted not in others:
        if wanted.lower() == "none":
            return None
        raise InputError(f"{source}: labels is {shown(wanted)}, but beside the points it has {listed(others)}.")
    found: dict[str, Labels] = {}
    for name, array in others.items() if wanted is None else [(wanted, others[wanted])]:
        if (labels := labels_in(array, count)) is not None:
            found[name] = labels
        elif array.dtype == object and (wanted or LABEL_NAME.fullmatch(words_of(name))):
            problem = f"its labels, in {shown(name)}, must be a plain array, not a cell or a struct"
            raise InputError(f"{source}: {problem}. If they are no labels, give `labels: none`.")
        elif wanted or (_is_named(name) and _could_be_labels(array, count)):
            problem = f"its labels, in {shown(name)}, must count from 0 to {count - 1} with none missing or repeated"
            raise InputError(f"{source}: {problem}. If they are no labels, give `labels: none`.")

    sure = {name: found[name] for name in found if LABEL_NAME.search(words_of(name)) or is_bits(others[name])}
    telling = sure or {name: labels for name, labels in found.items() if (labels != np.arange(count)).any()}
    if len({tuple(labels) for labels in telling.values()}) > 1:
        raise AmbiguousFileError(f"{source}: {listed(telling)} label its points in different ways.", "labels")
    if not found:
        return None
    name = next(iter(telling or found))
    if telling and not (sure or wanted or are_columns or _is_named(name)):
        raise AmbiguousFileError(
            f"{source}: {shown(name)} may hold the label of each point. Name it, or `none`.", "labels"
        )
    return name, found[name]


def is_bits(array: NDArray[Any]) -> bool:
    """Whether these labels are written as bits."""
    return np.squeeze(array).ndim == 2 or (
        array.size > 2 and all(re.fullmatch(r"[b01 .]+", str(x)) for x in array.flat)
    )


def _is_named(name: str) -> bool:
    return bool(LABEL_NAME.fullmatch(words := words_of(name).strip()) or INDEX_NAME.fullmatch(words))


def _could_be_labels(array: NDArray[Any], count: int) -> bool:
    if array.dtype.kind == "U":
        return array.size == count and any(text.isdigit() for text in array.ravel().tolist())
    return array.dtype.kind in "biuf" and count in array.shape
