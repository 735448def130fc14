"""Reads and writes ROS parameter files. The nodes and the command line share this loader."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from .schema import Settings
from .text import decode, parse
from .values import SCHEMA, SettingsError, checked, updated

CONTROLLER = "/utc_controller"
#: The nodes that a simulation has beside the controller.
SIMULATING = ("quad_sim", "admire_sim", "utc_sim", "utc_reference")
NODES = ("utc_controller", *SIMULATING)
ASSIGNMENT = "-p "  # starts the origin of a value from the command line
#: How the names of the parameters start that say what the vehicle is.
VEHICLE = ("model", "airframe.", "linear.")
MAX_FILE_BYTES = 1 << 20
#: Parameters that belong to rclpy, and pass through unchecked.
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class Section:
    """Values for the nodes whose full name matches `pattern`, and where they came from.

    A `shared` section is a controller's, and holds for the simulation in its namespace too.
    """

    origin: str
    pattern: str
    values: Mapping[str, Any]
    shared: bool = False

    def matches(self, node: str) -> bool:
        """Apply ROS's wildcards: `*` is one part of a name, `**` any number of parts."""
        namespace, _, name = node.rpartition("/")
        if self.shared and name in SIMULATING:
            node = namespace + CONTROLLER
        wild = {"**": "(/[^/]+)*", "*": "/[^/]+"}
        parts = (
            wild.get(part, "/" + re.escape(part)) for part in self.pattern.strip("/").split("/")
        )
        return re.fullmatch("".join(parts), node) is not None


def shipped(folder: str = "config") -> Path:
    """Return a folder that ships with the package, in a checkout or an installation."""
    package = Path(__file__).resolve().parents[1]
    prefixes = [*package.parents, Path(sys.prefix)]
    places = [package.parent] if (package.parent / "package.xml").exists() else []
    for place in places + [prefix / "share" / "utc_ros" for prefix in prefixes]:
        if (place / folder).is_dir():
            return place / folder
    raise SettingsError(f"this installation of utc_ros has no {folder} folder")


def find_config(name: str | Path) -> Path:
    """Return the file at a path, or the shipped config of that name."""
    path = Path(name).expanduser()
    if path.is_file():
        return path.absolute()
    configs = {file.stem: file for file in sorted(shipped().glob("*.yaml"))}
    stem = str(name).removeprefix("config/").removesuffix(".yaml")
    if stem not in configs:
        raise SettingsError(f"no file '{name}'; the shipped configs are {', '.join(configs)}")
    return configs[stem]


def read_file(path: Path) -> list[Section]:
    """Return a parameter file's sections, in order."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise SettingsError(f"it is larger than {MAX_FILE_BYTES} bytes")
        sections = list(_sections(path, parse(decode(data)), ""))
        if not sections:
            raise SettingsError("it sets nothing; start it with '/**:' and '  ros__parameters:'")
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    return _with_one_vehicle(sections)


def read_assignment(text: str) -> Section:
    """Parse `name:=value` or `node:name:=value`, as after ROS's `-p`. `=` works too."""
    match = re.fullmatch(r"(?:([^:=]+):)?([^:=]+):?=(.*)", text, re.DOTALL)
    if not match:
        raise SettingsError(f"expected name:=value, got '{text}'")
    node, name, value = match.groups()
    is_text = name in SCHEMA and SCHEMA[name].kind == "str" and value[:1] not in ("'", '"')
    values = _checked({name: value if is_text else parse(value)})
    return Section(ASSIGNMENT + text, f"/**/{node.strip('/')}" if node else "/**", values)


def values_for(sections: Iterable[Section], node: str) -> dict[str, Any]:
    """Merge the sections that match `node`; later ones win."""
    merged: dict[str, Any] = {}
    for section in sections:
        if section.matches(node):
            merged |= section.values
    return merged


def settings_for(sections: Iterable[Section], node: str) -> Settings:
    """Return the settings of `node`, given by its full name."""
    values = values_for(sections, node)
    for name in () if "model" in values else values:
        unread = name.startswith(("linear.", "model_parameters"))
        if unread and checked(name, values[name]) != SCHEMA[name].default:
            raise SettingsError(
                f"{name} is set but `model` is not, and the default quadcopter does not read it; "
                f"add `model: {'linear' if name.startswith('linear.') else 'file.py:Class'}`"
            )
    return updated(Settings(), {k: v for k, v in values.items() if not k.startswith(ROS_OWN)})


def require_match(sections: list[Section], node: str) -> None:
    """Refuse a file that sets nothing for `node`, or whose section for it misses its namespace."""
    name = node.rpartition("/")[2]
    matched = [section for section in sections if section.matches(node)]
    meant = [section for section in sections if section.pattern.rpartition("/")[2] == name]
    if not matched or (meant and not any(section.matches(node) for section in meant)):
        raise SettingsError(
            f"{sections[0].origin} sets {'too little' if matched else 'nothing'} for node {node}: "
            f"its node names are {', '.join(section.pattern for section in sections)}. "
            f"Use '/**:' or '/**/{name}:' to match in any namespace"
        )


def read_run(config: str | Path, assignments: Iterable[str], prefix: str = "") -> list[Section]:
    """Return a config with command-line assignments, for nodes in the namespace `prefix`."""
    sections = read_file(find_config(config))
    require_match(sections, prefix + CONTROLLER)
    for section in map(read_assignment, assignments):
        if not any(section.matches(f"{prefix}/{node}") for node in NODES):
            raise SettingsError(f"{section.origin} is for none of the nodes {', '.join(NODES)}")
        sections.append(section)
    return sections


def load_settings(
    config: str | Path, changes: Mapping[str, Any] | None = None, node: str = CONTROLLER
) -> Settings:
    """Load a file or a shipped config such as "quad", with `changes` by dotted name."""
    sections = read_file(find_config(config))
    require_match(sections, node)
    return settings_for([*sections, Section("changes", "/**", changes or {})], node)


def to_yaml(sections: Iterable[Section]) -> str:
    """Return sections as a file that ROS's own parser also reads."""
    merged: dict[str, dict[str, Any]] = {"/**": {}}
    for section in sections:
        pattern = "/**" if section.shared else section.pattern
        if pattern == "/**":  # it is written first, yet must win over what came before
            merged = {p: {k: v[k] for k in v if k not in section.values} for p, v in merged.items()}
        merged.setdefault(pattern, {}).update(section.values)
    document: dict[str, Any] = {}
    for pattern, values in merged.items():
        for name, value in values.items():
            tree = document.setdefault(pattern, {"ros__parameters": {}})["ros__parameters"]
            group, _, leaf = name.rpartition(".")
            if isinstance(value, tuple):
                value = value[0] if len(value) == 1 and isinstance(value[0], float) else list(value)
            if value != []:
                (tree.setdefault(group, {}) if group else tree)[leaf] = value
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)


def _with_one_vehicle(sections: list[Section]) -> list[Section]:
    """Share the controller's sections where a simulator would otherwise fly the default vehicle.

    That is so in a file for the controller alone, as `ros2 param dump` writes, and in one that
    has since gained other sections but describes no vehicle for every node.
    """

    def describe_vehicle(some: Iterable[Section]) -> bool:
        return any(name.startswith(VEHICLE) for section in some for name in section.values)

    own = [section for section in sections if section.pattern.endswith(CONTROLLER)]
    common = [section for section in sections if section.pattern.endswith("*")]
    if own == sections or (describe_vehicle(own) and not describe_vehicle(common)):
        return [replace(section, shared=section in own) for section in sections]
    return sections


def _sections(path: Path, tree: Any, prefix: str) -> Iterator[Section]:
    if tree is None and not prefix:
        return
    if not isinstance(tree, dict) or prefix.count("/") > 16:
        raise SettingsError(
            f"'{prefix.rpartition('/')[2] or str(tree)[:40]}' is outside any parameter section; "
            "put parameters under '/**:' and then 'ros__parameters:' (two underscores)"
        )
    for key, below in tree.items():
        if key != "ros__parameters":
            yield from _sections(path, below, f"{prefix}/{str(key).strip('/')}")
        elif not prefix or not isinstance(below, dict):
            raise SettingsError("'ros__parameters' needs a node name above and parameters below")
        else:
            values = _checked(below)
            file, _, name = values.get("model", "").rpartition(":")
            if file.endswith(".py"):
                values["model"] = f"{path.parent.absolute() / file}:{name}"
            yield Section(str(path), prefix, values)


def _checked(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in tree.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict) and name not in SCHEMA and name.count(".") < 8:
            found = _checked(value, f"{name}.")
        else:
            found = {name: value if name.startswith(ROS_OWN) else checked(name, value)}
        if twice := values.keys() & found.keys():
            raise SettingsError(f"'{twice.pop()}' is given twice")
        values |= found
    return values
