"""Draws: a batch of curves whose first axis is a sample, from a posterior or a bootstrap."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self, overload

import jax
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, Limits, Scalar, T
from bayessurv.arrays.checks import warn, whole_number
from bayessurv.arrays.node import Node, attached, column, insert_axes, note
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.arrays.selection import move_first_axis_inside, take
from bayessurv.curves import grids
from bayessurv.curves.answers import tables_of
from bayessurv.curves.caveats import AssumptionWarning
from bayessurv.curves.curve import Curve
from bayessurv.curves.draw_statistics import ByDraws, central_interval, shift_in_spreads
from bayessurv.curves.formula import AREA, QUANTILE, SURVIVAL, Question, Traits
from bayessurv.curves.mean_of_draws import MeanCurve
from bayessurv.curves.sides import Side, sided
from bayessurv.curves.steps import StepCurve
from bayessurv.curves.to_arviz import groups
from bayessurv.curves.to_arviz.check import checks
from bayessurv.curves.to_arviz.log_prior import log_prior
from bayessurv.data.rows import Rows
from bayessurv.display.predictive import draw_checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayessurv.display.arviz import Container

# A bias of so many standard deviations takes three points from a 95% interval's coverage.
_TOLERATED_SHIFT = 0.5


@dataclasses.dataclass(frozen=True)
class Origin:
    """What the draws came from, for ArviZ. Arrays have the draws on their first axis."""

    data: Rows | None = None
    prior: Any = None
    parameters: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


class Draws(ByDraws):
    """A sample of curves: posterior or prior draws, bootstrap resamples, or their projections.

    `survival`, `quantile` and `restricted_mean` answer for each draw, with shape
    ``(draws, *batch) + points.shape``. `variance`, the intervals and `band` run across the draws
    and drop that axis. Posterior draws are exact at `times`, steps between them and NaN past them.
    On a default grid each step is under a tenth of its curve's standard deviation, and areas allow
    for where within a step the drop falls.
    With fewer than 32 times, a question that rests on those steps gives a `GridWarning`.
    Where a constraint or smoothing has moved the draws by half their standard deviation, their
    limits give an `AssumptionWarning`.

    Attributes
    ----------
    chains : int
        How many chains lie end to end on the first axis.
    """

    curves: Curve
    grid: Array = column()
    stream: Array = column()  # The words of each random stream that went into a member.
    count: int = note()
    chains: int = note(default=1)
    name: str = note(default="Draws")
    thinned: bool = note(default=False)  # Whether a default grid may have left out death times.
    origin: Origin | None = attached(default=None)

    def __init__(self, *, curves: Curve, grid: Array, stream: Array, **notes: object) -> None:
        Node.__init__(self, curves=curves, grid=grid, stream=stream, count=curves.shape[0], **notes)

    @property
    def times(self) -> Array:
        """The grid on which the curves were drawn, of shape (times,).

        In a large batch each member has a default grid of its own, and these are a selection.
        """
        return self.grid[(0,) * self._rank]

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The draws of each unknown hyperparameter, of shape (draws,)."""
        return {} if self.origin is None else dict(self.origin.parameters)

    def mean(self) -> Curve:
        """The pointwise mean, as a curve without the axis of draws."""
        curves = self._checked().curves
        if isinstance(curves, StepCurve) and curves.time.shape[0] == 1:
            first = take(curves, 0, 0)
            mean = jax.tree.map(lambda part: part.mean(axis=0), curves.values)
            return first._replace(values=mean, labels=self.labels, name=f"Mean of {self.name}")
        members = move_first_axis_inside(curves)
        return MeanCurve(source=take(curves, 0, 0), members=members, labels=self.labels)

    def to_arviz(
        self,
        *,
        bins: ArrayLike | None = None,
        log_likelihood: bool | None = None,
        predictive: bool | None = None,
        censor: bool = False,
        group_dim: str = "group",
        seed: Seed = 0,
    ) -> "Container":
        """The draws as ArviZ's container: an `InferenceData` on 0.x, a `DataTree` on 1.x.

        ``posterior["survival"]`` has dimensions (chain, draw, [batch], [group], time), beside any
        hyperparameters. Draws that know their data also get `observed_data`, `constant_data`,
        `log_likelihood`, `log_prior`, `posterior_predictive`, `prior` and `prior_predictive`.

        Parameters
        ----------
        bins : array of shape (bins,), optional
            Edges, all among `times`, of the bins on which the pointwise log-likelihood is taken.
            By default up to ten quantiles of the event times, with at least five rows in each
            bin. Models compare only on equal bins, which are stored in `constant_data`.
        log_likelihood, predictive : bool, optional
            Whether to add these groups, which hold draws × rows numbers. By default they are
            added up to 20 million numbers, and left out with a warning beyond.
        censor : bool
            Whether the predictive groups enter and are censored as the data were. Set it for
            checks that take the observed times at face value, such as `az.plot_ppc` and LOO-PIT.
            Otherwise they are whole lifetimes, as `az.plot_ppc_censored` expects.
        group_dim : str
            The name of the dimension of groups. `az.plot_prior_posterior` needs "group" itself.
        seed : int or JAX key
            For the predictive groups.
        """
        origin, times = self.origin or Origin(), np.unique(boundary.to_host(self.times))
        prior, data = boundary.to_host((origin.prior, origin.data))

        def draw_prior(words: Array) -> tuple[np.ndarray, dict[str, np.ndarray]]:
            drawn = prior.spread_over(self.fit_shape).sample(times, min(len(self), 1000), words)
            return drawn.survival(times), drawn.parameters

        survival = boundary.to_host(self.survival(times))
        sample = groups.Sample(
            times, survival, self.chains, self.labels, origin.parameters,
            origin.sample_stats, data, None if prior is None else draw_prior,
            None if prior is None else functools.partial(log_prior, prior, origin.parameters),
        )  # fmt: skip
        return groups.to_arviz(sample, bins, log_likelihood, predictive, censor, group_dim, seed)

    def plot_predictive(
        self, ax: "Axes | None" = None, *, replicates: int = 50, seed: Seed = 0
    ) -> "Axes":
        """A predictive check: Kaplan-Meier curves of replicated data, behind the observed one.

        Each replicate takes its lifetimes from one draw. It has the data's groups, counts and
        entry times, and its censoring times come from each group's reverse Kaplan-Meier estimate.
        A model that fits leaves the observed curve among its replicates.

        Parameters
        ----------
        ax : Matplotlib axes, optional
        replicates : int
            How many to draw for each curve.
        seed : int or JAX key
        """
        if self.origin is None or self.origin.data is None:
            raise groups.unknown_rows("a predictive check needs")
        count = whole_number(replicates, "replicates")
        times = np.unique(boundary.to_host(self.times))
        random = np.random.default_rng(seed_words(seed))
        chosen = random.choice(len(self), count, replace=count > len(self))
        survival = boundary.to_host(self.survival(times))[chosen]
        return draw_checks(ax, checks(boundary.to_host(self.origin.data), survival, times, random))

    @overload  # type: ignore[override]
    def __getitem__(self, key: int) -> Curve: ...
    @overload
    def __getitem__(self, key: str | slice) -> Self: ...
    def __getitem__(self, key: str | int | slice) -> Curve:
        return super().__getitem__(key)

    def answer(self, question: Question[T], points: Array, *extra: object, **static: object) -> T:
        if self.is_coarse and not self._drawn_at(question, points):
            grids.warn_of_coarse_grid(self.grid.shape[-1])
        return self.curves.answer(question, points, *extra, **static)

    def _mind_skipped(self, t: Array) -> None:
        """Warn if thinning shows at these times, which may have the batch's axes."""
        if self.thinned and not boundary.on_device(self, t):
            asked = np.nan_to_num(t, posinf=0)
            grids.warn_of_skipped_deaths(each(_skipped_deaths, self.representative(), asked))

    def _mind_shift(self, question: Question[Array], points: Array, values: Array) -> Array:
        """`values`, the answers to a question, with a warning if a projection has moved them."""
        plain = self.curves.unconstrained()
        if plain is self.curves or boundary.on_device(values) or plain.shape[0] != self.count:
            return values
        shift = shift_in_spreads(np.asarray(values), np.asarray(plain.answer(question, points)))
        if shift > _TOLERATED_SHIFT:
            warn(
                f"Constraining or smoothing has moved these draws by up to {shift:.1f} standard "
                "deviations. Their limits share that bias, and may cover far too rarely. For "
                "limits that hold, apply it to the estimate or the posterior itself, as in "
                "bs.ifra(bs.kaplan_meier(data)).interval(t).",
                AssumptionWarning,
            )
        return values

    @sided(0, np.inf)
    def hazard_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Equal-tailed limits for `hazard(t)`. They ignore the bias of any smoothing."""
        return central_interval(self._checked().hazard(t), level)

    @sided(0, np.inf)
    def density_interval(self, t: ArrayLike, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Equal-tailed limits for `density(t)`. They ignore the bias of any smoothing."""
        return central_interval(self._checked().density(t), level)

    def survival_draws(self, t: Array, **options: object) -> Array:
        self._mind_skipped(t.reshape(-1))
        return self._mind_shift(SURVIVAL, t, self._checked().survival(t))

    def quantile_draws(self, p: Array, **options: object) -> Array:
        quantiles = self._checked().quantile(p)
        middle = central_interval(quantiles, 0.5)[0]
        self._mind_skipped((middle * (1 - 1e-9)).reshape(*self.fit_shape, -1))
        return self._mind_shift(QUANTILE, p, quantiles)

    def area_draws(self, horizon: Array, **options: object) -> Array:
        whole = not boundary.on_device(horizon) and np.isinf(horizon).any()
        if whole:
            return self._checked().mean_life()
        return self._mind_shift(AREA, horizon, self._checked().restricted_mean(horizon))

    @property
    def is_coarse(self) -> bool:
        """Whether the curves were drawn at too few times for a quantile or an area."""
        return self.curves.traits.on_grid and self.grid.shape[-1] < grids.COARSE_SIZE

    def _drawn_at(self, question: Question, points: Array) -> bool:
        if question.sweeps:
            return False
        # Times on a device are not read back for a warning's sake.
        return boundary.on_device(self.grid, points) or grids.lie_on(self.times, points)

    def representative(self) -> Curve:
        return take(self._checked().curves, 0, 0)

    def _checked(self) -> Self:
        """Refuse to summarise an axis that `vmap` has put in front of the draws."""
        if self.shape[:1] != (self.count,):
            raise ValueError(
                "These draws came out of vmap, so their first axis is not that of the draws. Use "
                "out_axes=1, summarise inside the function, or pass batched data instead."
            )
        return self

    @property
    def traits(self) -> Traits:
        return self.curves.traits

    def _own_grid(self) -> Array:
        return self.times

    @property
    def fit_shape(self) -> tuple[int, ...]:
        return self._checked().shape[1:]

    def _fits(self) -> Iterator[Self]:
        for index in np.ndindex(self.fit_shape):
            member = self._replace(labels=None, origin=None)
            for position in index:
                member = take(member, 1, position)
            yield member

    def _estimate(self) -> Curve:
        return self.mean()

    def prior_guess(self) -> Curve | None:
        prior = None if self.origin is None else self.origin.prior
        return None if prior is None or self.parameters else prior.guess

    def pull(self) -> Array | None:
        origin, table = self.origin, tables_of(self)
        if origin is None or self.prior_guess() is None or table is None or origin.prior is None:
            return None
        return origin.prior.posterior(table).pull()

    def heading(self) -> str:
        size = self.grid.shape[-1]
        where = f" at {size} time{'s' * (size > 1)}" if self.is_coarse else ""
        return f"{self.name} ({self.shape[0]} draws{where})"

    def _select(self, axis: int, index: int | tuple[int, ...]) -> Any:
        if axis == 0 and isinstance(index, int):
            return take(self.curves, 0, index)._replace(labels=self.labels)
        chosen = super()._select(axis, index)
        origin = self.origin or Origin()
        if not isinstance(index, int) and axis == 0:
            sliced: Any = {
                part: {name: x[list(index)] for name, x in getattr(origin, part).items()}
                for part in ("parameters", "sample_stats")
            }
            return chosen._replace(
                chains=1, count=len(index), origin=dataclasses.replace(origin, **sliced)
            )
        kept = chosen.group_label if chosen.labels is None else list(chosen.labels)
        data = origin.data and origin.data.select(kept)
        prior = origin.prior if origin.prior is not None and origin.prior.shape == () else None
        return chosen._replace(origin=dataclasses.replace(origin, data=data, prior=prior))

    def given(self, age: Scalar, restart: bool) -> Self:
        draws, xp = insert_axes(self, 1, min(age.ndim, 1)), boundary.namespace(self, age)
        moved = draws._holding(draws.curves.given(age, restart))
        return moved._replace(grid=xp.maximum(draws.grid - age[..., None] * restart, 0))

    def _holding(self, curves: Curve) -> Self:
        """The same sample after an operation on its curves, which no longer are the model's."""
        origin = self.origin and dataclasses.replace(self.origin, data=None, prior=None)
        return self._replace(curves=curves, origin=origin, name=curves.heading())


def _skipped_deaths(curve: Curve, t: Column) -> Array:
    table = curve.data_table()
    assert table is not None
    return grids.skipped_deaths(table, curve.knots(), t)
