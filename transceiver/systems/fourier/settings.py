"""The settings of the fourier and multiple-access systems."""

from typing import Annotated, Self

from pydantic import model_validator

from transceiver.core.errors import SettingError
from transceiver.limits.aclr import AclrLimit
from transceiver.limits.envelope import EnvelopeVarianceLimit
from transceiver.limits.papr import PaprLimit, PaprProbability
from transceiver.parts.design import Design
from transceiver.settings.base import Count, Number, OptionalCount, Settings, one_of
from transceiver.settings.common import PowerSamples, Seed
from transceiver.settings.roles import setting

_SIZE = "With `null`, each user takes the size with which it starts best."


class FrameSettings(Settings):
    """The size of a block, in symbols."""

    symbols: Count = setting(1000, "The symbols of a block.", ge=128, le=2**14)


class PilotFrameSettings(FrameSettings):
    """On multipath, a block begins with pilots."""

    pilots: Count = setting(32, "On multipath, the pilots with which a block begins.", ge=4, le=256)


class ReceiverSettings(Settings):
    """The equaliser, and the residual network after it."""

    passes: Count = setting(3, "The passes of the equaliser. With 0, there is the network alone.", ge=0, le=10)
    width: Count = setting(16, "The channels of the receiver's network.", ge=2, le=256)
    blocks: Count = setting(2, "Its residual blocks.", ge=0, le=8)


class ClippingSettings(Settings):
    """Clipping and filtering after the transmit filter."""

    passes: Count = setting(0, "How often the peaks are [clipped](#clipping).", ge=0, le=16)


class TrainingSettings(Settings):
    """How to train."""

    steps: Count = setting(1500, "The steps of training.", ge=1, le=10**7)
    batch_size: Count = setting(4, "The blocks in a step.", ge=1, le=1024)
    learning_rate: Number = setting(0.005, "Adam's learning rate, at its highest.", gt=0)
    snr_spread_db: Number = setting(0, "How far the SNR of training reaches to either side of `snr_db`.", ge=0, le=30)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    blocks: Count = setting(1024, "The blocks on which the rate is measured.", ge=16, le=10**6)
    power_samples: PowerSamples = 16_000_000


class ShapingSettings(Design):
    """What the two systems share."""

    snr_db: Number = setting(10, "The SNR, which is 1/N0 for each user.", role="condition", ge=-10, le=40)
    aclr_limit_db: AclrLimit = -30
    papr_limit_db: PaprLimit = None
    papr_probability: PaprProbability = 1e-5
    envelope_variance_limit: EnvelopeVarianceLimit = None
    seed: Seed = 0
    bits_per_symbol: OptionalCount = setting(4, _SIZE, role="problem", built_in=True, ge=1, le=8)
    scheme: str = setting("learned", role="design", built_in=True)
    roll_off: Number = setting(
        0,
        "The roll-off of the papers' RRC filters, and of those from which learning starts.",
        role="design",
        built_in=True,
        ge=0,
        le=1,
    )
    filter_span: Count = setting(
        32, "The length of the filters, in symbols.", role="shared", built_in=True, ge=4, le=128
    )
    harmonics: Count = setting(
        100, "S, where a filter has 2S + 1 Fourier coefficients.", role="shared", built_in=True, ge=2
    )
    samples_per_symbol: Count = setting(
        8, "The rate at which the PAPR is measured and the taps are given.", role="shared", built_in=True, ge=4, le=16
    )
    frame: FrameSettings = setting(FrameSettings(), role="shared")
    clipping: ClippingSettings = setting(ClippingSettings(), role="design", built_in=True)
    receiver: ReceiverSettings = setting(ReceiverSettings(), role="design", built_in=True)
    training: TrainingSettings = setting(TrainingSettings(), role="design", built_in=True)
    evaluation: EvaluationSettings = setting(EvaluationSettings(), role="shared")

    @property
    def user_weights(self) -> tuple[float, ...]:
        """Of each user who sends at the same time."""
        return (1.0,)

    @property
    def pilots(self) -> int:
        """How many a block has. Without multipath, none."""
        return 0

    @property
    def turns(self) -> tuple[float, ...]:
        """About the shares of the time for which a transmitter sends."""
        return (1.0,)

    @property
    def has_network(self) -> bool:
        """Whether the receiver is trained. That of the papers' baselines is not."""
        return self.scheme in ("learned", "conventional")

    @property
    def clips(self) -> bool:
        """Whether the transmitter does."""
        return self.has_network and self.clipping.passes > 0

    @property
    def races(self) -> bool:
        """Whether a lone transmitter begins with the best of the standard points and roll-offs."""
        chooses = self.scheme == "conventional" or self.clips or self.bits_per_symbol is None
        return chooses and len(self.user_weights) == 1

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.bits_per_symbol is None and not self.has_network:
            message = f"scheme {self.scheme} needs a number for bits_per_symbol. Scheme conventional chooses its own."
            raise SettingError(message, "bits_per_symbol", "scheme")
        return self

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

    channel: Annotated[str, one_of(("awgn", "umi-los", "umi-nlos"))] = setting(
        "awgn", "`awgn`, or the multipath of `umi-los` or `umi-nlos`.", role="condition"
    )
    carrier_ghz: Number = setting(
        3.5, "The carrier for which the multipath is drawn.", role="condition", ge=0.5, le=100
    )
    bandwidth_mhz: Number = setting(5, "On multipath, the symbol rate.", role="condition", ge=0.1, le=10)
    scheme: Annotated[str, one_of(("learned", "conventional", "rrc", "ofdm"))] = setting(
        "learned", "`learned`, or the baseline `conventional`, `rrc` or `ofdm`.", role="design", built_in=True
    )
    frame: PilotFrameSettings = setting(PilotFrameSettings(), role="shared")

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

    bits_per_symbol: OptionalCount = setting(4, _SIZE, role="shared", built_in=True, ge=1, le=8)
    weight: Number = setting(0.5, "The first user's weight w.", role="problem", ge=0.05, le=0.95)
    scheme: Annotated[str, one_of(("learned", "conventional", "orthogonal"))] = setting(
        "learned", "`learned`, or the baseline `conventional` or `orthogonal`.", role="design", built_in=True
    )

    @property
    def user_weights(self) -> tuple[float, ...]:
        return (self.weight, 1 - self.weight) if self.scheme == "learned" else (1.0,)

    @property
    def turns(self) -> tuple[float, ...]:
        return (1.0,) if self.scheme == "learned" else (self.weight, 1 - self.weight)
