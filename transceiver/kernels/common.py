"""What the kernels share."""

from typing import Any

import numpy as np
import torch
from numba import float32, njit
from numpy.typing import NDArray
from torch import Tensor

from transceiver.kernels.compiling import compiled

Floats = NDArray[np.float32]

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


def array(tensor: Tensor) -> NDArray[Any]:
    """A tensor's values, as a kernel takes them."""
    return tensor.detach().contiguous().numpy()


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
