"""NBU and NWU: the least or greatest rise of H over a window of each length."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import batch_max, blockwise
from bayessurv.arrays.boundary import Array, Column, Scalar
from bayessurv.arrays.lookup import at_or_before, count_through, following, previous, rounding
from bayessurv.arrays.memory import block_numbers
from bayessurv.arrays.node import column, static
from bayessurv.constraints.classes import ADDITIVE, AgeingClass
from bayessurv.constraints.horizon import UpToHorizon, profile
from bayessurv.curves.curve import Curve
from bayessurv.curves.formula import Traits
from bayessurv.curves.numerics import crossing_levels, midway, step_area

# A window takes about so many working numbers: its ends, their search and its rise.
_NUMBERS_A_WINDOW = 16
_MOST_KNOTS_TO_PAIR = 1500
_AREA_CELLS = 1024


class WindowProjection(UpToHorizon):
    """Wang's (2.2) for a `sign` of 1, with windows kept inside the horizon; its dual for −1.

    It may jump at every difference of two knots, so it is evaluated only where it is asked.
    """

    time: Array = column()
    heights: Array = column()
    sign: int = static()

    @staticmethod
    def _columns(curve: Curve, horizon: Scalar) -> dict[str, Array]:
        at, zero = profile(curve, horizon), jnp.zeros(1, horizon.dtype)
        return {
            "time": jnp.append(zero, at.time),
            "heights": jnp.append(curve.cumulative_at(zero), at.hazard),
        }

    def _least(self, time: Array, heights: Array, length: Array) -> Array:
        """The least signed rise over the windows that start (NBU) or end (NWU) at `time`."""
        if self.sign > 0:
            fits = at_or_before(time + length, self.horizon)
            rise = self.source.cumulative_at(jnp.minimum(time + length, self.horizon)) - heights
        else:
            # The subtraction's rounding is relative to the end, and may be large beside the start.
            start = time - length + rounding(time) * time * self.source.traits.is_step
            fits = start >= 0
            rise = self.source.cumulative_at(jnp.maximum(start, 0)) - heights
        return jnp.min(jnp.where(fits & ~jnp.isnan(rise), rise, jnp.inf))

    def _at_length(self, length: Array) -> Array:
        at_once = block_numbers() // _NUMBERS_A_WINDOW
        if self.time.size <= at_once:
            return self._least(self.time, self.heights, length)
        inside = jnp.searchsorted(self.time, self.horizon) + 1
        first: Array | int
        if self.sign > 0:
            first, last = 0, count_through(self.time, self.horizon - length) + 1
        else:
            first, last = jnp.maximum(jnp.searchsorted(self.time, length) - 1, 0), inside

        def more(turn: Array, least: Array) -> Array:
            time, heights = (
                lax.dynamic_slice_in_dim(x, first + turn * at_once, at_once)
                for x in (self.time, self.heights)
            )
            return jnp.minimum(least, self._least(time, heights, length))

        turns = batch_max((jnp.minimum(last, inside) - first) // at_once + 1)
        return lax.fori_loop(0, turns, more, jnp.full_like(length, jnp.inf))

    def _inside(self, t: Column) -> Column:
        size, block = self.time.size, block_numbers()
        together = min(block // size, t.size) if size <= block // _NUMBERS_A_WINDOW else None
        least = self.sign * lax.map(self._at_length, t, batch_size=together)
        own = self.source.cumulative_at(t)
        if self.sign < 0:
            return jnp.maximum(least, own)
        # The window that ends at the horizon, which a grid of starts may miss.
        ends = self.source.cumulative_at(jnp.append(self.horizon - t, self.horizon))
        final = jnp.inf if self.source.traits.is_step else ends[-1] - ends[:-1]
        return jnp.maximum(jnp.fmin(jnp.minimum(least, own), final), 0)

    def _reaching(self, level: Array) -> Array:
        """For a step source, the shortest length from which on the result is at least `level`."""
        if self.sign > 0:
            row = jnp.searchsorted(self.heights, self.heights + level)
            length: Array = jnp.take(self.time, row, mode="clip") - self.time
            longest = jnp.max(jnp.where(jnp.isfinite(self.heights), length, 0))
            return jnp.where(self.heights[-1] - self.heights[0] >= level, longest, jnp.inf)
        # A window holds the jump at a row once it reaches back past that row's time.
        row = jnp.searchsorted(self.heights, self.heights - level, side="right")
        length = self.time - jnp.take(
            self.time, jnp.minimum(row, jnp.arange(row.size)), mode="clip"
        )
        length = jnp.where(jnp.isinf(self.heights), 0, length)
        return jnp.min(jnp.where(self.heights >= level, length, jnp.inf))

    def quantile_at(self, p: Column) -> Column:
        if not self.source.traits.is_step:
            return super().quantile_at(p)
        reaches, passes = jnp.split(
            blockwise(self._reaching, crossing_levels(p), 4 * self.time.size), 2
        )
        return midway(reaches, passes, p, self.horizon)

    def area_to(self, horizon: Column) -> Column:
        reach = jnp.minimum(horizon, self.horizon)
        if self._has_exact_area:
            area = self._paired_area(reach)
        else:
            edge = reach.max() * jnp.linspace(0, 1, _AREA_CELLS + 1, dtype=reach.dtype)
            cells = jnp.diff(edge) * self.survival_at((edge[1:] + edge[:-1]) / 2)
            area = jnp.interp(reach, edge, jnp.append(0, jnp.cumsum(cells)))
        return jnp.where(at_or_before(horizon, self.horizon), area, jnp.nan)

    @property
    def _has_exact_area(self) -> bool:
        traits = self.source.traits
        return traits.is_step and not traits.on_grid and self.time.shape[-1] <= _MOST_KNOTS_TO_PAIR

    def _paired_area(self, reach: Array) -> Array:
        """Each pair of knots bounds the result on one side of its length, so one sort finds it."""
        first, last = np.triu_indices(self.time.size)
        time, heights = jnp.asarray(self.time), jnp.asarray(self.heights)
        ends = following(time, self.horizon) if self.sign > 0 else time
        starts = heights if self.sign > 0 else previous(heights, 0)
        length, rise = ends[last] - time[first], heights[last] - starts[first]
        order = jnp.argsort(length)  # Resamples share their lengths, and so this sort.
        rise = jnp.where(jnp.isnan(rise), jnp.inf, rise)[order]
        level = following(lax.cummin(rise, reverse=True), 0) if self.sign > 0 else lax.cummax(rise)
        return step_area(length[order], jnp.exp(-level), reach)

    def workspace(self, points: int, sweeps: bool) -> int:
        size, lengths = self.time.shape[-1], _AREA_CELLS if sweeps else points
        windows = max(size, min(lengths * size, block_numbers()))
        pairs = size**2 * (sweeps and self._has_exact_area)
        return super().workspace(points, sweeps) + 2 * max(windows, pairs)

    @property
    def ageing_class(self) -> AgeingClass:
        return ADDITIVE[self.sign]

    @property
    def traits(self) -> Traits:
        return super().traits._replace(point_cost=self.time.shape[-1])

    def heading(self) -> str:
        name = "NBU minorant" if self.sign > 0 else "NWU majorant"
        return f"{name} of {self.source.heading()}"
