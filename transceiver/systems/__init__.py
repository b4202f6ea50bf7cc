"""The systems: each wires the other packages into one kind of link. Looking one up loads no PyTorch."""

from typing import Any

from transceiver.core.registry import system_named
from transceiver.systems.base import System


def find_system(name: object) -> System[Any]:
    """The system of this name."""
    system: System[Any] = system_named(name)
    return system
