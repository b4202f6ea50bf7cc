"""What a measured oscillator would do to the link."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from transceiver.core.randomness import stream
from transceiver.impairments.oscillator.from_trace import spectrum_of
from transceiver.link.link import Link
from transceiver.link.settings import SingleCarrierSettings
from transceiver.readers.phase_noise import Trace
from transceiver.settings.file_values import with_data

_SYMBOLS = 500_000


def check_oscillator(trace: Trace, floor_db: float | None, changes: Mapping[str, object]) -> dict[str, Any]:
    """The trace as read and as used, its integrals, and its effect as the only oscillator of a link with `changes`."""
    spectrum, notes = spectrum_of(trace, floor_db)
    oscillators = {"phase_noise.tx": with_data("trace", spectrum.model_dump()), "phase_noise.rx": "none"}
    settings = SingleCarrierSettings.parse(oscillators | dict(changes))
    offset_hz, carrier_hz = np.geomspace(trace.offset_hz[0], trace.offset_hz[-1], 20_000), trace.carrier_ghz * 1e9
    rms_radians = float(np.sqrt(2 * np.trapezoid(spectrum(offset_hz, carrier_hz), offset_hz)))
    return {
        "carrier_ghz": trace.carrier_ghz,
        "offset_hz": trace.offset_hz.tolist(),
        "dbc_per_hz": trace.dbc_per_hz.tolist(),
        "notes": trace.notes + notes,
        "used": {"offset_hz": spectrum.offset_hz, "dbc_per_hz": spectrum.dbc_per_hz},
        "rms_phase_degrees": float(np.degrees(rms_radians)),
        "rms_jitter_fs": rms_radians / (2 * np.pi * carrier_hz) * 1e15,
        "link_carrier_ghz": settings.carrier_ghz,
        "link_symbol_rate_ghz": settings.symbol_rate_ghz,
        "residual_variance": _variance_after_tracking(Link.standard(settings)),
    }


@torch.no_grad()
def _variance_after_tracking(link: Link) -> float:
    """In rad², against the same symbols with no phase noise. By power, as an inner point's angle means little."""
    rng = stream(link.settings.seed, "evaluation", "cpu")
    labels = link.random_labels(-(-_SYMBOLS // link.frame.data_symbols), rng)
    noisy, silence = link.disturbance(len(labels), rng), torch.zeros(len(labels))
    clean, turned = (
        link(labels, silence, rng, disturbance).data
        for disturbance in (noisy._replace(phasor=torch.ones_like(noisy.phasor), tx_phasor=None), noisy)
    )
    return float(((turned * clean.conj()).angle() * clean.abs()).square().mean())
