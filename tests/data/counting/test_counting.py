import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayessurv as bs
from bayessurv.arrays.batching import each
from bayessurv.arrays.lookup import count_below
from bayessurv.arrays.selection import members, take
from bayessurv.curves.formula import Question
from bayessurv.data.counting import device_sort, host_count, marks
from bayessurv.estimators import host_product
from tests.support import close, counted_compilations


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
        # Weights take another route, whose padding must be the same.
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


@pytest.mark.parametrize("keys_at_once", [7, 150, 2**18])
@pytest.mark.parametrize("group", [None, np.arange(60) // 50])
@pytest.mark.parametrize(("weighted", "unit"), [(True, 1), (False, 1), (False, 2.0**-900)])
def test_weights_entry_and_inclusive_rows_by_definition(
    keys_at_once, group, weighted, unit, monkeypatch
):
    """Times that differ in their last bits only are sorted apart from the others."""
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    random = np.random.default_rng(0)
    time = random.integers(20, 60, (3, 60)) * (1 + 1e-14 * random.random((3, 60)))
    entry, weights = random.integers(20, size=(3, 60)), random.integers(1, 9, 60) / 4
    event, inclusive = random.random((2, 3, 60)) < 0.5
    weights = weights if weighted else None
    data = bs.Lifetimes(unit * time, event, weights, unit * entry, inclusive, group)
    samples = [np.ones(60, bool)] if group is None else [group == 0, group == 1]
    tables = members(bs.risk_table(data))
    for k, own in itertools.product(range(3), samples):
        table, whole = next(tables), np.round(time[k])
        u = np.unique(np.append(whole[own], entry[k, own]))[:, None]
        left = (whole == u) & ~event[k]
        expected = {
            "at_risk": (entry[k] < u) & (whole >= u),
            "deaths": (whole == u) & event[k],
            "censored": left,
            "inclusive": left & inclusive[k],
            "entered": entry[k] == u,
        }
        for name, counted in expected.items():
            padded = np.pad(
                counted @ (own * (weights if weighted else 1)), (0, table.time.size - u.size)
            )
            np.testing.assert_array_equal(getattr(table, name), padded)
        ends = np.append(time[k, own], entry[k, own])
        assert (table.time[: u.size] / unit).tolist() == [ends[ends.round() == x].min() for x in u]


def test_jax_rows_give_the_table_of_numpy_rows_and_keep_their_gradient():
    random = np.random.default_rng(0)
    time, event = random.integers(90, size=(400, 200)) / 8, random.random((400, 200)) < 0.6
    for group in (None, np.arange(200) // 150):
        ours, twin = (bs.kaplan_meier(t, event, group=group) for t in (jnp.asarray(time), time))
        assert ours.table.to_frame().equals(twin.table.to_frame())
        close(ours.survival([1, 5, 9]), twin.survival([1, 5, 9]), 1e-6)
    close(twin.values[0, 0], np.cumprod(1 - take(twin.table, 0, 0).hazard_steps[0]))
    slope = jax.grad(lambda t: bs.kaplan_meier(t).restricted_mean(2.5))(jnp.array([3.0, 1, 2, 4]))
    close(slope, [0, 0.25, 0.25, 0], 1e-6)


@pytest.mark.parametrize("keys_at_once", [150, 2**18])
@pytest.mark.parametrize("distinct", [2, 100, 10**6])
@pytest.mark.parametrize("rows", [255, 256, 700])
def test_narrow_counts_read_as_unit_weights_do(rows, distinct, keys_at_once, monkeypatch):
    """255 rows just fit a byte, and two distinct times make ties that do not."""
    monkeypatch.setattr(host_count, "_NARROW_FROM", 0)
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    random = np.random.default_rng(0)
    time, event = 1.0 + random.integers(distinct, size=(2, rows)), random.random((2, rows)) < 0.9
    for more in ({}, {"entry": np.zeros(rows)}, {"entry": time // 2}, {"inclusive": time > 1}):
        table = bs.risk_table(time, event, **more)
        twin = bs.risk_table(time, event, weights=np.ones(rows), **more)
        assert table.at_risk.dtype == table.deaths.dtype == np.float64
        assert table.to_frame().equals(twin.to_frame())


def test_a_large_table_is_narrow_and_answers_as_a_wide_one(tmp_path):
    random = np.random.default_rng(0)
    time, event = random.exponential(size=(2700, 200)), random.random((2700, 200)) < 0.7
    narrow, t = bs.risk_table(time, event), [0.5, 1]
    assert sum(leaf.nbytes for leaf in jax.tree.leaves(narrow)) < 12 * narrow.time.size
    bs.save(narrow, tmp_path / "table.nc")
    wide = bs.load(tmp_path / "table.nc")
    assert {leaf.dtype for leaf in jax.tree.leaves(wide)} == {np.dtype(float)}

    def answers(table):
        def median(rate):
            return bs.DirichletProcess(bs.Exponential(rate), 50).posterior(table).median().sum()

        table = take(table, 0, slice(3))
        km = bs.kaplan_meier(table + table + table)
        with jax.enable_x64(True):
            return km.interval(t), km.table.deaths, jax.jit(jax.grad(median))(1.0)

    jax.tree.map(np.testing.assert_array_equal, answers(narrow), answers(wide))


@pytest.mark.parametrize("at_once", [7, 144, 2**18])
@pytest.mark.parametrize("narrow_from", [0, np.inf])
def test_numpys_product_is_xlas_however_it_is_cut(at_once, narrow_from, monkeypatch):
    monkeypatch.setattr(host_count, "_NARROW_FROM", narrow_from)
    monkeypatch.setattr(host_product, "_ROWS_AT_ONCE", at_once)
    random = np.random.default_rng(0)
    time, (event, inclusive) = random.integers(30, size=(600, 40)), random.random((2, 40)) < 0.5
    for flags in (None, inclusive):
        km = bs.kaplan_meier(time[:at_once], event, inclusive=flags)
        close(km.values, each(bs.RiskTable.product_limit.fget, km.table), 1e-14)


@pytest.mark.parametrize("points", [0, 1, 70, 300])
@pytest.mark.parametrize("group", [None, np.arange(5000) // 4900 * np.arange(5000) % 7])
def test_numpy_reads_curves_as_the_kernel_does_and_compiles_nothing(points, group, monkeypatch):
    monkeypatch.setattr(host_product, "_POINTS_AT_ONCE", 140)
    random = np.random.default_rng(0)
    time, event = random.integers(60, size=(3, 5000)) / 10, random.random(5000) < 0.3
    t = np.resize([np.inf, -np.inf, -1e-300, *(0.1 * np.arange(62)), 0.3 - 1e-9, 0.3], points)
    with counted_compilations() as found:
        km = bs.kaplan_meier(time, event, group=group)
        survival = km.survival(t)
    assert not found
    by_kernel = km.answer(Question(type(km).survival_at, 1.0), t)
    np.testing.assert_array_equal(survival, by_kernel, strict=True)


@pytest.mark.parametrize("size", [1, 2, 37, 64])
def test_the_network_sorts(size):
    keys = np.random.default_rng(0).integers(2**32, size=(3, 5, size), dtype=np.uint32) >> 27 << 27
    found = jax.jit(jax.vmap(jax.vmap(device_sort._by_network)))(keys)
    np.testing.assert_array_equal(found, np.sort(keys))


@pytest.mark.parametrize("keys_at_once", [3, 2**18])
@pytest.mark.parametrize("unit", [5e-324, 2.0**-255, 2.0**-254, 1, 2.0**254, 2.0**255, 1e300])
def test_times_of_any_size_keep_their_bits(unit, keys_at_once, monkeypatch):
    monkeypatch.setattr(host_count, "_KEYS_AT_ONCE", keys_at_once)
    time = unit * np.array([3.9999999, 0, 1, 3.9999999, 0, 2.1])
    frame = bs.risk_table(time, [1, 0, 1, 0, 1, 0]).to_frame()
    assert frame["time"].tolist() == np.unique(time).tolist()
    assert frame[["events", "censored"]].to_numpy().T.tolist() == [[1, 1, 0, 1], [1, 0, 1, 1]]
