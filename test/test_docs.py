import re
import runpy
from pathlib import Path

import pytest

from utc_ros import certify
from utc_ros.control.faults import Fault
from utc_ros.settings.schema import SOURCES
from utc_ros.settings.stacks import SINKS
from utc_ros.settings.values import SCHEMA

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_parameter_page_is_current():
    script = runpy.run_path(ROOT / "docs" / "make_parameters.py")
    assert script["PAGE"].read_text() == script["page"](), "run python docs/make_parameters.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_parameters_that_a_page_names_exist(page):
    groups = "|".join({name.split(".")[0] for name in SCHEMA if "." in name})
    named = re.findall(rf"`((?:{groups})\.\w+)[`:]", page.read_text())
    files = ".py", ".yaml", ".launch"
    assert {name for name in named if not name.endswith(files)} <= set(SCHEMA)


def test_the_node_page_names_every_fault_source_and_sink():
    text = (ROOT / "docs" / "node.md").read_text()
    names = {*(fault.value for fault in Fault), *SOURCES, *SINKS} - {"auto"}
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_python_pages_code_runs():
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert names["x"] == pytest.approx([1, 0], abs=0.01)


def test_the_airframe_guides_file_is_stable(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks("your-airframe.md", "yaml")[0])
    assert certify(tmp_path / "mine.yaml").stable
