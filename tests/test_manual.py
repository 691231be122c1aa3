"""The code in the README and the manual runs, and the manual names what exists."""

import re
import shlex

import pytest

import bayessurv as bs
from bayessurv.cli import main
from tests.support import ROOT

PAGES = [ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        ROOT / "README.md",
        *(pytest.param(p, marks=pytest.mark.long) for p in PAGES if blocks(p, "python")),
    ],
    ids=lambda page: page.stem,
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": page.stem})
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
