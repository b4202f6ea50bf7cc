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

for package in (kernels, ldpc):
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
{prelude}
check = decoder.Graph.of(np.zeros((1, 2), np.int64), 1)  # that two bits are equal
for beliefs in ([[5, 5], [9, 9]], [[5, 5], [-9, -9]]):
    print(decoder._satisfied(check, np.int16(beliefs), np.int16([0])))
"""


@pytest.fixture
def decode_with_a_copy(tmp_path):
    shutil.copytree(Path(transceiver.__file__).parent, tmp_path / "transceiver", ignore=lambda *_: ["__pycache__"])
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))

    def run(prelude=""):
        command = [sys.executable, "-c", SCRIPT.replace("{prelude}", prelude)]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


@pytest.mark.slow
def test_no_folder_can_be_written(decode_with_a_copy, tmp_path):
    for folder in ("home", "transceiver/kernels/__pycache__", "transceiver/codes/ldpc/__pycache__"):
        (tmp_path / folder).touch()  # a file in its place stops even root
    assert decode_with_a_copy() == ["True", "False"]


def test_there_is_room_for_the_index_but_not_for_the_code(decode_with_a_copy, tmp_path):
    assert decode_with_a_copy("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))") == [
        "True",
        "False",
    ]
    assert [path.suffix for path in tmp_path.rglob("*.nb?")] == [".nbi"]
