"""The files that settings name: where they are, and how a job takes them along."""

import json
import shutil
from pathlib import Path

_INDEX = "files.json"


class Files:
    """Finds files by what was written, and remembers which were asked for."""

    def __init__(self, folder: Path = Path(), carried: bool = False) -> None:
        """`folder` is the experiments file's. In a job the files are `carried` there, wherever they were before."""
        self._folder = folder
        index = json.loads((folder / _INDEX).read_text("utf-8")) if carried else {}
        self._found: dict[str, Path] = {key: folder / path for key, path in index.items()}

    def from_file(self, text: str) -> Path:
        """A path in the experiments file starts from its folder."""
        return self._found.setdefault(f"file:{text}", self._folder / Path(text).expanduser())

    def from_command(self, text: str) -> Path:
        """One after `--set` starts from the current folder."""
        return self._found.setdefault(f"command:{text}", Path(text).expanduser())

    def pack(self, experiments: Path, package: Path) -> None:
        """Copies the experiments file, and those that were asked for, into a job's folder."""
        shutil.copyfile(experiments, package / "experiments.yaml")
        found = {key: path for key, path in self._found.items() if path.is_file()}  # a plug-in's may be a module
        index = {key: f"files/{number}/{path.name}" for number, (key, path) in enumerate(found.items())}
        for key, path in index.items():
            (package / path).parent.mkdir(parents=True)
            shutil.copyfile(self._found[key], package / path)
        (package / _INDEX).write_text(json.dumps(index), "utf-8")
