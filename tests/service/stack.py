"""The Compose file's services as plain processes: its commands, environments and health checks, on loopback."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), str(ROOT / ".servers/bin"), os.environ["PATH"]])
RAY_HOST = "127.0.0.2"  # Ray would take 127.0.0.1 to mean this machine's public address
HEAD = f"--address={RAY_HOST}:6379"
IMAGE_ENVIRONMENT = dict(re.findall(r"\b((?:RAY|MLFLOW)_\w+)=(\S+)", (ROOT / "docker/Dockerfile").read_text()))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.5)
    return found


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait(10)


class Stack:
    def __init__(self, container=None):
        """Given an environment, `container` gives the prefix under which a command runs in our image."""
        self.container = container
        self.path = Path(tempfile.mkdtemp(prefix="ws", dir="/tmp"))  # short, for the sockets in it
        self.path.chmod(0o755)
        self.processes = {}
        # As in the image.
        (self.path / "ray_bootstrap_config.yaml").write_text("{}")
        self.base = {"PATH": PATH, "HOME": str(self.path), "RAY_TMPDIR": str(self.path), "PYTHONPATH": str(ROOT)}
        self.base |= IMAGE_ENVIRONMENT | {"AWS_EC2_METADATA_DISABLED": "true"}
        # These choose BLAS's kernels, and so the last bits of results that the tests compare with their own.
        self.base |= {key: value for key, value in os.environ.items() if key.startswith(("OPENBLAS_", "MKL_"))}

        env_file = self.path / "env"
        subprocess.run([sys.executable, ROOT / "docker/make_env.py", env_file], check=True)
        self.laptop = self.base | dict(re.findall(r"export (\w+)=(.*)", env_file.read_text()))
        command = [
            "docker-compose",
            "-f",
            ROOT / "docker/compose.yaml",
            "--env-file",
            env_file,
            "--profile=gpu",
            "config",
        ]
        self.services = json.loads(subprocess.check_output([*command, "--format=json"], env=self.base))["services"]

    def start(self, service, *extra, name=None, wrapper=(), healthy=True, **environment):
        name, spec = name or service, self.services[service]
        home = self.path / name
        home.mkdir(exist_ok=True)
        container = self.container if spec["image"].startswith("wavesweep") else None

        def here(text):
            text = text.replace("ray-head:", f"{RAY_HOST}:")
            text = re.sub(r"\b(postgres|s3|mlflow)(?=:\d{4}\b)|0\.0\.0\.0", "127.0.0.1", text)
            if container:
                return text
            return re.sub(r"/data\b|/var/lib/postgresql", str(home), text).replace(
                "/etc/wavesweep", str(ROOT / "docker")
            )

        command = [*map(here, spec["command"]), *extra]
        own = {key: here(value) for key, value in spec["environment"].items()} | environment
        environment, inside = self.base | own, container(own) if container else []
        options = {"env": environment, "cwd": home}
        if service.startswith("ray"):
            command.append(f"--node-ip-address={RAY_HOST}")
        if service == "s3":  # the image's entry point
            command.insert(0, "weed")
        if service == "postgres":
            options |= self._make_database(home, environment)
        with (self.path / f"{name}.log").open("a") as log:
            process = psutil.Popen(
                [*wrapper, *inside, *command], stdout=log, stderr=log, start_new_session=True, **options
            )
        self.processes[name] = process
        if "healthcheck" not in spec:
            assert process.wait(60) == 0, self.log(name)
        elif healthy:
            probe = [*inside, *spec["healthcheck"]["test"][1:]]
            wait_for(
                lambda: (
                    process.poll() is not None
                    or subprocess.run(probe, env=self.base, capture_output=True).returncode == 0
                )
            )
            assert process.poll() is None, self.log(name)
        return process

    def kill(self, name):
        kill_tree(self.processes.pop(name))

    def log(self, name):
        return (self.path / f"{name}.log").read_text()

    def close(self):
        for name in reversed(list(self.processes)):
            self.kill(name)
        shutil.rmtree(self.path, ignore_errors=True)

    def _make_database(self, home, environment):
        """What the image's entry point does."""
        user = {"user": "nobody"} if os.geteuid() == 0 else {}
        (home / "password").write_text(environment["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(home, "nobody")
        initdb = [
            "initdb",
            "-U",
            environment["POSTGRES_USER"],
            "--pwfile=password",
            "--auth=scram-sha-256",
            "-E",
            "UTF8",
        ]
        subprocess.run(initdb, env=environment, cwd=home, check=True, capture_output=True, **user)
        return user
