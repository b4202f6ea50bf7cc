"""What the files that install and deploy wavesweep ask of other tools."""

import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = {
    canonicalize_name(name): Version(version)
    for name, version in re.findall(r"(?m)^([\w.-]+)==(\S+)", (ROOT / "constraints.txt").read_text())
}
RANGES = {canonicalize_name(wanted.name): wanted for wanted in map(Requirement, PROJECT["dependencies"])}


def test_one_service_builds_each_image_and_the_others_wait_for_it():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]

    def needs(name):
        return {name}.union(*map(needs, services[name].get("depends_on", [])))

    ours = {name: service for name, service in services.items() if service["image"].startswith("wavesweep:")}
    assert len(ours) > 1
    for name, service in ours.items():
        builders = [other for other in ours if ours[other]["image"] == service["image"] and "build" in ours[other]]
        assert len(builders) == 1
        assert builders[0] in needs(name)
        assert service["pull_policy"] == ("build" if "build" in service else "never")


def test_every_requirement_is_pinned_within_its_range():
    extras = [Requirement(line) for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for wanted in [*RANGES.values(), *extras]:
        assert PINS[canonicalize_name(wanted.name)] in wanted.specifier, wanted


def test_only_the_tested_minor_version_of_ray_is_allowed():
    tested = PINS["ray"]
    assert not any(f"{tested.major}.{tested.minor + step}" in RANGES["ray"].specifier for step in (-1, 1))
    assert yaml.safe_load((ROOT / "docker/kuberay.yaml").read_text())["spec"]["rayVersion"] == str(tested)


@pytest.mark.parametrize("library", ["ray", "mlflow", "optuna", "sionna-no-rt"])
def test_no_lower_bound_is_one_that_our_libraries_rule_out(library):
    """These four are pinned at about their own lower bounds, so no older version of theirs would ask for less."""
    extras = ["", *RANGES[library].extras]
    for theirs in map(Requirement, metadata.requires(library)):
        applies = not theirs.marker or any(theirs.marker.evaluate({"extra": extra}) for extra in extras)
        if applies and (ours := RANGES.get(canonicalize_name(theirs.name))):
            assert all(bound.version in theirs.specifier for bound in ours.specifier if bound.operator == ">="), theirs


def test_typer_refuses_a_missing_argument():
    result = subprocess.run([sys.executable, "-m", "sweep", "best"], capture_output=True, text=True)
    assert result.returncode == 2
    assert "Missing argument" in result.stderr
