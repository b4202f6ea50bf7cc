"""The package works away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_sweep(source, tmp_path, tiny):
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        package = next(tmp_path.glob("*.whl"))
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package], check=True)

    def run(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, text=True)

    assert run(sys.executable, "-c", "import sweep; print(sweep.__file__)").startswith(str(site))
    run(site / "bin/sweep", "init")
    small = [f"--set={key}={value}" for key, value in (tiny | {"demapper": "nnd", "target_gbps": 8}).items()]
    assert "1  220GHz nnd" in run(site / "bin/sweep", "run", "quickstart", *small)
    assert list(site.glob("transceiver/codes/ldpc/__pycache__/*.nbi")), "the workers did not use the installed copy"
