"""The settings of the ofdm system."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from transceiver.core.errors import SettingError
from transceiver.ldpc.settings import CodeSettings
from transceiver.settings.base import Count, Number, OptionalCount, Settings, one_of
from transceiver.settings.common import AclrLimit, PaprLimit, PaprProbability, Seed

_LEAST_PEAKS = 80  # samples above the PAPR, for it to be measured


class FrameSettings(Settings):
    """The resource grid."""

    subcarriers: Count = Field(default=75, ge=13, le=301)
    ofdm_symbols: Count = Field(default=14, ge=2, le=112)

    @field_validator("subcarriers")
    @classmethod
    def _odd(cls, count: int) -> int:
        if count % 2 == 0:
            raise ValueError(f"one lies on the carrier, so their number is odd. Try {count + 1}.")
        return count


class OfdmCodeSettings(CodeSettings):
    """The paper's code."""

    rate: Number = Field(default=0.5, ge=0.2, le=948 / 1024)
    length: OptionalCount = Field(default=1024, ge=24)


class TransmitterSettings(Settings):
    """The residual network, and the passes of clipping after it."""

    passes: Count = Field(default=4, ge=0, le=20)
    width: Count = Field(default=16, ge=2, le=256)
    blocks: Count = Field(default=1, ge=0, le=5)


class ReceiverSettings(Settings):
    """The passes of blind channel estimation, and the residual network after them."""

    passes: Count = Field(default=4, ge=0, le=20)
    width: Count = Field(default=16, ge=2, le=256)
    blocks: Count = Field(default=1, ge=0, le=5)


class TrainingSettings(Settings):
    """How to train."""

    steps: Count = Field(default=2000, ge=1, le=10**7)
    batch_size: Count = Field(default=8, ge=1, le=1024)
    learning_rate: Number = Field(default=0.005, gt=0)
    snr_db: Number = Field(default=20, ge=-10, le=40)
    snr_spread_db: Number = Field(default=10, ge=0, le=30)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    grids: Count = Field(default=1024, ge=16, le=10**6)
    power_samples: Count = Field(default=4_000_000, le=10**10)


class OfdmSettings(Settings):
    """A design point. docs/ofdm.md says what each setting means."""

    channel: Annotated[str, one_of(("umi", "umi-los", "umi-nlos"))] = "umi"
    snr_db: Number = Field(default=10, ge=-10, le=40)
    papr_limit_db: PaprLimit = 7
    papr_probability: PaprProbability = 1e-3
    aclr_limit_db: AclrLimit = -20
    seed: Seed = 0
    bits_per_symbol: Count = Field(default=4, ge=1, le=8)
    scheme: Annotated[str, one_of(("learned", "tone-reservation"))] = "learned"
    reserved_tones: Count = Field(default=0, ge=0)
    carrier_ghz: Number = Field(default=3.5, ge=0.5, le=100)
    subcarrier_spacing_khz: Number = Field(default=30, ge=1, le=120)
    oversampling: Count = Field(default=5, ge=4, le=16)
    frame: FrameSettings = FrameSettings()
    code: OfdmCodeSettings = OfdmCodeSettings()
    transmitter: TransmitterSettings = TransmitterSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    training: TrainingSettings = TrainingSettings()
    evaluation: EvaluationSettings = EvaluationSettings()

    @property
    def data_elements(self) -> int:
        """How many of a grid's resource elements carry data."""
        count, rows, tones = self.frame.subcarriers, self.frame.ofdm_symbols, self.reserved_tones
        spent = 0 if self.scheme == "learned" else (count + 1) // 2 + (rows - 1) * tones + tones // 2
        return count * rows - spent

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        tones, samples = self.reserved_tones, self.evaluation.power_samples
        if tones and self.scheme == "learned":
            raise SettingError("reserved_tones is for the baseline. Set scheme to tone-reservation.", "reserved_tones")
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
