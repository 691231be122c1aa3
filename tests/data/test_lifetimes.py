import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayessurv as bs
from tests.support import censored, close, tied_data


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": []}, "empty"),
        ({"time": 3.0}, "single number"),
        ({"time": [1, 2], "event": [1]}, "lengths must match"),
        ({"time": [[1], [2]], "event": [1, 0]}, "lengths must match"),
        ({"time": [[1, 2], [3]]}, "unequal length"),
        ({"time": np.ones((2, 3)), "event": np.ones((4, 3))}, "do not broadcast"),
        ({"time": [1, np.nan]}, "missing.*row 1"),
        ({"time": [1, None]}, "missing.*row 1"),
        ({"time": np.ma.array([1, 2], mask=[0, 1])}, "missing.*row 1"),
        ({"time": pd.array([1, None], "Int64")}, "missing.*row 1"),
        ({"time": [1, np.inf]}, "finite.*row 1"),
        ({"time": [[1, 2], [1, -2]]}, r"negative.*row 1 of batch member \[1\]"),
        ({"time": jnp.array([1.0, -2.0])}, "negative.*row 1"),
        ({"time": ["1", "2"]}, "numeric"),
        ({"time": np.array([1, 2], "timedelta64[D]")}, "unit="),
        ({"time": [1, 2], "weights": [1, -1]}, "weights.*negative"),
        ({"time": [1, 2], "weights": [1, np.inf]}, "weights.*finite"),
        ({"time": [1, 2], "weights": [0, 0]}, "all zero"),
        ({"time": [1, 2], "weights": [0, 1], "group": ["a", "b"]}, "group 'a'"),
        ({"time": [1, 2], "event": [1, 2]}, "event_value"),
        ({"time": [1, 2], "event": [1, 0.5]}, "event_value"),
        ({"time": [1, 2], "event": [1, np.nan]}, "missing"),
        ({"time": [1, 2], "event": ["a", None], "event_value": "a"}, "missing"),
        ({"time": [1, 2], "event": ["dead", "alive"], "event_value": "Dead"}, "occurs nowhere"),
        ({"time": [1, 2], "event_value": 2}, "without event"),
        ({"time": [1, 2], "entry": [0, 3]}, "entry must come before.*row 1"),
        ({"time": [0.1 + 0.2, 2], "entry": [0.3, 0]}, "entry must come before"),
        ({"time": [1, 2], "group": ["a", np.nan]}, "missing label"),
        ({"time": [1, 2], "group": ["a", 1]}, "mixes"),
        ({"time": [1, 2], "group": ["a"]}, "one label a row"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        bs.Lifetimes(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2], [1]), "below lower"),
        (([1], [np.nan]), "upper=inf"),
        (([-1], [1]), "negative"),
        (([1], [2], None, "open"), "closed must be"),
    ],
)
def test_bad_intervals_name_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        bs.Intervals(*arguments)


def test_data_are_immutable_and_own_their_arrays():
    time = np.array([1.0, 2.0])
    data = bs.Lifetimes(time)
    time[0] = 9
    assert data.time.tolist() == [1, 2]
    with pytest.raises(AttributeError, match="immutable"):
        data.time = time


def test_a_categorical_keeps_its_order():
    dose = pd.Series(pd.Categorical(["low", "high", "low"], ["low", "mid", "high"]))
    data = bs.Lifetimes([1, 2, 3], group=dose)
    assert data.labels == ("low", "high")
    assert data.select("low").time.tolist() == [1, 3]


def test_the_risk_table_by_hand():
    data = bs.Lifetimes([3, 1, 3, 2, 3], [1, 1, 0, 0, 1], [1, 2, 0.5, 1, 1], entry=[0, 0, 1, 0, 2])
    assert bs.risk_table(data).to_frame().to_dict("list") == {
        "time": [0, 1, 2, 3],
        "at_risk": [0, 4, 2.5, 2.5],
        "events": [0, 2, 0, 2],
        "censored": [0, 0, 1, 0.5],
        "entered": [4, 0.5, 1, 0],
    }


@pytest.mark.parametrize("late", [False, True])
def test_tables_of_chunks_add_up_even_when_a_chunk_lacks_a_group(late):
    time, event = censored(0, 90)
    columns = {
        "time": np.ceil(time * 10),
        "event": event,
        "group": np.repeat([0, 1, 2, 1], [20, 20, 20, 30]),
    }
    if late:
        columns["entry"] = np.floor(time * 3)
    parts = [bs.Lifetimes(**{n: x[k : k + 30] for n, x in columns.items()}) for k in (0, 30, 60)]
    merged, whole = sum(map(bs.risk_table, parts)), bs.risk_table(bs.Lifetimes(**columns))
    pd.testing.assert_frame_equal(merged.to_frame(), whole.to_frame())
    close(bs.kaplan_meier(merged).survival([3, 9]), bs.kaplan_meier(whole).survival([3, 9]))


def test_the_bundled_sets_have_their_published_counts():
    sets = bs.datasets
    counts = [(len(d), d.event.sum()) for d in (sets.gehan(), sets.lung(), sets.genfan())]
    assert counts == [(42, 30), (228, 165), (70, 12)]
    assert sets.insulating_fluid().labels == (26, 28, 30, 32, 34, 36, 38)
    assert len(sets.lung("institution").select("unknown")) == 1
    assert len(sets.breast_cosmesis()) == 95


@given(tied_data(), st.sampled_from([1e-15, 1e-6]))
def test_the_tuned_count_of_unweighted_rows_equals_the_general_one(data, jitter):
    time = data[0] * (1 + jitter * np.arange(len(data[0])))
    tuned, general = (bs.risk_table(time, data[1], weights=w) for w in (None, np.ones(time.size)))
    pd.testing.assert_frame_equal(tuned.to_frame(), general.to_frame())


@pytest.mark.parametrize("axis", [0, 1])
def test_times_and_events_in_one_array_warn(axis):
    gehan = bs.datasets.gehan()
    with pytest.warns(UserWarning, match="pass them apart"):
        bs.kaplan_meier(np.stack([gehan.time, gehan.event], axis))


def test_the_wrong_kind_of_argument_is_named():
    gehan = bs.datasets.gehan()
    frame = gehan.to_frame()
    for call, message in [
        (lambda: bs.logrank(bs.kaplan_meier(gehan)), "got KaplanMeier"),
        (lambda: bs.ifra(gehan), "use bs.kaplan_meier"),
        (lambda: bs.read_lifetimes(frame, "time", "event"), "use Lifetimes.from_frame"),
        (lambda: bs.Lifetimes.from_frame(frame, "time", "event", group=["a", "b"]), "one column"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
