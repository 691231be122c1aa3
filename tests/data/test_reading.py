import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayessurv as bs
from tests.support import close

CLEAN = "time,event,arm\n1.5,1,a\n2,0,b\n1200.25,1,a\n"
NAMES = {"time": "time", "event": "event", "group": "arm"}


def is_the_clean_table(data):
    assert data.time.tolist() == [1.5, 2, 1200.25]
    assert data.event.tolist() == [True, False, True]
    assert data.group.tolist() == ["a", "b", "a"]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bs.read_lifetimes(path, **(NAMES | options))

    return read


def with_events(yes, no):
    return f"time,event,arm\n1.5,{yes},a\n2,{no},b\n1200.25,{yes},a\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("Étude\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n,,\n\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200.25", '"1,200.25"'),
        CLEAN.replace("1200.25", "1\u00a0200.25"),
        CLEAN.replace("1200.25", "1.20025E+03"),
        "A trial, of two arms\nexported,today,at noon\n\n" + CLEAN,
        CLEAN.replace("time,event,arm", " TIME ,Event\u00a0,ARM"),
        with_events("TRUE", "FALSE"),
        with_events("T", "F"),
        with_events("F", "S"),
        with_events("Yes", "no"),
        with_events("dead", "Alive"),
        with_events("dead", "censored"),
        with_events("Failed", "censored"),
        with_events("1.0", "0.0"),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, content):
    is_the_clean_table(read(content))


def test_a_plus_marks_a_censored_time(read):
    is_the_clean_table(read("time,arm\n1.5,a\n2+,b\n1200.25,a\n", event=None))


@pytest.mark.parametrize(
    ("content", "options", "message", "remedy"),
    [
        (with_events(2, 1), {}, "1/2.*event_value", {"event_value": 2}),
        (with_events("x", "o"), {}, "line 2.*event_value", {"event_value": "X"}),
        (
            "time,censored,arm\n1.5,0,a\n2,1,b\n1200.25,0,a\n",
            {"event": "censored"},
            "name leaves open.*event_value",
            {"event_value": 0},
        ),
        (CLEAN, {"event": None}, "'event' looks like an event column", {"event": "event"}),
        (
            with_events("dead", "alive").replace("event", "x"),
            {"event": None},
            "'x' looks like",
            {"event": "x"},
        ),
        (CLEAN, {"time": "days"}, "no column 'days'.*'time', 'event', 'arm'", {"time": "time"}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    read, content, options, message, remedy
):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
    is_the_clean_table(read(content, **(options | remedy)))


@pytest.mark.parametrize(("cell", "times"), [("1,234", (1234, 1.234)), ("1.234", (1.234, 1234))])
def test_decimals_or_thousands(read, cell, times):
    content = f"time;event;arm\n{cell};1;a\n"
    with pytest.raises(ValueError, match=r"line 2.*decimal="):
        read(content)
    assert tuple(read(content, decimal=mark).time[0] for mark in ".,") == times


def test_dates(read):
    content, columns = (
        "a,b,event,arm\n01/02/2024,04/03/2024,1,x\n",
        {"time": None, "start": "a", "end": "b"},
    )
    with pytest.raises(ValueError, match="unit="):
        read(content, **columns)
    with pytest.raises(ValueError, match=r"day-first or month-first.*dayfirst="):
        read(content, **columns, unit="days")
    assert [read(content, **columns, unit="days", dayfirst=d).time[0] for d in (True, False)] == [
        32,
        92,
    ]
    for first, last in [
        ("13/02/2024", "03/04/2024"),
        ("2024-02-13", "3 April 2024"),
        ("2/13/24", "4/3/24"),
    ]:
        close(read(f"a,b,event,arm\n{first},{last},1,x\n", **columns, unit="weeks").time, [50 / 7])
    with pytest.raises(ValueError, match="line 2: that is not a date"):
        read("a,b,event,arm\n01/13/2024,03/04/2025,1,x\n", **columns, unit="days", dayfirst=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,event,arm\n", "empty"),
        (CLEAN.replace("2,0", "-2,0"), "negative.*line 3"),
        (CLEAN.replace("2,0", "two,0"), "'two' in line 3.*not a number"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 4 cells"),
        (CLEAN.replace("1.5", "1.5+"), "marked as censored"),
        (CLEAN.replace("1.5", '"1,5"'), "decimal mark"),
        (CLEAN.replace("arm\n", "arm,Time,TIME\n").replace("time", "t"), "2 columns are called"),
        (CLEAN.replace(",a\n2", ',"a\n2'), "quote"),
        (with_events("F", "F"), "not clearly"),
        (b"\x89PNG\x00\x01\x00\x00\x02\x03", "not a CSV"),
        (b"PK\x03\x04cut", "not a whole xlsx"),
        (b"PAR1cut", "damaged Parquet"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_missing_values_are_refused_or_counted(read):
    content = "\n" + CLEAN + "NA,1,a\n4,,b\n"
    with pytest.raises(ValueError, match=r"'time' has a missing value in line 6.*drop_missing"):
        read(content)
    with pytest.warns(UserWarning, match="Dropped 2 of 5 rows"):
        is_the_clean_table(read(content, drop_missing=True))


def test_a_guessed_code_page_and_an_unnamed_flag_column_are_mentioned(read):
    content = CLEAN.replace(",b", ",é").encode("cp1252")
    with pytest.warns(UserWarning, match="cp1252"):
        assert read(content).labels == ("a", "é")
    assert read(content, encoding="cp1251").labels == ("a", "й")
    with pytest.warns(UserWarning, match="'x' could be an event column"):
        read(CLEAN.replace("event", "x"), event=None)
    assert read(CLEAN, event=True).event.all()


def test_workbooks_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    rows = [
        ["Title"],
        [],
        ["Time", "Event", "Arm"],
        [1.5, True, "a"],
        ["2", False, "b "],
        [],
        [1200.25, 1, "a"],
    ]
    for name in ("first", "second"):
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    is_the_clean_table(bs.read_lifetimes(tmp_path / "first.xlsx", **NAMES))
    with pytest.raises(ValueError, match="sheet="):
        bs.read_lifetimes(tmp_path / "second.xlsx", **NAMES)
    pl.read_csv(CLEAN.encode()).write_parquet(tmp_path / "data.parquet")
    is_the_clean_table(bs.read_lifetimes(tmp_path / "data.parquet", **NAMES))


COLUMNS = {"time": [1.5, 2, 1200.25], "event": [True, False, True], "arm": ["a", "b", "a"]}


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(COLUMNS, index=[7, 7, 1]),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame(COLUMNS).astype({"arm": "category", "event": "category"}),
        pl.DataFrame(COLUMNS, strict=False).with_columns(pl.col("arm").cast(pl.Categorical)),
        pl.DataFrame(COLUMNS, strict=False).lazy(),
        pa.table(COLUMNS),
        pa.table(COLUMNS | {"arm": pa.array(COLUMNS["arm"]).dictionary_encode()}),
        COLUMNS,
    ],
)
def test_every_kind_of_frame(frame):
    is_the_clean_table(bs.Lifetimes.from_frame(frame, **NAMES))


@pytest.mark.parametrize(
    "make", [lambda c: pd.DataFrame(c).convert_dtypes(), pl.DataFrame, pa.table]
)
def test_nulls_dates_and_intervals_in_frames(make):
    day, noon = dt.date(2024, 2, 28), dt.datetime(2024, 3, 1, 12)
    frame = make(
        {
            "first": [day, day],
            "last": [noon, noon],
            "length": [dt.timedelta(hours=36), dt.timedelta(days=7)],
            "whole": [1, 2],
            "holed": [3, None],
            "flag": [True, None],
        }
    )
    read = bs.Lifetimes.from_frame
    close(read(frame, start="first", end="last", unit="days", event=True).time, [2.5, 2.5])
    close(read(frame, "length", True, unit="hours").time, [36, 168])
    for columns in (("holed", True), ("whole", "flag")):
        with pytest.raises(ValueError, match="missing value in row 1"):
            read(frame, *columns)
    assert bs.Intervals.from_frame(frame, "whole", "holed").upper.tolist() == [3, np.inf]


@pytest.mark.parametrize("cells", ["Mode1 Censored", "dead unknown", "fail pass", "F C"])
def test_any_event_like_column_stops_a_reading_as_all_deaths(read, cells):
    with pytest.raises(ValueError, match="'x' looks like an event column"):
        read(with_events(*cells.split()).replace("event", "x"), event=None)


def test_misreadings_that_would_be_silent(read):
    for odd in ("NA", ">12"):
        with pytest.raises(ValueError, match="no header"):
            read(f"5\n7\n{odd}\n9\n", time=None, event=None, group=None)
    dated = read(
        "a,b,event,arm\n20231231,20240101,1,x\n", time=None, start="a", end="b", unit="days"
    )
    assert dated.time.tolist() == [1]
    with pytest.raises(ValueError, match="decimal="):
        read("time\tevent\tarm\tcost\n1.234\t1\ta\t1,5\n")
    with pytest.warns(UserWarning, match="'relapsed' occurs nowhere"):
        read(with_events("dead", "relapse"), event_value=["dead", "relapsed"])
    frame = pd.DataFrame({"time": [1, 2, 3], "arm": ["+", "-", "NA"]})
    assert bs.Lifetimes.from_frame(frame, group="arm").labels == ("+", "-", "NA")
