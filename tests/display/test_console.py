"""Printing where the output is not Unicode."""

import contextlib
import io

import pytest

import bayessurv as bs

DATA = bs.Lifetimes([1, 2, 3, 4], group=["Łódź", "a − b"] * 2)


def printed(value, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with contextlib.redirect_stdout(console):
        print(value)
    return console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("make", [bs.kaplan_meier, bs.logrank])
def test_labels_are_escaped_only_where_they_must_be(make):
    result = make(DATA)
    narrow = printed(result, "cp1252")
    assert r"\u0141ód\u017a" in narrow and "a - b" in narrow
    assert len(set(map(len, narrow.splitlines()[1:]))) == 1
    assert "Łódź" in printed(result, "utf-8")
    with contextlib.redirect_stdout(None):
        assert "Łódź" in repr(result)
