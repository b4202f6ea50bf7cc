"""The kinds of part. A part's fields are its settings, and it builds the block that does its work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import ConfigDict

from transceiver.settings.base import Settings
from transceiver.settings.roles import Role

if TYPE_CHECKING:
    from torch import Tensor, nn

# In the signal's order. The transmitter's oscillator acts after `tx`, and noise and the receiver's before `rx`.
Stage = Literal["dac", "tx", "amplifier", "channel", "rx", "adc"]


@dataclass(frozen=True)
class LinkInfo:
    """What a part may know of the link that it is built for."""

    carrier_hz: float
    symbol_rate_hz: float
    samples_per_symbol: int
    excess_bandwidth: float
    bits_per_symbol: int
    filter_taps: int  # the length of the transmit filter

    @property
    def sample_rate_hz(self) -> float:
        """Of the signal between the two filters."""
        return self.symbol_rate_hz * self.samples_per_symbol


@dataclass(frozen=True)
class CodeInfo:
    """What a code is asked for."""

    rate: float
    length: int | None  # of a codeword, if the design has set one
    bits_per_symbol: int


class Part(Settings):
    """At its defaults a part is off, so adding one changes no trial."""

    model_config = ConfigDict(allow_inf_nan=False)

    name: ClassVar[str]
    role: ClassVar[Role]
    built_in: ClassVar[bool] = False  # a finished waveform cannot follow a change of its settings
    grouped: ClassVar[bool] = True  # its settings stand under its key; else a system declares them as its own

    @classmethod
    def key(cls) -> str:
        """Its name, as the first part of a setting's key."""
        return cls.name.replace("-", "_")

    @classmethod
    def setting_keys(cls) -> list[str]:
        """Those of its settings."""
        return [f"{cls.key()}.{field}" if cls.grouped else field for field in cls.model_fields]

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        """The part as a design has set it. None if that system has no place for it."""
        if cls.grouped:
            part = getattr(settings, cls.key(), None)
            return part if isinstance(part, Part) else None  # type: ignore[return-value]
        fields = cls._fields_in(type(settings))
        return None if fields is None else cls._with(*((field, getattr(settings, field)) for field in fields))

    @classmethod
    @cache
    def _fields_in(cls, group: type[Settings]) -> list[str] | None:
        return list(cls.model_fields) if cls.model_fields.keys() <= group.model_fields.keys() else None

    @classmethod
    @lru_cache(1024)
    def _with(cls, *values: tuple[str, Any]) -> Self:
        """The points of a grid have most of their parts in common."""
        return cls.model_construct(**dict(values))

    @property
    def is_on(self) -> bool:
        """Whether it is in the link."""
        return bool(self.changed())

    def unused(self) -> dict[str, str]:
        """The keys of its settings that change nothing as it is set, each with the reason."""
        return {}


class Impairment(Part):
    """Something that the hardware or the channel does to the signal. Baselines suffer it too."""

    role: ClassVar[Role] = "condition"
    stage: ClassVar[Stage]
    commutes_with_phase: ClassVar[bool] = False  # turning its input only turns its output
    stores_state: ClassVar[bool] = True

    def build(self, link: LinkInfo) -> nn.Module:
        """A block whose `forward(signal, rng)` takes and gives complex samples [block, sample]."""
        raise NotImplementedError


class ModemPart(Part):
    """Something that the modem does. The exports join what each says of the block that it has built."""

    def numpy_form(self) -> Callable[..., Any] | None:
        """Its function or class in the reference modem, which gets that source and all of ours that it names."""
        return None

    def exported(self, block: Any) -> dict[str, Any]:
        """The values that its NumPy form reads, by name."""
        return {}

    def specification(self, block: Any) -> list[str]:
        """A paragraph from which to build it, for each end of the link at which it is."""
        return [f"{self.name}, from a plug-in."]

    def multiplications(self, block: Any, link: LinkInfo) -> dict[str, float]:
        """The real ones that it takes for each symbol, by stage. Any other function counts as one."""
        return {}


class TransmitterStage(ModemPart):
    """Something that the modem does after its transmit filter. Its parameters are learned, and limits hold after it."""

    role: ClassVar[Role] = "design"

    def build(self, link: LinkInfo) -> nn.Module:
        """A block whose `forward(signal)` takes and gives complex samples [block, sample]."""
        raise NotImplementedError


class Choice(ModemPart):
    """A link has exactly one part of such a kind, which a setting names."""

    chosen_by: ClassVar[str]

    @property
    def is_on(self) -> bool:
        return True


class Tracker(Choice):
    """It removes what the pilots' straight lines leave of the phase noise. Baselines have it too."""

    role: ClassVar[Role] = "shared"
    chosen_by: ClassVar[str] = "phase_tracking"
    training_bytes: ClassVar[int] = 0  # of memory, for each symbol of a step
    follows_pilots: ClassVar[bool] = True  # else it replaces their tracker, and gets whole blocks with their prefix

    def build(self, frame: Any) -> nn.Module:
        """A block whose `forward(blocks, points)` takes and gives complex symbols [block, symbol], with the pilots."""
        raise NotImplementedError

    def stand_in(self) -> Tracker | None:
        """One that follows the pilots, and takes its place in training steps."""
        return None


class Demapper(Choice):
    """A way from received symbols to LLRs."""

    role: ClassVar[Role] = "design"
    chosen_by: ClassVar[str] = "demapper"
    trained: ClassVar[bool] = False  # its block has parameters
    needs_pilots: ClassVar[bool] = False  # it estimates the noise from residual-noise pilots
    needs_noise_variance: ClassVar[bool] = True

    def build(self, link: LinkInfo) -> nn.Module:
        """A block whose `forward(received, constellation)` gives LLRs [block, symbol, bit], log P(1)/P(0)."""
        raise NotImplementedError


class Code(Choice):
    """A channel code. Baselines have it too."""

    role: ClassVar[Role] = "problem"
    chosen_by: ClassVar[str] = "code.type"
    soft: ClassVar[bool] = False  # its decoder also gives its beliefs in the coded bits, which feedback needs
    weaker_db: ClassVar[float] = 0.0  # about how much more Eb/N0 it needs than 5G's, so that training aims there

    @property
    def sorts_bits(self) -> bool:
        """Whether it wants a label's bits in order, from the most reliable to the least."""
        return False

    def specification(self, block: Any) -> list[str]:
        return [f"{self.name}, from a plug-in, with (k, n) = ({block.k}, {block.n}) and no interleaver of ours."]

    def sizes(self, asked: CodeInfo) -> tuple[int, int]:
        """The information bits k and the coded bits n of a codeword."""
        raise NotImplementedError

    def build(self, asked: CodeInfo) -> Any:
        """A block with `encode(bits)`, and `decode(llrs)` for the bits and whether each codeword is valid."""
        raise NotImplementedError


class Limit(Part):
    """A bound on a property of the transmitted signal. Its first setting is the bound, or None for no limit.

    Its methods get one user's `transceiver.limits.transmission.Transmission`.
    """

    role: ClassVar[Role] = "design"
    column: ClassVar[str]  # of the results table
    title: ClassVar[str] = ""  # in words, if the column's name will not do
    price: ClassVar[float] = 1.0  # dB of a pruning score for each unit past the bound
    room: ClassVar[float] = 0.0  # what training leaves to spare, for a measurement's scatter
    floor: ClassVar[bool] = False  # the bound is the least, not the most
    trained: ClassVar[bool] = True  # training pulls towards it; else it only decides the verdict

    @property
    def bound(self) -> float | None:
        """In the column's unit."""
        bound: float | None = getattr(self, next(iter(type(self).model_fields)))
        return bound

    @property
    def is_on(self) -> bool:
        return self.bound is not None

    @property
    def constraint(self) -> tuple[str, float]:
        """The name and bound of what `estimate` and `check` give, in a unit where 0.01 is small, such as dB."""
        assert self.bound is not None
        return self.column, self.bound

    def estimate(self, sent: Any) -> Tensor:
        """The value at a training step, with its gradient."""
        raise NotImplementedError

    def check(self, sent: Any) -> float:
        """The value at the end of training, taken with care and erring on the safe side."""
        return self.measure(sent) + (-self.room if self.floor else self.room)

    def measure(self, sent: Any) -> float:
        """The value for the table and the verdict."""
        return float(self.estimate(sent))
