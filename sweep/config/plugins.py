"""`plugins:` in the experiments file: a user's Python files or modules with parts of their own."""

from pathlib import Path

from sweep.config.grid import scalar_of
from sweep.config.yaml_tree import Node
from transceiver.core.errors import shown
from transceiver.parts.registry import plugin_source, registered
from transceiver.parts.source import Source
from transceiver.settings.file_values import Written


def load_plugins(section: Node | None) -> None:
    """Runs each, so that its parts are registered."""
    if section is None or section.value is None:
        return
    places: dict[str, Source] = {}
    for node in section.value if isinstance(section.value, list) else [section]:
        (source := _find(node)).load()
        own = {part.key(): found for part in registered() if (found := plugin_source(part)) and _is_in(found, source)}
        if not own:
            raise node.error(f"{shown(node.value)} registers no part. Put @register above each part's class.")
        for key, found in own.items():
            if places.setdefault(key, found) != found:
                raise node.error(f"the part {key} stands in both {places[key].path} and {found.path}. Rename one.")


def _find(node: Node) -> Source:
    """A module's name stands for the file of that name beside the experiments file, if there is one."""
    text = scalar_of(node, "plugins") or ""
    is_file = text.lower().endswith(".py")
    if not is_file and not all(word.isidentifier() for word in text.split(".")):
        raise node.error(f"the plug-in {shown(text)} must be a file that ends in .py, or the name of a module.")
    name = text if is_file else f"{text}.py"
    path = text.locate(name) if isinstance(text, Written) else Path(name).expanduser()
    if path.is_file():
        return Source.read(path)
    if is_file:
        raise node.error(f"there is no plug-in {shown(text)}. Its path starts from the experiments file.")
    return Source(text, node.place, digest="")


def _is_in(found: Source, loaded: Source) -> bool:
    return f"{found.module}.".startswith(f"{loaded.module}.")
