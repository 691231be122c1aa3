"""Checks of the names and sizes that a file supplies. Anyone can write a matching checksum."""

import inspect
from collections.abc import Callable, Mapping

import jax
import numpy as np

from bayessurv.arrays.node import Node, Ragged
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws
from bayessurv.curves.hyperpriors import Unknown, is_numpyro
from bayessurv.curves.steps import TAILS, StepCurve, Steps
from bayessurv.data.groups import Groups
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.distributions.adapters import ScipyCurve, as_curve
from bayessurv.estimators.turnbull import Turnbull
from bayessurv.life_testing.planning import LifeTestPlan
from bayessurv.life_testing.stress_laws import Acceleration
from bayessurv.priors.posterior import Posterior

_MOST_AXES = 32
_ARRAYS = np.ndarray | np.generic | jax.Array
_NUMBERS = _ARRAYS | int | float


class UnknownNameError(ValueError):
    """A file names a class or a field that this release does not have."""


def expect(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def axis_count(value: object) -> int:
    if not isinstance(value, int) or not 0 <= value <= _MOST_AXES:
        raise ValueError(f"a number of axes is {value!r:.40}")
    return value


def check_fields(cls: type[Node], values: Mapping[str, object]) -> None:
    """Before a node is built: arrays stand where it holds arrays, and settings elsewhere."""
    for name, value in values.items():
        role = cls._fields[name].role
        if role == "array":
            fits = isinstance(value, _NUMBERS | Node | Ragged | Unknown)
            fits |= value is None and cls._fields[name].default is None
        else:
            fits = role == "attached" or _is_setting(value)
        expect(fits, f"the {name} of a {cls.__name__} is a {type(value).__name__}")


def check_built(built: object) -> None:
    """Before anything else uses it: the parts of an object agree with one another."""
    for cls, check in _CHECKS.items():
        if isinstance(built, cls):
            check(built)


def check_whole(built: object) -> None:
    expect(isinstance(built, Node), "it holds no data, curve, prior or draws")
    if isinstance(built, Curve) and built.labels is not None:
        expect(built.shape[-1:] == (len(built.labels),), "the labels are not one for each group")


def numpyro_family(name: str, arguments: Mapping[str, object]) -> type:
    """NumPyro's distribution of this name, if it is univariate and takes these arguments."""
    import numpyro.distributions as dist

    family = vars(dist).get(name)
    if not (isinstance(family, type) and issubclass(family, dist.Distribution)):
        raise ValueError(f"{name!r:.40} is not one of NumPyro's distributions")
    try:
        event_axes = vars(dist)[name].support.event_dim
    except (AttributeError, NotImplementedError):  # It depends on the arguments.
        event_axes = 0
    expect(event_axes == 0, f"NumPyro's {name} is not a distribution of one number")
    inspect.signature(family).bind(**arguments)
    parts = jax.tree.leaves(arguments, is_leaf=is_numpyro)
    numeric = all(isinstance(part, _NUMBERS) or is_numpyro(part) for part in parts)
    expect(numeric, f"the arguments of NumPyro's {name} are not numbers")
    return family


def _is_setting(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_setting, value))
    return value is None or isinstance(
        value, int | float | str | np.generic | Groups | Acceleration
    )


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and bool(value > 0)


def _node(node: Node) -> None:
    columns = [getattr(node, name) for name in node._arrays if node._fields[name].own_axes]
    arrays = [x for x in columns if isinstance(x, _NUMBERS)]
    expect(all(np.ndim(x) for x in arrays), f"a column of a {type(node).__name__} is one number")
    expect(0 not in node.shape, "a batch is empty")  # Asking for the shape checks that it has one.
    expect(getattr(node, "sign", 1) in (-1, 1), "a sign is neither 1 nor -1")


def _equal_columns(node: Node) -> None:
    columns = [getattr(node, name) for name in node._arrays if node._fields[name].own_axes]
    lengths = {x.shape[-1] for x in columns if x is not None}
    if isinstance(node, Rows) and node.groups is not None:
        lengths.add(node.groups.codes.size)
    expect(len(lengths) == 1, f"the columns of a {type(node).__name__} differ in length")


def _groups(groups: Groups) -> None:
    codes = groups.codes
    labelled = codes.ndim == 1 and np.all((codes >= 0) & (codes < len(groups.labels)))
    expect(labelled and _is_setting(groups.labels), "a row is in a group that has no label")


def _ragged(ragged: Ragged) -> None:
    axis_count(ragged.own_axes)
    groups = sorted(group for block in ragged.layout for group in block)
    sizes = [part.shape[ragged.axis] for part in ragged.parts]
    whole = groups == list(range(len(groups))) and sizes == list(map(len, ragged.layout))
    expect(whole, "the blocks of a column do not hold each group once")


def _unknown(unknown: Unknown) -> None:
    law = unknown.distribution
    scalar = is_numpyro(law) and law.shape() == () and not law.is_discrete
    expect(scalar and isinstance(unknown.name, str), "a hyperprior is not continuous and scalar")


def _scipy(curve: ScipyCurve) -> None:
    from scipy import stats

    name, *arguments = curve.law
    family = vars(stats).get(name)
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"{name!r:.40} is not one of SciPy's continuous distributions")
    numeric = all(isinstance(x, int | float) for x in arguments)
    expect(numeric and len(arguments) == family.numargs + 2, f"{name} has the wrong arguments")
    as_curve(family(*arguments), name)


def _steps(curve: Steps) -> None:
    expect(curve.tail in (*TAILS, "grid"), f"there is no tail called {curve.tail!r:.40}")
    holder = curve if isinstance(curve, StepCurve) else curve.table
    matched = holder is not None and holder.time.shape[-1] == curve.values.shape[-1]
    expect(matched, "a curve has not one value for each time")


def _draws(draws: Draws) -> None:
    whole = _is_count(draws.count) and _is_count(draws.chains) and draws.count % draws.chains == 0
    expect(whole, "the numbers of draws and chains do not fit")


def _posterior(posterior: Posterior) -> None:
    # It sizes an array. One group keeps the bound of all, so it may exceed the group's own table.
    most = max(2 * posterior.table.time.shape[-1], 2**24)
    ties = posterior.ties or 1
    expect(_is_count(ties) and ties <= most, "the number of ties is not the table's")


def _acceleration(model: Acceleration) -> None:
    expect(isinstance(model.law, str), "a law of acceleration has no name")
    Acceleration.of(
        model.law, "scale" if model.reference_time is None else "power", model.reference_time
    )
    expect(model.variables is None or _is_count(model.variables), "a stress has no length")


def _turnbull(curve: Turnbull) -> None:
    tolerance, iterations = curve.settings
    expect(tolerance >= 0 and _is_count(iterations), "Turnbull's settings are not positive")
    intervals = np.max(curve.cover.count)
    expect(intervals <= curve.cover.first.shape[-1], "there are more intervals than rows")


def _plan(plan: LifeTestPlan) -> None:
    expect(_is_count(plan.n), "a plan's n is not a count")


_CHECKS: dict[type, Callable[..., None]] = {
    Node: _node,
    Rows: _equal_columns,
    RiskTable: _equal_columns,
    Groups: _groups,
    Ragged: _ragged,
    Unknown: _unknown,
    ScipyCurve: _scipy,
    Steps: _steps,
    Draws: _draws,
    Posterior: _posterior,
    Acceleration: _acceleration,
    Turnbull: _turnbull,
    LifeTestPlan: _plan,
}
