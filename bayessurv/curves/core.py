"""The mathematics of one curve, and how it is carried over a batch and across the boundary.

A subclass writes the underscored methods for one curve at a column of points, in pure JAX.
"""

import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    namespace,
    on_device,
    pad_points,
    require_memory,
)
from bayessurv.arrays.checks import as_numbers, require
from bayessurv.arrays.lookup import at_or_before, safe_log
from bayessurv.arrays.node import Node
from bayessurv.curves import caveats, numerics
from bayessurv.curves.unknown import require_known
from bayessurv.data.risk_table import RiskTable, last_times


class CurveCore(Node):
    """What lies behind the public methods of `Curve`."""

    _title: ClassVar[str] = "Curve"

    # One curve, in JAX. A subclass writes `_survival` or `_cumulative`, and `_knots`.

    def _survival(self, t: Array) -> Array:
        return jnp.exp(-self._cumulative(t))

    def _cumulative(self, t: Array) -> Array:
        return 0 - safe_log(self._survival(t))

    def _failure(self, t: Array) -> Array:
        return 0 - jnp.expm1(-self._cumulative(t))

    def _density(self, t: Array) -> Array:
        survival = self._survival(t)
        return jnp.where(survival == 0, 0, self._hazard(t) * survival)

    def _hazard(self, t: Array) -> Array:
        return self._density(t) / self._survival(t)

    def _quantile(self, p: Array) -> Array:
        return numerics.search_quantile(self, p)

    def _area(self, horizon: Array) -> Array:
        inside = at_or_before(horizon, self._end() + 0 * horizon)
        cuts = jnp.concatenate([self._knots(), self._landmarks(0 * horizon[0])])
        area = numerics.integrate(self._survival, cuts, jnp.where(inside, horizon, 0))
        return jnp.where(inside, area, jnp.nan)

    def _mean_life(self, like: Array) -> Array:
        last = self._last().astype(like.dtype)
        far = numerics.doublings(jnp.where(last > 0, last, 1))
        return self._area(far)[-1] + numerics.power_tail(far[-2:], self._survival(far[-2:])) + like

    def _landmarks(self, age: Array) -> Array:
        """Times after `age` that cut the curve's smooth part into gentle stretches."""
        return age[None]

    def _drop_times(self) -> Array:
        """Where each step of a step curve is taken to fall, when an area is asked."""
        return self._knots()

    def _knots(self) -> Array:
        """Sorted times, which may repeat, between which the curve has no jump."""
        raise NotImplementedError

    def _table(self) -> RiskTable | None:
        """The risk table of the data behind the curve."""
        return None

    def _last(self) -> Array:
        """The last time of interest: the last observed one, if there are data."""
        table = self._table()
        return jnp.minimum(self._knots()[-1] if table is None else table._last, self._end())

    def _last_given(self, age: Array) -> Array:
        """The same for those who outlive `age`."""
        return jnp.maximum(self._last(), age)

    def _end(self) -> Array:
        """The time past which the curve is NaN."""
        return jnp.inf

    def _known(self) -> Array:
        """The time past which the curve is merely held, or NaN."""
        return self._end()

    def _observed(self) -> Array:
        """The time past which the curve rests on an assumption, and not on the data."""
        return self._known()

    def _area_observed(self, horizon: Array) -> Array:
        return self._area(jnp.minimum(horizon, self._observed()))

    def _blind_from(self, age: Array) -> Array:
        """When, after `age`, an empty risk set first and last decides the curve; else inf."""
        return jnp.full(2, jnp.inf, age.dtype)

    # Facts about the whole batch.

    @property
    def _is_step(self) -> bool:
        """Whether the curve is constant between its knots."""
        return False

    @property
    def _has_density(self) -> bool:
        return False

    @property
    def _on_grid(self) -> bool:
        """Whether these steps only sample another curve, so that their left limits mean nothing."""
        return False

    @property
    def _is_coarse(self) -> bool:
        """Whether they sample it at too few times for a quantile or an area."""
        return False

    @property
    def _has_table(self) -> bool:
        return False

    @property
    def _follows_guess(self) -> bool:
        """Whether a prior's guess decides the curve where nobody is at risk."""
        return False

    @property
    def _cost_per_point(self) -> int:
        """Relative to a look-up. Dear points are padded less."""
        return 1

    def _heading(self) -> str:
        return self._title

    def _representative(self) -> "CurveCore":
        """The curves whose knots and data stand for all: of draws, the first."""
        return self

    # From one curve to the batch.

    def _at_times(self, method: str, t: ArrayLike, *extra: Any, **static: Any) -> Any:
        return self._ask(method, as_times(t), *extra, **({"before": 0.0} | static))

    def _ask(self, method: str, points: Array, *extra: Any, **static: Any) -> Any:
        """Call a single-curve method on every member, at points of any shape."""
        require_known(self)
        self._mind_blindness(np.inf if "quantile" in method or "mean" in method else points)
        shape = self.shape
        way_out = "Ask for fewer times, or for a slice of the batch at a time."
        require_memory((*shape, points.size), "The result", way_out)
        column = pad_points(points.reshape(-1), math.prod(shape) * self._cost_per_point)
        work = self._work(method, column.size)
        answer = each(_answer, self, column, *extra, method=method, work=work, **static)

        def unpad(values: Array) -> Array:
            values = values[..., : points.size].reshape(shape + points.shape)
            return values if on_device(values) else np.array(values)[()]

        return jax.tree.map(unpad, answer)

    def _mind_blindness(self, times: Array | float) -> None:
        """Warn if these times lie past a stretch that late entry left without data."""
        if not on_device(times) and np.max(times, initial=0) > self._blind_stretch[0]:
            caveats.warn_of_blind_stretch(*self._blind_stretch)

    @functools.cached_property
    def _blind_stretch(self) -> tuple[float, float]:
        nodes = jax.tree.leaves(self, is_leaf=lambda node: isinstance(node, RiskTable))
        if on_device(self) or all(getattr(node, "entered", None) is None for node in nodes):
            return np.inf, np.inf
        start, end = each(_blind_stretch, self._representative()).reshape(-1, 2).T
        return start.min(), np.max(end[np.isfinite(start)], initial=0)

    def _work(self, method: str, points: int) -> int:
        """Roughly how many working numbers one member needs to answer at so many points."""
        longest = max(leaf.size for leaf in jax.tree.leaves(self)) // math.prod(self.shape)
        return points if method in ("_survival", "_cumulative") else 8 * (points + longest + 256)

    def _tables(self) -> RiskTable | None:
        """The members' risk tables. One that is stored whole is handed over as it is."""
        curve = self._representative()
        table = curve._stored_table()
        if table is not None and table.shape == curve.shape:
            return table
        return self._fact("_table") if curve._has_table else None

    def _last_times(self) -> Array:
        """`_last` of each member, with no compilation if the curve has a table of its own."""
        table = getattr(self._representative(), "table", None)
        plain = type(self._representative())._last is CurveCore._last
        if table is not None and plain and not self._representative()._on_grid:
            return namespace(table).broadcast_to(last_times(table), self._representative().shape)
        return self._fact("_last")

    def _stored_table(self) -> RiskTable | None:
        return getattr(self, "table", None)

    def _fact(self, method: str) -> Any:
        """Call a single-curve method that takes no points on every member."""
        return each(_state, self._representative(), method=method, ragged=True)


def _answer(
    curve: CurveCore,
    points: Array,
    *extra: Any,
    method: str,
    before: float | None = None,
    **static: Any,
) -> Any:
    valid = curve._valid() & ~jnp.isnan(points)
    if before is None:
        valid &= (points >= 0) & ((points <= 1) | ("quantile" not in method))

    def finish(values: Array) -> Array:
        if before is not None:
            values = jnp.where(points < 0, before, values)
        return jnp.where(valid, values, jnp.nan).astype(points.dtype)

    inside = jnp.where(points >= 0, points, 0)
    return jax.tree.map(finish, getattr(curve, method)(inside, *extra, **static))


def _blind_stretch(curve: CurveCore) -> Array:
    return curve._blind_from(jnp.zeros(()))


def _state(curve: CurveCore, method: str) -> Any:
    return jax.tree.map(jnp.asarray, getattr(curve, method)())


def as_times(t: ArrayLike) -> Array:
    t = as_numbers(t, "t")
    require(t == t, "t must not be NaN", "Pass the times at which to evaluate the curve.", t)
    return t
