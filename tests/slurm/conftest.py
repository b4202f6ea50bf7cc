"""A real Slurm with two nodes on loopback, and two users who share it. It needs root, to run jobs as them."""

import json
import os
import pwd
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import psutil
import pytest
import yaml
from stack import PATH, ROOT, kill_tree, wait_for

# Ours may lie in root's home, where no other user can run it.
IS_OPEN = all(folder.stat().st_mode & 1 for folder in Path(sys.executable).resolve().parents)
PYTHON = sys.executable if IS_OPEN else f"/usr/bin/python3.{sys.version_info.minor}"
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
SlurmUser=root
AuthInfo=socket={path}/munge.socket,cred_expire=10
StateSaveLocation={path}/state
SlurmctldPidFile={path}/slurmctld.pid
SlurmdSpoolDir={path}/spool-%n
SlurmdPidFile={path}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=60
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port=16818 CPUs=2
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port=16819 CPUs=2
PartitionName=usual Nodes=n1,n2 Default=YES PriorityTier=1
PartitionName=urgent Nodes=n1,n2 PriorityTier=2
"""


class User:
    """One of the accounts that every Debian has, with a home of its own."""

    def __init__(self, name, cluster, tiny):
        self.name, self.home, self.tiny, self.experiments = name, cluster.path / name, tiny, {}
        self.home.mkdir()
        shutil.chown(self.home, name)
        self.environment = cluster.environment | {
            "HOME": str(self.home),
            "NUMBA_CACHE_DIR": str(cluster.path / "numba"),
        }

    def define(self, name, seeds, **fixed):
        self.experiments[name] = {"grid": {"seed": list(seeds)}, "fixed": self.tiny | fixed, "baselines": False}
        (self.home / "experiments.yaml").write_text(yaml.safe_dump({"experiments": self.experiments}))

    def run(self, *command, code=0, **environment):
        who = {"user": self.name, "group": pwd.getpwnam(self.name).pw_gid, "extra_groups": [], "umask": 0}
        done = subprocess.run(
            command,
            cwd=self.home,
            env=self.environment | environment,
            capture_output=True,
            text=True,
            timeout=300,
            **who,
        )
        assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (code, False), done.stdout + done.stderr
        return done.stderr if code else done.stdout

    def sweep(self, *arguments, **how):
        return self.run(PYTHON, "-m", "sweep", *arguments, **how)

    def submit(self, *arguments, **how):
        return self.sweep("submit", "--slurm", *arguments, **how).strip()

    def status(self, job):
        return json.loads(self.sweep("status", job, "--slurm", "--json"))[0]

    def records(self, name):
        return [json.loads(file.read_text()) for file in self.home.glob(f"runs/{name}/trials/*/trial.json")]

    def wait_for_checkpoint(self, name, after=0):
        files = f"runs/{name}/trials/*/checkpoint.pt"
        return wait_for(lambda: [file for file in self.home.glob(files) if file.stat().st_mtime > after], seconds=200)[
            0
        ]


class Cluster:
    def __init__(self):
        self.path, self.daemons = Path(tempfile.mkdtemp(prefix="ws", dir="/tmp")), []
        self.path.chmod(0o755)
        self.temporary, self.hidden = self.path / "t", self.path / "hidden"  # n2 does not see the latter
        for folder in (self.temporary, self.hidden, self.path / "numba"):
            folder.mkdir()
            folder.chmod(0o777)
        (self.path / "slurm.conf").write_text(CONFIG.format(path=self.path, host=os.uname().nodename.partition(".")[0]))
        self.environment = {"PATH": PATH, "SLURM_CONF": str(self.path / "slurm.conf")}
        self.environment |= {"PYTHONPATH": f"{ROOT}:{sysconfig.get_path('purelib')}"}
        self.environment |= {"TMPDIR": str(self.temporary), "OMP_NUM_THREADS": "1"}

    def start(self):
        (key := self.path / "munge.key").touch(0o600)
        key.write_bytes(os.urandom(64))
        files = [f"--{name}-file={self.path}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        self._daemon("munged", "--foreground", "--force", f"--socket={self.path}/munge.socket", *files)
        wait_for((self.path / "munge.socket").exists)
        self._daemon("slurmctld", "-D")
        self._daemon("slurmd", "-D", "-N", "n1")
        self._daemon("unshare", "--mount", "sh", "-c", f"mount -t tmpfs none {self.hidden} && exec slurmd -D -N n2")
        wait_for(lambda: self.call("sinfo", "--noheader", "--partition=usual", "--format=%T %D") == "idle 2", 30)

    def call(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=60).stdout.strip()

    def processes(self):
        """Those of the jobs, wherever they have gone in the tree of processes."""
        everyone = psutil.process_iter(["environ", "cmdline"], ad_value={})
        ours = (one for one in everyone if (one.info["environ"] or {}).get("TMPDIR") == str(self.temporary))
        return [one for one in ours if "SLURM_JOB_ID" in one.info["environ"]]

    def leftovers(self):
        """All but PyTorch's cache, which every program of a user shares."""
        files = [path for path in self.temporary.iterdir() if not path.name.startswith("torchinductor_")]
        return files + self.processes() + self.call("squeue", "--noheader").splitlines()

    def close(self):
        for process in [*self.processes(), *reversed(self.daemons)]:
            kill_tree(process)
        shutil.rmtree(self.path, ignore_errors=True)

    def _daemon(self, *command):
        with (self.path / "daemons.log").open("a") as log:
            self.daemons.append(psutil.Popen(command, env=self.environment, stdout=log, stderr=log, cwd=self.path))


@pytest.fixture(scope="session")
def cluster():
    cluster = Cluster()
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.close()


@pytest.fixture(scope="session")
def users(cluster, tiny):
    return [User(name, cluster, tiny) for name in ("daemon", "nobody")]


@pytest.fixture(autouse=True)
def _nothing_is_left(cluster):
    yield
    try:
        wait_for(lambda: not cluster.leftovers(), seconds=20)
    except AssertionError:
        left = cluster.leftovers()
        cluster.call("scancel", "--partition=usual")
        pytest.fail(f"It has left {left}")
