"""A module's weights as the plain lists of a waveform.json."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import nn

from transceiver.core.errors import InputError


def weight_lists(module: nn.Module) -> dict[str, Any]:
    """Vectors and matrices. Further axes, and a complex number's two parts, are merged into a matrix's rows."""
    return {name: _as_stored(weights).tolist() for name, weights in module.state_dict().items()}


def load_weights(module: nn.Module, lists: Mapping[str, Any], field: str) -> None:
    """The reverse. Raises `InputError`, naming the waveform's `field`, if they do not fit."""
    own = module.state_dict()
    shapes = {name: _as_stored(weights).shape for name, weights in own.items()}
    tensors = {name: torch.tensor(values, dtype=torch.float64) for name, values in lists.items()}
    if shapes != {name: stored.shape for name, stored in tensors.items()}:
        raise InputError(f"{field} do not have the names and sizes that the settings call for.")
    module.load_state_dict({name: _as_held(stored, own[name]) for name, stored in tensors.items()})


def _as_stored(weights: torch.Tensor) -> torch.Tensor:
    real = torch.view_as_real(weights.resolve_conj()) if weights.is_complex() else weights
    return (real.flatten(1) if real.ndim > 2 else real.reshape(real.shape or (1,))).double()


def _as_held(stored: torch.Tensor, like: torch.Tensor) -> torch.Tensor:
    return torch.view_as_complex(stored.view(*like.shape, 2)) if like.is_complex() else stored.view(like.shape)
