"""The ofdm system: a transmitter and a receiver that need no pilots, learned under PAPR and ACLR limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from transceiver.core.errors import SettingError
from transceiver.core.results import Evaluation, Metric, Value
from transceiver.plots import MeasuredWaveform, ReportFigure
from transceiver.systems.base import BaseSystem
from transceiver.systems.ofdm import advice
from transceiver.systems.ofdm.settings import OfdmSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transceiver.training.trainer import Trainer
    from transceiver.waveform.file import Waveform

_RESERVED_TONES = (0, 2, 4, 8, 16, 32)
_LIMITS = ("papr_limit_db", "aclr_limit_db")
_FORMATS = {"json": "common_files", "sigmf": "sigmf_files", "onnx": "onnx_files"}
_METRICS = {
    "codeword_goodput": Metric.mean("codeword goodput bit", "codeword_goodput"),
    "gain_bits": Metric("gain bit", "higher", digits=3),
    "bler": Metric("BLER", "lower", digits=4),
    "goodput": Metric.mean("goodput bit", "goodput"),
    "rate": Metric.mean("rate bit", "rate"),
    "papr_db": Metric("PAPR dB", "lower"),
    "aclr_db": Metric("ACLR dB", "lower", digits=1),
}
_LABELS = {
    "channel": "{}",
    "scheme": "{}",
    "reserved_tones": "tones{}",
    "snr_db": "snr{}",
    "papr_limit_db": "papr{}",
    "aclr_limit_db": "aclr{}",
    "window_percent": "window{}",
    "seed": "seed{}",
}
_TINY = {
    "frame.subcarriers": 25,
    "frame.ofdm_symbols": 6,
    "code.length": 256,
    "aclr_limit_db": -18,
    "papr_probability": 1e-3,
    "training.steps": 60,
    "training.batch_size": 2,
    "evaluation.grids": 16,
    "evaluation.power_samples": 2e5,
}


class Ofdm(BaseSystem[OfdmSettings]):
    """The `System` of this package. The methods that need PyTorch import it, so that settings are checked fast."""

    name = "ofdm"
    model_version = 1
    measurement_version = 2
    own_settings = OfdmSettings
    metrics: Mapping[str, Metric] = _METRICS
    gain = "gain_bits"
    front = ("papr_db", "aclr_db")
    log_curves = ("ber", "bler", "papr_ccdf")
    formats: Mapping[str, str] = {name: f"transceiver.systems.ofdm.exports:{own}" for name, own in _FORMATS.items()}
    title_key = "channel"
    labels: Mapping[str, str] = _LABELS
    always_labelled = ("channel",)
    tiny: Mapping[str, Value] = _TINY

    def objective(self, settings: Mapping[str, Value]) -> str:
        return "codeword_goodput"

    def baselines(self, settings: OfdmSettings, own: Mapping[str, object] | None = None) -> list[OfdmSettings]:
        """Clipped QAM within the design's limits, and the paper's tone reservation, which has none."""
        shared, limits = self.inherited(settings, own), {key: settings.value(key) for key in _LIMITS}
        papers = {"scheme": "tone-reservation", **dict.fromkeys(limits)}
        if own is None:
            fitting = [tones for tones in _RESERVED_TONES if 2 * tones <= settings.frame.subcarriers]
            reserving = [self.settings.parse(papers | shared | {"reserved_tones": tones}) for tones in fitting]
            return [*reserving, self.settings.parse(shared | limits | {"scheme": "clipped", "window_percent": None})]
        baseline = self.settings.parse(papers | shared)
        if baseline.scheme == "learned":
            raise SettingError("scheme is learned, but a baseline's is clipped or tone-reservation.", "scheme")
        return [self.settings.parse(limits | shared) if baseline.scheme == "clipped" else baseline]

    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        return baseline["scheme"] == "tone-reservation"

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        """The clipped baseline is named by its scheme, and tone reservation by its tones and not its lack of limits."""
        if settings.get("scheme") == "clipped":
            keys = ["scheme", *(key for key in keys if key not in ("scheme", "reserved_tones"))]
        elif settings.get("scheme") == "tone-reservation":
            keys = [key for key in keys if key not in _LIMITS or settings.get(key) is not None]
        return super().label(settings, keys)

    def own_unused(self, settings: OfdmSettings) -> dict[str, str]:
        return advice.unused(settings)

    def doubts(self, settings: OfdmSettings) -> dict[str, str]:
        return advice.doubts(settings)

    def memory_gib(self, settings: OfdmSettings) -> float:
        return advice.memory_gib(settings)

    def trainer(self, settings: OfdmSettings, device: str) -> Trainer:
        from transceiver.systems.ofdm.training import make_trainer

        return make_trainer(self.name, settings, device)

    def evaluate(self, waveform: Waveform, settings: OfdmSettings, device: str) -> Evaluation:
        from transceiver.systems.ofdm.evaluation import evaluate

        return evaluate(waveform, settings, device)

    def normalised(self, waveform: Waveform) -> Waveform:
        from transceiver.systems.ofdm.exports import at_unit_power

        return at_unit_power(waveform.normalised(), self.settings_of(waveform, {}))

    def figures(self, waveform: Waveform, evaluation: Evaluation) -> dict[str, Figure]:
        from transceiver.systems.ofdm import plots

        return plots.of_waveform(waveform, self.settings_of(waveform, {}), evaluation)

    def compare(
        self, learned: Sequence[MeasuredWaveform], baselines: Sequence[MeasuredWaveform]
    ) -> Iterable[ReportFigure]:
        from transceiver.systems.ofdm import plots

        return plots.compare(learned, baselines, lambda entry: self.settings_of(entry.waveform, {}))
