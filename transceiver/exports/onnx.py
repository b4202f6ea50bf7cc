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


def traced_files(name: str, network: nn.Module, inputs: Mapping[str, Tensor], output: str) -> dict[str, bytes]:
    """The model, for inputs of these shapes, and a test vector of them with their output."""
    if not find_spec("onnxscript"):
        raise InputError("--format onnx: this needs more packages. Run `pip install onnx onnxscript`.")
    for chatty in ("torch.onnx", "onnxscript"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        names = {"input_names": list(inputs), "output_names": [output]}
        program = torch.onnx.export(network.eval(), tuple(inputs.values()), opset_version=OPSET, verbose=False, **names)  # type: ignore[arg-type]
        arrays = {key: values.numpy() for key, values in {**inputs, output: network(*inputs.values())}.items()}
    assert program
    model = program.model_proto
    graph = model.graph
    for part in (graph, *graph.node, *graph.value_info, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]  # stack traces, with this machine's paths
    np.savez(vector := io.BytesIO(), allow_pickle=False, **arrays)
    return {f"{name}.onnx": model.SerializeToString(), f"test_vector/{name}.npz": vector.getvalue()}
