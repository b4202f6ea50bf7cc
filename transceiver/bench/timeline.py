"""How many frames were sent between a recording's preambles, whether or not they arrived."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from transceiver.bench.layout import FRAMES, MOST_PADDING
from transceiver.bench.looping import joined
from transceiver.bench.tuner import Tuner

_SIGNATURE_SYMBOLS = 1024
_LIKENESS = 0.15  # from which a signature is taken to be there; noise alone has 0.03 RMS
_SLACK_SYMBOLS = 2  # by which the clock may have moved a signature
_SLIP_SYMBOLS = 0.1  # in a frame, from which samples are taken to be missing
_PIECE_SYMBOLS, _HEARD_SYMBOLS = 2048, 512  # of a stretch that has no preamble, and of each piece for its power
_FULL_LEVEL = 0.9  # of the frames'; the noise alone has less, down to an SNR of -5 dB


class Gap(NamedTuple):
    """Frames that were sent but not found."""

    frames: int
    slipped: bool  # the recording has not kept time across them


class _Mark(NamedTuple):
    start: float  # of a preamble, in the recording's samples
    place: int  # in the loop: that of the frame which follows, or `FRAMES` for the closing preamble
    found: int  # frames ahead of it


class _Signature(NamedTuple):
    """Symbols beside a preamble that tell the frames apart, as steps from one to the next."""

    offset: int  # in symbols, from the preamble's start
    steps: NDArray[Any]  # [frame, symbol], conjugated and of energy 1


class Timeline:
    """Time alone would miss what a recorder has dropped, so each preamble is also placed by the frames beside it."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner, self._layout = tuner, tuner.layout
        self._marks: list[_Mark] = []
        self._steps: list[float] = []  # of the frames that were found, in samples a symbol
        symbols = np.stack([joined(self._layout.frame(index)).numpy() for index in range(FRAMES)])
        steps = symbols * np.roll(symbols, 1, 1).conj()
        differs = (symbols != symbols[0]).any(0)  # not the pilots, nor what fills up the last block
        first, last = np.flatnonzero(differs)[[0, -1]].tolist()

        def signature(start: int, preamble_at: int) -> _Signature:
            sought = (steps.conj() * differs)[:, start : start + _SIGNATURE_SYMBOLS]
            return _Signature(start - preamble_at, sought / np.linalg.norm(sought, axis=1, keepdims=True))

        self._after = signature(first, self._layout.prefix)
        self._before = signature(last + 1 - _SIGNATURE_SYMBOLS, self._layout.span + self._layout.prefix)

    def add(self, start: float, step: float | None) -> None:
        """A preamble, with the tuner on its carrier. If a whole frame ends there, `step` is that frame's."""
        self._steps += [] if step is None else [step]
        if (index := self._frame_at(start, self._after)) is not None:
            self._marks.append(_Mark(start, index, len(self._steps)))
        elif (index := self._frame_at(start, self._before)) is not None:
            self._marks.append(_Mark(start, index + 1, len(self._steps)))

    def slipped(self) -> NDArray[np.bool_]:
        """Which of the frames that were found are a few samples shorter or longer than the others."""
        usual = median_low(self._steps)
        return np.array([abs(step / usual - 1) * self._layout.span > _SLIP_SYMBOLS for step in self._steps])

    @property
    def step(self) -> float:
        """The samples from one symbol to the next."""
        return float(np.mean(np.array(self._steps)[~self.slipped()]))

    def gaps(self) -> Iterator[Gap]:
        """Wherever the signal is. Whole loops that a recorder has dropped leave no trace."""
        span, step = self._layout.span, self.step
        least, most = (FRAMES * span + seam for seam in self._seam(step))  # symbols in a loop
        for one, other in pairwise(self._marks):
            onward = other.place - one.place
            beyond = (other.start - one.start) / step - onward * span  # symbols that whole loops must account for
            loops = max(math.ceil((beyond - span / 2) / most), int(onward <= 0))
            sent = onward + FRAMES * loops
            slack = _SLIP_SYMBOLS * (sent + 1)
            slipped = not loops * least - slack < beyond < loops * most + slack
            is_pause = slipped and onward == -FRAMES  # of the generator, between two loops
            if not is_pause and (lost := sent - (other.found - one.found)) > 0:
                yield Gap(lost, slipped)
        if self._marks:
            head = self._layout.prefix + len(self._layout.preamble)
            for symbols in self._heard_at_the_ends(step):
                if (lost := int((symbols - head - _PIECE_SYMBOLS) // (least / FRAMES))) > 0:
                    yield Gap(lost, True)

    def _heard_at_the_ends(self, step: float) -> Iterator[int]:
        """The symbols at full power ahead of the first preamble, and from the last one on."""
        level = partial(self._tuner.level, step=step, count=_HEARD_SYMBOLS)
        least = _FULL_LEVEL * median_low(level(mark.start) for mark in self._marks)
        for start, end in (0, self._marks[0].start), (self._marks[-1].start, self._tuner.recording.length):
            starts = np.arange(start, end, _PIECE_SYMBOLS * step).tolist()
            yield _PIECE_SYMBOLS * sum(level(one) > least for one in starts)

    def _seam(self, step: float) -> tuple[float, float]:
        """The least and the most symbols from the closing preamble to the next. The generator's rate decided that."""
        head = self._layout.prefix + len(self._layout.preamble)
        seams = [(b.start - a.start) / step for a, b in pairwise(self._marks) if a.place - b.place == FRAMES]
        if seen := [symbols for symbols in seams if symbols < head + MOST_PADDING + 1]:
            return median_low(seen), median_low(seen)
        return head, head + MOST_PADDING

    def _frame_at(self, start: float, signature: _Signature) -> int | None:
        per_symbol = self._tuner.samples_per_symbol
        first = start + (signature.offset - 1 - _SLACK_SYMBOLS) * per_symbol
        signal = self._tuner(first, per_symbol / 2, 2 * (_SIGNATURE_SYMBOLS + 2 * _SLACK_SYMBOLS) + 1).numpy()
        steps = sliding_window_view(signal[2:] * signal[:-2].conj(), 2 * _SIGNATURE_SYMBOLS - 1)[:, ::2]
        likeness = (np.abs(signature.steps @ steps.T) / (np.linalg.norm(steps, axis=1) + 1e-30)).max(1)
        return int(likeness.argmax()) if likeness.max() > _LIKENESS else None
