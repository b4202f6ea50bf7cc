"""What the transmitter's oscillator spreads under a mask, also beyond the simulated band. Loads no PyTorch."""

import numpy as np
from numpy.typing import NDArray

from transceiver.core.units import from_db
from transceiver.impairments.oscillator.description import spectrum
from transceiver.limits.mask.description import Mask
from transceiver.link.settings import SingleCarrierSettings
from transceiver.parts import LinkInfo

Array = NDArray[np.float64]

_STEPS = 400  # to each side


def offsets_beyond(mask: Mask, link: LinkInfo) -> Array:
    """In Hz, from the simulated band's edges to well past the mask's ends, with both sides of its corners."""
    edge_hz, corners_hz = link.sample_rate_hz / 2, np.abs(mask.offset_hz)
    steps_hz = np.geomspace(edge_hz, 2 * max(edge_hz, corners_hz.max()), _STEPS)
    offset_hz = np.unique(np.concatenate([steps_hz, corners_hz - 1, corners_hz + 1]))
    offset_hz = offset_hz[offset_hz >= edge_hz]
    return np.concatenate([-offset_hz[::-1], offset_hz])


def noise_level(settings: SingleCarrierSettings, offset_hz: Array) -> Array:
    """The oscillator's L(f) as the link draws it, as a power ratio in 1 Hz."""
    noise = settings.phase_noise
    slower = settings.samples_per_symbol if noise.sampled_at == "symbol-rate" else 1
    level = spectrum(noise.tx)(np.abs(offset_hz) / slower, settings.carrier_ghz * 1e9)
    return level * from_db(noise.offset_db) / slower


def spread_level(settings: SingleCarrierSettings, offset_hz: Array, is_folded: bool = False) -> Array:
    """The same around a signal as wide as its symbol rate. Far from it, the shape of its spectrum does not matter.

    In the simulation, what lies beyond the band `is_folded` into it.
    """
    link = settings.link_info()
    apart_hz = np.abs(offset_hz)[:, None] + np.linspace(-0.5, 0.5, 33) * link.symbol_rate_hz
    if is_folded:
        apart_hz = np.minimum(apart_hz, link.sample_rate_hz - apart_hz)
    return np.asarray(noise_level(settings, apart_hz).mean(1))
