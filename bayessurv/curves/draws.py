"""Draws: a batch of curves whose first axis is a sample, from a posterior or a bootstrap."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from bayessurv.arrays.batching import Columns, each, move_first_axis_inside, take
from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device, to_host
from bayessurv.arrays.checks import confidence_level, whole_number
from bayessurv.arrays.node import attached, column, insert_axes, note
from bayessurv.arrays.seeds import Seed, seed_words
from bayessurv.curves import grids
from bayessurv.curves.core import as_times
from bayessurv.curves.curve import Curve
from bayessurv.curves.derived import MeanCurve
from bayessurv.curves.export import groups
from bayessurv.curves.export.check import checks
from bayessurv.curves.export.log_prior import log_prior
from bayessurv.curves.steps import StepCurve
from bayessurv.display.predictive import draw_checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayessurv.data.rows import Rows
    from bayessurv.display.arviz import Container


@dataclasses.dataclass(frozen=True)
class Origin:
    """What the draws came from, for ArviZ. Arrays have the draws on their first axis."""

    data: "Rows | None" = None
    prior: Any = None
    parameters: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


class Draws(Curve):
    """A sample of curves: posterior or prior draws, bootstrap resamples, or their projections.

    `survival`, `quantile` and `restricted_mean` answer for each draw, with shape
    ``(draws, *batch) + points.shape``. `variance`, the intervals and `band` run across the draws
    and drop that axis. Posterior draws are exact at `times`, steps between them and NaN past them.
    On a default grid each step is under a tenth of its curve's standard deviation, and areas allow
    for where within a step the drop falls.
    With fewer than 32 times, a question that rests on those steps gives a `GridWarning`.

    Attributes
    ----------
    chains : int
        How many chains lie end to end on the first axis.
    """

    curves: Curve
    grid: Array = column()
    stream: Array = column()  # The words of each random stream that went into a member.
    count: int = note()
    chains: int = note(1)
    name: str = note("Draws")
    thinned: bool = note(False)  # Whether a default grid may have left out death times.
    origin: Origin | None = attached()

    def __init__(self, **fields: Any) -> None:
        super().__init__(count=fields["curves"].shape[0], **fields)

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

    def variance(self, t: ArrayLike) -> Array:
        """The variance of survival at `t` across the draws."""
        return self._checked().survival(t).var(axis=0, ddof=1)

    def interval(self, t: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Equal-tailed limits (lower, upper) for survival at each time in `t`."""
        self._mind_skipped(as_times(t))
        return central_interval(self._checked().survival(t), level)

    def band(self, t: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """A sup-norm band, which holds a share `level` of the draws at all of the times `t`.

        Distances are standardised on the arcsine-root scale, where draws near 0 or 1 are about
        symmetric. The band is never narrower than `interval`, and is NaN where the draws are.
        """
        t = as_times(t)
        self._mind_skipped(t)
        lower, upper = sup_norm_band(self._checked().survival(t.reshape(-1)), level)
        shape = self._fit_shape + t.shape
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def quantile_interval(self, p: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Equal-tailed limits for `quantile(p)`; inf where too few draws reach it on the grid."""
        limits = central_interval(self._checked().quantile(p), level)
        self._mind_skipped(*(limit * (1 - 1e-9) for limit in limits), own=True)
        return limits

    def restricted_mean_interval(
        self, horizon: ArrayLike, level: float = 0.95
    ) -> tuple[Array, Array]:
        """Equal-tailed limits for `restricted_mean(horizon)`."""
        return central_interval(self._checked().restricted_mean(horizon), level)

    def mean_life_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Equal-tailed limits for `mean_life()`."""
        return central_interval(self._checked().mean_life(), level)

    def to_arviz(
        self,
        *,
        bins: ArrayLike = None,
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
        origin, times = self.origin or Origin(), np.unique(to_host(self.times))
        prior, data = to_host((origin.prior, origin.data))

        def draw_prior(words: Array) -> tuple[np.ndarray, dict[str, np.ndarray]]:
            drawn = prior._spread_over(self._fit_shape).sample(times, min(len(self), 1000), words)
            return drawn.survival(times), drawn.parameters

        sample = groups.Sample(
            times, to_host(self.survival(times)), self.chains, self.labels, origin.parameters,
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

        Returns
        -------
        Matplotlib axes
        """
        if self.origin is None or self.origin.data is None:
            raise groups.unknown_rows("a predictive check needs")
        count, times = whole_number(replicates, "replicates"), np.unique(to_host(self.times))
        random = np.random.default_rng(seed_words(seed))
        chosen = random.choice(len(self), count, replace=count > len(self))
        survival = to_host(self.survival(times))[chosen]
        return draw_checks(ax, checks(to_host(self.origin.data), survival, times, random))

    def _ask(self, method: str, points: Array, *extra: Any, **static: Any) -> Any:
        if self._is_coarse and not self._drawn_at(method, points):
            grids.warn_of_coarse_grid(self.grid.shape[-1])
        return self.curves._ask(method, points, *extra, **static)

    def _mind_skipped(self, *times: Array, own: bool = False) -> None:
        """Warn if thinning shows at these times, which with `own` have the batch's axes."""
        if not self.thinned or on_device(self, times):
            return
        t = np.stack(times, axis=-1).reshape(*self._fit_shape if own else (), -1)
        asked = Columns(value=np.nan_to_num(t, posinf=0))
        grids.warn_of_skipped_deaths(each(_skipped_deaths, self._representative(), asked))

    def _survival_draws(self, t: Array, **options: object) -> Array:
        return self._checked().survival(t)

    def _quantile_draws(self, p: Array, **options: object) -> Array:
        return self._checked().quantile(p)

    def _area_draws(self, horizon: Array, **options: object) -> Array:
        whole = isinstance(horizon, np.float64) and horizon == np.inf
        return self._checked().mean_life() if whole else self._checked().restricted_mean(horizon)

    def _typical(self, values: Array) -> Array:
        return values.mean(axis=0)

    @property
    def _is_coarse(self) -> bool:
        return self.curves._on_grid and self.grid.shape[-1] < grids.COARSE_SIZE

    def _drawn_at(self, method: str, points: Array) -> bool:
        if method not in ("_survival", "_cumulative"):
            return False
        # Times on a device are not read back for a warning's sake.
        return on_device(self.grid, points) or grids.lie_on(self.times, points)

    def _representative(self) -> Curve:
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
    def _has_density(self) -> bool:
        return self.curves._has_density

    @property
    def _is_step(self) -> bool:
        return self.curves._is_step

    @property
    def _fit_shape(self) -> tuple[int, ...]:
        return self._checked().shape[1:]

    def _fits(self) -> Iterator[Any]:
        for index in np.ndindex(self._fit_shape):
            member = self._replace(labels=None, origin=None)
            for position in index:
                member = take(member, 1, position)
            yield member

    def _estimate(self) -> Curve:
        return self.mean()

    def _guess(self) -> Curve | None:
        prior = None if self.origin is None else self.origin.prior
        return None if prior is None or self.parameters else prior.guess

    def _pull(self) -> Array | None:
        origin, table = self.origin, self._tables()
        if origin is None or self._guess() is None or table is None or origin.prior is None:
            return None
        return origin.prior.posterior(table)._pull()

    def _heading(self) -> str:
        size = self.grid.shape[-1]
        where = f" at {size} time{'s' * (size > 1)}" if self._is_coarse else ""
        return f"{self.name} ({self.shape[0]} draws{where})"

    def _select(self, axis: int, index: Any) -> Any:
        if axis == 0 and isinstance(index, int):
            return take(self.curves, 0, index)._replace(labels=self.labels)
        chosen = super()._select(axis, index)
        origin = self.origin or Origin()
        if axis == 0:
            sliced: Any = {
                part: {name: x[list(index)] for name, x in getattr(origin, part).items()}
                for part in ("parameters", "sample_stats")
            }
            return chosen._replace(
                chains=1, count=len(index), origin=dataclasses.replace(origin, **sliced)
            )
        data = origin.data and origin.data.select((self.labels or ())[index])
        prior = origin.prior if origin.prior is not None and origin.prior.shape == () else None
        return chosen._replace(origin=dataclasses.replace(origin, data=data, prior=prior))

    def _given(self, age: Array, restart: bool) -> Self:
        moved = self._holding(self.curves._given(age, restart))
        return moved._replace(grid=namespace(self, age).maximum(self.grid - age * restart, 0))

    def _holding(self, curves: Curve) -> Self:
        """The same sample after an operation on its curves, which no longer are the model's."""
        origin = self.origin and dataclasses.replace(self.origin, data=None, prior=None)
        return self._replace(curves=curves, origin=origin, name=curves._heading())


def _skipped_deaths(curve: Curve, t: Array) -> Array:
    table = curve._table()
    assert table is not None
    return grids.skipped_deaths(table, curve._knots(), t)


def sup_norm_band(survival: Array, level: float) -> tuple[Array, Array]:
    """From draws of shape (draws, *batch, times), as `Draws.band` describes it."""
    xp = namespace(survival)
    angle = xp.arcsin(xp.sqrt(xp.clip(survival, 0, 1)))
    centre, spread = angle.mean(axis=0), angle.std(axis=0)
    varies = spread > 4 * np.finfo(angle.dtype).eps
    distance = xp.where(varies, abs(angle - centre) / xp.where(varies, spread, 1), 0)
    furthest = distance.max(axis=-1, keepdims=True, initial=0)
    reach = spread * draw_quantiles(furthest, [confidence_level(level)])[0]
    lower, upper = (xp.sin(xp.clip(centre + s * reach, 0, np.pi / 2)) ** 2 for s in (-1, 1))
    pointwise = central_interval(survival, level)
    return xp.minimum(lower, pointwise[0]), xp.maximum(upper, pointwise[1])


def draw_quantiles(values: Array, shares: list[float]) -> list[Array]:
    """Quantiles along the first axis. Unlike NumPy's, they stay right beside infinite draws."""
    xp = namespace(values)
    ordered, answers = xp.sort(values, axis=0), []
    for share in shares:
        below, part = divmod(share * (len(ordered) - 1), 1)
        low, high = ordered[int(below)], ordered[min(int(below) + (part > 0), len(ordered) - 1)]
        finite = xp.isfinite(low) & xp.isfinite(high)
        between = low + part * (xp.where(finite, high, 0) - xp.where(finite, low, 0))
        answer = xp.where(xp.isinf(high) & xp.isfinite(low), high, between)
        answers.append(xp.where(xp.isnan(ordered[-1]), np.nan, answer)[()])
    return answers


def central_interval(values: Array, level: float) -> tuple[Array, Array]:
    tail = (1 - confidence_level(level)) / 2
    lower, upper = draw_quantiles(values, [tail, 1 - tail])
    return lower, upper


def require_independent(first: Draws, second: Draws) -> None:
    """Refuse to pair draws that cannot be paired, or that share their random numbers."""
    if first.shape[0] != second.shape[0]:
        raise ValueError(
            f"The two sets have {first.shape[0]} and {second.shape[0]} draws. Draw equally many."
        )
    if is_traced(first.stream, second.stream):
        return
    ours, theirs = (
        np.ascontiguousarray(to_host(d.stream)).view(np.uint64).ravel() for d in (first, second)
    )
    if np.isin(ours, theirs).any():
        raise ValueError(
            "Both sets of draws were made with the same seed, so they are not independent. Give "
            "them different seeds, or draw both groups in one call."
        )


def unwrap(*inputs: Curve) -> list[Curve]:
    """The plain curves of an operator's inputs, with any axis of draws in front of all others."""
    sampled = [curve for curve in inputs if isinstance(curve, Draws)]
    if len(sampled) == 2:
        require_independent(*sampled)
    shared_labels(*inputs)
    rank = max(len(curve._fit_shape) for curve in inputs)
    return [
        insert_axes(c.curves, 1, rank - len(c._fit_shape)) if isinstance(c, Draws) else c
        for c in inputs
    ]


def shared_labels(*inputs: Curve) -> tuple[Any, ...] | None:
    labelled = {curve.labels for curve in inputs} - {None}
    if len(labelled) > 1:
        raise ValueError(
            f"The curves have different groups: {' and '.join(map(str, labelled))}. Select "
            "matching groups with .group(label)."
        )
    return next(iter(labelled), None)


def rewrap(result: Curve, *inputs: Curve) -> Any:
    """An operator's result with its inputs' labels, and as draws if any input was."""
    labels = shared_labels(*inputs)
    sampled = [curve for curve in inputs if isinstance(curve, Draws)]
    if not sampled:
        return result._replace(labels=labels)
    sampled = [
        insert_axes(d, 1, result._rank - d._rank) if d._rank < result._rank else d for d in sampled
    ]
    draws = sampled[0]._holding(result)._replace(labels=labels)
    if len(sampled) == 1:
        return draws
    xp = namespace([d.stream for d in sampled])
    batch = np.broadcast_shapes(*(d.stream.shape[:-1] for d in sampled))
    words = [xp.broadcast_to(d.stream, (*batch, d.stream.shape[-1])) for d in sampled]
    return draws._replace(stream=xp.concatenate(words, axis=-1), origin=None)
