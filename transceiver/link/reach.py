"""The columns that follow from a link budget. Loads no PyTorch."""

from collections.abc import Mapping

import numpy as np

from transceiver.core.results import Value
from transceiver.core.units import to_db
from transceiver.impairments.response.description import response_of
from transceiver.link.settings import SingleCarrierSettings
from transceiver.waveform.file import Waveform


def with_reach(waveform: Waveform, settings: SingleCarrierSettings, measured: Mapping[str, Value]) -> dict[str, Value]:
    """The measurements, with `channel_loss_db` and `range_m` as these settings have them."""
    columns = {column: value for column, value in measured.items() if column not in ("channel_loss_db", "range_m")}
    if response := response_of(settings.channel.response):
        link = settings.link_info()
        cycles, density = settings.family_part.spectrum(settings, waveform)
        gain = 10 ** (response.gain_db(cycles * link.symbol_rate_hz, link) / 10)
        # A gain is an amplifier's, which the saturated power or the noise figure counts already.
        columns["channel_loss_db"] = max(-to_db(float(np.average(gain, weights=density))), 0.0)
    if settings.link.is_given:
        columns["range_m"] = settings.link.range_m(settings.flat() | columns)
    return columns
