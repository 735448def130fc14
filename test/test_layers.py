import ast
from collections import Counter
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
#: The folders of control/ that answer one question each, and meet only in `controller.py`.
PARTS = ["references", "estimation", "flight", "laws"]
#: What changes a list, a dict or a set in place.
CHANGERS = {"append", "extend", "insert", "pop", "remove", "update", "setdefault", "add", "sort"}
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
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("folder", ORDER)
def test_imports_point_one_way_and_only_nodes_and_adapters_import_ros(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for top, *rest in imports(path):
            if top == "utc_ros":
                assert ORDER.index(rest[0]) <= ORDER.index(folder), path
            elif top.startswith(ROS) or top.endswith("_msgs"):
                assert folder in ("nodes", "adapters"), path


def test_the_parts_of_control_import_shared_types_and_not_each_other():
    control = PACKAGE / "control"
    assert {path.parent.name for path in control.glob("*/__init__.py")} == {*PARTS, "runtime"}
    for path in control.rglob("*.py"):
        home = path.relative_to(control).parts[0]
        used = {name[2] for name in imports(path) if name[:2] == ["utc_ros", "control"]}
        allowed = {"runtime": {*PARTS, "controller"}, "controller.py": {*PARTS}}.get(home, set())
        assert not used & {*PARTS, "controller", "runtime"} - allowed - {home}, path


def foreign_writes(source):
    """Yield each place that assigns to, or changes in place, a field of anything but `self`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in CHANGERS:
            target = node.func.value
            if getattr(target, "attr", "") not in ("tracks", "faults", "forces", "log", "counts"):
                continue  # estimators have an `update` of their own
        elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            target = node
        else:
            continue
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Attribute) and ast.unparse(target.value) != "self":
            yield ast.unparse(target)


def test_no_object_in_control_writes_the_fields_of_another():
    examples = "a.b.ceiling = 1; self.a.b[:] = 0; a.tracks.pop(1); self.own[0] = 1"
    assert len([*foreign_writes(examples)]) == 3
    found = {
        path.name: writes
        for path in (PACKAGE / "control").rglob("*.py")
        if (writes := [*foreign_writes(path.read_text())])
    }
    # These set up an object that the same function has just made, or call the UTC's own setter.
    assert found == {
        "planner.py": ["predictor.constants", "utc.covariance", "utc.covariance"],
        "vehicle.py": ["model.parameters", "sys.modules"],
    }


def test_no_two_classes_have_one_name():
    nodes = (node for path in PACKAGE.rglob("*.py") for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
