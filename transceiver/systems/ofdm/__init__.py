"""The ofdm system: a transmitter and a receiver that need no pilots, learned under PAPR and ACLR limits."""

from collections.abc import Mapping, Sequence
from typing import Any

from transceiver.core.errors import SettingError
from transceiver.core.results import Metric, Value
from transceiver.systems.base import System
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.waveform.file import Waveform

_RESERVED_TONES = (0, 2, 4, 8, 16, 32)
_ACLR_DESPITE_PREFIX_DB = -26  # about the lowest that is left when a prefix is added after training
_LIMITS = ("papr_limit_db", "aclr_limit_db")
_ENDS = ("transmitter", "receiver")
_FORMATS = {"json": "common_files", "sigmf": "sigmf_files", "onnx": "onnx_files"}


class Ofdm(System[OfdmSettings]):
    """Learned OFDM, with clipped QAM and tone reservation as its baselines."""

    name = "ofdm"
    package = "transceiver.systems.ofdm"
    model_version = 1
    measurement_version = 3
    own_settings = OfdmSettings
    metrics: Mapping[str, Metric] = {
        "codeword_goodput": Metric.mean(
            "codeword goodput bit", "codeword_goodput", "a codeword goodput of {} bit/s/Hz"
        ),
        "gain_bits": Metric("gain bit", "higher", digits=3),
        "bler": Metric("BLER", "lower", digits=4),
        "goodput": Metric.mean("goodput bit", "goodput", "a goodput of {} bit/s/Hz"),
        "rate": Metric.mean("rate bit", "rate"),
        "papr_db": Metric("PAPR dB", "lower"),
        "aclr_db": Metric("ACLR dB", "lower", digits=1),
    }
    gain = "gain_bits"
    front = ("papr_db", "aclr_db")
    log_curves = ("ber", "bler", "papr_ccdf")
    formats: Mapping[str, str] = {name: f"transceiver.systems.ofdm.exports:{own}" for name, own in _FORMATS.items()}
    title_key = "channel"
    labels: Mapping[str, str] = {
        "channel": "{}",
        "scheme": "{}",
        "reserved_tones": "tones{}",
        "snr_db": "snr{}",
        "papr_limit_db": "papr{}",
        "aclr_limit_db": "aclr{}",
        "window_percent": "window{}",
        "seed": "seed{}",
    }
    always_labelled = ("channel",)
    tiny: Mapping[str, Value] = {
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
        reasons = {} if settings.scheme == "clipped" else {"clipped": "the scheme is not `clipped`"}
        if settings.scheme == "learned":
            return reasons
        return reasons | dict.fromkeys(("transmitter", "receiver", "training"), "nothing is learned")

    def doubts(self, settings: OfdmSettings) -> dict[str, str]:
        if settings.frame.prefix_percent or (settings.aclr_limit_db or 0) >= _ACLR_DESPITE_PREFIX_DB:
            return {}
        return {
            "aclr_limit_db": "this ACLR holds only as long as no cyclic prefix is sent, which is the paper's "
            "convention. For a waveform that is to be sent, set frame.prefix_percent, for example to 7."
        }

    def memory_gib(self, settings: OfdmSettings) -> float:
        """On a CPU. The bytes are fitted to the resident memory of large training steps."""
        transmitter, receiver = settings.transmitter, settings.receiver
        per_element = 40.0 * settings.oversampling * transmitter.passes + 180 * receiver.passes
        per_element += 10 * 2.0**settings.bits_per_symbol * (receiver.passes + 1)
        per_element += sum(4 * net.width * (4 * net.blocks + 3) for net in (transmitter, receiver))
        grids = max(settings.training.batch_size, 8)  # measuring takes some too
        return 0.45 + grids * settings.frame.subcarriers * settings.frame.ofdm_symbols * per_element / 2**30

    def seconds(self, settings: Mapping[str, Any], trains: bool = True) -> float:
        """The microseconds for each resource element are fitted to the times of steps and of measurements."""
        step_us, grids = 5.0, 4 * settings["evaluation.grids"]  # as long as so many take in training
        if settings["scheme"] == "learned":
            step_us = 3 + 0.3 * settings["transmitter.passes"] + 0.5 * settings["receiver.passes"]
            step_us += sum(1.4e-3 * settings[f"{end}.width"] ** 2 * settings[f"{end}.blocks"] for end in _ENDS)
            grids += trains * settings["training.steps"] * settings["training.batch_size"]
        return float(2 + grids * settings["frame.subcarriers"] * settings["frame.ofdm_symbols"] * step_us / 1e6)

    def normalised(self, waveform: Waveform) -> Waveform:
        from transceiver.systems.ofdm.exports import at_unit_power

        return at_unit_power(waveform.normalised(), self.settings_of(waveform, {}))
