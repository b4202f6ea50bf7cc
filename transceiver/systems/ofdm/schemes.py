"""The link of each scheme."""

import torch

from transceiver.systems.ofdm.clipped import ClippedLink, Layout
from transceiver.systems.ofdm.link import LearnedLink, StandardLink
from transceiver.systems.ofdm.settings import OfdmSettings
from transceiver.waveform.file import Waveform

Link = LearnedLink | StandardLink | ClippedLink


def link_of(waveform: Waveform, settings: OfdmSettings) -> Link:
    """The one that a waveform describes."""
    if settings.scheme == "learned":
        return LearnedLink.of(waveform, settings)
    points = torch.from_numpy(waveform.arrays()["constellation"])
    if settings.scheme == "clipped":
        return ClippedLink(settings, points, Layout.of(waveform, settings))
    return StandardLink(settings, points)
