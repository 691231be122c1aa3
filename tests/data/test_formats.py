"""Each kind of file: whole, odd, damaged and too large."""

import bz2
import csv
import datetime as dt
import gzip
import io
import lzma
import warnings
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayessurv as bs
from bayessurv.data.reading import limits, syntax

FRAME = pd.DataFrame({"time": [0, 2.5, 1200.25], "event": [1, 0, 1], "arm": ["a", "b", "a"]})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
CSV = FRAME.to_csv(index=False).encode()
NAMES = {"time": "time", "event": "event", "group": "arm"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "data"


@pytest.fixture(scope="module")
def read(path):
    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bs.read_lifetimes(path, **(NAMES | options))

    return read


def rows_of(data):
    return list(
        map(list, zip(data.time.tolist(), data.event.tolist(), data.group.tolist(), strict=True))
    )


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def xlsx(rows, change=lambda page: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    return saved(book.save)


def edited(workbook, old, new):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return zipped(**{name: part.replace(old, new) for name, part in parts.items()})


def xls(rows, change=lambda page: None):
    book = xlwt.Workbook()
    page = book.add_sheet("data", cell_overwrite_ok=True)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            page.write(i, j, cell)
    change(page)
    return saved(book.save)


def statistical(write, path, frame=FRAME, **options):
    write(frame, str(path), **options)
    return path.read_bytes()


CHECKSUMMED = {
    "gzip": lambda path: gzip.compress(CSV, mtime=0),
    "bzip2": lambda path: bz2.compress(CSV),
    "xz": lambda path: lzma.compress(CSV),
    "zip": lambda path: zipped(data=CSV),
    "xlsx": lambda path: xlsx(ROWS),
}
KINDS = CHECKSUMMED | {
    "csv": lambda path: CSV,
    "utf-16": lambda path: CSV.decode().encode("utf-16"),
    "zstd": lambda path: pa.compress(CSV, "zstd", asbytes=True),
    "xls": lambda path: xls(ROWS),
    "parquet": lambda path: saved(FRAME.to_parquet),
    "xpt": lambda path: statistical(pyreadstat.write_xport, path, file_format_version=5),
    "xpt8.gz": lambda path: gzip.compress(statistical(pyreadstat.write_xport, path)),
    "sav": lambda path: statistical(pyreadstat.write_sav, path),
    "dta114": lambda path: saved(lambda file: FRAME.to_stata(file, version=114)),
    "dta118": lambda path: saved(lambda file: FRAME.to_stata(file, version=118)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_file(read, path, kind):
    content = KINDS[kind](path)
    assert rows_of(read(content)) == ROWS[1:]
    with pytest.raises(ValueError, match="'event' looks like"):
        read(content, event=None)


def test_a_transport_file_as_pandas_reads_it():
    frame = FRAME.replace(0, 16.0**-65).assign(arm=[b"a", b"b", b"a"])
    assert rows_of(bs.Lifetimes.from_frame(frame, **NAMES)) == ROWS[1:]


def test_value_labels(read, path):
    frame = FRAME.assign(event=[1, 2, 1], arm=[1, 2, 1])
    labels = {"event": {1: "Dead", 2: "Alive"}, "arm": {1: "low", 2: "high"}}
    content = statistical(pyreadstat.write_sav, path, frame, variable_value_labels=labels)
    for value in (None, 1, "dead"):
        data = read(content, event_value=value)
        assert (data.event.tolist(), data.labels) == ([True, False, True], ("low", "high"))
    assert read(content, where={"arm": "high"}).time.tolist() == [2.5]


def test_ordered_categories_keep_their_order(read):
    order = ["low", "unused", "mid", "high"]
    frame = FRAME.assign(arm=pd.Categorical(["high", "low", "mid"], order, ordered=True))
    table = pa.Table.from_pandas(frame)
    polar = pl.DataFrame(frame.to_dict("list"), schema_overrides={"arm": pl.Enum(order)})
    frames = [
        table,
        polar,
        polar.to_arrow(),
        dict(frame),
        table.to_pandas(types_mapper=pd.ArrowDtype),
    ]
    writers = [polar.write_parquet, lambda file: pq.write_table(table, file, row_group_size=1)]
    found = [bs.Lifetimes.from_frame(x, **NAMES) for x in frames] + [
        read(saved(w)) for w in writers
    ]
    assert [data.labels for data in found] == [("low", "mid", "high")] * len(found)


def test_a_formula_needs_a_stored_value(read):
    book, alone = xlsx([["time"], [1], ["=A2*2"], [8]]), {"event": None, "group": None}
    for content in (book, edited(book, b"</f><v />", b"</f><v>0</v>")):
        with pytest.raises(ValueError, match="no stored value in spreadsheet row 3"):
            read(content, **alone)
    assert read(edited(book, b"</f><v />", b"</f><v>2</v>"), **alone).time.tolist() == [1, 2, 8]


def test_merged_cells_are_filled(read):
    rows = [ROWS[0], [], [1, 1, "a"], [2, 0], [3, 1, "b"]]

    def merge(page):
        for span in ("C3:C4", "A1:A2"):
            page.merge_cells(span)

    for content in (xlsx(rows, merge), xls(rows, lambda page: page.merge(2, 3, 2, 2))):
        assert read(content).group.tolist() == ["a", "a", "b"]


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "h:mm"])
def test_durations_over_a_day(read, shown):
    def style_xlsx(page):
        page["A2"].number_format = page["A3"].number_format = shown

    def style_xls(page):
        for row in (1, 2):
            page.write(row, 0, rows[row][0], xlwt.easyxf(num_format_str=shown))

    rows = [ROWS[0], [0.25, 1, "a"], [70.5, 0, "a"]]
    for content in (xlsx(rows, style_xlsx), xls(rows, style_xls)):
        assert read(content, unit="hours").time.tolist() == [6, 1692]


def test_dates_of_which_some_lost_their_format(read):
    content = xlsx([["a", "b"], [45292, dt.date(2024, 1, 11)], [dt.date(2024, 1, 1), 45312]])
    options = dict.fromkeys(NAMES) | {"start": "a", "end": "b", "unit": "days"}
    assert read(content, **options).time.tolist() == [10, 20]


def test_a_far_styled_cell_is_not_data(read):
    def style(page):
        page["XFD1048576"].number_format = "0.00"

    assert rows_of(read(xlsx(ROWS, style))) == ROWS[1:]


def test_what_expands_past_the_limits_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "_FLOOR", 2**16)
    padding = b" " * 2**22
    bombs = [
        gzip.compress(padding),
        zipped(data=padding),
        edited(xlsx(ROWS), b"<sheetData>", padding),
    ]
    for content in [*bombs, b"x" * 2**23]:
        with pytest.raises(ValueError, match="limit"):
            read(content)


@pytest.mark.parametrize(
    "text",
    [
        'time,event,arm\n1,1,"a\n2,0,b\n',
        'time,event,arm\n1,1,"a\n2,0,b\n3,1,"c"\n',
        'time,event,arm\n1,1,"a\n2,0,6"\n',
        'arm,time,event\n",1,1\n",2,0\n',
        'time,event,arm,note\n1,dead,a,"\nNA,alive,b,"\n',
        'id,time,event,arm\n"x, y",1,1,"\n"z, w",2,0,"\n',
        'time,event,arm,"note\n1,1,a,b"\n2,0,a,c\n',
    ],
)
def test_no_row_vanishes_in_a_quote(read, text):
    with pytest.raises(ValueError, match="quote"):
        read(text)


@pytest.mark.parametrize(
    "note", ['6" pipe', '"a, b\n12\nc, d, e"', '"say ""no""\n\nthen" ', '"x" y']
)
def test_quotes_that_hide_no_row(read, note):
    assert len(read(f"time,event,arm,note\n1,1,a,{note}\n2,0,b,{note}\n")) == 2
    assert len(read(f"note,time,event,arm\n{note},1,1,a\n{note},2,0,b\n")) == 2


@pytest.mark.parametrize("block", [1, 30, 2**20])
def test_lines_are_named_rightly_across_blocks(read, monkeypatch, block):
    monkeypatch.setattr(syntax, "BLOCK", block)
    text = "time,event,arm,note\n" + '1,1,a,x\n\n,,,\n2,0,b,"p\nq"\n3,1,a\n' * 5
    assert read(text).time.tolist() == [1, 2, 3] * 5
    with pytest.raises(ValueError, match="line 32"):
        read(text + "-1,1,a,x\n4,1,a,x\n")


TABLES = st.lists(
    st.tuples(
        st.floats(0, 1e9) | st.integers(0, 5000).map(float),
        st.booleans(),
        st.sampled_from(["a", "é b", 'c"', "d,e", "f;g"]),
        st.text('ab ,;|\t"\n', max_size=8),
    ),
    min_size=1,
    max_size=12,
)


@settings(max_examples=150)
@given(
    TABLES,
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from([("0", "1"), ("FALSE", "TRUE"), ("alive", "dead")]),
    st.sampled_from([bytes, gzip.compress]),
    st.permutations(range(4)),
    st.sampled_from([16, 2**20]),
)
def test_a_table_in_any_dialect_reads_back_the_same(
    read, table, delimiter, mark, end, quoting, encoding, words, pack, order, block
):
    cells = [[repr(t).replace(".", mark), words[e], arm, note] for t, e, arm, note in table]
    lines = []
    for row in [[*ROWS[0], "note"], *cells]:
        writer = csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting)
        writer.writerow([row[k] or "-" for k in order])
        lines.append(line.getvalue().removesuffix("\r\n") + end)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(syntax, "BLOCK", block)
        content = pack("".join(lines).encode(encoding))
        data = read(content, decimal=mark, encoding=encoding if encoding == "cp1252" else None)
    assert rows_of(data) == [list(row[:3]) for row in table]


@given(TABLES, st.sampled_from([xlsx, xls]))
@settings(max_examples=20)
def test_a_table_in_a_workbook_reads_back_the_same(read, table, write):
    rows = [[round(t, 3), e, arm] for t, e, arm, _ in table]
    assert rows_of(read(write([ROWS[0], *rows]))) == rows


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(0, 10**6), st.integers(0, 10**6) | st.integers(0, 2), st.binary(max_size=3))
@example(0, 0, b"")
def test_damaged_bytes_give_a_value_error_or_the_right_rows(read, path, kind, at, lost, noise):
    """Without a checksum, a changed digit is just another table."""
    content = KINDS[kind](path)
    at %= len(content)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            data = read(content[:at] + noise + content[at + lost :])
    except ValueError:
        assert lost or noise
        return
    assert rows_of(data) == ROWS[1:] or (kind not in CHECKSUMMED and (lost or noise))
