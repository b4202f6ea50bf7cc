"""Complex arithmetic on real pairs [..., 2]. Networks are written in it, since ONNX has no complex numbers."""

import torch
from torch import Tensor


def times(a: Tensor, b: Tensor) -> Tensor:
    """The product."""
    return torch.view_as_real(torch.view_as_complex(a.contiguous()) * torch.view_as_complex(b.contiguous()))


def conj(a: Tensor) -> Tensor:
    """The conjugate."""
    return torch.view_as_real(torch.view_as_complex(a.contiguous()).conj().resolve_conj())


def power(a: Tensor) -> Tensor:
    """The squared magnitude [..., 1]."""
    re, im = a.chunk(2, -1)
    return re * re + im * im


def fft(a: Tensor) -> Tensor:
    """The unitary transform along the last axis but one."""
    return torch.view_as_real(torch.fft.fft(torch.view_as_complex(a.contiguous()), norm="ortho"))


def ifft(a: Tensor) -> Tensor:
    """Its inverse."""
    return torch.view_as_real(torch.fft.ifft(torch.view_as_complex(a.contiguous()), norm="ortho"))


def least_squares(columns: Tensor, values: Tensor, weights: Tensor) -> Tensor:
    """The normal equations [..., 2Q, 2Q + 1] for Q complex unknowns: their real parts, then their imaginary ones.

    `values` [..., 1, row, 2] are the unknowns times `columns` [..., Q, row, 2], plus noise whose variance is one over
    `weights` [..., 1, row, 1]. Those of independent observations add up.
    """
    both = _real_columns(columns)
    weighted = (both * weights).flatten(-2)
    return torch.cat([weighted @ both.flatten(-2).mT, weighted @ values.flatten(-2).mT], -1)


def estimate(equations: Tensor, columns: Tensor) -> Tensor:
    """Solves those for unknowns of unit variance, and gives them times other `columns`, as [..., 1, row, 2]."""
    size = equations.shape[-2]
    equations = equations + torch.eye(size, size + 1, device=equations.device)
    if torch.compiler.is_exporting():  # ONNX has no solver; the matrix is positive definite, so pivots stay in place
        for row, unit in enumerate(torch.eye(size)[..., None]):
            pivot = equations[..., row : row + 1, :] / equations[..., row : row + 1, row : row + 1]
            equations = equations - (equations[..., row : row + 1] - unit) * pivot
        solution = equations[..., size:]
    else:
        solution = torch.linalg.solve_ex(equations[..., :size], equations[..., size:]).result
    both = _real_columns(columns)
    return torch.unflatten(solution.mT @ both.flatten(-2), -1, (-1, 2))


def _real_columns(columns: Tensor) -> Tensor:
    """The columns for the unknowns' real parts, then j times them for the imaginary parts."""
    re, im = columns.chunk(2, -1)
    return torch.cat([columns, torch.cat([-im, re], -1)], -3)
