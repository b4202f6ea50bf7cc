"""The Compose file's own commands, in the images that `build.py` has made and as their user."""

import contextlib
import json
import subprocess

import pytest
from team import started_team

from sweep.version import code_version
from tests.image.build import BUILDAH, buildah

pytestmark = pytest.mark.image


@contextlib.contextmanager
def container_of(target):
    """Gives the prefix for a command with some environment. It shares this machine's network."""
    name = buildah("from", "--pull-never", f"localhost/wavesweep:{target}")
    try:
        yield lambda own: [
            *BUILDAH,
            "run",
            "--isolation=chroot",
            *(f"--env={k}={v}" for k, v in own.items()),
            name,
            "--",
        ]
    finally:
        buildah("rm", name)


def test_a_submitted_sweep_is_trained_in_the_image_and_exported(tiny):
    with container_of("cpu") as container, started_team(tiny, container) as team:
        team.define("night", [0, 1])
        team.sweep("submit", "night")
        team.sweep("logs", "night", "--follow")
        team.assert_complete("night", 2)
        raylets = [one for one in team.stack.processes["cpu"].children(recursive=True) if one.name() == "raylet"]
        assert [one.uids().effective for one in raylets] == [1000]

        inside = container({key: value for key, value in team.stack.laptop.items() if key.startswith(("AWS", "WAVE"))})
        subprocess.run([*inside, "sweep", "export", "night", "--out=modem"], check=True)
        exported = json.loads(subprocess.check_output([*inside, "cat", "/data/modem/waveform.json"]))
        assert exported["measured"]["papr_db"] == json.loads(team.sweep("best", "night", "--json"))[0]["papr_db"]


def test_the_cuda_image_finds_the_driver_where_gke_puts_it_and_trains(tiny):
    script = f"""
import os, transceiver
from sweep.version import code_version
print(os.getuid(), code_version(), transceiver.evaluate(transceiver.train({tiny}))["feasible"])
print(os.environ["LD_LIBRARY_PATH"])
"""
    with container_of("cuda") as container:
        told, libraries = subprocess.check_output([*container({}), "python", "-c", script], text=True).splitlines()
    assert told == f"1000 {code_version()} True"
    assert "/usr/local/nvidia/lib64" in libraries.split(":")
