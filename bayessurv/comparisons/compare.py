"""Comparing curves: choosing the pairs, the times and the way."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Protocol, Self, runtime_checkable

import numpy as np

from bayessurv.arrays.boundary import ArrayLike, to_host
from bayessurv.arrays.checks import whole_number
from bayessurv.arrays.node import broadcast_shapes
from bayessurv.arrays.seeds import Seed, seed_words, streams
from bayessurv.comparisons.by_draws import DrawComparison
from bayessurv.comparisons.by_normal import Estimate, NormalComparison
from bayessurv.comparisons.comparison import Comparison, cause_of
from bayessurv.comparisons.pairs import pairs_of
from bayessurv.curves.answers import as_horizon, extents_of
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.grids import as_grid
from bayessurv.curves.limits_by_sampling import Sampled
from bayessurv.curves.operands import require_independent, shared_labels
from bayessurv.priors.credible_curves import Credible


@runtime_checkable
class ByCause(Protocol):
    """A result for competing risks, with a curve for each cause."""

    causes: tuple[Hashable, ...]

    def cause(self, label: Hashable) -> Curve: ...

    def group(self, label: Hashable) -> Self: ...

    @property
    def labels(self) -> tuple[Hashable, ...] | None: ...


def compare(
    a: Curve | ByCause | Sequence[Curve | ByCause],
    b: Curve | ByCause | None = None,
    *,
    reference: Hashable = None,
    times: ArrayLike | None = None,
    horizon: float | None = None,
    draws: int = 4000,
    seed: Seed = None,
    names: Sequence[str] | None = None,
) -> Comparison:
    """Compare curves from independent samples: a minus b, or each pair of several.

    Posteriors and draws give limits and probabilities from their draws. Kaplan-Meier,
    Nelson-Aalen and Aalen-Johansen estimates give normal limits and p-values.

    Parameters
    ----------
    a, b : curves, or results for competing risks
        Or just `a`, with two or more groups, or as a list. Sets of draws must not share a seed.
    reference : label or name, optional
        Compare each of the others with this one, in place of all pairs.
    times : array of shape (times,), optional
        The times that the tables show. By default quarters of the horizon, or the times of draws
        that were made at only a few.
    horizon : number, optional
        Of the restricted mean. By default the earliest of the last observed times.
    draws : int
        From each posterior, for each question; beside a set of draws, as many as that has.
    seed : int or JAX key, optional
    names : sequence of str, optional
        For tables and plots. By default the labels of the groups that the curves were selected as.
    """
    causes, rows = _by_cause(_subjects(a, b))
    curves = rows[0]
    _require_comparable(curves)
    titles = _names(curves, names)
    labels = [curve.group_label for curve in curves]
    sampled = [curve for curve in curves if isinstance(curve, Draws)]
    for pair in itertools.combinations(sampled, 2):
        require_independent(*pair)
    last = min(to_host(extents_of(curve).last).min() for curve in curves)
    end = to_host(as_horizon(last if horizon is None else horizon))[()]
    if np.ndim(end):
        raise ValueError("horizon must be one number here. For several, use restricted_mean.")
    if times is None:
        times = next((curve.times for curve in sampled if curve.is_coarse), None)
    broadcast_shapes(*(curve.fit_shape for curve in curves))
    described: dict = {
        "horizon": end,
        "times": end * np.array([0.25, 0.5, 0.75]) if times is None else to_host(as_grid(times)),
        "names": titles,
        "pairs": pairs_of(labels if labels.count(reference) == 1 else titles, reference),
        "causes": causes,
        "labels": shared_labels(*curves),
    }
    if not isinstance(curves[0], Sampled | Draws):
        return NormalComparison(curves=rows, **described)
    count = len(sampled[0]) if sampled else whole_number(draws, "draws")
    seeds = streams(seed_words(seed, curves), (len(curves),), purpose=5)
    drawn = tuple(tuple(_ready(x, count, seeds[k]) for k, x in enumerate(row)) for row in rows)
    return DrawComparison(curves=drawn, seeds=seeds, draws=count, **described)


def _subjects(
    a: Curve | ByCause | Sequence[Curve | ByCause], b: Curve | ByCause | None
) -> list[object]:
    if b is not None:
        return [a, b]
    if isinstance(a, list | tuple) and len(a) > 1:
        return list(a)
    if not isinstance(a, Curve | ByCause) or a.labels is None or len(a.labels) < 2:
        raise ValueError("Pass two curves, a list of more, or one curve with two or more groups.")
    return [a.group(label) for label in a.labels]


def _by_cause(
    subjects: list[object],
) -> tuple[tuple[Hashable, ...] | None, tuple[tuple[Curve, ...], ...]]:
    """The causes, if there are any, and for each of them the curves."""
    curves = tuple(x for x in subjects if isinstance(x, Curve))
    if len(curves) == len(subjects):
        return None, (curves,)
    risks = [x for x in subjects if isinstance(x, ByCause)]
    if len(risks) < len(subjects) or len({x.causes for x in risks}) > 1:
        kinds = ", ".join(type(x).__name__ for x in subjects)
        raise ValueError(
            "compare needs posteriors, draws or estimates, with the same causes if they have any; "
            f"got {kinds}. For data, compare bs.kaplan_meier(data) or bs.bootstrap(data)."
        )
    causes = risks[0].causes
    return causes, tuple(tuple(x.cause(cause) for x in risks) for cause in causes)


def _require_comparable(curves: tuple[Curve, ...]) -> None:
    if len({cause_of(curve) for curve in curves} - {None}) > 1:
        raise ValueError(
            "compare takes its curves as independent, which the causes of one sample are not. Take "
            "the difference within joint draws: posterior.sample(t).incidence(t)."
        )
    plain = [curve for curve in curves if not isinstance(curve, Sampled | Draws)]
    if others := [curve for curve in plain if not isinstance(curve, Estimate)]:
        raise ValueError(
            "compare needs posteriors or draws, or estimates with a variance; got "
            f"{type(others[0]).__name__}. Compare the unconstrained curves, or for fits their "
            "draws, as in bs.compare(fit.sample())."
        )
    if 0 < len(plain) < len(curves):
        raise ValueError(
            f"compare cannot mix {type(plain[0]).__name__} with posteriors or draws. Pass "
            "estimates only, or put bs.bootstrap(data) in place of the estimate."
        )


def _ready(curve: Curve, draws: int, seed: Seed) -> Curve:
    """Resamples are made once, being dear. A posterior draws for each question."""
    if isinstance(curve, Sampled) and not isinstance(curve, Credible) and cause_of(curve) is None:
        return curve.whole_draws(draws=draws, seed=seed)
    return curve


def _names(curves: tuple[Curve, ...], given: Sequence[str] | None) -> tuple[str, ...]:
    if given is not None:
        if isinstance(given, str) or len(given) != len(curves):
            raise ValueError(
                "names must be a pair, such as ('treated', 'control'), or one for each of more "
                f"curves; got {given!r}."
            )
        return tuple(map(str, given))
    labels = [curve.group_label for curve in curves]
    if len(set(labels) - {None}) == len(curves):
        return tuple(map(str, labels))
    if len(curves) == 2:
        return "first", "second"
    return tuple(f"curve {k}" for k in range(1, len(curves) + 1))
