"""What a waveform's transmitter and receiver offer to other programs."""

from typing import Any, NamedTuple, Protocol


class Codewords(NamedTuple):
    """What a modem has decoded."""

    bits: Any  # [codeword, k], and a best guess where a codeword has failed
    valid: Any  # [codeword] whether it meets all its parity checks


class Modem(Protocol):
    """A waveform at work. It takes arrays, of NumPy or PyTorch, and gives back the same kind."""

    @property
    def bits_per_block(self) -> int:
        """How many coded bits a block carries."""

    @property
    def code_size(self) -> tuple[int, int]:
        """The information bits k and the coded bits n of a codeword."""

    def transmit(self, bits: Any) -> Any:
        """Information bits [codeword, k] to samples, through the code and every stage of the transmitter."""

    def receive(self, samples: Any, noise_variance: float | None = None) -> Any:
        """The reverse, through every stage of the receiver."""

    def decode(self, samples: Any, noise_variance: float | None = None) -> Codewords:
        """The same bits, and which of the codewords are valid."""

    def noise_variance(self, ebn0_db: float) -> float:
        """Of each complex sample."""

    def modulate(self, bits: Any) -> Any:
        """The transmitted samples, for whole blocks."""

    def demodulate(self, samples: Any, noise_variance: float | None = None) -> Any:
        """The LLRs, log P(1)/P(0), of every whole block."""
