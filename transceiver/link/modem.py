"""A waveform as a transmitter and a receiver, for use in other programs."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from transceiver.codes.codec import FAINTEST_LLR
from transceiver.codes.filler import count_codewords, filled_up
from transceiver.codes.scrambling import gold_sequence
from transceiver.codes.spreading import spread_out
from transceiver.core.errors import InputError, shown
from transceiver.core.randomness import stream
from transceiver.link.decoder import Decoder, code_of, codewords_at
from transceiver.link.link import Link
from transceiver.receiver.demappers.block import Received
from transceiver.transmitter.constellation import labels_of
from transceiver.waveform.modem import Codewords


class LinkModem:
    """`transmit`, `receive` and `decode` include the code, and `modulate` and `demodulate` do not. On the CPU."""

    def __init__(self, link: Link) -> None:
        self._link = link

    @property
    def bits_per_block(self) -> int:
        """How many coded bits a block carries."""
        return self._link.frame.data_symbols * self._link.settings.bits_per_symbol

    @property
    def code_size(self) -> tuple[int, int]:
        """The information bits k and the coded bits n of a codeword."""
        return self._link.settings.code_size

    def transmit(self, bits: ArrayLike | Tensor) -> Any:
        """Information bits [codeword, k] to samples. A known sequence fills up the last block."""
        given, k = _tensor(bits), self.code_size[0]
        if given.ndim != 2 or given.shape[1] != k or not len(given):
            raise InputError(f"bits must have the shape [codeword, {k}], but theirs is {list(given.shape)}.")
        coded, settings = self._decoder.code.encode(_bits(given)), self._link.settings
        scrambled = coded ^ gold_sequence(coded.numel()).view_as(coded)
        row = spread_out(scrambled, settings.bits_per_symbol, settings.code.spread)
        return _like(self.modulate(filled_up(row, self.bits_per_block)), bits)

    @torch.no_grad()
    def receive(self, samples: ArrayLike | Tensor, noise_variance: float | None = None) -> Any:
        """The information bits [codeword, k] in these samples, which must have `transmit`'s timing and scale."""
        return _like(self._decoded(self._received(samples, noise_variance)).bits, samples)

    @torch.no_grad()
    def decode(self, samples: ArrayLike | Tensor, noise_variance: float | None = None) -> Codewords:
        """The same as `bits`, and as `valid` whether each codeword meets its parity checks."""
        bits, valid = self._decoded(self._received(samples, noise_variance))
        return Codewords(_like(bits, samples), _like(valid, samples))

    def noise_variance(self, ebn0_db: float) -> float:
        """Of each complex sample, for the waveform's code rate. Pilots and prefix count as energy spent."""
        return float(self._link.noise_variance(torch.tensor(ebn0_db)))

    @torch.no_grad()
    def modulate(self, bits: ArrayLike | Tensor) -> Any:
        """Blocks back to back, then the tail of the filter or the window. Random bits fill up the last block.

        For an equaliser, a training block comes first, and again after every `equaliser.interval` blocks.
        """
        link, given = self._link, _bits(_vector(bits, "bits"))
        filler = torch.randint(2, (-len(given) % self.bits_per_block,), generator=stream(0, "start", "cpu"))
        words = torch.cat([given.long(), filler]).view(-1, link.frame.data_symbols, link.settings.bits_per_symbol)
        return _like(link.transmitter.stream(labels_of(words)), bits)

    @torch.no_grad()
    def demodulate(self, samples: ArrayLike | Tensor, noise_variance: float | None = None) -> Any:
        """The LLRs, log P(1)/P(0), of every whole block. The samples must have `modulate`'s timing and scale.

        It warns if the pilots do not match. Of our demappers, only `aod` needs `noise_variance`.
        """
        return _like(self._link.receiver.demap(self._received(samples, noise_variance)).flatten(), samples)

    @cached_property
    def _decoder(self) -> Decoder:
        return Decoder(self._link, code_of(self._link.settings))

    def _decoded(self, received: Received) -> Codewords:
        llrs, (k, n) = self._link.receiver.demap(received).contiguous(), self.code_size
        code, spread = self._decoder.code, self._link.settings.code.spread
        if not (count := count_codewords(llrs.flatten(), code, self.bits_per_block, llrs.shape[2], spread)):
            return Codewords(torch.zeros(0, k, dtype=torch.uint8), torch.zeros(0, dtype=torch.bool))
        places = self._decoder.places(count)
        outcome = self._decoder(received, llrs, 1 - 2.0 * gold_sequence(count * n).view(count, n), places)
        # LLRs that round to 0, as those of silence do, meet every check.
        heard = (codewords_at(llrs, places, n).abs() > FAINTEST_LLR).sum(1)
        return Codewords(outcome.bits, outcome.valid & (heard >= k))

    def _received(self, samples: ArrayLike | Tensor, noise_variance: float | None) -> Received:
        link, signal = self._link, _vector(samples, "samples").to(torch.complex64)
        training = link.settings.has_equaliser
        needed = (training + 1) * link.frame.length * link.settings.samples_per_symbol + link.modulator.tail
        if len(signal) < needed:
            least = "a block with a training block and" if training else "a block with"
            raise InputError(f"there are {len(signal)} samples, but {least} its tail has {needed}.")
        if noise_variance is not None and not _is_variance(noise_variance):
            raise InputError(f"noise_variance is {shown(noise_variance)}, but it must be a number of 0 or more.")
        is_needed = link.settings.demapper_part.needs_noise_variance and not link.receiver.estimates_noise
        if noise_variance is None and is_needed:
            raise InputError(f"this waveform's demapper is {link.settings.demapper}, which needs noise_variance.")
        received = link.receiver.from_stream(signal, float(noise_variance or 1e-6))
        self._check_pilots(received)
        return received

    def _check_pilots(self, received: Received) -> None:
        """The noise may be as strong as Shannon's limit allows at this rate."""
        link, (k, n) = self._link, self.code_size
        bearable = 1 / (2 ** (link.settings.bits_per_symbol * k / n) - 1)
        if misfit := link.receiver.misfit(received, bearable):
            warnings.warn(
                f"The pilots do not match these samples: {misfit}. `transceiver.analyse` takes recordings.",
                stacklevel=5,
            )


def _tensor(values: ArrayLike | Tensor) -> Tensor:
    try:
        return values.detach().cpu() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError):
        raise InputError("the modem takes arrays of numbers, whose rows are equally long.") from None


def _is_variance(value: Any) -> bool:
    try:
        return 0 <= float(value) < math.inf
    except (TypeError, ValueError):
        return False


def _bits(values: Tensor) -> Tensor:
    if not len(values) or not ((values == 0) | (values == 1)).all():
        raise InputError("bits must be one or more zeros and ones.")
    return values.to(torch.uint8)


def _vector(values: ArrayLike | Tensor, name: str) -> Tensor:
    vector = _tensor(values)
    if vector.ndim != 1:
        raise InputError(f"{name} must be a vector of finite numbers, but their shape is {tuple(vector.shape)}.")
    if not vector.isfinite().all():
        raise InputError(f"{name} must be a vector of finite numbers, but some are NaN or infinite.")
    return vector


def _like(result: Tensor, given: ArrayLike | Tensor) -> Any:
    return result.to(given.device) if isinstance(given, Tensor) else result.numpy()
