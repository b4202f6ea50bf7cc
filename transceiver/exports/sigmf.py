"""A SigMF recording, as an arbitrary waveform generator would play it."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray
from sigmf import SigMFFile

_HIGHEST_HZ = 1e12  # the format allows no higher sample rate or carrier, so those are left out


class Annotation(NamedTuple):
    """A labelled run of samples."""

    label: str
    start: int
    length: int


def recording(
    samples: NDArray[Any],
    sample_rate_hz: float,
    carrier_hz: float,
    title: str,
    annotations: Sequence[Annotation],
    stem: str = "waveform",
) -> dict[str, bytes]:
    """Its data and its metadata. They hold no time, so a second export gives the same bytes."""
    data = samples.astype("<c8").tobytes()
    file = SigMFFile(global_info={"core:datatype": "cf32_le", "core:recorder": "wavesweep", "core:description": title})
    file.set_data_file(data_buffer=io.BytesIO(data))  # this adds the checksum
    if sample_rate_hz <= _HIGHEST_HZ:
        file.set_global_field("core:sample_rate", sample_rate_hz)
    file.add_capture(0, {"core:frequency": carrier_hz} if carrier_hz <= _HIGHEST_HZ else {})
    for label, start, length in annotations:
        file.add_annotation(start, length, {"core:label": label})
    file.validate()
    return {f"{stem}.sigmf-data": data, f"{stem}.sigmf-meta": file.dumps().encode()}
