"""Which settings a trial's name needs. Loads no PyTorch."""

from collections.abc import Mapping, Sequence
from typing import Any

from transceiver.link.families.dft_s_ofdm import usual_groups
from transceiver.link.families.family import Family
from transceiver.link.families.ofdm import Ofdm, usual_prefix
from transceiver.link.groups import FrameSettings

_USUAL_FRAME = {f"frame.{name}": getattr(FrameSettings(), name) for name in ("symbols", "prefix", "ptrs_groups")}


def telling(
    settings: Mapping[str, Any], keys: Sequence[str], family: type[Family]
) -> tuple[Mapping[str, Any], list[str]]:
    """Flat settings as they are to be shown, and those of these keys that do not only follow another."""
    is_ofdm = issubclass(family, Ofdm)
    follows = {
        **{key: is_ofdm or ("family" in keys and settings.get(key) == usual) for key, usual in _USUAL_FRAME.items()},
        **{key: settings.get(key) == 0 for key in ("dft_s_ofdm.extension", "dft_s_ofdm.taper")},
        **dict.fromkeys(family.lacks_keys, True),
        "channel.fading": settings.get("channel.fading") == "none",
        "evaluation.max_codewords": any(key.startswith("evaluation.target_") for key in keys),
        "symbol_rate_ghz": settings.get("bandwidth_ghz"),
        "code.rate": settings.get("target_gbps"),
    }
    if is_ofdm:  # whose frame and β have followed from whole resource blocks
        follows["frame.prefix"] = settings["frame.prefix"] == usual_prefix(settings["frame.symbols"])
        if "frame.ptrs_groups" not in family.lacks_keys:
            follows["frame.ptrs_groups"] = settings["frame.ptrs_groups"] == usual_groups(settings["frame.symbols"])
        beta, extension = round(settings["excess_bandwidth"], 3), settings["dft_s_ofdm.extension"] or "null"
        settings = {**settings, "excess_bandwidth": beta, "dft_s_ofdm.extension": extension}
    return settings, [key for key in keys if not follows.get(key)] + ["family"] * is_ofdm
