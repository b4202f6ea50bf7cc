"""The groups among the single-carrier system's settings that belong to no part."""

import contextlib
import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from transceiver.codes.bch import Bch
from transceiver.codes.ldpc.part import TabledLdpc
from transceiver.codes.nr import Interleaver
from transceiver.codes.settings import LEAST_RATE, MOST_RATE, RATE_TOLERANCE, AnyRate, CodeSettings, check_whole_symbols
from transceiver.core.errors import InputError, SettingError, canonical, shown, suggest
from transceiver.measure.target import USUAL_TARGET, Target
from transceiver.parts.kinds import Code, CodeInfo
from transceiver.parts.registry import plugin_source
from transceiver.parts.source import blaming
from transceiver.settings.base import Count, Number, OptionalCount, OptionalNumber, Settings, among, one_of
from transceiver.settings.common import PowerSamples
from transceiver.settings.roles import setting

_BUDGET = 2000  # errors that the default `max_codewords` would hold at the target
_MOST_CODEWORDS = 10**9
_ALWAYS_COUNTED, _QUICKLY_COUNTED = 2e-4, 100_000  # a BLER, and the codewords that would hold the errors at a lower one
_ESTIMATED_A_DECADE = 10_000  # the fewest codewords from which anything can be estimated


def _none_if_auto(value: object) -> object:
    """For a setting that has `none` among its choices."""
    return None if canonical(value) in ("auto", "null") else value


class FrameSettings(Settings):
    """The sizes of a block, in symbols."""

    symbols: Count = setting(
        4096,
        "The symbols of a block, with its pilots but without its prefix. Pilots may take half. "
        "For OFDM they are its subcarriers, and [follow from the symbol rate](families.md#the-frame).",
        ge=64,
        le=2**17,
    )
    prefix: Count = setting(288, "The symbol periods of the cyclic prefix. OFDM keeps that share of a block.", ge=0)
    ptrs_groups: Count = setting(
        32, "The groups of phase-tracking pilots (PTRS) in a block. DFT-s-OFDM keeps that share, with at least 2.", ge=1
    )
    ptrs_symbols: Count = setting(
        4, "The pilots in a group. Low orders and rates work at an SNR that needs fewer and longer groups.", ge=1
    )
    residual_pilots: Count = setting(
        4,
        "The pilots after each group from which a demapper estimates the noise. They are sent only if it needs them.",
        ge=1,
    )
    spacing_khz: Annotated[Count, among(120, 480, 960)] = setting(
        960, "The spacing of OFDM's subcarriers: 120, 480 or 960.", built_in=True
    )
    window_percent: Number = setting(
        50, "The share of OFDM's prefix in which [one block fades into the next](families.md#the-frame).", ge=0, le=100
    )

    @property
    def longest_echo(self) -> int:
        """That the equaliser undoes, in symbols. It runs on from block to block, and so needs no prefix."""
        return max(self.prefix, self.symbols // 16)


class CodeChoice(CodeSettings):
    """With the code that is to give it."""

    interleaver: Interleaver = "5g"
    type: Annotated[str, BeforeValidator(canonical)] = setting(
        "5g", "The [channel code](codes.md): `5g`, `dvb-s2`, `802.15.3d`, or [your own](parts.md#a-code)."
    )
    outer: Annotated[Annotated[str, one_of(("none", "bch"))] | None, BeforeValidator(_none_if_auto)] = setting(
        None, "The [outer code](codes.md#the-outer-code): `none` or `bch`. With `null`, only `dvb-s2` has one."
    )
    spread: Count = setting(
        1,
        "How many codewords have [their symbols interleaved](model.md#spreading-and-latency).",
        role="contest",
        ge=1,
        le=10**4,
    )

    def check_type(self, design: Any) -> None:
        """Raises `SettingError` if the design knows no such code."""
        if self.type not in (known := design.choices(Code)):
            message = f"code.type is {shown(self.type)}, but there is no such choice. {suggest(self.type, known)}"
            raise SettingError(message, "code.type")

    def settled(self, design: Any) -> Self:
        """With the code's own rate, if none was given. Raises `SettingError` if the code does not suit the design."""
        code, bits = design.chosen(Code), design.bits_per_symbol
        if isinstance(code, TabledLdpc):
            rate = code.listed_rate(self.asked(bits), "rate" in self.model_fields_set)
        else:
            rate = self._free_rate(code, bits)
        if design.receiver.iterations and not code.soft:
            message = f"decoder feedback needs the decoder's beliefs, which the code {self.type} does not give."
            raise SettingError(f"{message} Set receiver.iterations to 0.", "receiver.iterations", "code.type")
        if design.evaluation.method == "estimated" and not code.soft:
            message = f"an estimate needs the decoder's beliefs, which the code {self.type} does not give."
            raise SettingError(f"{message} Let errors be counted.", "evaluation.method", "code.type")
        settled = self if rate == self.rate else self.model_copy(update={"rate": rate})
        if self.outer is None:
            return settled
        # The usual outer code is not kept, so that naming it makes no new trial.
        usual = settled.model_copy(update={"outer": None})
        return usual if usual.outer_code(code, bits) == settled.outer_code(code, bits) else settled

    def sizes(self, code: Code, bits_per_symbol: int) -> tuple[int, int]:
        """The information bits k, without an outer code's parity bits, and the coded bits n of a codeword."""
        k, n = code.sizes(self.asked(bits_per_symbol))
        return k - (outer.parity_bits if (outer := self.outer_code(code, bits_per_symbol)) else 0), n

    def lowest_rate(self, code: Code, bits: int, needed: float) -> tuple[float, float]:
        """The code's lowest rate at which k/n is as high as `needed`, or else its highest; and that k/n."""

        def with_share(rate: float) -> tuple[float, float]:
            k, n = self.model_copy(update={"rate": rate}).sizes(code, bits)
            return rate, k / n

        if isinstance(code, TabledLdpc):
            listed = sorted(map(with_share, code.rates(self.asked(bits))), key=lambda pair: pair[1])
            return next((pair for pair in listed if pair[1] >= needed), listed[-1])
        n = self.length or _sizes(code, CodeInfo(CodeSettings().rate, None, bits))[1]
        most = math.floor(MOST_RATE * n)
        for asked in range(min(math.ceil(max(needed, LEAST_RATE) * n), most), most + 1):
            k, length = _sizes(code, CodeInfo(asked / n, self.length, bits))  # a plug-in may have rates of its own
            if (found := with_share(k / length))[1] >= needed:
                break
        return found

    def outer_code(self, code: Code, bits_per_symbol: int) -> Bch | None:
        """The one around this code, if there is any."""
        if self.outer == "none":
            return None
        own = code.own_outer(self.asked(bits_per_symbol)) if isinstance(code, TabledLdpc) else None
        return Bch.around(code.sizes(self.asked(bits_per_symbol))[0]) if self.outer and not own else own

    def _free_rate(self, code: Code, bits: int) -> float:
        """The default gives way to k/n."""
        k, n = _sizes(code, self.asked(bits))
        has_rate = abs(k - self.rate * n) <= max(1, RATE_TOLERANCE * k)
        misfits = {
            "code.rate": not has_rate and "rate" in self.model_fields_set and f"code.rate is {self.rate:.4g}",
            "code.type": not LEAST_RATE <= k / n <= MOST_RATE + 1 / n and "a rate must be from 1/5 to 948/1024",
            "code.length": self.length not in (None, n) and f"code.length is {self.length}",
            "bits_per_symbol": n % bits and f"a codeword fills whole symbols of {bits} bits",
        }
        for key, misfit in misfits.items():
            if misfit:
                raise SettingError(f"the code {self.type} has {k} bits in {n}, but {misfit}.", key, "code.type")
        if not has_rate and _sizes(code, CodeInfo(k / n, self.length, bits)) != (k, n):
            message = f"the code {self.type} has {k} bits in {n}, but other sizes when it is asked for that rate."
            raise SettingError(f"{message} Let it give the rate that it is asked for, or a fixed one.", "code.type")
        return self.rate if has_rate else k / n


def _sizes(code: Code, asked: CodeInfo) -> tuple[int, int]:
    if not plugin_source(type(code)):
        return code.sizes(asked)
    check_whole_symbols(asked)
    try:
        with blaming(f"the code {code.name}"):
            k, n = code.sizes(asked)
    except InputError as error:
        raise SettingError(str(error), "code.type") from None
    if not (type(k) is type(n) is int and 0 < k < n):
        raise SettingError(
            f"the code {code.name} gives the sizes {k} and {n}, but must give two ints, k < n.", "code.type"
        )
    return k, n


class ReceiverSettings(Settings):
    """What the receiver does beyond one pass from the tracker to the decoder."""

    iterations: Count = setting(
        0,
        "Rounds of [decoder feedback](model.md#decoder-feedback) for a codeword that failed. "
        "Under [fading](families.md#fading) there are 4 unless you say otherwise.",
        ge=0,
        le=16,
    )


class EqualiserSettings(Settings):
    """The frequency-domain equaliser."""

    method: Annotated[Annotated[str, one_of(("none", "mmse"))] | None, BeforeValidator(_none_if_auto)] = setting(
        None,
        "The [equaliser](hardware.md#the-equaliser): `none` or `mmse`. With `null` it is `mmse` if there is a "
        "response, a ripple, fading, IQ imbalance, carrier leakage or an amplifier with memory.",
    )
    interval: Count = setting(64, "The blocks of data that follow each of its training blocks.", ge=1, le=10**6)


class TrainingSettings(Settings):
    """How to train. What is None comes from the schedule."""

    schedule: Annotated[str, one_of(("fast", "paper"))] = setting(
        "fast",
        "`fast` or `paper`. The [schedule](model.md#training) gives the next five their values where they are `null`.",
    )
    steps: OptionalCount = setting(None, "The steps of training.", ge=1, le=10**7)
    batch_size: OptionalCount = setting(None, "The blocks in a step.", ge=1, le=1024)
    learning_rate: OptionalNumber = setting(None, "Adam's learning rate, at its highest.", gt=0)
    ebn0_db: OptionalNumber = setting(
        None, "The middle of the range of Eb/N0 that is trained on, for the coded link.", ge=-10, le=50
    )
    ebn0_spread_db: OptionalNumber = setting(None, "How far that range reaches to either side.", ge=0, le=20)
    phase_noise_spread_db: Number = setting(
        0,
        "Training [draws the oscillators' level](modes.md#training-for-a-range) from this far to either side of "
        "`phase_noise.offset_db`.",
        ge=0,
        le=20,
    )


class SharedFilters(Settings):
    """The mode whose filters this one takes."""

    bits_per_symbol: OptionalCount = setting(
        None,
        "If it is set, the filters are [those of the mode](modes.md#one-pair-of-filters) with this many bits a symbol.",
        ge=1,
        le=10,
    )
    code_rate: AnyRate = setting(0.75, "That mode's code rate.")

    def rate_in(self, design: Any) -> float:
        """That mode's code rate, as it becomes under the design's code."""
        if self.bits_per_symbol and isinstance(code := design.chosen(Code), TabledLdpc):
            asked = CodeInfo(self.code_rate, design.code.length, self.bits_per_symbol)
            with contextlib.suppress(SettingError):  # only training needs that mode, and it refuses such a rate
                return code.listed_rate(asked, is_given=self.code_rate != SharedFilters().code_rate)
        return self.code_rate


def usual_codewords(target: Target) -> int:
    """The limit on a measurement, if none is given."""
    return min(round(_BUDGET / min(target.bler, USUAL_TARGET.rate)), _MOST_CODEWORDS)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    target_bler: Number = setting(
        USUAL_TARGET.rate,
        "The [BLER that is trained for and measured at](errors.md).",
        role="condition",
        ge=1e-7,
        le=0.1,
    )
    target_ber: OptionalNumber = setting(
        None, "If it is set, this BER after decoding replaces that target.", role="condition", ge=1e-9, le=1e-2
    )
    method: Annotated[Annotated[str, one_of(("counted", "estimated"))] | None, BeforeValidator(_none_if_auto)] = (
        setting(
            None,
            "`counted` or [`estimated`](errors.md#the-estimate). With `null`, errors are counted if that is quick.",
        )
    )
    errors: Count = setting(
        150,
        "How many block errors to collect near the target, or to follow in an estimate. More give a narrower interval.",
        ge=5,
        le=10**6,
    )
    max_codewords: Count = setting(
        200_000,
        "After about this many codewords, the search for the required Eb/N0 ends, with a wider interval. "
        "If it is left out, it grows as the target falls below 1 %.",
        ge=100,
        le=_MOST_CODEWORDS,
    )
    at_ebn0_db: OptionalNumber = setting(
        None, "If it is set, `bler` and `se` are also measured at this Eb/N0.", ge=-10, le=50
    )
    errors_per: Annotated[str, one_of(("codeword", "block"))] = setting(
        "codeword", "With `block`, the BLER is the share of blocks in which any codeword fails.", role="condition"
    )
    power_samples: PowerSamples = 16_000_000

    @property
    def target(self) -> Target:
        """Whichever of the two holds."""
        return Target.of(self.target_bler, self.target_ber)

    @property
    def is_estimated(self) -> bool:
        """Else errors are counted."""
        if self.method:
            return self.method == "estimated"
        return self.target.bler < _ALWAYS_COUNTED and self.errors / self.target.bler > _QUICKLY_COUNTED

    @model_validator(mode="after")
    def _can_reach_the_target(self) -> Self:
        target = self.target
        if "max_codewords" not in self.model_fields_set:
            self.__dict__["max_codewords"] = usual_codewords(target)
        decades = max(math.log10(USUAL_TARGET.rate / target.bler) - 1, 1)
        least = _ESTIMATED_A_DECADE * decades if self.is_estimated else 1 / target.bler
        if self.max_codewords < 0.999 * least:
            raise SettingError(
                f"evaluation.max_codewords is {self.max_codewords}, which cannot show a {target}. "
                f"Raise it to {round(least)} at the very least, or leave it out.",
                "evaluation.max_codewords",
                "evaluation.target_ber" if target.of_bits else "evaluation.target_bler",
            )
        return self
