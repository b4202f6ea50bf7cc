from types import SimpleNamespace
from unittest import mock

import pytest
import torch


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
