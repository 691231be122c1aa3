"""Run the code of the manual's pages, and write what it prints and draws into them.

    python docs/pages.py [PAGE ...]

What a block of code prints goes into an `output` block after it. Its figures go to the images that
follow it, which lie in figures/. The tests run the same code, and fail if a page is out of date. A
block marked `output-varies`, such as that of a NUTS run, is compared on its words alone.
"""

import contextlib
import io
import math
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```output(?P<varies>-varies)?\n(?P<output>.*?)^```\n)?"
    r"(?P<images>(?:\n!\[[^\]]*\]\([^)]*\)\n)*)",
    re.M | re.S,
)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
FRAMES = ("display.width", 100, "display.max_columns", 20, "display.precision", 3)


def run_block(code, page, names):
    """What a block prints, with the package's warnings, and the figures that it opens."""
    printed = io.StringIO()

    def show(message, category, *place):
        print(textwrap.fill(f"{category.__name__}: {message}", 88), file=printed)

    with (
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(),
        pd.option_context(*FRAMES),
        np.printoptions(precision=3, suppress=True, legacy="1.25"),
    ):
        warnings.filterwarnings("default", category=UserWarning, module=names["__name__"])
        warnings.showwarning = show
        before = plt.get_fignums()
        exec(compile(code, page, "exec"), names)
    figures = [plt.figure(number) for number in plt.get_fignums() if number not in before]
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines()), figures


def run(page):
    """Each block of a page, with what it prints and its figures. They share their names."""
    names = {"__name__": "page"}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        yield block, *run_block(block["code"], page, names)
        plt.close("all")


def images(block, page):
    return [page.parent / name for name in re.findall(r"\]\((.*?)\)", block["images"])]


def agrees(block, printed):
    """Whether the page has these words and, to within 2%, these numbers."""
    shown = block["output"] or ""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    near = (math.isclose(float(a), float(b), rel_tol=0.02, abs_tol=0.002) for a, b in pairs)
    return bool(block["varies"]) or all(near)


def refresh(page):
    text, parts, done = page.read_text("utf-8"), [], 0
    for block, printed, figures in run(page):
        paths = images(block, page)
        for path, figure in zip(paths, figures[: len(paths)], strict=True):
            figure.savefig(path, dpi=100, metadata={"Software": None})
        output = f"\n```output{block['varies'] or ''}\n{printed}```\n" if printed else ""
        parts += [text[done : block.end("code")], "```\n", output, block["images"]]
        done = block.end()
    page.write_text("".join([*parts, text[done:]]), "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            refresh(page)
        print(page.relative_to(ROOT))
