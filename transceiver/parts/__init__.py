"""What a new part of the link is written with. docs/parts.md shows how. Importing this loads no PyTorch."""

from transceiver.parts.kinds import Code, Demapper, Impairment, Limit, LinkInfo, Tracker, TransmitterStage
from transceiver.parts.registry import register
from transceiver.settings.roles import setting

__all__ = ["Code", "Demapper", "Impairment", "Limit", "LinkInfo", "Tracker", "TransmitterStage", "register", "setting"]
