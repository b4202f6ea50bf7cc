"""Compiled CPU forms of the costly blocks. Each has a plain PyTorch form, which is its test and serves other devices.

The kernels work on tiles that fit the cache, and every inner loop runs over adjacent symbols, so that it becomes
vector instructions. Sums of indices are unsigned there, as a test for negative ones would stop that.
"""

from torch import Tensor


def usable(tensor: Tensor) -> bool:
    """Whether a kernel can work on this tensor."""
    return tensor.is_cpu
