"""A network as an ONNX model, by PyTorch's exporter."""

import io
import logging
import warnings
from collections.abc import Mapping
from importlib.util import find_spec

import numpy as np
import torch
from torch import Tensor, nn

from transceiver.core.errors import InputError

OPSET = 18


def onnx_model(network: nn.Module, inputs: Mapping[str, Tensor], output: str, first_axis: str | None = None) -> bytes:
    """The model for inputs of these names and shapes. If `first_axis` names that axis, it may have any length."""
    if not find_spec("onnxscript"):
        raise InputError("--format onnx: this needs more packages. Run `pip install onnx onnxscript`.")
    for chatty in ("torch.onnx", "onnxscript"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        program = torch.onnx.export(
            network.eval(),
            tuple(inputs.values()),
            input_names=list(inputs),
            output_names=[output],
            dynamic_shapes=tuple({0: first_axis} for _ in inputs) if first_axis else None,
            opset_version=OPSET,
            verbose=False,
            optimize=False,  # it takes minutes on an unrolled receiver, and a runtime optimises for itself
        )
    assert program
    model = program.model_proto
    graph = model.graph
    for part in (graph, *graph.node, *graph.value_info, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]  # stack traces, with this machine's paths
    return bytes(model.SerializeToString())


def network_files(name: str, network: nn.Module, inputs: Mapping[str, Tensor], output: str) -> dict[str, bytes]:
    """The model, and a test vector of these inputs with their output."""
    model = onnx_model(network, inputs, output)
    with torch.no_grad():
        tensors = {**inputs, output: network(*inputs.values())}
        arrays = {key: values.numpy() for key, values in tensors.items()}
    np.savez(vector := io.BytesIO(), allow_pickle=False, **arrays)
    return {f"{name}.onnx": model, f"test_vector/{name}.npz": vector.getvalue()}
