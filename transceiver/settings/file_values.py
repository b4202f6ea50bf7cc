"""Settings that carry their data with them.

A file is read when the settings are checked, and the setting becomes one line of text: the file's name, then what was
read, as JSON. So workers need no copy of the file, a trial's id follows the content, and a waveform.json stands alone.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from transceiver.core.errors import InputError, shown, suggest

T = TypeVar("T")

_WITH_DATA = re.compile(r'([^{]*) (\{".*\})', re.DOTALL)
_FILES_BARRED = ContextVar("files barred", default=False)


class Written(str):
    """Text that knows where it would lead if it named a file: from the folder of the file that it stands in, say."""

    locate: Callable[[str], Path]


def with_data(name: str, content: Mapping[str, object]) -> str:
    """The setting for this content."""
    return f"{shown(name.replace('{', '('))} {json.dumps(content, separators=(',', ':'))}"


def content_of(value: object) -> dict[str, Any] | None:
    """What a setting carries, if anything."""
    if not (isinstance(value, str) and (match := _WITH_DATA.fullmatch(value))):
        return None
    try:
        return dict(json.loads(match[2]))
    except (ValueError, RecursionError):
        raise InputError("the data after its name are damaged.") from None


def brief(value: T) -> T | str:
    """For tables and names: `trace.csv#3fa2c1`, with digits that stand for the content. Other values stay."""
    match = _WITH_DATA.fullmatch(value) if isinstance(value, str) else None
    return f"{match[1]}#{hashlib.sha256(match[2].encode()).hexdigest()[:6]}" if match else value


def nameless(data: object) -> object:
    """Plain data with only the content of each such setting, since renaming a file changes no result."""
    if isinstance(data, dict):
        return {key: nameless(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(nameless, data))
    match = _WITH_DATA.fullmatch(data) if isinstance(data, str) else None
    return match[2] if match else data


@contextmanager
def without_files() -> Iterator[None]:
    """For settings from a data file, which may be a stranger's."""
    token = _FILES_BARRED.set(True)
    try:
        yield
    finally:
        _FILES_BARRED.reset(token)


def find_file(value: object, choices: Iterable[str] = ()) -> Path:
    """The file that a setting names. `choices` are the names that it could have had instead."""
    text = str(value)
    if not _FILES_BARRED.get():
        with suppress(OSError, ValueError, RuntimeError):  # a name that no file can have
            if (path := value.locate(text) if isinstance(value, Written) else Path(text).expanduser()).is_file():
                return path
    hint = suggest(text, choices) if (choices := list(choices)) and not re.search(r"[./\\]", text) else ""
    if _FILES_BARRED.get():
        raise ValueError(f"a stored setting never opens a file. {hint or 'Take it out, and give the file with --set.'}")
    if hint:
        raise ValueError(f"there is no such choice or file. {hint}")
    raise ValueError("there is no such file. A path starts from the experiments file, or after --set from here.")


def beside(given: object, text: str) -> str:
    """A path that starts from the same folder as the `given` one, and travels with a job as that does."""
    if not isinstance(given, Written):
        return text
    vars(other := Written(text)).update(vars(given))
    return other


def as_json(data: object) -> str:
    """Rows that were given in place of a file, as text by which their reading can be remembered."""
    return json.dumps(data, default=lambda array: array.tolist() if hasattr(array, "tolist") else str(array))


def once_per_file(read: Callable[..., T]) -> Callable[..., T]:
    """A grid checks its settings once for each point, so reading is remembered until one of its files changes."""
    known: dict[object, T] = {}

    def remembered(*arguments: object) -> T:
        if (key := _as_key(arguments)) not in known:
            known[key] = read(*arguments)
        return known[key]

    return remembered


def _as_key(argument: object) -> object:
    if isinstance(argument, Path):
        state = argument.stat()
        return argument.absolute(), state.st_mtime_ns, state.st_size
    return tuple(map(_as_key, argument)) if isinstance(argument, tuple) else argument
