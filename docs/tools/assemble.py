"""Lay out the site's source in build/docs/source, so that the pages in docs/ stay plain Markdown.

Links to lessons and studies become links to their executed pages, and ``gb.read`` a link to its
entry. The pages in ``SECTIONS`` get, in the site's menu, the pages that their lists link to.
"""

import ast
import inspect
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import gause_bayes as gb

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "build/docs/source"
SECTIONS = ("index.md", "guides.md", "teaching.md", "reference.md")
MOVED = {
    r"\.\./notebooks/(\w+)\.ipynb": r"lessons/\1.ipynb",
    r"\.\./models/([\w/]+)\.py": r"studies/\1.ipynb",
    r"\.\./data/README\.md": "built-in.md",
    r"\.\./CHANGELOG\.md": "changelog.md",
    r"\.\./(?:data/)?([\w.]+)": r"files/\1",
}
#: What the public functions return. Users never name these classes, so they are not in ``gb``.
RESULTS = {
    "A posterior": [
        "fits.bayes.BayesFit",
        "base.findings.Finding",
        "bayes.checks.diagnostics.Diagnostics",
    ],
    "Point estimates": [
        "fits.least_squares.LeastSquaresFit",
        "fits.regression.RegressionFit",
        "fits.gause.GauseFit",
    ],
    "Other results": [
        "fits.answers.ConditionalPosterior",
        "fits.comparison.Comparison",
        "bayes.loo.Loo",
        "many.scores.CrossValidation",
        "ecology.communities.Harvest",
        "many.plans.Fits",
    ],
}
#: Modules whose docstrings give a function's method.
METHODS = {
    "fit_least_squares": ["classical.search", "classical.intervals", "classical.aliasing"],
    "fit_regression": ["classical.regression"],
}
ENTRIES_MENU = """
```{toctree}
:caption: Results
:glob:
:titlesonly:

results/*
```

```{toctree}
:caption: Names
:glob:
:hidden:

names/*
```
"""
MEMBERS = """\
   :members:
   :inherited-members: Mapping, BaseException, ValueError, UserWarning
   :exclude-members: record, uncertainty, sampled, made_with
"""
#: A page has no kernel to move a slider, so it shows the picture under them.
STILL_SLIDERS = """\
import ipywidgets

def still(board):
    note = "*The sliders move only in a running notebook.*"
    display({"image/png": bytes(board.children[2].value)}, {"text/markdown": note}, raw=True)

ipywidgets.VBox._ipython_display_ = still
"""
#: A warning without the path of the file that gave it.
PLAIN_WARNINGS = """\
import warnings

warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\\n"
"""


def pages() -> Iterator[tuple[str, str]]:
    """The hand-written pages, with what is made from the code added to them."""
    added = {"command-line.md": command_help(), "datasets.md": catalog()}
    for path in sorted((ROOT / "docs").glob("*.md")):
        text = path.read_text("utf-8") + added.get(path.name, "")
        for old, new in MOVED.items():
            text = re.sub(rf"(?<=\]\(){old}(?=\))", new, text)
        if path.name in SECTIONS:
            text += menu(text)
        if path.name == "reference.md":
            text += ENTRIES_MENU
        yield path.name, with_links(text)
    yield "changelog.md", with_links((ROOT / "CHANGELOG.md").read_text("utf-8"))
    yield "built-in.md", "---\norphan: true\n---\n" + (ROOT / "data/README.md").read_text("utf-8")


def menu(text: str) -> str:
    """A table of contents, of the pages that begin an item of a list or a row of a table."""
    lines = ["", "```{toctree}", ":hidden:", ""]
    for title, target in re.findall(r"^[-|] \[([^]]+)\]\(([^)#]+)\)", text, re.MULTILINE):
        lines.append(f"{title} <{Path(target).with_suffix('').as_posix()}>")
    return "\n".join([*lines, "```", ""])


def with_links(text: str) -> str:
    return re.sub(r"(?<!\[)`gb\.([\w.]+)`", r"{py:obj}`gb.\1 <gause_bayes.\1>`", text)


def command_help() -> str:
    command = [sys.executable, "-m", "gause_bayes", "fit", "--help"]
    printed = subprocess.check_output(command, env=os.environ | {"COLUMNS": "85"}, text=True)
    return f"\n## All the flags of `fit`\n\n```text\n{printed}```\n"


def catalog() -> str:
    rows = [f"| `{row.name}` | {row.description} |" for row in gb.datasets.catalog().itertuples()]
    return "\n".join(["", "## The catalog", "", "| Name | Holds |", "|---|---|", *rows, ""])


def entries() -> Iterator[tuple[str, str]]:
    """A page for each public name, and for the classes of results."""
    for name in gb.__all__:
        value = getattr(gb, name)
        if inspect.ismodule(value):
            body = f".. automodule:: gause_bayes.{name}\n   :members:\n"
        elif inspect.isclass(value):
            body = f".. autoclass:: gause_bayes.{name}\n{MEMBERS}"
        else:
            body = f".. autofunction:: gause_bayes.{name}\n"
        for module in METHODS.get(name, []):
            body += f"\n.. automodule:: gause_bayes.{module}\n"
        # The suffix keeps apart names that differ only in case.
        yield f"names/{name.lower()}-{type(value).__name__}.rst", titled(f"gb.{name}", body)
    for title, classes in RESULTS.items():
        body = "\n".join(f".. autoclass:: gause_bayes.{name}()\n{MEMBERS}" for name in classes)
        yield f"results/{title.split()[-1].lower()}.rst", titled(title, body)


def titled(title: str, body: str) -> str:
    return f"{title}\n{'=' * len(title)}\n\n.. highlight:: default\n\n{body}"


def lessons() -> Iterator[tuple[str, str]]:
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        book = nbformat.read(path, 4)
        for cell in book.cells:
            if cell.metadata.get("jupyter", {}).get("source_hidden"):
                cell.metadata.tags = ["remove-input"]
        download = f"{{download}}`Download this notebook <../files/{path.name}>`"
        book.cells[1:1] = [new_markdown_cell(download), unseen(PLAIN_WARNINGS + STILL_SLIDERS)]
        yield f"lessons/{path.name}", notebook_text(book)


def studies() -> Iterator[tuple[str, str]]:
    """Each script as a notebook. One whose data cannot be had is shown, but not run."""
    titles = dict(re.findall(r"\[([^]]+)\]\(\.\./models/([\w/]+)\.py", teaching_list()))
    for title, name in titles.items():
        script = (ROOT / f"models/{name}.py").read_text("utf-8")
        tree = ast.parse(script)
        code = "\n".join(script.splitlines()[tree.body[0].end_lineno :]).strip()
        text = f"# {title}\n\n{ast.get_docstring(tree)}\n\nThis is `models/{name}.py`."
        if "sys.argv" in code or not has_data(code):
            cells = [new_markdown_cell(f"{text} It was not run here, for want of its data.")]
            cells.append(new_markdown_cell(f"```python\n{code}\n```"))
        else:
            path = f"import sys\n\nsys.path.append({str(ROOT / 'models')!r})"
            cells = [new_markdown_cell(text), unseen(path), new_code_cell(code)]
        # A study prints its warnings under its tables, so stderr has only progress.
        book = new_notebook(cells=cells, metadata={"mystnb": {"output_stderr": "remove"}})
        yield f"studies/{name}.ipynb", notebook_text(book)


def teaching_list() -> str:
    return (ROOT / "docs/teaching.md").read_text("utf-8").partition("## The classic studies")[2]


def has_data(code: str) -> bool:
    try:
        for name in re.findall(r'\bload\("([\w.]+)"\)', code):
            gb.datasets.table(name)
    except gb.DataError:
        return False
    return True


def unseen(code: str) -> nbformat.NotebookNode:
    return new_code_cell(code, metadata={"tags": ["remove-cell"]})


def notebook_text(book: nbformat.NotebookNode) -> str:
    book.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for number, cell in enumerate(book.cells):
        cell.id = f"cell-{number}"
    return nbformat.writes(book)


def attachments() -> Iterator[tuple[str, bytes]]:
    for path in (ROOT / "docs/figures").iterdir():
        yield f"figures/{path.name}", path.read_bytes()
    for pattern in ("docs/files/*", "data/*.csv", "notebooks/*.ipynb", "CITATION.cff"):
        for path in ROOT.glob(pattern):
            yield f"files/{path.name}", path.read_bytes()


def assemble() -> None:
    """Files that have not changed are left alone, so that Sphinx does not read them again."""
    texts = [*pages(), *entries(), *lessons(), *studies()]
    contents = {SOURCE / name: text.encode() for name, text in texts}
    contents |= {SOURCE / name: content for name, content in attachments()}
    for path in SOURCE.rglob("*"):
        if path.is_file() and path not in contents:
            path.unlink()
    for path, content in contents.items():
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


if __name__ == "__main__":
    assemble()
