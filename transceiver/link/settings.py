"""The settings of the single-carrier system."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, ValidationInfo, field_validator, model_validator

from transceiver.codes.bch import Bch
from transceiver.core.results import Value
from transceiver.core.units import from_db
from transceiver.impairments.amplifier import Amplifier
from transceiver.impairments.converters import Converters
from transceiver.impairments.iq_imbalance import IqImbalance
from transceiver.impairments.oscillator import Oscillators
from transceiver.impairments.response import Channel, Upconverter
from transceiver.impairments.response.description import without_level
from transceiver.limits.aclr import AclrLimit
from transceiver.limits.costs import LatencyLimit, MultiplicationsLimit
from transceiver.limits.mask.description import MaskSetting
from transceiver.limits.papr import PaprLimit
from transceiver.limits.peak_se import MinPeakSe
from transceiver.link import specification
from transceiver.link.families.cp_ofdm import CpOfdm
from transceiver.link.families.dft_s_ofdm import DftSOfdm
from transceiver.link.families.family import Family
from transceiver.link.groups import (
    CodeChoice,
    EqualiserSettings,
    EvaluationSettings,
    FrameSettings,
    ReceiverSettings,
    SharedFilters,
    TrainingSettings,
)
from transceiver.link.objective import known_objective
from transceiver.link.settling import settle
from transceiver.measure.link_budget import LinkBudget
from transceiver.parts import Code, Demapper, LinkInfo, Tracker
from transceiver.parts.design import Design
from transceiver.receiver.demappers.gaussian import Likelihood
from transceiver.receiver.demappers.neural import NeuralDemapper
from transceiver.receiver.trackers.decision_directed import DecisionDirected
from transceiver.settings.base import Count, Number, OptionalNumber, choice, none_if_so_spelt, one_of
from transceiver.settings.common import Seed
from transceiver.settings.roles import setting
from transceiver.transmitter.peak_reduction import PeakReduction
from transceiver.transmitter.predistortion import Predistortion
from transceiver.transmitter.settings import BEST_STANDARD, RxTaps, Start, TxTaps

ANALYTIC_DEMAPPERS = ("aod", "pnd-lpn", "pnd-hsnr")  # named, so that a new demapper moves nobody's gain
BEST_ANALYTIC = "best-analytic"  # a trial chooses among them
OPEN_CHOICES = {"constellation": BEST_STANDARD, "demapper": BEST_ANALYTIC}
USUAL_STEPS = 1200  # of the fast schedule


class SingleCarrierSettings(Design):
    """A design point. Other parts that are registered add their groups to it."""

    # A grid would check them again at each point. So each is written as its validator gives it: 120.0, not 120.
    model_config = ConfigDict(validate_default=False)

    carrier_ghz: Number = setting(
        120.0, "The carrier, which scales the phase noise. It is at most 3000.", role="condition", gt=0
    )
    bandwidth_ghz: OptionalNumber = setting(
        None,
        "The [channel's width](specification.md). The symbol rate is then this over 1 + β.",
        role="condition",
        ge=1e-6,
    )
    target_gbps: OptionalNumber = setting(
        None,
        "The least information rate, which makes the experiment a [specification](specification.md). "
        "The code rate then follows.",
        role="problem",
        ge=1e-9,
    )
    family: str = setting(
        "single-carrier",
        "The [family of waveform](families.md): `single-carrier`, `dft-s-ofdm` or `cp-ofdm`.",
        role="problem",
        built_in=True,
    )
    demapper: str = setting(
        "nnd",
        "`aod`, `pnd-lpn`, `pnd-hsnr`, `nnd`, [`best-analytic`](model.md#baselines), or [your own](parts.md).",
        role="design",
    )
    papr_limit_db: PaprLimit = 6.5
    aclr_limit_db: AclrLimit = -45.0
    min_peak_se: MinPeakSe = None
    latency_limit_us: LatencyLimit = None
    multiplications_limit: MultiplicationsLimit = None
    spectrum_mask: MaskSetting = setting(
        "none",
        "A [mask](hardware.md#spectrum-mask) for what leaves the amplifier: a file, a table or `802.11ad`.",
        role="condition",
    )
    objective: Annotated[str | None, BeforeValidator(none_if_so_spelt), AfterValidator(known_objective)] = setting(
        None,
        "The column that is trained for and ranked by: `required_ebn0_db` or `peak_ebn0_db`. "
        "With `null` it [follows from the design](model.md#the-objective).",
        role="contest",
    )
    excess_bandwidth: Number = setting(
        0.3,
        "The RRC filters' roll-off β. The band is 1 + β symbol rates wide.",
        role="problem",
        ge=0,
        le=1,
    )
    seed: Seed = 0
    bits_per_symbol: Count = setting(
        6, "A constellation from a file brings its own.", role="problem", built_in=True, ge=1, le=10
    )
    constellation: Start = setting(
        "apsk",
        "The starting points: `apsk`, `qam`, `cross`, [`best-standard`](model.md#baselines), `rings`, `spokes`, "
        "or [a file](hardware.md#constellations-and-taps).",
        role="design",
        built_in=True,
    )
    labelling: Annotated[str, one_of(("standard", "optimised"))] = setting(
        "standard",
        "With `optimised`, labels are first swapped between the starting points for as long as that helps.",
        role="design",
        built_in=True,
    )
    tx_taps: TxTaps = setting(
        "rrc",
        "The transmit filter's start: `rrc`, [`least-squares`](model.md#baselines), or a file.",
        role="design",
        built_in=True,
    )
    rx_taps: RxTaps = setting(
        "matched", "The receive filter's start: `matched`, or a file.", role="design", built_in=True
    )
    learn: Annotated[str, one_of(("all", "constellation", "filters", "none"))] = setting(
        "all",
        "What is learned: `all`, `constellation`, `filters` or `none`. "
        "A neural demapper, peak reduction and predistortion are trained in any case.",
        role="design",
        built_in=True,
    )
    likelihood: Likelihood = "calibrated"
    phase_tracking: str = setting(
        "ptrs",
        "`ptrs` interpolates between pilots. `decision-directed` refines that, and so may "
        "[your own](parts.md#a-tracker). [`trellis`](model.md#the-trellis) seldom slips, "
        "and is the one for low error rates.",
        role="contest",
    )
    symbol_rate_ghz: Number = setting(3.93, "The symbol rate, in GBd.", role="condition", ge=1e-6)
    samples_per_symbol: Count = setting(
        4, "The rate at which the link is simulated and the taps are given.", role="shared", ge=4, le=16
    )
    filter_span: Count = setting(
        32,
        "In symbols. A filter has span × samples per symbol + 1 taps.",
        role="shared",
        built_in=True,
        ge=2,
        le=128,
    )
    dft_s_ofdm: DftSOfdm = DftSOfdm()
    cp_ofdm: CpOfdm = CpOfdm()
    peak_reduction: PeakReduction = PeakReduction()
    predistortion: Predistortion = Predistortion()
    converters: Converters = setting(Converters(), role="condition")
    iq_imbalance: IqImbalance = IqImbalance()
    phase_noise: Oscillators = Oscillators()
    upconverter: Upconverter = Upconverter()
    amplifier: Amplifier = Amplifier()
    channel: Channel = Channel()
    equaliser: EqualiserSettings = setting(EqualiserSettings(), role="shared")
    frame: FrameSettings = setting(FrameSettings(), role="shared")
    tracker: DecisionDirected = DecisionDirected()
    receiver: ReceiverSettings = setting(ReceiverSettings(), role="contest")
    code: CodeChoice = setting(CodeChoice(), role="problem")
    nnd: NeuralDemapper = NeuralDemapper()
    link: LinkBudget = setting(LinkBudget(), role="condition")
    shared_filters: SharedFilters = setting(SharedFilters(), role="design", built_in=True)
    training: TrainingSettings = setting(TrainingSettings(), role="design", built_in=True)
    evaluation: EvaluationSettings = setting(EvaluationSettings(), role="shared")

    @property
    def demapper_part(self) -> Demapper:
        """The one that `demapper` names."""
        return self.chosen(Demapper)

    @property
    def family_part(self) -> Family:
        """The one that `family` names."""
        return self.chosen(Family)

    @property
    def code_size(self) -> tuple[int, int]:
        """The information bits k, without an outer code's parity bits, and the coded bits n of a codeword."""
        return self.code.sizes(self.chosen(Code), self.bits_per_symbol)

    @property
    def outer_code(self) -> Bch | None:
        """The one around the code that `code.type` names."""
        return self.code.outer_code(self.chosen(Code), self.bits_per_symbol)

    @property
    def open_choices(self) -> list[str]:
        """The keys whose values a trial chooses before it trains."""
        return [key for key, best in OPEN_CHOICES.items() if self.value(key) == best]

    def name_chosen_by(self, key: str) -> str:
        name = "pnd-hsnr" if (given := self.value(key)) == BEST_ANALYTIC else str(given)  # none of the three needs more
        return self.family_part.demapper_for(name) if key == "demapper" else name

    @property
    def is_trained(self) -> bool:
        """Whether anything is learned."""
        is_tuned = self.peak_reduction.is_on or self.predistortion.is_on
        return self.learn != "none" or self.demapper_part.trained or is_tuned

    @property
    def takes_filters(self) -> bool:
        """Whether it has another mode's, in place of learning its own."""
        bits, rate = self.shared_filters.bits_per_symbol, self.shared_filters.rate_in(self)
        is_other = bits is not None and (bits, rate) != (self.bits_per_symbol, self.code.rate)
        return is_other and self.learn in ("all", "filters")

    @property
    def has_equaliser(self) -> bool:
        """Whether there is one, and with it training blocks."""
        if self.equaliser.method:
            return self.equaliser.method != "none"
        parts = self.upconverter, self.channel, self.iq_imbalance.tx, self.iq_imbalance.rx
        return bool(self.amplifier.memory) or self.channel.fades or any(part.is_on for part in parts)

    @property
    def residual_pilots(self) -> int:
        """How many follow each PTRS group: none unless the demapper needs them."""
        return self.frame.residual_pilots if self.demapper_part.needs_pilots else 0

    @property
    def bits_per_channel_use(self) -> float:
        """Information bits over all symbols sent, with pilots, prefix and training blocks."""
        k, n = self.code_size
        return self.net_of_overhead(k / n * self.bits_per_symbol)

    @property
    def bearable_variance(self) -> float:
        """About that of the noise in a data symbol at which its code works: 2.3 dB short of Shannon's limit."""
        k, n = self.code_size
        return from_db(-2.3) / (math.pow(2, k / n * self.bits_per_symbol) - 1)

    @property
    def data_symbols(self) -> int:
        """Those of a block."""
        return self.frame.symbols - self.family_part.pilots(self)

    @property
    def has_amplifier(self) -> bool:
        """Whether there is one in the chain."""
        return self.amplifier.model != "none"

    def net_of_overhead(self, bits: float) -> float:
        """What each data symbol carries, over all the symbols that are sent."""
        length = self.frame.symbols + self.frame.prefix
        return bits * self.data_symbols / length / (1 + self.has_equaliser / self.equaliser.interval)

    def changed(self) -> dict[str, Value]:
        """What follows from a specification is left out, so that it follows again when something else is changed."""
        followed = specification.followed(self)
        given = {key: self.value(key) for key, value in followed.items() if self.value(key) != value}
        return {key: value for key, value in super().changed().items() if key not in followed} | given

    def unused_by_parts(self) -> dict[str, str]:
        unused = super().unused_by_parts()
        if self.receiver.iterations:  # feedback has the same window
            unused.pop("tracker.window", None)
        return unused

    def without_budget(self) -> Self:
        """Without all that only the link budget looks at. The waveform is the same."""
        response = without_level(self.channel.response)
        if not self.link.is_given and response == self.channel.response:
            return self
        objective = self.objective if self.objective == "peak_ebn0_db" or self.target_gbps else None
        channel = self.channel.model_copy(update={"response": response})
        return self.model_copy(update={"link": LinkBudget(), "channel": channel, "objective": objective})

    def link_info(self, filter_taps: int | None = None) -> LinkInfo:
        """What the parts are told. A waveform from elsewhere may have a filter of another length."""
        m, taps = self.samples_per_symbol, filter_taps or self.family_part.ramp_taps(self)
        rates_hz = self.carrier_ghz * 1e9, self.symbol_rate_ghz * 1e9
        return LinkInfo(*rates_hz, m, self.excess_bandwidth, self.bits_per_symbol, taps)

    @field_validator("demapper", "family", "phase_tracking", mode="before")
    @classmethod
    def _known(cls, value: object, info: ValidationInfo) -> str:
        kind: Any = next(kind for kind in (Demapper, Family, Tracker) if kind.chosen_by == info.field_name)
        return choice(value, [*cls.choices(kind), *[BEST_ANALYTIC] * (kind is Demapper)])

    @field_validator("carrier_ghz", "symbol_rate_ghz", "bandwidth_ghz")
    @classmethod
    def _in_gigahertz(cls, value: float | None) -> float | None:
        if value and value > 3000:
            likely = value / 1e9 if value >= 1e7 else value / 1e3
            raise ValueError(f"the unit is GHz, and the most is 3000. Did you mean {likely:g}?")
        return value

    @model_validator(mode="after")
    def _settled(self) -> Self:
        settle(self)
        return self
