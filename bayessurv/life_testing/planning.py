"""Choosing the stopping times of a life test (Zheng 1996, section 3)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, namespace
from bayessurv.arrays.checks import holds, non_negative, positive, warn, whole_number
from bayessurv.arrays.node import Node, broadcast_shapes, static
from bayessurv.arrays.seeds import Seed, seed_words, streams, uniforms
from bayessurv.curves.curve import Curve
from bayessurv.curves.numerics import integrate
from bayessurv.curves.steps import StepCurve
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.families import Exponential, show
from bayessurv.distributions.stopping import Stopping, as_stopping

_RATES_PER_HORIZON = (1e-6, 100)


class LifeTestPlan(Node):
    """What a test of `n` units costs, and how precise it is, under any law of stopping times.

    Each method takes that law as `stopping`: a survival curve, a distribution, or one number for a
    Type I test. It returns an array of the plan's and the law's broadcast batch shape.

    Parameters
    ----------
    guess : curve or distribution
        A guess at the survival curve.
    n : int
    horizon : positive number
        The test ends here, and precision matters up to here. It must be finite: under exponential
        stopping, the cumulative variance of any heavy-tailed guess is otherwise infinite.
    time_cost : number
        Zheng's c, the cost of one unit on test for one unit of time.
    variance_cost : number
        Zheng's a, the cost of one unit of cumulative variance.
    duration_cost : number
        Zheng's b, the cost of one unit of time until the last unit leaves the test.
    """

    guess: Curve
    horizon: Array
    time_cost: Array
    variance_cost: Array
    duration_cost: Array
    n: int = static()

    def __init__(
        self,
        guess: Distribution,
        n: int,
        horizon: ArrayLike,
        *,
        time_cost: ArrayLike = 1.0,
        variance_cost: ArrayLike = 0.0,
        duration_cost: ArrayLike = 0.0,
    ) -> None:
        Node.__init__(
            self,
            guess=as_curve(guess, "guess"),
            n=whole_number(n, "n"),
            horizon=positive(horizon, "horizon"),
            time_cost=positive(time_cost, "time_cost"),
            variance_cost=non_negative(variance_cost, "variance_cost"),
            duration_cost=non_negative(duration_cost, "duration_cost"),
        )

    def cumulative_variance(self, stopping: Stopping) -> Array:
        """The variance of `known_censoring`, integrated up to the horizon: (10)."""
        return self._under(LifeTestPlan._variance, stopping)

    def test_time(self, stopping: Stopping) -> Array:
        """The expected time on test of one unit."""
        return self._under(LifeTestPlan._time, stopping)

    def duration(self, stopping: Stopping) -> Array:
        """The expected time until the last unit leaves the test."""
        return self._under(LifeTestPlan._duration, stopping)

    def cost(self, stopping: Stopping) -> Array:
        """The expected cost: (12), or with a `duration_cost` (14)."""
        return self._under(LifeTestPlan._cost, stopping)

    def cheaper_than_type_i(self, stopping: Stopping, time: ArrayLike) -> Array:
        """Whether `stopping` spends less time on test than stopping all units at `time`: (15)."""
        return self.test_time(stopping) < self.test_time(time)

    def constant_design(self) -> Curve:
        """The law with the least cost (12): test a share √(a / (n² c)) to the end, and no others.

        It takes no account of `duration_cost`. `stopping_times` chooses each unit by chance, as
        `known_censoring` assumes, so the number tested is binomial.
        """
        self._require_variance_cost()
        xp = namespace(self)
        share = xp.minimum(xp.sqrt(self.variance_cost / self.time_cost) / self.n, 1)
        return StepCurve(time=np.zeros(1), values=share[..., None], name="Constant design")

    def best_exponential(self) -> Exponential:
        """The exponential law with the least cost, among rates from 1e-6 to 100 per horizon.

        It warns if the cost is still falling at either end of that range.
        """
        self._require_variance_cost()
        rate = each(LifeTestPlan._best_rate, self, work=2**15)
        least, most = _RATES_PER_HORIZON
        if not holds(rate * self.horizon > 1.01 * least):
            warn(
                "The cost is least at the slowest rate searched, 1e-6 per horizon: stopping units "
                "early does not pay here. Run every unit to the horizon."
            )
        if not holds(rate * self.horizon < most / 1.01):
            warn(
                "The cost is least at the fastest rate searched, 100 per horizon, so this is not "
                "the optimum. Shorten the horizon to the times at which precision matters."
            )
        return Exponential(rate)

    def stopping_times(self, stopping: Stopping, seed: Seed = None) -> Array:
        """A stopping time for each unit, of shape (*batch, n). Infinity means "never"."""
        law = as_stopping(stopping, "stopping")
        words = streams(seed_words(seed, self, law), broadcast_shapes(self.shape, law.shape))
        return each(_draw, self, law, words).copy()

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={show(getattr(self, name))}" for name in self._arrays[1:])
        return f"LifeTestPlan({self.guess.heading()}, n={self.n}, {numbers})"

    def _require_variance_cost(self) -> None:
        positive(self.variance_cost, "variance_cost, without which no test is cheapest,")

    def _under(self, quantity: Callable[..., Array], stopping: Stopping) -> Array:
        return each(quantity, self, as_stopping(stopping, "stopping")).copy()[()]

    def _integral(self, law: Curve, f: Callable[[Array, Array], Array]) -> Array:
        """Of f(S, Ḡ), up to the horizon."""
        # Bounded laws bend where they end.
        ends = [c.quantile_at(jnp.ones(1, self.horizon.dtype)) for c in (self.guess, law)]
        marks = [c.landmarks(jnp.zeros_like(self.horizon)) for c in (self.guess, law)]
        # The variance grows as 1 / Ḡ, most steeply at the horizon.
        even = self.horizon * jnp.linspace(0, 1, 65, dtype=self.horizon.dtype)
        cuts = jnp.concatenate([self.guess.knots(), law.knots(), *ends, *marks, even])
        total = integrate(
            lambda t: f(self.guess.survival_at(t), law.survival_at(t)), cuts, self.horizon[None]
        )
        return jnp.where(self.is_valid() & law.is_valid(), total[0], jnp.nan)

    def _variance(self, law: Curve) -> Array:
        return self._integral(law, lambda s, g: jnp.where(s > 0, s / g - s**2, 0)) / self.n

    def _time(self, law: Curve) -> Array:
        return self._integral(law, jnp.multiply)

    def _duration(self, law: Curve) -> Array:
        return self._integral(law, lambda s, g: -jnp.expm1(self.n * jnp.log1p(-s * g)))

    def _cost(self, law: Curve) -> Array:
        imprecision = jnp.where(self.variance_cost > 0, self.variance_cost * self._variance(law), 0)
        on_test = self.time_cost * self.n * self._time(law)
        return on_test + self.duration_cost * self._duration(law) + imprecision

    def _best_rate(self) -> Array:
        def cost(log_rate: Array) -> Array:
            return self._cost(Exponential._build(rate=jnp.exp(log_rate) / self.horizon))

        def zoom(_: Array, ends: Array) -> Array:
            trials = jnp.linspace(ends[0], ends[1], 17)
            best = jnp.argmin(jax.vmap(cost)(trials))
            return trials[jnp.clip(best + jnp.array([-1, 1]), 0, 16)]

        ends = jnp.log(jnp.asarray(_RATES_PER_HORIZON, self.horizon.dtype))
        return jnp.exp(lax.fori_loop(0, 8, zoom, ends).mean()) / self.horizon


def _draw(plan: LifeTestPlan, law: Curve, words: Column) -> Array:
    return law.quantile_at(uniforms(words, (plan.n,), plan.horizon.dtype))
