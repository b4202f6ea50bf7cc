"""What the kernels share."""

import math
from typing import Any

import numpy as np
import torch
from numba import float32, njit
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.compiling import compiled

Floats = NDArray[np.float32]
Complexes = NDArray[np.complex64]

_LOG2_E = 1.442695
_EXPONENT_BIAS, _MANTISSA_BITS = 127, 23  # of a float32

# Sums may be reordered and fused. NaN still spreads, so that a divergence is noticed.
kernel = compiled(nogil=True, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")


@njit(inline="always")
def exp(x: Any) -> Any:
    """e^x to 3e-6, for x from -80 to 0. The library's would be called for one value at a time."""
    power = x * float32(_LOG2_E)
    whole = np.rint(power)
    r = power - whole  # a polynomial gives 2^r
    fraction = float32(0.24024744) + r * (float32(0.05591786) + r * float32(0.00957010))
    fraction = float32(0.99999926) + r * (float32(0.69312182) + r * fraction)
    power_of_two = np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float32)
    return fraction * power_of_two


@njit(inline="always")
def log(x: Any) -> Any:
    """ln x to 2e-7 of itself, for a positive float32."""
    whole = np.int32((np.float32(x * float32(2**0.5)).view(np.int32) >> _MANTISSA_BITS) - _EXPONENT_BIAS)
    near_one = np.int32(np.float32(x).view(np.int32) - (whole << _MANTISSA_BITS)).view(np.float32)
    s = (near_one - float32(1)) / (near_one + float32(1))  # the logarithm is 2 artanh s
    q = s * s
    series = float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7)))
    return float32(whole) * float32(math.log(2)) + s * series


@njit(inline="always")
def cos_sin(angle: Any) -> Any:
    """Both to 1e-6, from their series at half the angle. Each last term is shrunk, to stand for those left out."""
    x = float32(0.5) * angle - float32(math.pi) * np.rint(angle * float32(0.5 / math.pi))
    q = x * x
    cos = float32(1 / 24) + q * (float32(-1 / 720) + q * (float32(1 / 40320) + q * float32(-1 / 3690000)))
    sin = float32(1 / 120) + q * (float32(-1 / 5040) + q * (float32(1 / 362880) + q * float32(-1 / 40550000)))
    cos, sin = float32(1) + q * (float32(-1 / 2) + q * cos), x + x * q * (float32(-1 / 6) + q * sin)
    return float32(1) - float32(2) * sin * sin, float32(2) * sin * cos


def array(tensor: Tensor) -> NDArray[Any]:
    """A tensor's values, as a kernel takes them."""
    return tensor.contiguous().numpy(force=True)


class KnownGradients(torch.autograd.Function):
    """Joins to autograd a scalar whose gradients were worked out along with it."""

    @staticmethod
    def forward(context: Any, value: float, gradients: list[NDArray[Any]], *inputs: Tensor) -> Tensor:
        context.gradients = gradients
        return torch.tensor(value, dtype=torch.float32)

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(torch.from_numpy(gradient * outer.item()) for gradient in context.gradients)


def with_gradients(value: float, gradients: dict[Tensor, NDArray[Any]]) -> Tensor:
    """`value` as a tensor that has these gradients with respect to these inputs."""
    result: Tensor = KnownGradients.apply(value, list(gradients.values()), *gradients)  # type: ignore[no-untyped-call]
    return result
