"""The code in the README and the manual runs, and the manual names what exists."""

import re
import shlex

import pytest

import bayessurv as bs
from bayessurv.cli import main
from docs import pages
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.stem == "README" else pytest.mark.long)
        for page in pages.PAGES
        if blocks(page, "python")
    ],
    ids=lambda page: page.stem,
)
def test_a_page_shows_what_its_code_prints_and_draws(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed, figures in pages.run(page):
        assert pages.agrees(block, printed), f"Run python docs/pages.py. It now prints:\n{printed}"
        shown = pages.images(block, page)
        assert len(shown) <= len(figures)
        assert all(path.exists() for path in shown)
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("bayessurv "):
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line)[1:])
            assert stop.value.code == 0, line


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^::: bayessurv\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.M)
    assert sorted(listed) == sorted(bs.__all__)


def test_the_table_of_methods_names_tests_that_exist():
    named = re.findall(r"`([\w/]*test_\w+\.py)`", (ROOT / "docs" / "methods.md").read_text("utf-8"))
    assert named
    assert [name for name in named if not (ROOT / "tests" / name).exists()] == []


def test_a_stale_word_or_number_is_noticed():
    block = {"output": "median 23, limit 0.586\n", "varies": None}
    assert pages.agrees(block, "median  23, limit 0.587\n")
    assert not pages.agrees(block, "median 24, limit 0.586\n")
    assert not pages.agrees(block | {"varies": "-varies"}, "mean 23, limit 0.586\n")
