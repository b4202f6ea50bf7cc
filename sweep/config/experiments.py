"""experiments.yaml: from its text to checked design points."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.config.designs import Designs, check_met, parse_design
from sweep.config.grid import (
    Axes,
    add_axes,
    check_parts,
    combinations,
    fields_of,
    flag_of,
    mapping_of,
    overridden,
    parse_group,
    parse_overrides,
    place_of,
    scalar_of,
    single_values,
)
from sweep.config.input_files import Files
from sweep.config.plugins import load_plugins
from sweep.config.resources import Resources
from sweep.config.search_space import SEARCH_OPTIONS, Space, read_spaces
from sweep.config.specifications import is_auto, read_specifications
from sweep.config.yaml_tree import MAX_BYTES, Node, parse
from sweep.points import SEED, Point, baseline_points
from sweep.store.experiment_names import check_name
from transceiver import papers
from transceiver.core.errors import InputError, SettingError, shown, suggest
from transceiver.core.notes import notes
from transceiver.core.registry import DEFAULT_SYSTEM
from transceiver.core.text import read_text
from transceiver.parts.design import Design
from transceiver.parts.source import Source
from transceiver.parts.space import DesignSpace
from transceiver.systems import find_system
from transceiver.systems.advice import note_doubts, note_unused
from transceiver.systems.base import System

FORMAT = 1
MAX_TRIALS = 100_000

_SECTIONS = ("system", "grid", "fixed", "search", "baselines", "resources", "plugins")

Baseline = dict[str, object] | None  # the user's own by its settings, or None for the standard ones


@dataclass(frozen=True)
class Experiment:
    """Either a list of points with the baselines first, or the spaces in which to search for points."""

    name: str
    system: System[Any]
    points: list[Point]
    resources: Resources
    baselines: list[Baseline]
    spaces: list[Space]
    largest: Design  # the trial that needs the most memory
    plugins: dict[str, Source]  # of the parts that it uses, by their keys
    specifications: Sequence[DesignSpace] = ()  # those of `search: auto`

    @property
    def memory_gib(self) -> float:
        """About what that trial needs."""
        return self.system.memory_gib(self.largest)

    def baselines_of(self, design: Design) -> list[Point]:
        """Each only once."""
        return baseline_points(self.system, _baselines(self.system, [design], self.baselines), [design.value(SEED)])


def load_experiments(
    path: Path, names: Sequence[str] = (), overrides: Sequence[str] = (), files: Files | None = None
) -> list[Experiment]:
    """These experiments of a file, or all of them, with `--set` applied."""
    files = files or Files(path.parent)
    root, top = _read(path, files)
    load_plugins(top.get("plugins"))
    found = top.get("experiments", Node(None, root.place))
    if not found.value or not isinstance(found.value, dict):
        raise found.error("there are no experiments. Put each under `experiments:`, as `name:` with its grid below.")
    for name in names:
        if name not in found.value:
            raise InputError(f"{path}: there is no experiment {shown(name)}. {suggest(name, found.value)}")
    return [read_experiment(name, found.value[name], overrides, files) for name in dict.fromkeys(names or found.value)]


def file_for(path: Path, names: Sequence[str]) -> Path:
    """That of the papers' studies if all these are among them, and the user's file has none of them."""
    if not (names and papers.experiment_names().issuperset(names)):
        return path
    own = _read(path, Files(path.parent))[1].get("experiments") if path.exists() else None
    return path if own and isinstance(own.value, dict) and own.value.keys() & set(names) else papers.EXPERIMENTS


def load_listed_plugins(path: Path) -> bool:
    """All that an experiments file lists, for a command that needs nothing else of it. False if there are none."""
    if not (path.is_file() and "plugins" in read_text(path, MAX_BYTES).lower()):
        return False
    _, top = _read(path, Files(path.parent))
    experiments = mapping_of(top["experiments"], "experiments") if "experiments" in top else {}
    own = [fields_of(node, f"experiment {name}", _SECTIONS + SEARCH_OPTIONS) for name, node in experiments.items()]
    sections = [fields["plugins"] for fields in (top, *own) if "plugins" in fields]
    for section in sections:
        notes.info(f"{section.place}: loading the plug-ins that are listed there.")
        load_plugins(section)
    return bool(sections)


def _read(path: Path, files: Files) -> tuple[Node, dict[str, Node]]:
    """The file, and its top-level entries."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file. `sweep init` writes a starter, and --file names another.")
    root = parse(read_text(path, MAX_BYTES).replace("\N{NO-BREAK SPACE}", " "), str(path), files.from_file)
    top = fields_of(root, "the file", ("format", "plugins", "experiments"))
    if "format" in top and top["format"].value != str(FORMAT):
        raise top["format"].error(f"this wavesweep reads format {FORMAT} only. Upgrade it, or write format: {FORMAT}.")
    return root, top


def read_experiment(name: str, node: Node, overrides: Sequence[str], files: Files) -> Experiment:
    """One experiment, checked."""
    check_name(name, node.place)
    sections = fields_of(node, f"experiment {name}", _SECTIONS + SEARCH_OPTIONS)
    load_plugins(sections.get("plugins"))
    try:
        system = find_system(scalar_of(sections["system"], "system") if "system" in sections else DEFAULT_SYSTEM)
    except SettingError as error:
        raise sections["system"].error(str(error)) from None
    changes = parse_overrides(overrides, system.settings, files)
    resources = _resources(sections.get("resources", Node(None, node.place)), changes)
    own_baselines = _own_baselines(sections.get("baselines"), system)
    baselines = [None, *({key: value.plain() for key, value in own.items()} for own in own_baselines)]
    if "baselines" in sections and not own_baselines and not flag_of(sections["baselines"], "baselines"):
        baselines = []

    settings = {key: changes[key] for key in changes if not (key.startswith("resources.") or key in SEARCH_OPTIONS)}
    grids = [overridden(grid, settings, system.settings) for grid in _grids(sections, system)]
    if (count := sum(math.prod(map(len, grid.values())) for grid in grids)) > MAX_TRIALS:
        size = f"{count:,}" if count < 1e15 else "over 1e15"
        raise node.error(f"{name} has {size} trials, but the limit is {MAX_TRIALS:,}. Use fewer values, or split it.")
    # The last value of an axis would otherwise be checked only after thousands of good combinations.
    for grid in grids:
        first = {key: values[0] for key, values in grid.items()}
        for key, values in grid.items():
            for value in values:
                parse_design(system, first | {key: value}, node)

    given = {system.settings.compound_of(key) or key: values[0] for grid in grids for key, values in grid.items()}
    if is_auto(sections):
        found, designs, standards = read_specifications(system, sections, changes, grids, node)
        _advise(system, designs, given, node, standards)
        try:
            _baselines(system, designs[:1], baselines[1:])
        except SettingError as error:
            raise sections["baselines"].error(f"for a baseline, {error}") from None
        return Experiment(name, system, [], resources, baselines, [], *_needs(system, designs), found)

    spaces = read_spaces(system, sections, changes, grids, node)
    checked, first = [Designs(system, grid, node) for grid in grids], next(combinations(grids[0]))
    check_met(system, checked, node)
    try:
        by_grid = [[*one.at_first_seed, *filter(None, map(system.source, one.at_first_seed))] for one in checked]
    except SettingError as error:
        raise place_of(error, first, node).error(str(error)) from None
    designs = list(dict.fromkeys(design for some in by_grid for design in some))
    try:
        standards_by_grid = [_baselines(system, some, baselines) for some in by_grid]
    except SettingError as error:
        nodes = {key: value for own in [first, *own_baselines] for key, value in own.items()}
        remedy = "" if own_baselines else " `baselines: false` leaves them out."
        raise place_of(error, nodes, node).error(f"for a baseline, {error}{remedy}") from None

    standards = list(dict.fromkeys(standard for some in standards_by_grid for standard in some))
    given |= {key: sections["search"] for space in spaces for key in space.dimensions}
    extremes = [*designs, *(design for space in spaces for design in space.extremes())]
    _advise(system, extremes, given, node, standards)
    extremes += standards
    for own, nodes in zip(baselines[1:], own_baselines, strict=True):
        _advise(system, _baselines(system, designs, [own]), nodes, node)

    points = []
    for one, some in zip(checked, standards_by_grid, strict=True):
        points += baseline_points(system, some, one.seeds)
    points += [point for one in checked for point in one.points()]
    points += [point for one in checked for point in one.source_points()]
    distinct: dict[str, Point] = {}
    for point in [] if spaces else points:
        distinct.setdefault(point.effective_id, point)
    return Experiment(name, system, list(distinct.values()), resources, baselines, spaces, *_needs(system, extremes))


def _needs(system: System[Any], designs: Sequence[Design]) -> tuple[Design, dict[str, Source]]:
    """The one that needs the most memory, and the plug-ins that any uses."""
    plugins = {key: source for design in designs if design.plugins for key, source in design.sources().items()}
    return max(designs, key=system.memory_gib), plugins


def _baselines(system: System[Any], designs: Iterable[Design], kinds: Sequence[Baseline]) -> list[Design]:
    return list(dict.fromkeys(one for design in designs for own in kinds for one in system.baselines(design, own)))


def _advise(
    system: System[Any],
    designs: list[Design],
    given: dict[str, Node],
    experiment: Node,
    baselines: Sequence[Design] = (),
) -> None:
    places = {key: node.place for key, node in given.items()}
    try:
        note_doubts(system, [*designs, *baselines], places)
    except SettingError as error:
        raise place_of(error, given, experiment).error(str(error)) from None
    note_unused(system, designs, places, baselines)


def _own_baselines(section: Node | None, system: System[Any]) -> list[dict[str, Node]]:
    """Those that `baselines:` lists, each by its settings."""
    if not (section and isinstance(section.value, list | dict)):
        return []
    own = []
    for one in section.value if isinstance(section.value, list) else [section]:
        add_axes(axes := Axes(), mapping_of(one, "a baseline"), system.settings, lists=True)
        own.append(single_values(axes))
    return own


def _grids(sections: dict[str, Node], system: System[Any]) -> list[Axes]:
    """The grid, or each of a list of them, together with what is fixed."""
    grid = sections.get("grid")
    listed = grid.value if grid and grid.value and isinstance(grid.value, list) else [grid]
    grids = []
    for one in listed:
        if one and not one.value:
            raise one.error("the grid is empty. List some values, as in `carrier_ghz: [120, 220]`, or remove it.")
        axes: Axes = {}
        for title, section in sections.items():
            if title in ("grid", "fixed"):
                add_axes(
                    axes,
                    mapping_of(one if one and title == "grid" else section, title),
                    system.settings,
                    lists=title == "grid",
                )
        check_parts(axes, system.settings)
        grids.append(axes)
    # A dash before each setting is a common slip, and would quietly run other trials than were meant.
    if grid and len(listed) > 1 and all(one and len(mapping_of(one, "grid")) == 1 for one in listed):
        raise grid.error("each dash begins a grid of its own, with one setting. For all combinations, drop the dashes.")
    return grids


def _resources(section: Node, changes: Axes) -> Resources:
    axes: Axes = {}
    add_axes(axes, mapping_of(section, "resources"), Resources, lists=True)
    axes |= {key.partition(".")[2]: values for key, values in changes.items() if key.startswith("resources.")}
    return parse_group(Resources, single_values(axes), section)
