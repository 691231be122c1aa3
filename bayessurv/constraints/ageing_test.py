"""Is it wearing out? A constant hazard against either trend, and which classes are tenable."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr

from bayessurv.arrays import lookup
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Scalar, is_traced, to_host
from bayessurv.arrays.checks import one_of, whole_number
from bayessurv.arrays.lookup import carrying_nan, ratio
from bayessurv.arrays.node import Node, note
from bayessurv.arrays.portable import each_portable
from bayessurv.arrays.seeds import Seed, seed_words, streams, uniforms
from bayessurv.arrays.selection import members
from bayessurv.constraints.classes import CLASSES, AgeingClass, Fence, breaking_level
from bayessurv.constraints.evidence import laws_of, mind_weights
from bayessurv.constraints.horizon import prepare
from bayessurv.constraints.limits import RULING_LEVEL
from bayessurv.constraints.time_on_test import (
    counted_deaths,
    time_on_test,
    trend_scores,
    uniformity_score,
)
from bayessurv.data.counting.counts import totals
from bayessurv.data.counting.tabulate import Data, risk_table
from bayessurv.data.lifetimes import RowOptions
from bayessurv.data.risk_table import RiskTable
from bayessurv.display import plots, tables
from bayessurv.estimators.product_limit import KaplanMeier, kaplan_meier

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Lengths of the simulated samples' arrays. Past the last, the statistic is normal enough.
_ROOMS = (32, 128, 512)
_MOST_SHOWN = 12


class AgeingTest(Node):
    """The result of `ageing_test`.

    Attributes
    ----------
    statistic : array of shape (*batch, [groups])
        The mean scaled total time on test at the failures, standardised. Wear-out raises it.
    p_wear_out, p_early_failure : arrays of that shape
        One-sided p-values against a constant hazard.
    horizon : array of that shape
        The time up to which `p_class` examines a class.
    """

    statistic: Array
    p_wear_out: Array
    p_early_failure: Array
    horizon: Array
    table: RiskTable
    labels: tuple[Hashable, ...] | None = note(default=None)

    def p_class(self, kind: str) -> Array:
        """A conservative p-value of the claim that the lifetime is in a class.

        It is the level at which the class leaves nothing of the data's band or, if less, five times
        the p-value of a trend the wrong way. A large one says that the class is tenable, not true.

        Parameters
        ----------
        kind : {"ifr", "ifra", "nbu", "dfr", "dfra", "nwu"}
        """
        ageing = CLASSES[one_of(kind, "kind", CLASSES)]
        work = 64 * (self.table.time.shape[-1] + 1024)
        curve = kaplan_meier(self.table)
        return each_portable(_p_class, curve, self.horizon, ageing=ageing, work=work)[()]

    def to_frame(self) -> "pd.DataFrame":
        """One row a sample: n, events, the statistic and every p-value."""
        return tables.as_frame(self._columns(tuple(CLASSES)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The total-time-on-test plot: above the diagonal is wear-out, and below it early failure.

        Parameters
        ----------
        ax : Matplotlib axes, optional
        """
        names = tables.member_names(self.shape, self.labels)
        if len(names) > _MOST_SHOWN:
            raise ValueError(f"This plot holds at most {_MOST_SHOWN} samples. Test fewer at once.")
        ax = plots.axes_or_new(ax)
        for name, table in zip(names, members(to_host(self.table)), strict=True):
            died, total = table.deaths > 0, time_on_test(table)
            share = ratio(np.cumsum(table.deaths), table.deaths.sum())[died]
            points = np.append(0, share), np.append(0, ratio(total, total[-1])[died])
            plots.draw_line(ax, plots.Line(*points, name, steps=False), {})
        ax.plot([0, 1], [0, 1], ":", color="0.35", label="constant hazard")
        ax.text(0.03, 0.95, "wear-out", color="0.35")
        ax.text(0.97, 0.03, "early failure", color="0.35", horizontalalignment="right")
        ax.set_xlabel("Share of the failures")
        plots.finish(ax, "Share of the total time on test", probability=True)
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.08))
        return ax

    def _columns(self, kinds: tuple[str, ...]) -> tables.Columns:
        columns = dict(zip(("n", "events"), totals(self.table), strict=True))
        columns |= {"statistic": self.statistic, "horizon": self.horizon}
        columns |= {"p_wear_out": self.p_wear_out, "p_early_failure": self.p_early_failure}
        columns |= {f"p_{kind}": self.p_class(kind) for kind in kinds}
        return tables.keyed(to_host(columns), self.shape, self.labels)

    def __repr__(self) -> str:
        if is_traced(self) or np.prod(self.shape) > _MOST_SHOWN:
            return f"Ageing tests, a batch of shape {self.shape}"
        names = tables.member_names(self.shape, self.labels)
        rows = tables.as_records(self._columns(tuple(CLASSES)))
        return tables.printable("\n".join(map(_in_words, names, rows)))


def _in_words(name: str, row: dict[str, float]) -> str:
    wear, early = row["p_wear_out"], row["p_early_failure"]
    if wear < RULING_LEVEL / 2:
        verdict = "The data show wear-out: on the whole, the hazard rises with age."
    elif early < RULING_LEVEL / 2:
        verdict = "The data show early failure: on the whole, the hazard falls with age."
    else:
        verdict = "The data show no clear trend in the hazard, which does not prove it constant."
    ruled_out = {c.name: p for kind, c in CLASSES.items() if (p := row[f"p_{kind}"]) < RULING_LEVEL}
    tenable = [c.name for c in CLASSES.values() if c.name not in ruled_out]
    lines = [
        f"Ageing test{f' of {name}' * bool(name)}: n={row['n']:g}, events={row['events']:g}",
        verdict,
        f"Against a constant hazard, one-sided: wear-out p = {wear:.2g}, early failure "
        f"p = {early:.2g}.",
        f"Tenable up to time {row['horizon']:.6g}: {', '.join(tenable) or 'no class'}.",
    ]
    if ruled_out:
        lines.append(f"Ruled out: {', '.join(f'{c} (p ≤ {p:.2g})' for c, p in ruled_out.items())}.")
    return "\n  ".join(lines)


def ageing_test(
    data: Data,
    event: ArrayLike | None = None,
    *,
    horizon: ArrayLike | None = None,
    draws: int = 2000,
    seed: Seed = None,
    **columns: Unpack[RowOptions],
) -> AgeingTest:
    """Test a constant hazard against wear-out and early failure, and each ageing class.

    Under a constant hazard the total times on test at the failures are nearly uniform. Their mean
    is compared with that of samples from the fitted exponential and the censoring's Kaplan-Meier
    curve; beyond 512 rows, or with late entry, with the normal law. A hazard that falls and then
    rises can show no trend: look at the plot, and at the classes.

    Parameters
    ----------
    data : Lifetimes, RiskTable, or times of shape (*batch, n) with `event` and `**columns`
        Weights count as cases. Tied times may have been rounded up, which mimics wear-out, so for
        `p_wear_out` they count as falling midway from the time before.
    horizon : number, optional
        For `p_class`, as in `ifra`.
    draws : int
        How many samples to simulate. No simulated p-value is below 1 / (draws + 1).
    seed : int or JAX key, optional
    """
    table, draws = risk_table(data, event, **columns), whole_number(draws, "draws")
    mind_weights(table)
    end = prepare(kaplan_meier(table), horizon)[1]
    size = np.inf if is_traced(table) else np.max(jax.device_get(table.size))
    room = next((room for room in _ROOMS if size <= room), _ROOMS[-1])
    words = streams(seed_words(seed, table), table.shape)
    found = each(_trend, table, words, draws=draws, room=room, work=8 * draws * room)
    found = {name: value[()] for name, value in found.items()}
    return AgeingTest(table=table, horizon=end[()], labels=table.labels, **found)


def _p_class(curve: KaplanMeier, horizon: Scalar, ageing: AgeingClass) -> Array:
    evidence = laws_of(curve).evidence()

    def broken(alpha: Scalar) -> Scalar:
        band = Fence(evidence.band(alpha).at, np.array(False))
        return ageing.fence(band, curve.table, horizon, alpha).broken

    return breaking_level(broken, horizon) + 0 * (curve.table.size + horizon)


def _trend(table: RiskTable, words: Column, draws: int, room: int) -> dict[str, Array]:
    total, deaths = time_on_test(table), counted_deaths(table, table.last)
    cautious, statistic = trend_scores(table, table.last)
    p: Array = jnp.stack([ndtr(-cautious), ndtr(statistic)])
    if table.entered is None:
        null = _null_scores(table, total[-1], uniforms(words, (room, draws), total.dtype))
        beyond = jnp.stack([null >= cautious, null <= statistic]).sum(axis=1, dtype=p.dtype)
        p = jnp.where(table.size <= room, (1 + beyond) / (1 + draws), p)
    p = carrying_nan(jnp.where(deaths.sum() > 0, p, 1), table.size)
    statistic = carrying_nan(statistic, table.size)
    return {"statistic": statistic, "p_wear_out": p[0], "p_early_failure": p[1]}


def _null_scores(table: RiskTable, whole: Scalar, uniform: Array) -> Array:
    """Exits are made in their order, from their cumulative hazard, so nothing is sorted."""
    # Where units leave only at failures, as in Type II, the law is that of a complete sample.
    leaves = jnp.any((table.censored > 0) & (table.deaths == 0))
    units = jnp.round(jnp.where(leaves, table.size, table.deaths.sum()))
    leaving = jnp.minimum(ratio(table.censored, table.at_risk - table.deaths), 1)
    lost = jnp.cumsum(-jnp.log1p(-leaving * leaves))
    # On this scale of time the fitted hazard is 1.
    time = table.time * ratio(table.deaths.sum(), whole)
    at_risk = jnp.maximum(units - jnp.arange(len(uniform), dtype=units.dtype), 0)[:, None]
    hazard = ratio(-jnp.log(uniform), at_risk).cumsum(axis=0)
    row = lookup.count_below(time + lost, hazard)
    life, loss = hazard - lookup.after_rows(lost, row, 0), lookup.next_row(time, row, jnp.inf)
    total = lax.cumsum(at_risk * jnp.diff(jnp.minimum(life, loss), axis=0, prepend=0))
    return uniformity_score(total, total[-1], ((life < loss) & (at_risk > 1)).astype(total.dtype))
