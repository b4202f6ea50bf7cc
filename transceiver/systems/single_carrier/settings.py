"""The settings of the single-carrier system."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from transceiver.core.errors import SettingError
from transceiver.impairments.amplifier.settings import AmplifierSettings
from transceiver.impairments.oscillator.settings import Oscillator
from transceiver.ldpc.settings import CodeSettings
from transceiver.receiver.demappers import DEMAPPERS
from transceiver.settings.base import Count, Number, OptionalCount, OptionalNumber, Settings, one_of
from transceiver.settings.common import AclrLimit, PaprLimit, PowerSamples, Seed
from transceiver.transmitter.settings import RxTaps, Start, TxTaps, own_points, own_taps


class PhaseNoiseSettings(Settings):
    """The two oscillators."""

    tx: Oscillator = "lmx2595"
    rx: Oscillator = "tr38803-ue1"
    sampled_at: Annotated[str, one_of(("oversampled", "symbol-rate"))] = "oversampled"


class FrameSettings(Settings):
    """The sizes of a block, in symbols."""

    symbols: Count = Field(default=4096, ge=64, le=2**17)
    prefix: Count = Field(default=288, ge=0)
    ptrs_groups: Count = Field(default=32, ge=1)
    ptrs_symbols: Count = Field(default=4, ge=1)
    residual_pilots: Count = Field(default=4, ge=1)


class TrackerSettings(Settings):
    """The decision-directed tracker."""

    window: Number = Field(default=40, ge=1, le=10**5)
    passes: Count = Field(default=3, ge=1, le=20)


class NndSettings(Settings):
    """The size of the neural demapper."""

    width: Count = Field(default=64, ge=2, le=512)
    layers: Count = Field(default=2, ge=1, le=4)


class TrainingSettings(Settings):
    """How to train. What is None comes from the schedule."""

    schedule: Annotated[str, one_of(("fast", "paper"))] = "fast"
    steps: OptionalCount = Field(default=None, ge=1, le=10**7)
    batch_size: OptionalCount = Field(default=None, ge=1, le=1024)
    learning_rate: OptionalNumber = Field(default=None, gt=0)
    ebn0_db: OptionalNumber = Field(default=None, ge=-10, le=50)
    ebn0_spread_db: OptionalNumber = Field(default=None, ge=0, le=20)


class EvaluationSettings(Settings):
    """How carefully to measure."""

    errors: Count = Field(default=150, ge=5, le=10**6)
    max_codewords: Count = Field(default=200_000, ge=100, le=10**9)
    at_ebn0_db: OptionalNumber = Field(default=None, ge=-10, le=50)
    power_samples: PowerSamples = 16_000_000


class SingleCarrierSettings(Settings):
    """A design point. docs/settings.md says what each setting means."""

    carrier_ghz: Number = Field(default=120, gt=0)
    demapper: Annotated[str, one_of(DEMAPPERS)] = "nnd"
    papr_limit_db: PaprLimit = 6.5
    aclr_limit_db: AclrLimit = -45
    min_peak_se: OptionalNumber = Field(default=None, gt=0)
    excess_bandwidth: Number = Field(default=0.3, ge=0, le=1)
    seed: Seed = 0
    bits_per_symbol: Count = Field(default=6, ge=1, le=10)
    constellation: Start = "apsk"
    labelling: Annotated[str, one_of(("standard", "optimised"))] = "standard"
    tx_taps: TxTaps = "rrc"
    rx_taps: RxTaps = "matched"
    learn: Annotated[str, one_of(("all", "constellation", "filters", "none"))] = "all"
    likelihood: Annotated[str, one_of(("calibrated", "published"))] = "calibrated"
    phase_tracking: Annotated[str, one_of(("ptrs", "decision-directed"))] = "ptrs"
    symbol_rate_ghz: Number = Field(default=3.93, ge=1e-6)
    samples_per_symbol: Count = Field(default=4, ge=4, le=16)
    filter_span: Count = Field(default=32, ge=2, le=128)
    phase_noise: PhaseNoiseSettings = PhaseNoiseSettings()
    amplifier: AmplifierSettings = AmplifierSettings()
    frame: FrameSettings = FrameSettings()
    tracker: TrackerSettings = TrackerSettings()
    code: CodeSettings = CodeSettings()
    nnd: NndSettings = NndSettings()
    training: TrainingSettings = TrainingSettings()
    evaluation: EvaluationSettings = EvaluationSettings()

    @property
    def residual_pilots(self) -> int:
        """How many follow each PTRS group: none unless the demapper needs them."""
        return self.frame.residual_pilots if DEMAPPERS[self.demapper].needs_pilots else 0

    @property
    def bits_per_channel_use(self) -> float:
        """Information bits over all symbols sent, with pilots and prefix."""
        frame = self.frame
        data = frame.symbols - frame.ptrs_groups * (frame.ptrs_symbols + self.residual_pilots)
        k, n = self.code.sizes(self.bits_per_symbol)
        return k / n * self.bits_per_symbol * data / (frame.symbols + frame.prefix)

    @property
    def has_amplifier(self) -> bool:
        """Whether there is one in the chain."""
        return self.amplifier.model != "none"

    @field_validator("carrier_ghz", "symbol_rate_ghz")
    @classmethod
    def _in_gigahertz(cls, value: float) -> float:
        if value > 3000:
            likely = value / 1e9 if value >= 1e7 else value / 1e3
            raise ValueError(f"the unit is GHz, and the most is 3000. Did you mean {likely:g}?")
        return value

    @model_validator(mode="after")
    def _fits_own_shapes(self) -> Self:
        if (points := own_points(self.constellation)) is not None:
            bits = len(points).bit_length() - 1
            if "bits_per_symbol" in self.model_fields_set and self.bits_per_symbol != bits:
                message = f"bits_per_symbol is {self.bits_per_symbol}, but the constellation has {len(points)} points."
                raise SettingError(message, "bits_per_symbol", "constellation")
            self.__dict__["bits_per_symbol"] = bits  # still being made, so not yet frozen to anyone
        m = self.samples_per_symbol
        for key in ("tx_taps", "rx_taps"):
            if not (own := own_taps(getattr(self, key))):
                continue
            if (own.samples_per_symbol or m) != m or not 0.7 < own.likely_samples_per_symbol / m < 1.45:
                found = own.samples_per_symbol or f"about {own.likely_samples_per_symbol:.1f}"
                message = f"{key} have {found} samples a symbol, but samples_per_symbol is {m}. It may be 4 to 16."
                raise SettingError(message, key, "samples_per_symbol")
            if len(own.taps) > self.filter_span * m + 1:
                message = f"{key} are longer than the filters. Raise filter_span to {-(-(len(own.taps) - 1) // m)}."
                raise SettingError(message, key, "filter_span")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        frame = self.frame
        pilots = frame.ptrs_groups * (frame.ptrs_symbols + self.residual_pilots)
        if 2 * pilots > frame.symbols:
            raise SettingError(
                f"the pilots take {pilots} of a block's {frame.symbols} symbols, but may take half at most. "
                "Raise frame.symbols, or lower frame.ptrs_groups.",
                *(f"frame.{name}" for name in ("ptrs_groups", "ptrs_symbols", "residual_pilots", "symbols")),
            )
        if frame.prefix > frame.symbols:
            raise SettingError(
                f"frame.prefix is {frame.prefix}, but it cannot exceed frame.symbols, which is {frame.symbols}.",
                "frame.prefix",
                "frame.symbols",
            )
        self.code.sizes(self.bits_per_symbol)
        return self
