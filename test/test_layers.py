import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "utc_ros"
#: A folder may import those before it.
ORDER = [
    "core",
    "models",
    "settings",
    "control",
    "simulation",
    "analysis",
    "identification",
    "adapters",
    "nodes",
    "cli",
]
ROS = ("rclpy", "launch", "rcl_interfaces", "builtin_interfaces", "std_srvs")


def imports(path):
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield [*base, *filter(None, (node.module or "").split(".")), alias.name]


def test_every_folder_has_a_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(ORDER)


@pytest.mark.parametrize("folder", ORDER)
def test_imports_point_one_way_and_only_nodes_and_adapters_import_ros(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for top, *rest in imports(path):
            if top == "utc_ros":
                assert ORDER.index(rest[0]) <= ORDER.index(folder), path
            elif top.startswith(ROS) or top.endswith("_msgs"):
                assert folder in ("nodes", "adapters"), path
