"""The fourier and multiple-access systems: complex filters as Fourier series, with a neural receiver."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from transceiver.core.errors import SettingError, canonical
from transceiver.core.results import Metric, Value
from transceiver.exports import ARRAY_FORMATS
from transceiver.systems.base import System
from transceiver.systems.fourier.settings import FourierSettings, MultipleAccessSettings, ShapingSettings
from transceiver.waveform.file import Waveform

T = TypeVar("T", bound=ShapingSettings)

_LIMITED = {
    "gain_bits": Metric("gain bit", "higher", digits=3),
    "aclr_db": Metric("ACLR dB", "lower", digits=1),
    "papr_db": Metric("PAPR dB", "lower"),
    "envelope_variance": Metric("envelope variance", "lower"),
}
_LABELS = {
    "scheme": "{}",
    "roll_off": "beta{}",
    "snr_db": "snr{}",
    "aclr_limit_db": "aclr{}",
    "papr_limit_db": "papr{}",
    "envelope_variance_limit": "variance{}",
    "bits_per_symbol": "bits{}",
    "clipping.passes": "clip{}",
    "receiver.passes": "passes{}",
    "seed": "seed{}",
}
_LIMITS = ("aclr_limit_db", "papr_limit_db", "envelope_variance_limit")
_PAPERS_BITS = 4
_CLIPPING_PASSES = 3  # the fewest that the conventional baseline takes
_RECEIVER_STEPS = 300  # for which its network is trained


class _Shaping(System[T]):
    """What the two systems share."""

    package = "transceiver.systems.fourier"
    model_version = 1
    measurement_version = 2
    gain = "gain_bits"
    tiny: Mapping[str, Value] = {
        "filter_span": 12,
        "harmonics": 20,
        "samples_per_symbol": 4,
        "frame.symbols": 128,
        "papr_limit_db": 7.5,
        "papr_probability": 1e-3,
        "aclr_limit_db": -25,
        "training.steps": 60,
        "training.batch_size": 2,
        "evaluation.blocks": 16,
        "evaluation.power_samples": 8e6,
    }
    front: Sequence[str] = ("aclr_db", "papr_db")
    log_curves: Sequence[str] = ("papr_ccdf", "dispersion_ccdf", "ber", "ber_2")
    formats: Mapping[str, str] = ARRAY_FORMATS | {
        "json": "transceiver.systems.fourier.exports:common_files",
        "onnx": "transceiver.systems.fourier.exports:onnx_files",
    }

    @abstractmethod
    def standard(self, settings: T) -> list[dict[str, object]]:
        """The papers' baselines, by their own settings."""

    def conventional(self, settings: T) -> dict[str, object]:
        """The fair baseline: standard shapes under the design's limits, with its clipping and its receiver."""
        clips = settings.papr_limit_db is not None or settings.envelope_variance_limit is not None
        own = {key: settings.value(key) for key in (*_LIMITS, "training.snr_spread_db")}
        own["clipping.passes"] = max(settings.clipping.passes, _CLIPPING_PASSES) if clips else 0
        if settings.receiver.passes:  # otherwise it takes the default one, which has the equaliser
            own |= {f"receiver.{key}": value for key, value in settings.receiver.flat().items()}
        return {"scheme": "conventional", "training.steps": _RECEIVER_STEPS, **own}

    def baselines(self, settings: T, own: Mapping[str, object] | None = None) -> list[T]:
        sized = {"aclr_limit_db": None, "bits_per_symbol": settings.bits_per_symbol or _PAPERS_BITS}
        papers, conventional = [one | sized for one in self.standard(settings)], self.conventional(settings)
        if own is None:
            chosen = [*papers, conventional]
        elif canonical(own.get("scheme")) == "conventional":
            chosen = [conventional]
        else:
            chosen = [{"scheme": papers[0]["scheme"], **sized}]
        shared = self.inherited(settings, own)
        baselines = [self.settings.parse(shared | one | dict(own or {})) for one in chosen]
        if baselines[0].scheme == "learned":
            raise SettingError("scheme is learned, but a baseline is not trained.", "scheme")
        return baselines

    def competes(self, baseline: Mapping[str, Any], design: Mapping[str, Any]) -> bool:
        """A PAPR that more samples may exceed says nothing of the design's limit."""
        if design["papr_limit_db"] is not None and baseline["papr_probability"] > design["papr_probability"]:
            return False
        return super().competes(baseline, design)

    def is_trained(self, baseline: Mapping[str, Value]) -> bool:
        return baseline["scheme"] == "conventional"

    def is_papers(self, baseline: Mapping[str, Value]) -> bool:
        return baseline["scheme"] != "conventional"

    def label(self, settings: Mapping[str, Value], keys: Sequence[str]) -> str:
        idle = {"clipping.passes"} if not settings.get("clipping.passes") else set()
        if settings.get("scheme") != "learned":
            idle |= {key for key in keys if key.startswith("training.")}
        if settings.get("scheme") == "conventional":  # it chooses these for itself
            keys, idle = ["scheme", *keys], idle | {"roll_off", "bits_per_symbol"}
        elif settings.get("scheme") != "learned" and settings.get("aclr_limit_db") is None:
            idle.add("aclr_limit_db")
        return super().label(settings, [key for key in keys if key not in idle])

    def settings_of(self, waveform: Waveform, changes: Mapping[str, object]) -> T:
        if waveform.settings.get("bits_per_symbol", 0) is None:  # the users chose their sizes
            return self.revised(self.settings.stored(waveform.settings), changes)
        return super().settings_of(waveform, changes)

    def own_unused(self, settings: T) -> dict[str, str]:
        found: dict[str, str] = {}
        if not settings.pilots:
            found |= dict.fromkeys(("carrier_ghz", "bandwidth_mhz", "frame.pilots"), "the channel is awgn")
        if not settings.has_network:
            found |= dict.fromkeys(("training", "receiver.width", "receiver.blocks"), "nothing is learned")
            found["clipping"] = f"scheme {settings.scheme} does not clip"
        if settings.races:
            found["roll_off"] = "the best roll-off is searched for"
        if settings.scheme == "ofdm":
            keys = ("roll_off", "filter_span", "harmonics", "frame", "receiver")
            found |= dict.fromkeys(keys, "scheme ofdm has no filters, and a frame and a receiver of its own")
        return found

    def memory_gib(self, settings: T) -> float:
        """On a CPU. The bytes are fitted to the resident memory of large training steps."""
        receiver, users = settings.receiver, len(settings.user_weights)
        per_pass = users * (135 + 12 * 2.0 ** (settings.bits_per_symbol or 6)) + (900 if settings.pilots else 0)
        per_symbol = 700 + receiver.passes * per_pass + 4 * receiver.width * (4 * receiver.blocks + 3)
        per_symbol += 100 * settings.samples_per_symbol * settings.clipping.passes * users
        symbols = max(settings.training.batch_size, 4) * (settings.frame.symbols + 64)  # measuring takes some too
        return 0.45 + symbols * per_symbol / 2**30

    def seconds(self, settings: Mapping[str, Any], trains: bool = True) -> float:
        """The microseconds for each symbol are fitted to the times of steps and of measurements."""
        users, has_pilots = 1 + ("weight" in settings), settings.get("channel", "awgn") != "awgn"
        step_us = 2 + users * (1.4 * settings["receiver.passes"] + 0.7 * settings["clipping.passes"]) + 4 * has_pilots
        step_us += 3.2e-4 * settings["receiver.width"] ** 2 * settings["receiver.blocks"]
        blocks = settings["evaluation.blocks"] * (1.5 if has_pilots else 0.5)  # as long as so many take in training
        if trains and settings["scheme"] in ("learned", "conventional"):
            blocks += settings["training.steps"] * settings["training.batch_size"]
        return float(3 + blocks * settings["frame.symbols"] * step_us / 1e6)


class Fourier(_Shaping[FourierSettings]):
    """One user."""

    name = "fourier"
    own_settings = FourierSettings
    metrics: Mapping[str, Metric] = {"rate": Metric.mean("rate bit", "rate", "a rate of {} bit a symbol")} | _LIMITED
    title_key = "channel"
    labels: Mapping[str, str] = {"channel": "{}"} | _LABELS
    always_labelled = ("channel",)

    def standard(self, settings: FourierSettings) -> list[dict[str, object]]:
        roll_offs = (0,) if settings.pilots else (0, 0.25, 0.5, 0.75, 1)
        standard: list[dict[str, object]] = [{"scheme": "rrc", "roll_off": roll_off} for roll_off in roll_offs]
        return [*standard, {"scheme": "ofdm"}] if settings.pilots else standard


class MultipleAccess(_Shaping[MultipleAccessSettings]):
    """Two users on one band."""

    name = "multiple-access"
    own_settings = MultipleAccessSettings
    metrics: Mapping[str, Metric] = {
        "fair_rate": Metric.mean("fair rate", "fair_rate", "a fair rate of {} bit a symbol"),
        "rate_1": Metric.mean("first user", "rate_1"),
        "rate_2": Metric.mean("second user", "rate_2"),
        "rate": Metric.mean("both users", "rate"),
        **_LIMITED,
    }
    title_key = "snr_db"
    labels: Mapping[str, str] = {"weight": "weight{}"} | _LABELS
    always_labelled = ("weight",)

    def standard(self, settings: MultipleAccessSettings) -> list[dict[str, object]]:
        return [{"scheme": "orthogonal", "roll_off": roll_off} for roll_off in (0, 0.25)]

    def conventional(self, settings: MultipleAccessSettings) -> dict[str, object]:
        return super().conventional(settings) | {"bits_per_symbol": None}
