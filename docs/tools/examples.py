"""Run the manual's examples as a reader would, and renew the output and figures shown with them.

    python docs/tools/examples.py [PAGE.md ...]

A page's Python blocks run in order, in a folder that holds the example files, and so do its
``gause-bayes`` commands. A text block or an image right after a Python block is its result. An
example may give a ``FitWarning`` only if it says ``# warns``.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import gause_bayes as gb
from gause_bayes.cli import main

DOCS = Path(__file__).resolve().parents[1]
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(\n```text\n(?P<output>.*?)^```\n)?"
    r"(\n!\[[^]]*\]\((?P<image>[^)]+)\)\n)?",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Result:
    """What one Python block did."""

    example: re.Match[str]
    printed: str
    figure: Figure | None
    warnings: list[str]


def run_page(page: Path, folder: Path) -> list[Result]:
    """Run every example of the page in ``folder``."""
    for path in [*(DOCS / "files").iterdir(), DOCS.parent / "data/paramecium.csv"]:
        shutil.copy(path, folder)
    results, names = [], {"__name__": "__main__"}
    with contextlib.chdir(folder):
        for example in EXAMPLE.finditer(page.read_text("utf-8")):
            if example["language"] == "python":
                results.append(_run_python(example, page, names))
            else:
                _run_commands(example["code"])
    return results


def _run_python(example: re.Match[str], page: Path, names: dict[str, Any]) -> Result:
    # Blank lines stand for the prose, so that a traceback gives the page's line numbers.
    code = "\n" * example.string.count("\n", 0, example.start("code")) + example["code"]
    plt.close("all")
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", gb.FitWarning)
        exec(compile(code, page, "exec"), names)
    figure = plt.gcf() if plt.get_fignums() else None
    plt.close("all")
    doubts = [str(each.message) for each in caught if each.category is gb.FitWarning]
    return Result(example, printed.getvalue(), figure, doubts)


def _run_commands(code: str) -> None:
    for line in code.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "gause-bayes" and (status := main(words)):
            raise RuntimeError(f"{line} ended with status {status}")


def renew(page: Path) -> None:
    """Write each example's present output into the page, and its figure beside it."""
    with tempfile.TemporaryDirectory() as folder:
        results = run_page(page, Path(folder))
    text = page.read_text("utf-8")
    for result in reversed(results):
        for doubt in result.warnings:
            print(f"{page.name} warns: {doubt}", file=sys.stderr)
        if result.example["output"] is not None:
            start, end = result.example.span("output")
            text = text[:start] + re.sub(r" +\n", "\n", result.printed) + text[end:]
        if result.example["image"]:
            _save_small(result.figure, page.parent / result.example["image"])
    page.write_text(text, "utf-8")


def _save_small(figure: Figure, path: Path) -> None:
    """With a palette, since the figures are committed."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=110)
    small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for chosen in sys.argv[1:] or PAGES:
        renew(Path(chosen).resolve())
