"""A plug-in's source: reading and running it, hashing it, and pointing at its line when it fails."""

import contextlib
import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType

from transceiver.core.errors import InputError

_DIGITS = 10
_LISTED = "wavesweep_plugin_"  # begins the module name of a file that is run by its path

_executed: dict[str, "Source"] = {}  # by module
_places: set[str] = set()  # the files and folders of all plug-ins


@dataclass(frozen=True)
class Source:
    """All that another process needs to load a plug-in: a single file's text, or the name of a package's module."""

    module: str
    path: str  # of the file or of the package's folder; empty for code that was typed in
    digest: str
    text: str | None = None

    @classmethod
    def read(cls, path: Path) -> "Source":
        """That of a Python file."""
        with blaming(str(path)):
            text = decode_source(path.read_bytes())
        return cls(_LISTED + _digest(text), str(path), _digest(text), text)

    @property
    def is_listed_file(self) -> bool:
        """Whether it was run by its path, rather than imported."""
        return self.module.startswith(_LISTED)

    def load(self) -> None:
        """Runs it, so that its parts register themselves."""
        _places.add(self.path)
        with blaming(self.path or self.module):
            if self.text is None:
                importlib.import_module(self.module)
                return
            module = sys.modules[self.module] = ModuleType(self.module)
            module.__file__, _executed[self.module] = self.path, self
            exec(compile(self.text, self.path, "exec"), vars(module))


def source_of(part: type) -> Source:
    """Where a class was written. In a package, every file of the package counts."""
    if part.__module__ in _executed:
        return _executed[part.__module__]
    top = sys.modules[part.__module__.partition(".")[0]]
    if folders := list(getattr(top, "__path__", [])):
        files = sorted(Path(folders[0]).rglob("*.py"), key=Path.as_posix)
        source = Source(part.__module__, folders[0], _digest("".join(decode_source(f.read_bytes()) for f in files)))
    elif file := getattr(top, "__file__", None):
        text = decode_source(Path(file).read_bytes())
        source = Source(part.__module__, file, _digest(text), text)
    else:  # a notebook has no file, but keeps the text of its functions
        methods = [method for method in vars(part).values() if inspect.isfunction(method)]
        source = Source(part.__module__, "", _digest("".join(repr(method.__code__.co_code) for method in methods)))
    _places.add(source.path)
    return source


def blame(error: BaseException) -> str | None:
    """If an error came out of a plug-in's code: its file and line, and what went wrong."""
    lines = [
        f"{frame.filename}:{frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)
        if any(place and Path(frame.filename).is_relative_to(place) for place in _places)
    ]
    return f"{lines[-1]}: {_cause(error)}" if lines else None


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Turns whatever goes wrong in loading a plug-in into an `InputError` with its file and line."""
    try:
        yield
    except SyntaxError as error:
        raise InputError(
            f"{error.filename or place}:{error.lineno or 1}: this is not valid Python: {error.msg}."
        ) from None
    except (Exception, SystemExit) as error:
        # The first module that runs below us is the plug-in, whether or not it got as far as registering.
        modules = [frame.filename for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
        _places.update(modules[:1])
        raise InputError(blame(error) or f"{place}: {_cause(error)}") from None


def _cause(error: BaseException) -> str:
    text = " ".join(str(error).partition("For further information")[0].split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]
