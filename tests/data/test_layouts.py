"""Lifetimes as trials, registries, reliability tools and subscriptions lay them out."""

import datetime as dt
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessurv as bs
from tests.support import ROOT, close

CASES = json.loads((ROOT / "tests/reference/file_cases.json").read_text("utf-8"))["cases"]
TEXT = {case["id"]: case["text"] for case in CASES}
CAUSES = {
    "cnsr-not-named": "'CNSR'.*event=",
    "status-not-available": "'status' has a missing value in line 3",
    "two-lists-not-named": "'right censored'.*censored_time=",
    "ditto-marks": "quote opened in line 3",
}
SPAN = {"start": "a", "end": "b", "unit": "hours"}


@pytest.fixture
def read(tmp_path):
    def read(text, *columns, reader=bs.read_lifetimes, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(text.encode())
        return reader(path, *columns, **options)

    return read


def rows(data):
    return sorted(zip(data.time.tolist(), data.event.tolist(), strict=True))


def statuses(*cells, title="s"):
    return f"time;{title}\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells, 1))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_files(read, case):
    if case["expected"] == "refused":
        with pytest.raises(ValueError, match=CAUSES[case["id"]]):
            read(case["text"], **case["arguments"])
        return
    expected = list(zip(case["expected"]["time"], case["expected"]["event"], strict=True))
    assert rows(read(case["text"], **case["arguments"])) == expected
    if case["id"] != "coded-words":
        frame = read(case["text"], reader=pd.read_csv)
        assert rows(bs.Lifetimes.from_frame(frame, **case["arguments"])) == expected


@pytest.mark.parametrize(
    ("title", "cells", "value"),
    [
        ("OS_CNSR", (0, 1, 2), None),
        ("cnsr", ("0.0", "3.0", "1.0"), 0),
        ("s", ("1:Recurred/Progressed", "0:DiseaseFree", "0:DiseaseFree"), None),
        ("s", ("0:dead", "1:alive", "1:alive"), "dead"),
        ("s", ("dead", "alive", "lost to follow-up"), "dead"),
        (
            "s",
            ("Dead (attributable to this cancer dx)", *["Alive or dead of other cause"] * 2),
            ["dead (attributable to this cancer dx)"],
        ),
        ("s", ("seal", "ok", "OK"), "seal"),
        ("s", ("unknown", "ok", "ok"), "unknown"),
        ("s", ("１", "０", "0"), None),
    ],
)
def test_statuses_that_leave_no_doubt_are_read_silently(read, title, cells, value):
    data = read(statuses(*cells, title=title), event=title, event_value=value)
    assert data.event.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "cell", ["Unknown", "not reported", "Dead (missing/unknown COD)", "N/A not first tumor", "UNK"]
)
def test_an_unknown_status_is_missing(read, cell):
    text = statuses("dead", cell, "alive")
    for value in (None, "dead"):
        with pytest.raises(ValueError, match="missing value in line 3"):
            read(text, event="s", event_value=value)
    with pytest.warns(UserWarning, match="0 event.*0 censored, 1 of unknown status"):
        assert rows(read(text, event="s", drop_missing=True)) == [(1, True), (3, False)]
    with pytest.raises(ValueError, match="unknown, but row 1"):
        bs.Lifetimes([1, 2, 3], ["dead", cell, "alive"], event_value="dead")


def test_several_other_values_are_listed(read):
    with pytest.warns(UserWarning, match=r"\['0', '2'\] were all taken as censored.*Competing"):
        read(statuses(0, 1, 2), event="s", event_value=1)
    for array in (np.array, jnp.array):
        with pytest.warns(UserWarning, match=r"\[0, 2\] were all taken as censored"):
            bs.Lifetimes([1, 2, 3], array([0, 1, 2]), event_value=1)
    with pytest.raises(ValueError, match="stands for 'dead'"):
        read(statuses("0:dead", "1:alive"), event="s")
    with pytest.raises(ValueError, match="name leaves open"):
        read(statuses(0, 1, title="is_active"), event="is_active")


def test_where(read):
    text, columns = TEXT["two-endpoints"], ("AVAL", "CNSR")
    with pytest.warns(UserWarning, match="several endpoints.*where="):
        assert len(read(text, *columns)) == 4
    assert read(text, *columns, group="PARAMCD").labels == ("OS", "PFS")
    # A bad cell in a row that is not chosen does no harm.
    chosen = read(text + "3,OS,soon,0\n", *columns, where={"paramcd": "os", "USUBJID": [1, 2.0]})
    assert rows(chosen) == [(30, True), (40, False)]
    with pytest.raises(ValueError, match="'soon' in line 6"):
        read(text + "3,OS,soon,0\n", *columns, where={"PARAMCD": "OS"})
    with pytest.raises(ValueError, match=r"'DFS'.*\['OS', 'PFS'\]"):
        read(text, *columns, where={"PARAMCD": "DFS"})


def test_censoring_is_not_overlooked_among_many_values(read):
    modes = [f"mode {k % 40}" for k in range(1500)]
    for text in (statuses(*modes, "Censored"), statuses(*range(2000), title="suspensions")):
        with pytest.raises(ValueError, match="looks like an event column"):
            read(text)
    for text in (statuses(0, 1, 2), statuses(*modes, title="cause")):
        with pytest.warns(UserWarning, match="could be an event column"):
            read(text)
    for title in ("event_id", "license"):
        assert read(statuses(*range(50), title=title)).event.all()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT["two-time-columns"], {"time": "to_death", "event": "vital_status"}),
        (TEXT["two-time-columns"], {"time": "to_last_visit", "event": "vital_status"}),
        (TEXT["still-active"], {"start": "signup", "end": "cancel", "unit": "days"}),
        (TEXT["still-active"], {"start": "signup", "end": "cancel", "unit": "days", "event": True}),
        ("id,time\na,3\nb,\n", {}),
    ],
)
def test_dropping_is_not_advised_where_it_would_bias(read, text, options):
    with pytest.raises(ValueError, match="censored_time=") as error:
        read(text, **options)
    assert "drop_missing" not in str(error.value)
    with pytest.warns(UserWarning, match="Dropped.*bias"):
        read(text, **options, drop_missing=True)


def test_blank_statuses_beside_events_alone_are_not_to_be_dropped(read):
    with pytest.raises(ValueError, match="may be the censored rows") as error:
        read(statuses("dead", "", "dead"), event="s")
    assert "drop_missing" not in str(error.value)


def test_rows_that_are_never_at_risk_are_counted_and_can_be_dropped(read):
    text = "entry,time,event\n0,2,1\n3,3,1\n5,4,0\n1,5,0\n"
    with pytest.raises(ValueError, match=r"line 3.*2 row\(s\).*drop_missing=True"):
        read(text, event="event", entry="entry")
    with pytest.warns(UserWarning, match=r"2 of 4 rows \(1 event\(s\), 1 censored\)"):
        assert read(text, event="event", entry="entry", drop_missing=True).entry.tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"2 row\(s\) are never at risk"):
        bs.Lifetimes([2, 3, 4], entry=[0, 3, 5])


def test_a_misspelt_title_lists_the_real_ones(read):
    with pytest.raises(ValueError, match="The columns are 'time', 's'"):
        read(statuses("death", "alive"), "days", "death")


def test_the_real_error_comes_before_any_warning(read):
    with pytest.raises(ValueError, match="negative"):  # A warning would be raised in its place.
        read("time,x,y\n1,0,1\n-2,1,0\n")


def test_last_dates_and_a_cut_off(read):
    text = "a,b,seen\n2024-01-01,2024-01-03,2024-01-02\n2024-01-01,[Not Applicable],2024-01-05\n"
    assert rows(read(text, **SPAN, censored_time="seen")) == [(48, True), (96, False)]
    for cut_off in (
        "4 Jan 2024",
        dt.date(2024, 1, 4),
        np.datetime64("2024-01-04"),
        pd.Timestamp("2024-01-04"),
    ):
        assert rows(read(text, **SPAN, censor_at=cut_off)) == [(48, True), (72, False)]
    with pytest.warns(UserWarning, match=r"1 event\(s\) came after"):
        assert rows(read(text, **SPAN, censor_at="2024-01-02")) == [(24, False), (24, False)]
    for cut_off, message in [
        ("2023-12-31", "start is after"),
        ("2024-02-31", "not a date"),
        ("", "must be a date"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text, **SPAN, censor_at=cut_off)
    assert rows(read("id,time\na,3\nb,\n", censor_at=9)) == [(3, True), (9, False)]
    with pytest.raises(ValueError, match="missing value in line 2"):
        read("time,s\n,dead\n,alive\n", event="s", censor_at=9)


def test_a_status_beside_a_cut_off_must_agree_with_it(read):
    assert len(read("time,status\n3,cancelled\n,active\n", censor_at=9)) == 2
    with pytest.raises(ValueError, match="'status' looks like"):
        read("time,status\n3,cancelled\n4,moved\n,active\n", censor_at=9)


def test_two_lists_that_look_like_one_unit_a_row_warn(read):
    with pytest.warns(UserWarning, match="two units each"):
        read("a,b\n,5\n4,3\n", "a", censored_time="b")


@pytest.mark.parametrize(
    ("first", "last", "hours"),
    [
        ("2024-03-01T00:00:00Z", "2024-03-02T00:00:00-05:00", 29),
        ("2024-03-01 00:00 UTC", "2024-03-02 00:00 UTC+05:30", 18.5),
        ("1 Mar 2024 0:00 GMT-3", "Sat Mar 02 2024 00:00:00 GMT+0100 (CET)", 20),
        ("13/03/2024 1:00 PM +0100", "14/03/2024 1:00 PM -0100", 26),
        ("13/3/2024 1:05", "2/4/2024 13:05", 492),
        ("Feb 2024", "03/2024", 696),
        ("２０２４年２月２８日", "２０２４－０３－０１", 48),
        ("45350", "2024-03-01", 48),
    ],
)
@pytest.mark.filterwarnings("ignore:Numbers were read as Excel")
def test_dates_and_zones(read, first, last, hours):
    close(read(f"a,b\n{first},{last}\n", **SPAN).time, [hours])


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2024-03-01 00:00", "2024-03-02 00:00Z", "'a'.*no time zone"),
        ("2024-03-01 00:00 CST", "2024-03-02 00:00 CST", "abbreviation"),
        ("2024-03-01 00:00 CET+1", "2024-03-02 00:00 CET+1", "abbreviation"),
        ("2024-03-01+01:00", "2024-03-02+02:00", "not a date"),
    ],
)
def test_zones_that_cannot_be_read_are_refused(read, first, last, message):
    with pytest.raises(ValueError, match=message):
        read(f"a,b\n{first},{last}\n", **SPAN)


def test_a_zone_on_one_side_of_a_frame():
    day = pd.to_datetime(["2024-03-01"])
    frame = pd.DataFrame({"a": day.tz_localize("Asia/Tokyo"), "b": day})
    for table in (frame, dict(frame)):
        with pytest.raises(ValueError, match="no time zone"):
            bs.Lifetimes.from_frame(table, **SPAN)
    close(bs.Lifetimes.from_frame(frame.assign(b=day.tz_localize("UTC")), **SPAN).time, [9])


def test_serial_dates_and_full_width_digits(read):
    options = SPAN | {"unit": "days"}
    assert rows(read("a,b\n45292,45302.5\n45292,\n", **options, censor_at="2024-01-31")) == [
        (10.5, True),
        (30, False),
    ]
    with pytest.warns(UserWarning, match="22000 is 1960"):  # As SAS counts 2020.
        read("a,b\n22000,\n", **options, censor_at="2024-01-31")
    assert rows(read("time\n１２．５\n３＋\n")) == [(3, False), (12.5, True)]


@pytest.mark.parametrize(
    ("above", "below", "notice"),
    [
        (",(hours),\n", "", "line 2, which holds units"),
        (",-,-\n", "", "units"),
        ("", "Total,15,4\n", "totals, from line 7"),
        ("", "Total,15,\nMean,3,\n", r"2 row\(s\) of totals"),
        ("", ",15,\n", "totals"),
    ],
)
def test_units_and_totals_are_skipped_with_a_notice(read, above, below, notice):
    body = "".join(f"u{k},{k},1\n" for k in range(1, 6))
    with pytest.warns(UserWarning, match=notice):
        assert read(f"id,time,n\n{above}{body}{below}", event=True).time.tolist() == [1, 2, 3, 4, 5]


def test_total_may_be_a_label(read):
    assert len(read("hip,time\ntotal,1\npartial,2\ntotal,7\n")) == 3
    assert read("hip,time\npartial,2\ntotal,7\n", group="hip").labels == ("partial", "total")


def test_interval_files(read):
    text = "Start,End,Frequency\n*,10,2\n,5,1\n0,0,1\n0,10,1\n10,*,4\n"
    spans = read(text, "start", "end", weights="frequency", reader=bs.read_intervals)
    assert spans.lower.tolist() == [0, 0, 0, 0, 10]
    assert spans.upper.tolist() == [10, 5, 0, 10, np.inf]
    assert spans.lower_closed.tolist() == [True, True, False, False, False]
    # All the mass may lie at 0 only because the left-censored row includes it.
    close(bs.turnbull(read("l,r\n0,0\n,5\n", "l", "r", reader=bs.read_intervals)).survival(0), 0)
    with pytest.raises(ValueError, match="both have a missing value in line 7"):
        read(text + "*,*,1\n", "start", "end", reader=bs.read_intervals)
    for intervals, ends in [(text, ("start", "end")), ("left,right\n1,3\n", ("left", "right"))]:
        with pytest.raises(ValueError, match="read_intervals"):
            read(intervals, start=ends[0], end=ends[1])


def test_a_status_column_for_each_group(read):
    data = read("Days,Treated,Control\n4,1,\n6,,0\n7,0,1\n", "days", ["Treated", "Control"])
    assert data.labels == ("Treated", "Control")
    assert rows(data.select("Treated")) == [(4, True), (7, False)]
    assert rows(data.select("Control")) == [(6, False), (7, True)]


def test_scipy_and_scikit_survival():
    expected = [(1, True), (2, False), (3, True)]
    right = stats.CensoredData.right_censored([1, 2, 3], [False, True, False])
    y = np.array([(e, t) for t, e in expected], [("Status", "?"), ("Survival_in_days", "f8")])
    for data in (right, y):
        assert rows(bs.Lifetimes(data)) == expected
        close(bs.kaplan_meier(data).survival(2), 2 / 3)
    assert rows(bs.Lifetimes.from_frame(y, "Survival_in_days", "Status")) == expected
    mixed = stats.CensoredData([1], left=[2], right=[3], interval=[[4, 5]])
    spans = bs.Intervals(mixed)
    assert (spans.lower.tolist(), spans.upper.tolist()) == ([1, 0, 3, 4], [1, 2, np.inf, 5])
    with pytest.raises(ValueError, match=r"bs\.Intervals"):
        bs.Lifetimes(mixed)
    with pytest.raises(ValueError, match="group cannot be paired"):
        bs.Lifetimes(right, group=["a", "b", "a"])


def test_series_with_other_indexes_warn():
    time, flag = pd.Series([1, 2]), pd.Series([1, 0], index=[1, 0])
    for call in (
        lambda: bs.Lifetimes(time, flag),
        lambda: bs.Intervals(time, time, group=flag),
        lambda: bs.Lifetimes.from_frame({"time": time, "e": flag}, event="e"),
    ):
        with pytest.warns(UserWarning, match="paired by position"):
            call()
    assert bs.Lifetimes(time, flag.sort_index()).event.tolist() == [False, True]
