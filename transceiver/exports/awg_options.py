"""What a waveform generator asks of its samples."""

from pydantic import Field

from transceiver.readers.frequency_table import SampleRate
from transceiver.settings.base import Count, Settings

DEFAULT_GRANULARITY = 256


class AwgOptions(Settings):
    """The options of the format `awg`."""

    sample_rate_hz: SampleRate | None = None  # None: the waveform's own
    granularity: Count = Field(default=DEFAULT_GRANULARITY, ge=1, le=8192)  # the length is a multiple of this
