"""The pages as they read in the repository, and what they must keep in step with."""

import ast
import re
from pathlib import Path

import pytest

import gause_bayes as gb

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_arrives(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.is_file(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_page_name_and_study_is_listed():
    sections = "".join(prose(DOCS / f"{name}.md") for name in ("index", "guides", "reference"))
    assert [p.name for p in PAGES[1:] if f"({p.name})" not in sections] == ["index.md"]
    assert [name for name in gb.__all__ if f"`gb.{name}`" not in sections] == []
    studies = prose(DOCS / "teaching.md")
    assert [p.name for p in (ROOT / "models").glob("[!_]*.py") if p.name not in studies] == []


def test_the_warnings_page_quotes_real_messages():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "gause_bayes").rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    messages = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    quotes = re.findall(r'\*\*"([^"]+)"', " ".join(prose(DOCS / "warnings.md").split()))
    assert len(quotes) > 40
    assert [quote for quote in quotes if quote not in messages] == []


def test_a_warning_points_to_a_page_that_is_there():
    title, path = re.search(r"See '(.*)' in .*\((.*)\)", str(gb.FitWarning("Odd."))).groups()
    assert (ROOT / path).read_text("utf-8").startswith(f"# {title}\n")


def test_the_changelog_begins_with_this_version():
    assert re.search(r"^## (.*)", prose(ROOT / "CHANGELOG.md"), re.MULTILINE)[1] == gb.__version__
