"""What setup.py and package.xml must say, and `utc install`, on packages that the tests make."""

import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from functools import partial
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import pytest
from conftest import QUICK
from test_layers import imports

from utc_ros.cli.commands.install import MODULES, requirements

ROOT = Path(__file__).parents[1]
#: Imported only where they are installed, so rosdep must not ask for them.
OPTIONAL = {"actuator_msgs", "mavros_msgs", "px4_msgs", "tf2_msgs"}
OPTIONAL |= {"llvmlite", "numba", "pymavlink", "pyulog", "viser"}


def test_package_xml_names_all_that_the_code_must_import_and_nothing_optional():
    keys = ElementTree.parse(ROOT / "package.xml").iter("exec_depend")
    declared = {key.text.removeprefix("python3-") for key in keys}
    used = {name[0] for path in (ROOT / "utc_ros").rglob("*.py") for name in imports(path)}
    assert used - sys.stdlib_module_names - OPTIONAL - declared == {"utc_ros"}
    assert not declared & OPTIONAL


def test_every_node_has_an_entry_point():
    nodes = re.findall(r'_run\("(\w+)"', (ROOT / "utc_ros/cli/executables.py").read_text())
    points = re.findall(r'"(\w+) = utc_ros.cli.executables:\1"', (ROOT / "setup.py").read_text())
    assert "utc_controller" in nodes and set(nodes) <= set(points)


def test_the_quick_subset_names_files_that_exist():
    assert {path.name for path in (ROOT / "test").glob("test_*.py")} >= QUICK


@pytest.mark.parametrize("extra", MODULES)
def test_utc_install_finds_each_extra_in_the_installed_metadata(extra):
    names = [re.match(r"\w+", line)[0] for line in requirements(extra)]
    assert names == [module.split(".")[0] for module in MODULES[extra].split(", ")]


def write_wheel(folder, name, version, *needs):
    about = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {n}" for n in needs)]
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{info}/METADATA", "\n".join(["Metadata-Version: 2.1", *about]))
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")
        wheel.writestr(f"{name}.py", f"__version__ = '{version}'")


@pytest.fixture
def system(tmp_path):
    """Run Python outside any virtual environment, with our dependencies but without Numba."""
    packages, index = tmp_path / "packages", tmp_path / "index"
    packages.mkdir()
    index.mkdir()
    for folder in filter(Path.is_dir, map(Path, sys.path)):
        for path in folder.iterdir() if folder.name.endswith("-packages") else ():
            link = packages / path.name
            if not (path.name.startswith(("numba", "coverage")) or link.is_symlink()):
                link.symlink_to(path)
    python = Path(sysconfig.get_config_var("BINDIR"), f"python{sysconfig.get_python_version()}")
    environment = {
        "HOME": str(tmp_path),
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(packages)]),
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(index),
    }

    def run(*words):
        return subprocess.run(
            [python, *words], env=environment, cwd=tmp_path, capture_output=True, text=True
        )

    if run("-c", "import numba").returncode == 0:
        pytest.skip("the system's Python has a Numba of its own")
    if run("-c", "import importlib.metadata as m; m.version('utc_ros')").returncode:
        pytest.skip("utc_ros has no metadata beside its source or among the site's packages")
    return run, partial(write_wheel, index)


def test_without_numba_a_command_warns_once_and_its_cure_fits_the_system(system, tmp_path):
    run, offer = system
    utc = "-m", "utc_ros.cli.main"
    before = run(*utc, "sim", "no_such_file")
    assert before.stderr.count("warning") == before.stderr.count("`utc install fast`") == 1
    assert not before.stdout

    offer("coverage", "7.6.1")
    offer("numpy", "99.0")
    offer("numba", "0.60.9", "numpy>=99")
    refused = run(*utc, "install", "fast")
    assert refused.returncode == 1 and "fast could not be installed" in refused.stderr
    offer("numba", "0.60.8", "numpy")
    old = tmp_path / "packages" / "coverage-7.4.4.dist-info"  # the real Numba fails beside it
    old.mkdir()
    (old / "METADATA").write_text("Metadata-Version: 2.1\nName: coverage\nVersion: 7.4.4")
    assert "fast: ready" in run(*utc, "install", "fast").stdout

    assert "warning" not in run(*utc, "sim", "no_such_file").stderr
    show = "import utc_ros.settings, {0}; print({0}.__version__)"
    versions = [run("-c", show.format(n)).stdout.strip() for n in ("numba", "coverage", "numpy")]
    assert versions == ["0.60.8", "7.6.1", metadata.version("numpy")]
    assert run("-c", "import numba").returncode, "other programs must not see it"
