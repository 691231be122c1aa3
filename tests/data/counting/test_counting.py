import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.arrays.lookup import count_below
from bayessurv.data.counting import host_count, marks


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


def first_times(time, rounding=1e-10):
    """For each sorted time, the first time of its row."""
    firsts = [time[0]]
    for t in time[1:]:
        firsts.append(firsts[-1] if t <= firsts[-1] * (1 + rounding) else t)
    return firsts


def assert_rows(table, firsts):
    counted = table.to_frame()[["time", "events"]].to_numpy().T
    np.testing.assert_array_equal(counted, np.unique(firsts, return_counts=True))


@pytest.mark.parametrize("keys_at_once", [7, 150, 2**18])
def test_near_times_do_not_merge_in_a_chain(keys_at_once, monkeypatch):
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    steps = np.random.default_rng(0).choice([0, 0.01, 0.06, 0.1, 0.16, 0.5], (5, 60))
    time = 1.7e9 + steps.cumsum().reshape(5, 60)  # Members, too, begin where others end.
    for weights in (None, np.ones(60)):
        table = bs.risk_table(time[:, ::-1], weights=weights)
        assert_rows(table, np.concatenate([first_times(member) for member in time]))


def test_a_long_chain_by_every_route():
    time = 1.7e9 + 0.1 * np.arange(1000)
    pairs = np.repeat(time[::2], 2)
    assert_rows(bs.risk_table(time), pairs)
    assert_rows(bs.risk_table(time[::2]) + bs.risk_table(time[1::2]), pairs)
    assert bs.kaplan_meier(time).survival(time[498]) == pytest.approx(0.5)
    single = 1 + np.arange(1000, dtype=np.float32) * np.float32(2**-23)
    assert_rows(bs.risk_table(jnp.asarray(single)), first_times(single, 2**-22))


def test_float32_counts_pass_two_to_the_24():
    size = 2**24 + 5000

    @jax.jit
    def totals():
        ones, row = jnp.ones(size, jnp.float32), (jnp.arange(size) >= size - 1000).astype(jnp.int32)
        return marks.tally(marks.Marks(time=ones, deaths=ones, censored=ones / 10), row, 2, True)

    counts = totals()
    assert counts["deaths"].tolist() == [size - 1000, 1000]
    np.testing.assert_allclose(counts["censored"], counts["deaths"] / 10, rtol=2**12 * 2.0**-24)
