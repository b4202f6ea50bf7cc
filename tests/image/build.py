"""Builds the Dockerfile's targets with Buildah, which needs no daemon: python tests/image/build.py [cpu] [cuda].

It reaches no registry of images. Debian's Python, in a folder made by debootstrap, stands in for the base image.
Packages come from wherever this machine's apt and pip get them.
"""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
HOME = ROOT / "build/image"
BUILDAH = ["buildah", "--storage-driver=vfs", f"--root={HOME}/storage", f"--runroot={HOME}/run"]
BASE = "localhost/wavesweep-base"
SYSTEM_PATH = "/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"


def buildah(*arguments):
    return subprocess.check_output([*BUILDAH, *map(str, arguments)], text=True).strip()


def make_base():
    folder = HOME / "base"
    shutil.rmtree(folder, ignore_errors=True)
    packages = "--include=python3,python3-venv,ca-certificates"
    subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", folder], check=True)
    subprocess.run(["chroot", folder, "/usr/bin/python3", "-m", "venv", "/usr/local"], check=True)
    container = buildah("from", "scratch")
    buildah("add", container, folder, "/")
    buildah("config", f"--env=PATH={SYSTEM_PATH}", container)
    buildah("commit", "--rm", container, BASE)
    shutil.rmtree(folder)


def pips_sources():
    """This machine's settings for pip, as mounts that leave nothing in the image."""
    lines = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True).splitlines()
    pairs = (
        (key.rpartition(".")[2], ast.literal_eval(value)) for key, _, value in (one.partition("=") for one in lines)
    )
    settings = {key: value for key, value in pairs if key in ("index-url", "extra-index-url", "find-links", "cert")}
    (HOME / "pip.conf").write_text("[global]\n" + "".join(f"{key} = {value}\n" for key, value in settings.items()))
    words = (word.removeprefix("file://") for value in settings.values() for word in value.split())
    paths = [Path(word) for word in words if word.startswith("/") and Path(word).exists()]
    mounted = {path.parent if path.name == "simple" else path for path in paths}  # an index points at files beside it
    return [f"--volume={HOME}/pip.conf:/etc/pip.conf:ro", *(f"--volume={path}:{path}:ro" for path in mounted)]


if __name__ == "__main__":
    HOME.mkdir(parents=True, exist_ok=True)
    if BASE not in buildah("images"):
        make_base()
    for target in sys.argv[1:] or ["cpu", "cuda"]:
        options = ["--isolation=chroot", "--pull-never", f"--target={target}", f"--tag=wavesweep:{target}"]
        options += [f"--build-arg=BASE={BASE}", "--build-arg=TORCH_FROM=", *pips_sources()]
        subprocess.run([*BUILDAH, "build", *options, "--file=docker/Dockerfile", "."], cwd=ROOT, check=True)
        buildah("rmi", "--prune")
