import re
import runpy
from pathlib import Path

import pytest

from utc_ros import certify

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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


def test_the_python_pages_code_runs():
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert names["x"] == pytest.approx([1, 0], abs=0.01)


def test_the_airframe_guides_file_is_stable(tmp_path):
    (tmp_path / "mine.yaml").write_text(blocks("your-airframe.md", "yaml")[0])
    assert certify(tmp_path / "mine.yaml").stable
