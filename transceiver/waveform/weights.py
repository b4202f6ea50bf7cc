"""A module's weights as the plain lists of a waveform.json."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from transceiver.core.errors import InputError


def weight_lists(module: nn.Module) -> dict[str, Any]:
    """Vectors and matrices. Further axes are merged into a matrix's rows."""
    return {name: (w.flatten(1) if w.ndim > 2 else w).tolist() for name, w in module.state_dict().items()}


def load_weights(module: nn.Module, lists: Mapping[str, Any], field: str) -> None:
    """The reverse. Raises `InputError`, naming the waveform's `field`, if they do not fit."""
    own = module.state_dict()
    try:
        tensors = {name: torch.tensor(values) for name, values in lists.items()}
        module.load_state_dict({name: w.view_as(own[name]) if own[name].ndim > 2 else w for name, w in tensors.items()})
    except (RuntimeError, ValueError, KeyError):
        raise InputError(f"{field} do not have the names and sizes that the settings call for.") from None
