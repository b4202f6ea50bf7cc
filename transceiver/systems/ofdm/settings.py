"""The settings of the ofdm system."""

from typing import Annotated, Self

from pydantic import BeforeValidator, field_validator, model_validator

from transceiver.codes.nr import NrLdpc
from transceiver.codes.settings import CodeSettings, Rate
from transceiver.core.errors import SettingError
from transceiver.limits.aclr import AclrLimit
from transceiver.limits.papr import PaprLimit, PaprProbability
from transceiver.parts.design import Design
from transceiver.settings.base import Count, Number, OptionalCount, OptionalNumber, Settings, none_if_so_spelt, one_of
from transceiver.settings.common import Seed
from transceiver.settings.roles import setting

_LEAST_PEAKS = 80  # samples above the PAPR, for it to be measured


class FrameSettings(Settings):
    """The resource grid."""

    subcarriers: Count = setting(75, "An odd number.", ge=13, le=301)
    ofdm_symbols: Count = setting(14, "The OFDM symbols of a grid.", ge=2, le=112)
    prefix_percent: Number = setting(
        0, "The cyclic prefix, in per cent of a symbol. 5G's is 7. With 0 it is left out, as in the paper.", ge=0, le=50
    )

    @field_validator("subcarriers")
    @classmethod
    def _odd(cls, count: int) -> int:
        if count % 2 == 0:
            raise ValueError(f"one lies on the carrier, so their number is odd. Try {count + 1}.")
        return count


class OfdmCodeSettings(CodeSettings):
    """The paper's code."""

    rate: Rate = setting(0.5, "The rate of the 5G NR LDPC code.")
    length: OptionalCount = setting(1024, "The coded bits of a codeword, which must fit a grid.", ge=24)

    def sizes(self, bits_per_symbol: int) -> tuple[int, int]:
        """k and n."""
        return NrLdpc().sizes(self.asked(bits_per_symbol))

    def at_rate(self, rate: float, bits_per_symbol: int) -> Self | None:
        """None if the code has no such rate at this length."""
        try:
            (code := self.model_copy(update={"rate": rate})).sizes(bits_per_symbol)
        except SettingError:
            return None
        return code


class TransmitterSettings(Settings):
    """The residual network, and the passes of clipping after it."""

    passes: Count = setting(4, "The passes of clipping.", ge=0, le=20)
    width: Count = setting(16, "The channels of the transmitter's network.", ge=2, le=256)
    blocks: Count = setting(1, "Its residual blocks.", ge=0, le=5)


class ReceiverSettings(Settings):
    """The passes of blind channel estimation, and the residual network after them."""

    passes: Count = setting(4, "The passes of channel estimation.", ge=0, le=20)
    estimator: Annotated[str, one_of(("auto", "narrow", "wide"))] = setting(
        "auto", "`wide` follows rare channels, and `narrow` is faster. `auto` is `wide` if there is a prefix."
    )
    width: Count = setting(16, "The channels of the receiver's network.", ge=2, le=256)
    blocks: Count = setting(1, "Its residual blocks.", ge=0, le=5)


class ClippedSettings(Settings):
    """What the clipped baseline otherwise chooses for itself."""

    guard_tones: OptionalCount = setting(
        None, "The empty subcarriers of `clipped`, at both edges together. With `null` it chooses them.", ge=0
    )
    pilots: OptionalCount = setting(None, "Its pilots in a grid. With `null` it chooses them.", ge=1)
    code_rate: Annotated[Rate | None, BeforeValidator(none_if_so_spelt)] = setting(
        None, "The rate of its code. With `null` it chooses one, from `code.rate` up."
    )


class TrainingSettings(Settings):
    """How to train."""

    steps: Count = setting(2000, "The steps of training.", ge=1, le=10**7)
    batch_size: Count = setting(8, "The grids in a step.", ge=1, le=1024)
    learning_rate: Number = setting(0.005, "Adam's learning rate, at its highest.", gt=0)
    snr_db: Number = setting(20, "The middle of the range of SNR that is trained on.", ge=-10, le=40)
    snr_spread_db: Number = setting(10, "How far that range reaches to either side.", ge=0, le=30)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    grids: Count = setting(1024, "The grids that are measured at each SNR.", ge=16, le=10**6)
    power_samples: Count = setting(4_000_000, "The samples on which the PAPR and the ACLR are measured.", le=10**10)


class OfdmSettings(Design):
    """A design point."""

    channel: Annotated[str, one_of(("umi", "umi-los", "umi-nlos"))] = setting(
        "umi", "The multipath of `umi-los`, of `umi-nlos`, or with `umi` of both in turn.", role="condition"
    )
    snr_db: Number = setting(10, "The SNR at which the table's columns are measured.", role="condition", ge=-10, le=40)
    papr_limit_db: PaprLimit = 7
    papr_probability: PaprProbability = 1e-3
    aclr_limit_db: AclrLimit = -20
    seed: Seed = 0
    bits_per_symbol: Count = setting(4, "The bits on each subcarrier.", role="problem", built_in=True, ge=1, le=8)
    scheme: Annotated[str, one_of(("learned", "clipped", "tone-reservation"))] = setting(
        "learned",
        "`learned`, the fair baseline `clipped`, or the paper's baseline `tone-reservation`.",
        role="design",
        built_in=True,
    )
    reserved_tones: Count = setting(
        0, "The subcarriers that `tone-reservation` reserves, up to half of them.", role="design", ge=0
    )
    window_percent: OptionalNumber = setting(
        None,
        "The ramp between symbols, in per cent of a symbol. With `null` there is none, but `clipped` chooses its own.",
        role="shared",
        built_in=True,
        ge=0,
        le=50,
    )
    carrier_ghz: Number = setting(
        3.5, "The carrier for which the multipath is drawn.", role="condition", ge=0.5, le=100
    )
    subcarrier_spacing_khz: Number = setting(
        30, "The distance between subcarriers, which sets how selective the channel is.", role="condition", ge=1, le=120
    )
    oversampling: Count = setting(
        5,
        "The samples for each subcarrier at which peaks are clipped and measured.",
        role="shared",
        built_in=True,
        ge=4,
        le=16,
    )
    frame: FrameSettings = setting(FrameSettings(), role="problem", built_in=True)
    code: OfdmCodeSettings = setting(OfdmCodeSettings(), role="problem")
    transmitter: TransmitterSettings = setting(TransmitterSettings(), role="design", built_in=True)
    receiver: ReceiverSettings = setting(ReceiverSettings(), role="design", built_in=True)
    clipped: ClippedSettings = setting(ClippedSettings(), role="design", built_in=True)
    training: TrainingSettings = setting(TrainingSettings(), role="design", built_in=True)
    evaluation: EvaluationSettings = setting(EvaluationSettings(), role="shared")

    @property
    def data_elements(self) -> int:
        """How many of a grid's resource elements carry data. For `clipped`, the most that may."""
        count, rows, tones = self.frame.subcarriers, self.frame.ofdm_symbols, self.reserved_tones
        spent = 0
        if self.scheme == "tone-reservation":
            spent = (count + 1) // 2 + (rows - 1) * tones + tones // 2
        elif self.scheme == "clipped":
            spent = rows * (self.clipped.guard_tones or 0) + (self.clipped.pilots or 1)
        return count * rows - spent

    @property
    def estimator(self) -> str:
        """`receiver.estimator`, with `auto` decided."""
        usual = "wide" if self.frame.prefix_percent else "narrow"
        return usual if self.receiver.estimator == "auto" else self.receiver.estimator

    def has_room(self, guard_tones: int, pilots: int) -> bool:
        """Whether such a grid of `clipped` has a subcarrier for each pilot, and holds a codeword."""
        tones = self.frame.subcarriers - guard_tones
        bits = (tones * self.frame.ofdm_symbols - pilots) * self.bits_per_symbol
        return 1 <= pilots <= tones and bits >= self.code.sizes(self.bits_per_symbol)[1]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        tones, samples = self.reserved_tones, self.evaluation.power_samples
        if tones and self.scheme != "tone-reservation":
            message = "reserved_tones is for the paper's baseline. Set scheme to tone-reservation."
            raise SettingError(message, "reserved_tones")
        needed = (self.clipped.guard_tones or 0) + (self.clipped.pilots or 1)
        if self.scheme == "clipped" and needed > self.frame.subcarriers:
            message = f"the guard tones and pilots take {needed} subcarriers, but there are {self.frame.subcarriers}."
            raise SettingError(message, "clipped.guard_tones", "clipped.pilots", "frame.subcarriers")
        if (rate := self.clipped.code_rate) and not self.code.at_rate(rate, self.bits_per_symbol):
            message = f"clipped.code_rate is {rate:g}, but the code has no such rate at this code.length."
            raise SettingError(message, "clipped.code_rate", "code.length")
        if 2 * tones > self.frame.subcarriers:
            message = f"reserved_tones is {tones}, but it may be half of the {self.frame.subcarriers} subcarriers."
            raise SettingError(message, "reserved_tones", "frame.subcarriers")
        if (n := self.code.sizes(self.bits_per_symbol)[1]) > (room := self.data_elements * self.bits_per_symbol):
            message = f"code.length is {n}, but a grid carries only {room} bits."
            raise SettingError(message, "code.length", "frame.subcarriers", "frame.ofdm_symbols", "bits_per_symbol")
        if samples < (needed := round(_LEAST_PEAKS / self.papr_probability)):
            message = f"evaluation.power_samples is {samples}, but this papr_probability takes {needed} or more."
            raise SettingError(message, "evaluation.power_samples", "papr_probability")
        return self
