"""The kernels work whether or not Numba can keep them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import transceiver

SCRIPT = """
import importlib, pkgutil
import numpy as np
from transceiver import kernels
from transceiver.codes import ldpc
from transceiver.codes.ldpc import decoder
from transceiver.codes.ldpc.base_graph import BaseGraph

for package in (kernels, ldpc):
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
check = decoder.Graph.of(BaseGraph.of(np.zeros((1, 2), np.int64), 1))  # that two bits are equal
for beliefs in ([[5, 5], [9, 9]], [[5, 5], [-9, -9]]):
    print(decoder._satisfied(check, np.int16(beliefs), np.int16([0])))
"""


@pytest.mark.slow
def test_no_folder_can_be_written(tmp_path):
    shutil.copytree(Path(transceiver.__file__).parent, tmp_path / "transceiver", ignore=lambda *_: ["__pycache__"])
    for folder in ("home", "transceiver/kernels/__pycache__", "transceiver/codes/ldpc/__pycache__"):
        (tmp_path / folder).touch()  # a file in its place stops even root
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, text=True)
    assert printed.split() == ["True", "False"]
