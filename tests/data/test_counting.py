import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.arrays.lookup import count_below
from bayessurv.data import host_count


def slow_table(time, event):
    """Times are whole numbers, up to rounding."""
    whole = np.round(time)
    return [
        (
            time[whole == u].min(),
            np.sum(whole >= u),
            np.sum(event[whole == u]),
            np.sum(~event[whole == u]),
        )
        for u in np.unique(whole)
    ]


@pytest.mark.parametrize("keys_at_once", [7, 50, 150, 2**18])
@pytest.mark.parametrize("distinct", [1, 5, 60, 600, 10**6])
def test_plain_rows_are_counted_alike_however_the_work_is_cut(keys_at_once, distinct, monkeypatch):
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    random = np.random.default_rng(distinct)
    time = random.integers(distinct, size=(60, 5)).T * (1 + 1e-13 * random.random((5, 60)))
    event, group = random.random((5, 60)) < 0.6, np.arange(60) // 50
    for labels in (None, group):
        table = bs.risk_table(time, event, group=labels)
        samples = [slice(None)] if labels is None else [group == 0, group == 1]
        expected = [
            r
            for t, e in zip(time, event, strict=True)
            for at in samples
            for r in slow_table(t[at], e[at])
        ]
        counted = table.to_frame()[["time", "at_risk", "events", "censored"]]
        np.testing.assert_array_equal(counted, expected)
        # Weights take the route through JAX, whose padding must be the same.
        twin = bs.risk_table(time, event, group=labels, weights=np.ones(60))
        jax.tree.map(np.testing.assert_array_equal, table, twin)


def test_heavy_ties_give_a_short_table_and_negative_zero_is_zero():
    table = bs.risk_table(np.tile([2.0, -0.0, 0.0, 1.0], 100_000))
    assert table.time.size == 144
    assert table.to_frame()["events"].tolist() == [200_000, 100_000, 100_000]


@pytest.mark.parametrize("size", [1, 2, 7, 8])
def test_the_search_is_numpys(size):
    ordered = np.array([0, 1, 1, 1, 3, 5, np.inf, np.inf])[:size]
    points = np.array([-np.inf, 0, 0.5, 1, 3, 4, 9, np.inf])
    for side in ("left", "right"):
        found = count_below(jnp.asarray(ordered), jnp.asarray(points), or_equal=side == "right")
        assert found.tolist() == np.searchsorted(ordered, points, side).tolist()


@pytest.mark.parametrize("group", [None, np.arange(12) // 6, np.arange(12) // 11])
@pytest.mark.parametrize("keys_at_once", [7, 24, 2**18])
def test_a_batch_may_share_one_column_of_events(group, keys_at_once, monkeypatch):
    """As `followed_up` leaves its completed lifetimes."""
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    life, t = np.random.default_rng(0).random((5, 12)), np.array([0.3, 0.6])
    data = bs.Lifetimes(life / 2, np.zeros(12), group=group)
    survival = bs.followed_up(data, failure_time=life).survival(t)
    first = life if group is None else life[:, group == 0]
    expected = np.mean(first[..., None] > t, axis=1)
    np.testing.assert_allclose(survival if group is None else survival[:, 0], expected, atol=1e-12)
