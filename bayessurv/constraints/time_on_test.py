"""The total time on test, on whose scale deaths are nearly uniform if the hazard is constant."""

from bayessurv.arrays import lookup
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, Column, Limits, Scalar, namespace, on_device
from bayessurv.arrays.lookup import previous, ratio
from bayessurv.data.risk_table import RiskTable


def start_of(table: RiskTable) -> Scalar:
    """When observation starts, on the table's side of the boundary."""
    return table.start if on_device(table) else each(_start, table)


def _start(table: RiskTable) -> Scalar:
    return table.start


def time_on_test(table: RiskTable) -> Column:
    """The total time at risk up to each row."""
    return (table.at_risk * (table.time - previous(table.time, start_of(table)))).cumsum()


def time_on_test_at(table: RiskTable, t: Array) -> Array:
    start = start_of(table)
    t = namespace(t).clip(t, start, table.last)
    row = lookup.count_through(table.time, t)
    rest = (t - lookup.after_rows(table.time, row, start)) * lookup.next_row(table.at_risk, row, 0)
    return lookup.after_rows(time_on_test(table), row, 0) + rest


def uniformity_score(total: Array, whole: Array, deaths: Array) -> Array:
    """The standardised mean of total / whole at the deaths, whose rows are on the first axis."""
    excess = (deaths * (ratio(total, whole) - 0.5)).sum(axis=0)
    return ratio(excess, (deaths.sum(axis=0) / 12) ** 0.5)


def counted_deaths(table: RiskTable, end: Scalar) -> Column:
    """Those up to `end`, bar one that ends the test: it has the whole time, whatever the hazard."""
    xp = namespace(table)
    deaths = table.deaths - (table.time >= end) * xp.minimum(table.deaths, 1)
    return xp.where(table.time <= end, deaths, 0)


def trend_scores(table: RiskTable, end: Scalar) -> Limits:
    """The score up to `end`: if tied times were rounded up from midway, and as they stand."""
    total, whole = time_on_test(table), time_on_test_at(table, end)
    midway = namespace(total).where(table.deaths > 1, (total + previous(total, 0)) / 2, total)
    deaths = counted_deaths(table, end)
    return uniformity_score(midway, whole, deaths), uniformity_score(total, whole, deaths)
