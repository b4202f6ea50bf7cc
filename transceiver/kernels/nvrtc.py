"""Compiling CUDA C++ with NVRTC, which comes with PyTorch. It needs no compiler on the machine."""

import ctypes
from typing import Any

import torch
from torch import Tensor


def usable(tensor: Tensor) -> bool:
    """Whether a CUDA kernel can work on this tensor. PyTorch's builds for AMD's GPUs call those CUDA too."""
    return tensor.is_cuda and torch.version.cuda is not None


class CudaKernel:
    """The `extern "C"` function of this name, compiled for one GPU. Its arguments are pointers and ints."""

    def __init__(self, source: str, name: str, constants: dict[str, int], device: torch.device) -> None:
        from cuda.bindings import driver, nvrtc

        major, minor = torch.cuda.get_device_capability(device)
        options = [f"-arch=sm_{major}{minor}", *(f"-D{key}={value}" for key, value in constants.items())]
        program = _result(nvrtc.nvrtcCreateProgram(source.encode(), name.encode(), 0, [], []))
        _result(nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options]))
        binary = bytes(_result(nvrtc.nvrtcGetCUBINSize(program)))
        _result(nvrtc.nvrtcGetCUBIN(program, binary))
        _result(nvrtc.nvrtcDestroyProgram(program))
        with torch.cuda.device(device):
            torch.cuda.synchronize()  # makes the device's context this thread's
            module = _result(driver.cuModuleLoadData(binary))
        self._function, self._device = _result(driver.cuModuleGetFunction(module, name.encode())), device

    def __call__(self, blocks: int, threads: int, *arguments: Tensor | int) -> None:
        from cuda.bindings import driver

        values = tuple(one.data_ptr() if isinstance(one, Tensor) else one for one in arguments)
        kinds = tuple(ctypes.c_void_p if isinstance(one, Tensor) else ctypes.c_int for one in arguments)
        with torch.cuda.device(self._device):
            stream = torch.cuda.current_stream().cuda_stream
            _result(driver.cuLaunchKernel(self._function, blocks, 1, 1, threads, 1, 1, 0, stream, (values, kinds), 0))


def _result(answer: tuple[Any, ...]) -> Any:
    """The bindings give a status, and then what was asked for."""
    status, *values = answer
    if status.value:
        raise RuntimeError(f"CUDA error: {status.name}")
    return values[0] if values else None
