"""The limits and draws that a posterior shares with its conditional curves."""

from collections.abc import Callable
from typing import Unpack, cast

import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Scalar
from bayessurv.arrays.checks import confidence_level, probability, require, whole_number
from bayessurv.arrays.seeds import Seed
from bayessurv.curves.answers import as_horizon, as_times, tables_of
from bayessurv.curves.curve import Conditional
from bayessurv.curves.draw_statistics import Options, central_interval, words_of
from bayessurv.curves.draws import Draws, Origin
from bayessurv.curves.formula import Question, warn_if_blind
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.sides import Side, sided
from bayessurv.data.counting.counts import last_times
from bayessurv.priors import credible, exact
from bayessurv.priors.closed_limits import area_limits
from bayessurv.priors.course import Course, Process, variance_of
from bayessurv.priors.exact import DrawQuestion


class Credible(Sampled):
    """What a posterior shares with its conditional curves. A subclass writes `_process`."""

    def _process(self) -> Process:
        raise NotImplementedError

    def sample(self, times: ArrayLike | None = None, draws: int = 4000, seed: Seed = None) -> Draws:
        """Draws that are exact at `times`, steps between those, and NaN past them.

        A quantile that a draw has not reached by the last time is inf. The posterior's own
        `quantile_interval` follows the guess past the data, and so can be finite there.

        Parameters
        ----------
        times : array of shape (times,), optional
            Where the draws are exact. By default each curve's death times, thinned for large data,
            and steps of 0.08 of its standard deviation, up to the last observation.
        draws : int
        seed : int or JAX key, optional
            The same seed gives the same draws. Required under `jit`.

        Returns
        -------
        Draws
            Of shape (draws, *posterior.shape).
        """
        warn_if_blind(self, np.inf)
        table = tables_of(self)
        assert table is not None
        sample = exact.sample(
            self._process(), table, times, lambda: last_times(table).max(), draws, seed,
            "Posterior draws",
        )  # fmt: skip
        return sample.named_as(self)._replace(thinned=times is None, origin=self._origin_of_draws())

    def variance(self, t: ArrayLike, **options: Unpack[Options]) -> Array:
        """The posterior variance of survival at `t`, in closed form, so without any draws."""
        return self.answer(Question(type(self)._variance, 0.0), as_times(t))

    def restricted_mean_variance(self, horizon: ArrayLike) -> Array:
        """The posterior variance of the restricted mean up to each `horizon`, in closed form."""
        horizon = as_horizon(horizon)
        warn_if_blind(self, horizon)
        variance = credible.area_moments(self._process(), horizon.reshape(-1)).variance
        return variance.reshape(self.shape + horizon.shape)[()]

    @sided(0, 1)
    def interval(
        self, t: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """Equal-tailed credible limits (lower, upper) for survival at `t`."""
        t = as_times(t)
        warn_if_blind(self, t)
        return self._limits(credible.survival_limits, credible.survival_draws, t, level, options)

    @sided(0, np.inf)
    def quantile_interval(
        self, p: ArrayLike, level: float = 0.95, *, side: Side = "both", **options: Unpack[Options]
    ) -> Limits:
        """Equal-tailed credible limits for the time by which a share `p` has failed."""
        p = probability(p, "p")
        warn_if_blind(self, np.inf)
        return self._limits(credible.quantile_limits, credible.quantile_draws, p, level, options)

    def area_interval(self, horizon: Array, level: float, **options: Unpack[Options]) -> Limits:
        def closed(process: Process, points: np.ndarray, tail: float) -> np.ndarray:
            moments = credible.area_moments(process, points)
            return area_limits(np.reshape(mean, moments.variance.shape), moments, tail)

        if not boundary.on_device(self, horizon):  # Also for its warnings.
            mean = self.mean_life() if np.isinf(horizon).any() else self.restricted_mean(horizon)
        return self._limits(closed, credible.area_draws, horizon, level, options)

    def _limits(
        self,
        closed: Callable[[Process, np.ndarray, float], np.ndarray],
        question: DrawQuestion,
        points: Array,
        level: float,
        options: Options,
    ) -> Limits:
        process, words = self._process(), words_of(options, self, points)
        if "draws" in options or boundary.on_device(process, points, words) or not points.size:
            return central_interval(self._drawn(question, points, **options), level)
        flat, tail = np.ravel(points), (1 - confidence_level(level)) / 2
        limits = credible.completed(
            closed(process, flat, tail), question, process, flat, level, words
        )
        lower, upper = limits.reshape(2, *self.shape, *points.shape)
        return lower, upper

    def _drawn(self, question: DrawQuestion, points: Array, **options: Unpack[Options]) -> Array:
        words, count = words_of(options, self, points), options.get("draws", credible.DRAWS)
        shape = (whole_number(count, "draws"), *self.shape, *points.shape)
        if not points.size:
            return np.zeros(shape)
        pooled = "draws" not in options
        return exact.drawn(
            question, self._process(), points.reshape(-1), count, words, pooled
        ).reshape(shape)

    def survival_draws(self, t: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, t)
        return self._drawn(credible.survival_draws, t, **options)

    def quantile_draws(self, p: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, np.inf)
        return self._drawn(credible.quantile_draws, p, **options)

    def area_draws(self, horizon: Array, **options: Unpack[Options]) -> Array:
        warn_if_blind(self, horizon)
        return self._drawn(credible.area_draws, horizon, **options)

    def _origin_of_draws(self) -> Origin | None:
        return None

    def conditional(self, age: ArrayLike) -> "ConditionalPosterior":
        """The posterior of those who outlive `age`: of S(t) / S(age)."""
        return cast(ConditionalPosterior, super().conditional(age))

    def remaining_life(self, age: ArrayLike) -> "ConditionalPosterior":
        """The posterior of the time left to those who outlive `age`: of S(age + t) / S(age)."""
        return cast(ConditionalPosterior, super().remaining_life(age))

    def given(self, age: Scalar, restart: bool) -> "ConditionalPosterior":
        process = self._process()
        reached = process.prior.guess.cumulative_hazard((age + process.origin).max()) != np.inf
        if process.prior.has_atoms:  # The data may outlive such a guess.
            reached = self.survival(age.max()) != 0
        problem = f"The guess gives no chance of reaching age {age.max()}"
        require(reached, problem, "Choose an earlier age.")
        return ConditionalPosterior(source=self, age=age, restart=restart)

    def _variance(self, t: Column) -> Column:
        process = self._process()
        return variance_of(*Course(process).differences(t + process.origin)[:2])

    def pull(self) -> Array:
        return exact.by_member(credible.pull, self._process())


class ConditionalPosterior(Conditional, Credible):
    """The posterior of S(t) / S(age), which is independent of the curve before that age."""

    source: Credible

    def _process(self) -> Process:
        return self.source._process().given(self.age, self.restart)
