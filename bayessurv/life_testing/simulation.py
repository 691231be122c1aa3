"""Simulating life tests."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Column, is_traced, on_device, require_memory
from bayessurv.arrays.checks import as_numbers, holds, positive, require, whole_number
from bayessurv.arrays.node import Node, insert_axes, static
from bayessurv.arrays.seeds import Seed, branch, seed_words, streams, uniforms
from bayessurv.curves.curve import Curve
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.distributions.adapters import Distribution, as_curve
from bayessurv.distributions.stopping import Stopping, as_stopping
from bayessurv.life_testing.stress_laws import Acceleration


class _Bench(Node):
    """One test of `n` positions."""

    truth: Curve
    censoring: Curve | None
    stop_time: Array
    stress: Array | None = None
    use_stress: Array | None = None
    coefficient: Array | None = None
    model: Acceleration | None = static(default=None)
    n: int = static()
    stop_failures: int | None = static()


def simulate(
    truth: Distribution,
    n: int,
    *,
    batch: int | tuple[int, ...] = (),
    stop_time: ArrayLike | None = None,
    stop_failures: int | None = None,
    censoring: Stopping | None = None,
    replace: bool = False,
    stress: ArrayLike | None = None,
    use_stress: float | None = None,
    coefficient: float | None = None,
    law: str | Callable[[Array, Array], Array] = "power",
    transform: str = "scale",
    reference_time: float | None = None,
    temperature_unit: str | None = None,
    seed: Seed = None,
) -> Lifetimes:
    """Simulate life tests of the kinds in section 3.1 of Hsu (1980).

    Parameters
    ----------
    truth : curve or distribution
        The life distribution, at `use_stress` if there is stress. It may be a batch.
    n : int
        The units on test at the start, at each level of stress.
    batch : int or tuple of int
        Independent repeats, on axes in front of any that `truth` has.
    stop_time : positive number, optional
        Type I: the test ends at this time.
    stop_failures : int, optional
        Type II: the test ends at this failure. With both, mixed: whichever comes first.
    censoring : curve or distribution, optional
        Random censoring: each unit is withdrawn at an age drawn from this.
    replace : bool
        Put a new unit in the place of each that fails or is withdrawn. Each unit is a row, with
        its own age. Tests in a batch then differ in length, and are filled with rows of weight 0.
    stress : array of shape (levels,), optional
        Run one test at each level. The levels become the groups.
    use_stress, coefficient, law, transform, reference_time, temperature_unit
        How stress changes time, as in `accelerated_life`.
    seed : int or JAX key, optional

    Returns
    -------
    Lifetimes
        Of shape (*batch, *truth.shape).
    """
    n = whole_number(n, "n")
    if (
        stop_failures is not None
        and whole_number(stop_failures, "stop_failures") > n
        and not replace
    ):
        raise ValueError(f"{n} units cannot give {stop_failures} failures unless replace=True.")
    if replace and stop_time is None and stop_failures is None:
        raise ValueError("A test with replacement never ends: pass stop_time or stop_failures.")
    bench = _Bench(
        truth=as_curve(truth, "truth"), n=n, stop_failures=stop_failures,
        censoring=None if censoring is None else as_stopping(censoring, "censoring"),
        stop_time=np.array(np.inf) if stop_time is None else positive(stop_time, "stop_time"),
    )  # fmt: skip
    if len({x is None for x in (stress, use_stress, coefficient)}) > 1:
        raise ValueError("A test under stress needs all of stress, use_stress and coefficient.")
    bench = insert_axes(bench, bench._rank, 1)  # The axis of levels.
    if stress is not None:
        model = Acceleration.of(law, transform, reference_time, temperature_unit)
        if model.has_several_coefficients:
            raise ValueError("simulate takes one stress variable, and so one law.")
        bench = bench._replace(
            model=model, stress=model.checked(stress, "stress").reshape(-1),
            use_stress=model.checked(use_stress, "use_stress")[..., None],
            coefficient=as_numbers(coefficient, "coefficient")[..., None],
        )  # fmt: skip
    repeats = tuple(whole_number(size, "batch") for size in np.atleast_1d(batch).tolist())
    words = streams(seed_words(seed, bench), repeats + bench.shape)
    time, event, used = _run(bench, words, replace)
    require(
        time != np.inf, "A unit never fails, since the truth does not fall to 0", "Pass stop_time."
    )
    group = None if stress is None else np.repeat(np.ravel(stress), time.shape[-1])
    time, event, used = (x.reshape(*x.shape[:-2], -1) for x in (time, event, used))
    if not replace:
        return Lifetimes(time, event, group=group)
    if time.ndim == 1 and not on_device(time):
        return Lifetimes(time[used], event[used], group=None if group is None else group[used])
    return Lifetimes(time, event, weights=used, group=group)


def _run(bench: _Bench, words: Array, replace: bool) -> tuple[Array, Array, Array]:
    """Deepen the queue of units at each position until none runs out.

    A deeper queue starts with the same units, so that trying again selects nothing.
    """
    depth = 4 if replace else 1
    if replace and is_traced(bench, words):
        if bench.stop_failures is None or bench.censoring is not None:
            raise ValueError(
                "Under jit, the number of rows must be bounded: with replace=True, pass "
                "stop_failures and no censoring."
            )
        depth = bench.stop_failures
    while True:
        shape = (*words.shape[:-1], depth * bench.n)
        require_memory(
            (3, *shape), "The simulated rows", "Stop earlier, or simulate a smaller batch."
        )
        time, event, used, enough = each(
            _test, bench, words, depth=depth, replace=replace, work=8 * shape[-1]
        )
        if not replace or holds(enough):
            break
        depth *= 4
    rows = time.shape[-1] if is_traced(used) else int(used.sum(axis=-1).max())
    return time[..., :rows], event[..., :rows], used[..., :rows]


def _test(bench: _Bench, words: Column, depth: int, replace: bool) -> tuple[Array, ...]:
    def ages(curve: Curve, name: str) -> Array:
        shares = uniforms(branch(words, name), (depth * bench.n,), bench.stop_time.dtype)
        return curve.quantile_at(shares).reshape(depth, bench.n)

    life = ages(bench.truth, "life")
    if bench.model is not None:
        assert not (bench.coefficient is None or bench.use_stress is None or bench.stress is None)
        stressed = bench.model.rescale(life, bench.coefficient, bench.use_stress, bench.stress)
        life = jnp.where(jnp.isinf(life), life, stressed)
    withdrawn = jnp.inf if bench.censoring is None else ages(bench.censoring, "censoring")
    age, fails = jnp.minimum(life, withdrawn), life <= withdrawn
    leaves = jnp.cumsum(age, axis=0)
    starts = jnp.concatenate([jnp.zeros_like(age[:1]), leaves[:-1]])
    stop = bench.stop_time
    if bench.stop_failures is not None:
        failures = jnp.sort(jnp.where(fails, leaves, jnp.inf).ravel())
        stop = jnp.minimum(
            stop, failures.at[bench.stop_failures - 1].get(mode="fill", fill_value=jnp.inf)
        )
    used = starts < stop if replace else jnp.ones_like(fails)
    time = jnp.where(used, jnp.where(leaves <= stop, age, stop - starts), 0)
    time = jnp.where(bench.is_valid(), time, jnp.nan)
    columns = [x.ravel() for x in (time, used & fails & (leaves <= stop), used)]
    if replace:
        order = jnp.argsort(~columns[2])
        columns = [x[order] for x in columns]
    return *columns, ~jnp.any(leaves[-1] < stop)
