"""Independent random streams from one seed."""

import hashlib
from collections.abc import Callable
from typing import Literal

import torch

Normals = Callable[[tuple[int, ...], torch.Generator], torch.Tensor]


def stream(
    seed: int,
    purpose: Literal["start", "training", "noise pool", "validation", "calibration", "evaluation"],
    device: str,
) -> torch.Generator:
    """A generator that shares nothing with those of other seeds or purposes."""
    return keyed(f"{purpose} {seed}", device)


def keyed(key: str, device: str | torch.device) -> torch.Generator:
    """A generator that depends on this key alone."""
    return torch.Generator(device).manual_seed(int.from_bytes(hashlib.sha256(key.encode()).digest()[:7]))


def normal_pairs(shape: tuple[int, ...], rng: torch.Generator) -> torch.Tensor:
    """Independent standard normals [..., 2]."""
    return torch.randn(*shape, 2, generator=rng, device=rng.device)


def complex_noise(shape: tuple[int, ...], rng: torch.Generator, device: torch.device | None = None) -> torch.Tensor:
    """Circular Gaussian, of variance 1."""
    return torch.randn(shape, generator=rng, dtype=torch.complex64, device=device or rng.device)
