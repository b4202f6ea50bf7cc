"""Ray's real autoscaler, with the provider that starts its nodes on this machine."""

import json
import subprocess

import psutil
import pytest
import yaml
from stack import Stack, kill_tree, wait_for

pytestmark = pytest.mark.service

HEAD_ID = "f" * 51 + "00000"  # the provider expects this


def test_a_gpu_node_is_started_for_a_sweep_that_fits_it(tiny):
    stack = Stack()
    config = {
        "cluster_name": "test",
        "max_workers": 1,
        "provider": {
            "type": "external",  # under its own name it needs a file that the wheel lacks
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "head_node_id": HEAD_ID,
            "launch_multiple": True,
            **dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True),
        },
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "gpu": {
                "resources": {"CPU": 1, "GPU": 1, "object_store_memory": 10**8},
                "node_config": {},
                "min_workers": 0,
                "max_workers": 1,
            },
        },
        "head_node_type": "ray.head.default",
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{stage}_commands": [] for stage in ("initialization", "setup", "head_setup", "worker_setup")},
        **{f"{kind}_start_ray_commands": [] for kind in ("head", "worker")},
    }
    (stack.path / "cluster.yaml").write_text(yaml.safe_dump(config))
    (stack.path / "experiments.yaml").write_text(
        yaml.safe_dump({"experiments": {"e": {"fixed": tiny, "baselines": False}}})
    )
    environment = stack.base | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": stack.laptop["RAY_AUTH_TOKEN"],
    }
    scaling = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
    scaling |= dict.fromkeys(("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"), HEAD_ID)
    command = "ray start --block --head --num-cpus=0 --include-dashboard=false --autoscaling-config=cluster.yaml"
    head = psutil.Popen(command.split(), cwd=stack.path, env=environment | scaling)

    def run(*arguments):
        return subprocess.run(arguments, cwd=stack.path, env=environment, capture_output=True, text=True, timeout=300)

    try:
        wait_for(lambda: head.poll() is not None or "Autoscaler status" in run("ray", "status").stdout, seconds=60)
        assert head.poll() is None
        refused = run("sweep", "run", "e", "--address=auto", "--set=resources.gpu=2")
        assert "no node that the cluster has or can start" in refused.stderr
        doctor = run("sweep", "doctor", "--address=auto")  # there is no node yet, and the GPU of a new one is not real
        assert (doctor.returncode, "GPU, single-carrier" in doctor.stdout) == (1, True), doctor.stdout + doctor.stderr
        result = run("sweep", "run", "e", "--address=auto")
        assert result.returncode == 0, result.stderr
        assert json.loads(run("sweep", "best", "e", "--json").stdout)[0]["worker"].endswith("gpu 0")
    finally:
        kill_tree(head)
        stack.close()
