"""Making sure of a device before work starts on it, and sizing the work to it."""

import warnings

import torch

from transceiver.core.errors import InputError, shown

_GPU_FACTOR = 16
_CUDA_NO_MEMORY = 2  # cudaErrorMemoryAllocation
_REMEDY = (
    "Install the build of PyTorch that suits this GPU and its driver, from pytorch.org. "
    "PyPI's own needs driver 580 or later, and a GPU newer than the V100."
)


def open_device(name: str) -> None:
    """Raises `InputError` unless PyTorch can compute there."""
    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"device is {shown(name)}. Choose cpu, cuda, or one GPU of several, as in cuda:1.") from None
    if device.type != "cuda":
        return
    if not torch.backends.cuda.is_built():  # type: ignore[no-untyped-call]
        raise InputError(f"PyTorch {torch.__version__} is built without CUDA, so it cannot use a GPU. {_REMEDY}")
    try:
        with warnings.catch_warnings(action="ignore"):  # the error says the same
            torch.ones(1, device=device).add(1).item()
    except RuntimeError as error:
        if isinstance(error, torch.OutOfMemoryError) or getattr(error, "error_code", None) == _CUDA_NO_MEMORY:
            raise  # others are using it, which may pass
        cause = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(f"PyTorch {torch.__version__} cannot use the GPU {name}: {cause}. {_REMEDY}") from None
    # From 2.13 on, PyTorch hands some products to Triton, which needs a C compiler that a GPU's image seldom has.
    if native := getattr(torch.backends, "python_native", None):
        native.triton.enabled = False


def ruins_gpu(error: BaseException) -> bool:
    """Whether the process should be given up after this error, although another may well succeed."""
    if isinstance(error, torch.OutOfMemoryError | torch.AcceleratorError):
        return True
    # The errors of cuBLAS, cuDNN and cuFFT have no type of their own.
    return type(error) is RuntimeError and torch.cuda.is_initialized()  # type: ignore[no-untyped-call]


def at_once(on_cpu: int, device: torch.device | str) -> int:
    """The size of a batch. That which suits a CPU's cache would leave a GPU waiting for its next order."""
    return on_cpu * _GPU_FACTOR if torch.device(device).type == "cuda" else on_cpu
