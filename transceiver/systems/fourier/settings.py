"""The settings of the fourier and multiple-access systems."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from transceiver.core.errors import SettingError
from transceiver.settings.base import Count, Number, OptionalNumber, Settings, one_of
from transceiver.settings.common import AclrLimit, PaprLimit, PaprProbability, PowerSamples, Seed


class FrameSettings(Settings):
    """The size of a block, in symbols."""

    symbols: Count = Field(default=1000, ge=128, le=2**14)


class PilotFrameSettings(FrameSettings):
    """On multipath, a block begins with pilots."""

    pilots: Count = Field(default=32, ge=4, le=256)


class ReceiverSettings(Settings):
    """The equaliser, and the residual network after it."""

    passes: Count = Field(default=3, ge=0, le=10)
    width: Count = Field(default=16, ge=2, le=256)
    blocks: Count = Field(default=2, ge=0, le=8)


class TrainingSettings(Settings):
    """How to train."""

    steps: Count = Field(default=1500, ge=1, le=10**7)
    batch_size: Count = Field(default=4, ge=1, le=1024)
    learning_rate: Number = Field(default=0.005, gt=0)
    snr_spread_db: Number = Field(default=0, ge=0, le=30)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    blocks: Count = Field(default=1024, ge=16, le=10**6)
    power_samples: PowerSamples = 16_000_000


class ShapingSettings(Settings):
    """What the two systems share. docs/fourier.md says what each setting means."""

    snr_db: Number = Field(default=10, ge=-10, le=40)
    aclr_limit_db: AclrLimit = -30
    papr_limit_db: PaprLimit = None
    papr_probability: PaprProbability = 1e-5
    envelope_variance_limit: OptionalNumber = Field(default=None, gt=0, le=10)
    seed: Seed = 0
    bits_per_symbol: Count = Field(default=4, ge=1, le=8)
    scheme: str = "learned"
    roll_off: Number = Field(default=0, ge=0, le=1)
    filter_span: Count = Field(default=32, ge=4, le=128)
    harmonics: Count = Field(default=100, ge=2)
    samples_per_symbol: Count = Field(default=8, ge=4, le=16)
    frame: FrameSettings = FrameSettings()
    receiver: ReceiverSettings = ReceiverSettings()
    training: TrainingSettings = TrainingSettings()
    evaluation: EvaluationSettings = EvaluationSettings()

    @property
    def user_weights(self) -> tuple[float, ...]:
        """Of each user who sends at the same time."""
        return (1.0,)

    @property
    def pilots(self) -> int:
        """How many a block has. Without multipath, none."""
        return 0

    @model_validator(mode="after")
    def _filters_fit(self) -> Self:
        span, taps = self.filter_span, self.filter_span * self.samples_per_symbol
        if not span <= self.harmonics < taps / 2:
            raise SettingError(
                f"harmonics is {self.harmonics}, but with a filter_span of {span} at {self.samples_per_symbol} samples "
                f"a symbol it must be {span} to {(taps - 1) // 2}.",
                "harmonics",
                "filter_span",
                "samples_per_symbol",
            )
        return self


class FourierSettings(ShapingSettings):
    """One user, on AWGN or multipath."""

    channel: Annotated[str, one_of(("awgn", "umi-los", "umi-nlos"))] = "awgn"
    carrier_ghz: Number = Field(default=3.5, ge=0.5, le=100)
    bandwidth_mhz: Number = Field(default=5, ge=0.1, le=10)
    scheme: Annotated[str, one_of(("learned", "rrc", "ofdm"))] = "learned"
    frame: PilotFrameSettings = PilotFrameSettings()

    @property
    def pilots(self) -> int:
        return 0 if self.channel == "awgn" else self.frame.pilots

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 2 * self.pilots > self.frame.symbols:
            message = f"the pilots take {self.pilots} of a block's {self.frame.symbols} symbols, but may take half."
            raise SettingError(message, "frame.pilots", "frame.symbols")
        if self.channel == "awgn" and self.scheme == "ofdm":
            raise SettingError("scheme ofdm is for multipath. Set channel to umi-los or umi-nlos.", "scheme", "channel")
        if self.pilots and self.scheme == "rrc" and not self.receiver.passes:
            raise SettingError("on multipath, scheme rrc needs receiver.passes of 1 or more.", "receiver.passes")
        return self


class MultipleAccessSettings(ShapingSettings):
    """Two users on one band, on AWGN."""

    weight: Number = Field(default=0.5, ge=0.05, le=0.95)
    scheme: Annotated[str, one_of(("learned", "orthogonal"))] = "learned"

    @property
    def user_weights(self) -> tuple[float, ...]:
        return (self.weight, 1 - self.weight) if self.scheme == "learned" else (1.0,)
