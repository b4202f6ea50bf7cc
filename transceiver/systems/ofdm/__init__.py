"""The ofdm system: a transmitter and a receiver that need no pilots, learned under PAPR and ACLR limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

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
_FORMATS = {"json": "common_files", "sigmf": "sigmf_files", "onnx": "onnx_files"}
_METRICS = {
    "goodput": Metric.mean("goodput bit", "goodput"),
    "gain_bits": Metric("gain bit", "higher", digits=3),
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
    "seed": "seed{}",
}


class Ofdm(BaseSystem[OfdmSettings]):
    """The `System` of this package. The methods that need PyTorch import it, so that settings are checked fast."""

    name = "ofdm"
    model_version = 1
    own_settings = OfdmSettings
    metrics: Mapping[str, Metric] = _METRICS
    gain = "gain_bits"
    front = ("papr_db", "aclr_db")
    log_curves = ("ber", "papr_ccdf")
    formats: Mapping[str, str] = {name: f"transceiver.systems.ofdm.exports:{own}" for name, own in _FORMATS.items()}
    title_key = "channel"
    labels: Mapping[str, str] = _LABELS
    always_labelled = ("channel",)

    def objective(self, settings: Mapping[str, Value]) -> str:
        return "goodput"

    def baselines(self, settings: OfdmSettings, own: Mapping[str, object] | None = None) -> list[OfdmSettings]:
        shared = {"scheme": "tone-reservation", "papr_limit_db": None, "aclr_limit_db": None}
        fitting = [tones for tones in _RESERVED_TONES if 2 * tones <= settings.frame.subcarriers]
        chosen = [{"reserved_tones": tones} for tones in fitting] if own is None else [{}]
        return [self.settings.parse(one | shared | self.inherited(settings, own, fixed=("scheme",))) for one in chosen]

    def own_unused(self, settings: OfdmSettings) -> dict[str, str]:
        return advice.unused(settings)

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
