"""The sub-THz system: a constellation and its pulses, learned under phase noise. It has the OFDM families too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from transceiver.core.errors import SettingError
from transceiver.core.results import Evaluation, Metric, Value
from transceiver.exports import ARRAY_FORMATS, FIXED_POINT_FORMATS
from transceiver.impairments.amplifier.curves import PARAMETERS
from transceiver.link import advice, baselines, checks, naming, specification
from transceiver.link.choices import SingleCarrierSpace
from transceiver.link.families.family import Family
from transceiver.link.groups import usual_codewords
from transceiver.link.metrics import METRICS
from transceiver.link.objective import objective_of
from transceiver.link.reach import with_reach
from transceiver.link.settings import OPEN_CHOICES, SingleCarrierSettings
from transceiver.measure.target import USUAL_TARGET, Target
from transceiver.parts import Demapper, Limit, TransmitterStage
from transceiver.parts.design import MissingPartError, missing
from transceiver.parts.kinds import Part
from transceiver.parts.registry import registered
from transceiver.parts.space import DesignSpace, Forecast, Stage
from transceiver.settings.wording import worded
from transceiver.systems.base import System
from transceiver.transmitter.predistortion import Predistortion
from transceiver.waveform.modem import Modem

if TYPE_CHECKING:
    from transceiver.training.trainer import Trainer
    from transceiver.waveform.file import Waveform

_ROUGH_ERRORS, _ROUGH_BLER = 30, 1e-3
_STRICT_BLER, _STRICT_CODEWORDS = 1e-4, 20_000  # an estimate from fewer would say little
_STRICT_SHARE, _LEAST_ERRORS = 1 / 3, 20  # of a design's own errors; with fewer, the interval can span 3 dB


class SingleCarrier(System[SingleCarrierSettings]):
    """Its link is the package `link`."""

    name = "single-carrier"
    package = "transceiver.link"
    model_version = 1
    measurement_version = 3
    own_settings = SingleCarrierSettings
    gain = "gain_db"
    front = ("papr_db", "peak_se")
    costs = ("multiplications", "latency_us")
    sheet_columns = (
        *("required_ebn0_db", "papr_db", "backoff_db", "range_m", "gbps"),
        *("aclr_db", "amplified_aclr_db", "mask_margin_db", *costs),
    )
    details = ("ideal_code_ebn0_db", "ber", "method", *costs)
    target_keys = ("evaluation.target_bler", "evaluation.target_ber", "evaluation.errors_per")
    log_curves = ("bler", "ber", "papr_ccdf")
    formats: Mapping[str, str] = {
        "json": "transceiver.link.exports.common:common_files",
        **{name: f"transceiver.link.exports.stages:{name}_files" for name in ARRAY_FORMATS},
        "sigmf": "transceiver.link.exports.common:sigmf_files",
        "gnuradio": "transceiver.exports.gnuradio:gnuradio_files",
        "onnx": "transceiver.link.exports.common:onnx_files",
        "reference": "transceiver.link.exports.reference:reference_files",
        "awg": "transceiver.bench.awg:awg_files",
        **FIXED_POINT_FORMATS,
    }
    mode_keys: Sequence[str] = ("bits_per_symbol", "code.rate", "code.length", "target_gbps")
    title_key, kind_key = "carrier_ghz", "family"
    labels: Mapping[str, str] = {
        "carrier_ghz": "{}GHz",
        "target_gbps": "{}Gb/s",
        "channel.fading": "{}",
        "family": "{}",
        "constellation": "{}",
        "tx_taps": "{}",
        "demapper": "{}",
        "likelihood": "{}",
        "phase_tracking": "{}",
        "peak_reduction.method": "peaks={}",
        "receiver.iterations": "feedback{}",
        "code.spread": "spread{}",
        "papr_limit_db": "papr{}",
        "aclr_limit_db": "aclr{}",
        "excess_bandwidth": "beta{}",
        "dft_s_ofdm.extension": "extension={}",
        "dft_s_ofdm.taper": "taper{}",
        "frame.spacing_khz": "{}kHz",
        "frame.ptrs_groups": "groups{}",
        "amplifier.model": "{}",
        "amplifier.backoff_db": "backoff{}",
        "predistortion.method": "predistortion={}",
        "evaluation.target_bler": "bler{}",
        "evaluation.target_ber": "ber{}",
        "seed": "seed{}",
    }
    always_labelled = ("carrier_ghz", "demapper")
    strict_target = "a BLER of 1e-4"
    tiny: Mapping[str, Value] = {
        "bits_per_symbol": 4,
        "frame.symbols": 512,
        "frame.prefix": 32,
        "frame.ptrs_groups": 8,
        "filter_span": 12,
        "aclr_limit_db": -35,
        "nnd.width": 16,
        "code.length": 512,
        "training.steps": 100,
        "evaluation.errors": 10,
        "evaluation.power_samples": 8e6,
    }

    @property
    def settings(self) -> type[SingleCarrierSettings]:
        return SingleCarrierSettings.extended(registered())

    @property
    def metrics(self) -> Mapping[str, Metric]:
        limits = [limit for limit in self.settings.known_parts(Limit) if limit.grouped]
        more = {one.column: Metric(one.title or one.column, "higher" if one.floor else "lower") for one in limits}
        return {**METRICS, **more}

    def objective(self, settings: Mapping[str, Value]) -> str:
        return objective_of(settings)

    def free_keys(self, settings: Mapping[str, object]) -> Sequence[str]:
        return specification.free_keys(settings)

    def chosen(self, settings: Mapping[str, Value]) -> dict[str, Value]:
        return specification.chosen(settings, _family_of(settings))

    def design_space(self, given: Mapping[str, object]) -> DesignSpace:
        return SingleCarrierSpace(self.settings, given, self._inherited)

    def forecast(self, trainer: Trainer, stage: Stage) -> Forecast:
        from transceiver.link.forecast import forecast

        return forecast(trainer.model, decodes=stage != "screen")  # type: ignore[arg-type]

    def contest(self, settings: SingleCarrierSettings) -> dict[str, Value]:
        """A design that only its link budget ranks by its peaks meets the baselines that were clipped for them."""
        contest = super().contest(settings)
        return contest | ({"objective": "peak_ebn0_db"} if objective_of(contest) == "peak_ebn0_db" else {})

    def without_budget(self, settings: SingleCarrierSettings) -> SingleCarrierSettings:
        return settings.without_budget()

    def budgeted(
        self, waveform: Waveform, settings: SingleCarrierSettings, measured: Mapping[str, Value]
    ) -> dict[str, Value]:
        return with_reach(waveform, settings, measured)

    def baselines(
        self, settings: SingleCarrierSettings, own: Mapping[str, object] | None = None
    ) -> list[SingleCarrierSettings]:
        shared = self._inherited(settings, own)
        return baselines.usual(settings, shared) if own is None else baselines.users(settings, shared)

    def _inherited(self, settings: SingleCarrierSettings, own: Mapping[str, object] | None = None) -> dict[str, object]:
        shared = self.inherited(settings, own, fixed=("learn", "demapper"))
        afresh = specification.followed(settings).keys() - settings.changed().keys()
        if own and own.get("family", settings.family) != settings.family:
            afresh |= {"frame.symbols", "frame.prefix"} | {"frame.ptrs_groups"} - settings.changed().keys()
        for key in afresh - set(own or ()):
            shared.pop(key, None)  # it follows again, from the baseline's own frame
        return shared

    def is_trained(self, baseline: Mapping[str, Value]) -> bool:
        return baseline["demapper"] == "nnd"

    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        return baselines.is_papers(baseline)

    def open_choices(self, settings: Mapping[str, Value]) -> list[str]:
        return [key for key, best in OPEN_CHOICES.items() if settings.get(key) == best]

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        return super().label(*naming.telling(settings, keys, _family_of(settings)))

    def aim(self, settings: Mapping[str, Any]) -> str:
        target = Target.of(settings["evaluation.target_bler"], settings["evaluation.target_ber"])
        return f"a {target}, with the code {settings['code.type']} at rate {worded('code.rate', settings['code.rate'])}"

    def baseline_label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        limit_db, unsaid = settings["papr_limit_db"], ["papr_limit_db", "peak_reduction.method", "training.steps"]
        unsaid += ["objective", *(key for key in ("aclr_limit_db", "min_peak_se") if settings[key] is None)]
        keys = [key for key in keys if settings["demapper"] == "nnd" or not key.startswith("nnd.")]
        words = self.label(settings, ["constellation", *(key for key in keys if key not in unsaid)])
        if settings["peak_reduction.method"] == "none":
            return words
        return f"{words} clipped" + ("" if limit_db is None else f" papr{limit_db:g}")

    def check_formats(self, settings: SingleCarrierSettings, names: Sequence[str]) -> None:
        checks.check_formats(settings, names, list(self.formats))

    def left_out(self, settings: SingleCarrierSettings, format_name: str) -> list[str]:
        held = {"peak-reduction", "predistortion"} if format_name != "gnuradio" else set()
        sending = [*settings.parts(TransmitterStage), *settings.parts(Predistortion)]
        stages = [] if format_name in ("json", "sigmf", "awg", "onnx") else sending
        return [stage.name for stage in stages if stage.name not in held]

    def own_unused(self, settings: SingleCarrierSettings) -> dict[str, str]:
        return advice.unused(settings)

    def doubts(self, settings: SingleCarrierSettings) -> dict[str, str]:
        if not settings.sources():
            return advice.doubts(settings)
        from transceiver.link.try_out import try_out

        return advice.doubts(settings) | try_out(settings)

    def memory_gib(self, settings: SingleCarrierSettings) -> float:
        return advice.memory_gib(settings)

    def check_memory(self, settings: SingleCarrierSettings, gib: float) -> None:
        advice.check_spread(settings, gib)

    def seconds(self, settings: Mapping[str, Any], trains: bool = True) -> float:
        return advice.seconds(settings, trains)

    def source(self, settings: SingleCarrierSettings) -> SingleCarrierSettings | None:
        if not settings.takes_filters:
            return None
        mode = {
            "bits_per_symbol": settings.shared_filters.bits_per_symbol,
            "code.rate": settings.shared_filters.rate_in(settings),
        }
        try:
            return type(settings).parse(settings.changed() | mode)
        except SettingError as error:
            raise SettingError(f"in the mode of shared_filters, {error}", "shared_filters.bits_per_symbol") from None

    def follower(self, settings: SingleCarrierSettings, source: Waveform, device: str) -> Trainer:
        from transceiver.link.training import make_trainer

        return make_trainer(self.name, settings, device, source)

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> SingleCarrierSettings:
        values: dict[str, object] = {**waveform.settings, "bits_per_symbol": waveform.bits_per_symbol}
        if waveform.samples_per_symbol is not None:
            values["samples_per_symbol"] = waveform.samples_per_symbol
        if not waveform.demapper_weights:
            values.setdefault("demapper", "pnd-hsnr")
        if not waveform.settings:  # nobody set it a limit
            values |= {"papr_limit_db": None, "aclr_limit_db": None}
        before = self.settings.stored(values)
        if "amplifier.model" in map(self.settings.compound_of, changes):  # what went with the old model goes too
            changes = {**{f"amplifier.{name}": None for name in PARAMETERS}, "objective": None, **changes}
        if before.evaluation.max_codewords == usual_codewords(before.evaluation.target):  # it goes on following it
            care = before.evaluation.model_copy(update={"max_codewords": usual_codewords(USUAL_TARGET)})
            before = before.model_copy(update={"evaluation": care})
        changes = {**specification.kept_by_waveform(before, changes), **changes}
        settings = self.revised(before, changes, ["samples_per_symbol"] * bool(waveform.samples_per_symbol))
        if settings.peak_reduction.method == "learned" and settings.peak_reduction != before.peak_reduction:
            raise SettingError(
                "learned peak reduction is built into a waveform. Train a new one, or choose clip or none.",
                *settings.peak_reduction.setting_keys(),
            )
        if lacking := waveform.blocks.keys() - {part.key() for part in registered()}:
            raise MissingPartError(missing(sorted(lacking)))
        for key in settings.open_choices:
            raise SettingError(f"{key} is {settings.value(key)}, which only training can choose. Name one.", key)
        if settings.demapper_part.trained and not waveform.demapper_weights:
            analytic = ", ".join(part.name for part in self.settings.known_parts(Demapper) if not part.trained)
            raise SettingError(
                f"demapper is {settings.demapper}, but the waveform has no demapper_weights. Choose from {analytic}.",
                "demapper",
            )
        return settings

    def evaluate(self, waveform: Waveform, settings: SingleCarrierSettings, device: str) -> Evaluation:
        from transceiver.link.evaluation import measure_waveform
        from transceiver.link.training import retuned

        if parts := _out_of_tune(waveform, settings):
            waveform = retuned(waveform, settings, parts, device)
        return measure_waveform(waveform, settings, device).evaluation

    def strict_care(self, settings: Mapping[str, Any]) -> dict[str, Value]:
        target = Target.of(settings["evaluation.target_bler"], settings["evaluation.target_ber"])
        is_wanted = target.bler > _STRICT_BLER and settings["evaluation.max_codewords"] >= _STRICT_CODEWORDS
        return _strict_care(settings) if is_wanted else {}

    def evaluate_strictly(self, waveform: Waveform, seed: int, device: str) -> dict[str, Value]:
        from transceiver.link.strict import measure_strictly

        care = _strict_care(self.settings_of(waveform, {}).flat())
        return measure_strictly(waveform, self.settings_of(waveform, care | {"seed": seed}), device)

    def rough_care(self, settings: SingleCarrierSettings) -> dict[str, Value]:
        if settings.evaluation.target.bler >= _ROUGH_BLER:
            eased: dict[str, Value] = {}
        else:
            eased = {"evaluation.target_bler": _ROUGH_BLER, "evaluation.target_ber": None}
        target = max(settings.evaluation.target.bler, _ROUGH_BLER)
        errors, most = min(settings.evaluation.errors, _ROUGH_ERRORS), round(3 * _ROUGH_ERRORS / target)
        most = max(most, checks.LEAST_GROUPS * settings.code.spread)
        return eased | {"evaluation.method": None, "evaluation.errors": errors, "evaluation.max_codewords": most}

    def modem(self, waveform: Waveform) -> Modem:
        from transceiver.link.link import Link
        from transceiver.link.modem import LinkModem

        return LinkModem(Link.of(waveform, self.settings_of(waveform, {})))


def _family_of(settings: Mapping[str, Value]) -> type[Family]:
    return SingleCarrierSettings.choices(Family)[str(settings.get("family", "single-carrier"))]


def _strict_care(settings: Mapping[str, Any]) -> dict[str, Value]:
    return {
        "evaluation.target_bler": _STRICT_BLER,
        "evaluation.target_ber": None,
        "evaluation.method": None,
        "evaluation.errors": max(round(_STRICT_SHARE * settings["evaluation.errors"]), _LEAST_ERRORS),
        "evaluation.max_codewords": max(settings["evaluation.max_codewords"], _STRICT_CODEWORDS),
        "evaluation.at_ebn0_db": None,
    }


def _out_of_tune(waveform: Waveform, settings: SingleCarrierSettings) -> list[Part]:
    """The parts that a finished waveform can have tuned anew, and that it lacks or has for other settings."""
    described = type(settings).described()

    def is_stale(part: Part, *depends_on: str) -> bool:
        keys = [*part.setting_keys(), *depends_on]
        is_same = all(waveform.settings.get(key, described[key].default) == settings.value(key) for key in keys)
        return not (is_same and part.key() in waveform.blocks)

    peaks, predistortion = settings.peak_reduction, settings.predistortion
    amplifier = *settings.amplifier.setting_keys(), *settings.upconverter.setting_keys(), "symbol_rate_ghz"
    stale: list[Part] = [peaks] if peaks.method == "clip" and is_stale(peaks, "papr_limit_db") else []
    if predistortion.is_on and is_stale(predistortion, *amplifier):
        stale.append(predistortion)
    return stale
