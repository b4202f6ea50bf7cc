"""What can be checked of the containers without an engine."""

import os
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from stack import ROOT, Stack

pytestmark = pytest.mark.service


def test_the_compose_stack_is_valid_and_closed():
    stack = Stack()  # runs `docker-compose config`
    assert (stack.path / "env").stat().st_mode & 0o077 == 0
    stack.close()
    assert {port["host_ip"] for service in stack.services.values() for port in service.get("ports", [])} == {
        "127.0.0.1"
    }
    assert [name for name, service in stack.services.items() if "healthcheck" not in service] == ["bucket"]
    assert {service["environment"]["RAY_AUTH_MODE"] for name, service in stack.services.items() if "ray" in name} == {
        "token"
    }
    targets = re.findall(
        r"^FROM \S+ AS (\S+)\n(?:\w.*\n)*USER 1000", (ROOT / "docker/Dockerfile").read_text(), re.MULTILINE
    )
    assert {service["build"]["target"] for service in stack.services.values() if "build" in service} == set(targets)


@pytest.mark.skipif("KUBERAY_CRD" not in os.environ, reason="set KUBERAY_CRD to KubeRay's ray.io_rayclusters.yaml")
def test_the_ray_cluster_fits_kuberays_schema():
    def strict(schema):  # Kubernetes drops a misspelt field without a word
        if not isinstance(schema, dict):
            return schema
        closed = {"additionalProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
        return {key: strict(value) for key, value in schema.items()} | closed

    versions = yaml.safe_load(Path(os.environ["KUBERAY_CRD"]).read_text())["spec"]["versions"]
    schema = strict(next(version for version in versions if version["name"] == "v1")["schema"]["openAPIV3Schema"])
    manifest = yaml.safe_load((ROOT / "docker/kuberay.yaml").read_text())
    jsonschema.validate(manifest, schema)
    assert f"ray=={manifest['spec']['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()
    manifest["spec"]["workerGroupSpecs"][0]["maxReplica"] = 1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(manifest, schema)
