import io
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch

from transceiver.export import export_files
from transceiver.link.decoder import code_of
from transceiver.link.settings import SingleCarrierSettings


@pytest.fixture
def meta_steps():
    """Takes two steps on meta tensors, which have no values to read, and refuse to be mixed with the CPU's."""
    with_cpu_generators = vars(torch) | {"Generator": lambda device: torch.Generator()}

    def take(system, settings):
        with (  # neither generators nor the fused Adam exist for this device
            mock.patch("transceiver.core.randomness.torch", SimpleNamespace(**with_cpu_generators)),
            mock.patch("torch.optim.Adam.step"),
        ):
            trainer = system.trainer(settings, "meta")
            return [trainer.take_step().device.type for _ in range(2)]

    return take


@pytest.fixture(scope="session")
def coded():
    """Gives the encoder and decoder of a design with these settings under `code`."""

    def build(bits_per_symbol=2, **code):
        settings = {f"code.{key}": value for key, value in code.items()}
        return code_of(SingleCarrierSettings.parse(settings | {"bits_per_symbol": bits_per_symbol}))

    return build


@pytest.fixture(scope="session")
def reference_modem():
    """Runs the program that is exported for a waveform, and gives its modem."""

    def load(waveform):
        files, program = export_files(waveform, ["reference"]), {"__name__": "modem"}
        exec(files["reference/modem.py"], program)
        return program["Modem"](program["PARTS"], np.load(io.BytesIO(files["reference/modem.npz"])))

    return load
