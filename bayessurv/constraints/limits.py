"""The limits of constrained and smoothed curves: a band from the data, less what a belief forbids.

If the belief is true, what is removed cannot be the truth, so the coverage is the band's own. The
estimate plays no part, and so neither does its bias.
"""

from collections.abc import Callable

import jax
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import (
    Array,
    ArrayLike,
    Column,
    Limits,
    Scalar,
    T,
    is_traced,
    namespace,
    on_device,
    pad_points,
)
from bayessurv.arrays.checks import confidence_level, probability, warn
from bayessurv.arrays.lookup import at_or_before, count_before, next_row
from bayessurv.arrays.portable import (
    each_portable,
    mapped,
    repeated,
    runs_at_once,
)
from bayessurv.constraints.classes import ANCHORS, Fence, both, reversed_at
from bayessurv.constraints.evidence import has_evidence, laws_of, mind_weights
from bayessurv.constraints.hazard_limits import hazard_limits
from bayessurv.curves.answers import Answers, UndefinedError, as_horizon, as_times
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.curves.curve import Curve, Derived
from bayessurv.curves.formula import Question, Traits, warn_if_blind
from bayessurv.curves.sides import Side, sided

# The share of 1 − level that a pointwise limit spends on the band, and so on the belief.
_BAND_SHARE = 0.2
# A belief is ruled out if it leaves nothing of the band that misses with this chance.
RULING_LEVEL = 0.05
_AREA_CELLS = 256
_FAR = 1e12  # Times the last observation, this stands for an infinite horizon.

Ruled = tuple[Array, Array, Array]  # Limits, and 1 where the belief had a part in them.


class Limited(Curve):
    """A curve with the limits of the data behind `source`. A constraint writes `fence`."""

    source: Curve

    def fence(self, alpha: Scalar) -> Fence:
        """Limits for H that hold at all times together, but for a chance `alpha`."""
        return fence_of(self.source, alpha)

    def hazard_fence(self, t: Column, alpha: Scalar) -> Limits:
        """The same for the hazard rate, of which most beliefs say nothing."""
        xp = namespace(t)
        return xp.zeros_like(t), xp.full_like(t, np.inf)

    def smoothing_rate(self) -> Scalar:
        """The limits of the hazard are at least as rough as the curve."""
        return np.zeros(())

    def beliefs(self) -> tuple[str, ...]:
        """What the limits assume, in words."""
        return self.source.beliefs() if isinstance(self.source, Limited) else ()

    def unconstrained(self) -> Answers:
        return self.source.unconstrained()

    def variance(self, t: ArrayLike) -> Array:
        """Not defined: the limits are not symmetric about the estimate."""
        raise UndefinedError(f"{self.heading()} has no variance. Its interval says how sure it is.")

    @sided(0, 1)
    def interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits (lower, upper) for survival at `t`, if the constraint is true.

        They reach before the first failure, and past the horizon, where they take the constraint
        to hold up to `t`. If the data rule it out, an `AssumptionWarning` says so and the limits
        are those without it. A biased estimate can lie outside its limits.
        """
        return self._ask("interval", Question(_Asked.interval_at, 1.0), as_times(t), level)

    @sided(0, 1)
    def band(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """As `interval`, but holding at all times together, whichever are asked."""
        return self._ask("band", Question(_Asked.band_at, 1.0), as_times(t), level)

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """The times at which the limits of `interval` cross 1 − p."""
        question = Question(_Asked.quantile_limits, of_shares=True)
        return self._ask("quantile interval", question, probability(p, "p"), level)

    @sided(0, np.inf)
    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95, *, side: Side = "both"
    ) -> Limits:
        """Limits for the mean lifetime up to each `horizon`, which may lie past the data."""
        question = Question(_Asked.area_limits)
        return self._ask("restricted mean interval", question, as_horizon(horizon), level)

    @sided(0, np.inf)
    def mean_life_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits for the mean lifetime, if the constraint holds for ever. Wear-out bounds it."""
        question = Question(_Asked.area_limits)
        return self._ask("mean life interval", question, np.array(np.inf), level)

    @sided(0, np.inf)
    def hazard_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits for the hazard rate."""
        self._require_density("hazard rate")
        return self._ask("hazard interval", Question(_Asked.hazard_limits, 0.0), as_times(t), level)

    @sided(0, np.inf)
    def density_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Pointwise limits for the density, from those of the hazard and of survival."""
        self._require_density("density")
        question = Question(_Asked.density_limits, 0.0)
        return self._ask("density interval", question, as_times(t), level)

    def _ask(self, what: str, question: Question[Ruled], points: Array, level: float) -> Limits:
        alpha = np.float64(1 - confidence_level(level))
        if not has_evidence(self.unconstrained()):
            raise self._undefined(what)
        mind_weights(self.data_table())
        beliefs, ruled_out = " and ".join(self.beliefs()), None
        if beliefs:
            ruled_out = each_portable(
                _is_ruled_out, self, np.float64(RULING_LEVEL), work=_workspace(self, ANCHORS)
            )
        lower, upper, used = _Asked(source=self, ruled_out=ruled_out).answer(
            question, points, alpha
        )
        if ruled_out is None or is_traced(ruled_out):
            return lower, upper
        if np.any(flags := jax.device_get(ruled_out)):
            warn(
                f"The data rule out {beliefs}{self._among(flags)} (p < {RULING_LEVEL}), so the "
                "constrained estimate is misleading, and these limits are those without the "
                "constraint. Use the unconstrained curve; see bs.ageing_test or bs.order_test.",
                AssumptionWarning,
            )
        elif not on_device(used) and np.any((used == 0) & (points >= 0)):
            warn(
                f"At some of these points {beliefs} leaves nothing between the limits at this "
                "level, so there they are those without the constraint.",
                AssumptionWarning,
            )
        return lower, upper

    def _among(self, flags: np.ndarray) -> str:
        if flags.ndim == 1 and self.labels is not None:
            return f" for {[label for label, flag in zip(self.labels, flags, strict=True) if flag]}"
        return f" for {flags.sum():,} of {flags.size:,} curves" if flags.ndim else ""


class Constrained(Derived, Limited):
    """The base of what a constraint or a smoother returns."""


def fence_of(curve: Curve, alpha: Scalar) -> Fence:
    """For one curve with data behind it."""
    if isinstance(curve, Limited):
        return curve.fence(alpha)
    return Fence(laws_of(curve).evidence().band(alpha).at, np.array(False))


def _is_ruled_out(curve: Limited, alpha: Array) -> Scalar:
    return curve.fence(alpha).broken


def _workspace(curve: Limited, points: int) -> int:
    table = curve.data_table()
    return 64 * (0 if table is None else table.time.shape[-1]) + 8 * ANCHORS * points


class _Asked(Derived):
    """The kernels. `ruled_out` is None if there is no belief."""

    source: Limited
    ruled_out: Array | None = None

    @property
    def traits(self) -> Traits:
        return Traits(point_cost=ANCHORS)

    def workspace(self, points: int, sweeps: bool) -> int:
        return _workspace(self.source, points + _AREA_CELLS)

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        if not runs_at_once(self, points) or not points.size:
            return super().answer(question, points, *extra, **static)
        warn_if_blind(self, np.inf if question.of_shares else points)

        def finish(values: np.ndarray) -> Array:
            values = values.reshape(self.shape + points.shape)
            return np.where(points < 0, question.before or 0, values)[()]

        asked = np.maximum(points, 0).ravel()
        return jax.tree.map(finish, each_portable(question.kernel, self, asked, *extra))

    def _plain_alpha(self, alpha: Scalar) -> Scalar:
        xp = namespace(alpha)
        if self.ruled_out is None:
            return alpha
        return xp.where(self.ruled_out, alpha, (1 - _BAND_SHARE) * alpha)

    def _tightening(self, alpha: Scalar) -> Callable[[Array, Limits], Limits]:
        if self.ruled_out is None:
            return lambda t, plain: plain
        fence = self.source.fence(alpha)
        return lambda t, plain: both(plain, fence.at(t))

    def _settled(self, tight: Limits, plain: Limits) -> Ruled:
        xp = namespace(tight)
        used = ~reversed_at(tight) & (True if self.ruled_out is None else ~self.ruled_out)
        lower, upper = (xp.where(used, *pair) for pair in zip(tight, plain, strict=True))
        return xp.minimum(lower, upper), upper, used.astype(lower.dtype)

    def interval_at(self, t: Column, alpha: Array) -> Ruled:
        xp = namespace(t)
        t = _finite(t)
        plain = laws_of(self.source.unconstrained()).pointwise(self._plain_alpha(alpha))(t)
        lower, upper, used = self._settled(self._tightening(_BAND_SHARE * alpha)(t, plain), plain)
        return xp.exp(-upper), xp.exp(-lower), used

    def band_at(self, t: Column, alpha: Array) -> Ruled:
        xp = namespace(t)
        t = _finite(t)
        plain = laws_of(self.source.unconstrained()).evidence().band(alpha).at(t)
        lower, upper, used = self._settled(self.source.fence(alpha).at(t), plain)
        return xp.exp(-upper), xp.exp(-lower), used

    def quantile_limits(self, p: Column, alpha: Array) -> Ruled:
        xp = namespace(p)
        laws = laws_of(self.source.unconstrained())
        pointwise, time = laws.pointwise(self._plain_alpha(alpha)), laws.table.time
        tighten, level = self._tightening(_BAND_SHARE * alpha), -xp.log1p(-p)

        def halve(bracket: Limits) -> Limits:
            t = xp.sqrt(bracket[0]) * xp.sqrt(bracket[1])
            plain = pointwise(t)
            tight = tighten(t, plain)
            reached = xp.stack([tight[1][0], tight[0][1], plain[1][2], plain[0][3]]) >= level
            return xp.where(reached, bracket[0], t), xp.where(reached, t, bracket[1])

        last = time[-1] + xp.zeros_like(xp.stack([p] * 4))
        t = repeated(halve, (last / _FAR, last * _FAR), 48)[1]
        near = next_row(time, count_before(time, t * (1 - 1e-9)), np.inf)
        t = xp.where(at_or_before(near, t * (1 + 1e-9)), near, t)  # A jump's own time.
        t = xp.where(t < 2 * last / _FAR, 0, xp.where(t > last * _FAR / 2, np.inf, t))
        return self._settled((t[0], t[1]), (t[2], t[3]))

    def area_limits(self, horizon: Column, alpha: Array) -> Ruled:
        xp = namespace(horizon)
        laws = laws_of(self.source.unconstrained())
        tighten, last = self._tightening(_BAND_SHARE * alpha), laws.table.last
        even = xp.linspace(0, 1, _AREA_CELLS + 1, dtype=horizon.dtype)

        def one(asked: Scalar) -> Ruled:
            end = xp.where(xp.isinf(asked), _FAR * last, asked)
            seen = xp.minimum(end, last)
            t = xp.append(seen * even, seen * xp.fmax(end / seen, 1) ** even[1:] ** 3)
            least, most = tighten(t, (xp.zeros_like(t), xp.full_like(t, np.inf)))
            # Each limit is taken at the end of a cell at which it is the wider.
            under, over = (xp.sum(xp.diff(t) * xp.exp(-h)) for h in (most[1:], least[:-1]))
            plain = laws.area_limits(end, self._plain_alpha(alpha))
            lower, upper, used = self._settled(both(plain, (under, over)), plain)
            return lower, xp.where(xp.isinf(asked) & (upper > 1e-9 * end), np.inf, upper), used

        return mapped(one, horizon)

    def hazard_limits(self, t: Column, alpha: Array) -> Ruled:
        table, rate = self.source.data_table(), self.source.smoothing_rate()
        assert table is not None
        lower, upper = each(hazard_limits, table, pad_points(t), self._plain_alpha(alpha), rate)
        plain = lower[: t.size], upper[: t.size]
        return self._settled(both(plain, self.source.hazard_fence(t, _BAND_SHARE * alpha)), plain)

    def density_limits(self, t: Column, alpha: Array) -> Ruled:
        """Relative distances from the middle of each factor's limits add as independent errors."""
        xp = namespace(t)
        *hazard, used = self.hazard_limits(t, alpha)
        survival = [xp.exp(-h) for h in laws_of(self.source.unconstrained()).pointwise(alpha)(t)]
        rate, alive = ((xp.sqrt(a) + xp.sqrt(b)) ** 2 / 4 for a, b in (hazard, survival))
        down, up = (
            xp.hypot(xp.log(h / rate), xp.log(s / alive))
            for h, s in zip(hazard, survival[::-1], strict=True)
        )
        lower = xp.fmax(rate * alive * xp.exp(-down), hazard[0] * survival[1])
        return lower, xp.fmin(rate * alive * xp.exp(up), hazard[1] * survival[0]), used


def _finite(t: Column) -> Column:
    xp = namespace(t)
    return xp.minimum(t, np.sqrt(np.finfo(t.dtype).max))
