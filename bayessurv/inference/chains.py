"""NumPyro's NUTS kernel, compiled once for a model and the shapes of its arguments.

`numpyro.infer.MCMC` compiles on every run. Here a chain is a state and a compiled stretch of
transitions, so that other data, further chains and the members of a batch all reuse the code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from bayessurv.arrays import boundary
from bayessurv.arrays.boundary import Array, T
from bayessurv.arrays.seeds import branch, key_of, quick_key, streams
from bayessurv.inference import progress_bar

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

Sites: TypeAlias = dict[str, Array]
Drawn: TypeAlias = dict[str, np.ndarray]
# The model's sites, and the sampler's statistics.
Record: TypeAlias = tuple[Sites, Sites]

_STRETCH = 50  # Transitions between two looks at the progress bar and the keyboard.
_MOST_STARTS = 100
_KEPT_MODELS = 16  # A model may close over its data.


class Target(NamedTuple):
    """What a run is given as arrays. Each has a first axis, of the members of a batch.

    `moving` marks, for some sites, the coordinates that are not padding. The others stay at 0
    without momentum, so they affect neither the step size nor where a trajectory turns. Those
    sites are not recorded.
    """

    args: tuple
    moving: Sites
    accept: Array


class Kernel(NamedTuple):
    """What a run is compiled for. The methods are for one chain of one member."""

    model: Callable[..., None]
    warmup: int
    few_dimensions: bool

    def start(self, target: Target, words: Array) -> "HMCState":
        from numpyro import handlers
        from numpyro.distributions import biject_to
        from numpyro.infer import init_to_median, init_to_uniform

        first, key = key_of(branch(words, "start")), quick_key(words)
        strategy = init_to_median() if self.few_dimensions else init_to_uniform(radius=1)
        model = handlers.substitute(handlers.seed(self.model, first), substitute_fn=strategy)
        position = {
            name: biject_to(site["fn"].support).inv(site["value"])
            for name, site in handlers.trace(model).get_trace(*target.args).items()
            if site["type"] == "sample" and not site["is_observed"]
        }
        energy, slope = jax.value_and_grad(self._potential)(position, target)
        state = self._begin(target, position, energy, slope, key)[0]
        return jax.tree.map(_strongly_typed, state._replace(rng_key=jax.random.key_data(key)))

    def advance(self, target: Target, state: "HMCState", count: Array) -> tuple["HMCState", Record]:
        """Make `count` transitions. They fill the first rows of the record."""
        from numpyro.infer.util import constrain_fn

        key = quick_key(state.rng_key)
        transition = self._begin(target, state.z, state.potential_energy, state.z_grad, key)[1]
        moves = {n: target.moving.get(n, jnp.ones(z.shape, bool)) for n, z in state.z.items()}

        def noted(state: "HMCState") -> Record:
            return state.z, {
                "diverging": state.diverging,
                "energy": state.energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
            }

        def step(turn: Array, carried: tuple["HMCState", Record]) -> tuple["HMCState", Record]:
            state, record = carried
            if target.moving:
                scale = state.adapt_state.mass_matrix_sqrt * ravel_pytree(moves)[0]
                adapted = state.adapt_state._replace(mass_matrix_sqrt=scale)
                state = state._replace(adapt_state=adapted)
            state = transition(state)
            return state, jax.tree.map(lambda rows, x: rows.at[turn].set(x), record, noted(state))

        def recorded(position: Sites) -> Sites:
            sites = constrain_fn(self.model, target.args, {}, position, return_deterministic=True)
            return {name: value for name, value in sites.items() if name not in target.moving}

        blank = jax.tree.map(lambda x: jnp.zeros((_STRETCH, *x.shape), x.dtype), noted(state))
        adapted = state.adapt_state._replace(rng_key=key)
        state = state._replace(rng_key=key, adapt_state=adapted)
        state, (positions, stats) = lax.fori_loop(0, count, step, (state, blank))
        adapted = state.adapt_state._replace(rng_key=None)
        state = state._replace(rng_key=jax.random.key_data(state.rng_key), adapt_state=adapted)
        return jax.tree.map(_strongly_typed, state), (jax.vmap(recorded)(positions), stats)

    def _potential(self, position: Sites, target: Target) -> Array:
        held = {name: jnp.where(moves, position[name], 0) for name, moves in target.moving.items()}
        return _energy_of(self.model)(target.args, position | held)

    def _begin(
        self, target: Target, position: Sites, energy: Array, slope: Sites, key: Array
    ) -> tuple["HMCState", Callable[["HMCState"], "HMCState"]]:
        from numpyro.infer.hmc import hmc
        from numpyro.infer.util import ParamInfo

        begin, transition = hmc(functools.partial(self._potential, target=target))
        state = begin(
            ParamInfo(position, energy, slope), self.warmup, dense_mass=self.few_dimensions,
            target_accept_prob=target.accept, trajectory_length=None, rng_key=key,
        )  # fmt: skip
        # Only a search for a first step size would use that key, and there is none.
        return state._replace(adapt_state=state.adapt_state._replace(rng_key=None)), transition


@functools.lru_cache(maxsize=_KEPT_MODELS)
def _energy_of(model: Callable[..., None]) -> Callable[[tuple, Sites], Array]:
    """Jitted, so that `start` and `advance` trace and differentiate the model once between them."""
    from numpyro.infer.util import potential_energy

    return jax.jit(lambda args, position: potential_energy(model, args, {}, position))


def _strongly_typed(x: Array) -> Array:
    """A weak type that turned strong after the first stretch would compile the second anew."""
    return jnp.asarray(x, jnp.result_type(x))


@functools.lru_cache(maxsize=_KEPT_MODELS)
def _compiled(kernel: Kernel, method: str) -> tuple[Callable[..., "HMCState"], jax.stages.Wrapped]:
    start = jax.jit(kernel.start, compiler_options=boundary.compiler_options(small=True))
    members = jax.vmap(kernel.advance, (0, 0, None))
    if method == "parallel":
        return start, jax.pmap(members, in_axes=(None, 0, None))
    advance = jax.vmap(members, (None, 0, None)) if method == "vectorized" else kernel.advance
    return start, jax.jit(advance, compiler_options=boundary.compiler_options(small=False))


def run_chains(
    kernel: Kernel,
    target: Target,
    words: Array,
    chains: int,
    draws: int,
    method: str,
    bar: bool,
    meanwhile: Callable[[], object] | None = None,
) -> tuple[Drawn, Drawn]:
    """The draws after warm-up, of shape (chains · draws, members, ...).

    `meanwhile` is as for `in_threads`.
    """
    start, advance = _compiled(kernel, method)
    members = len(target.accept)
    own = [jax.tree.map(lambda x, k=k: x[k], target) for k in range(members)]
    lanes = list(np.ndindex(chains, members))
    with boundary.host_scope():
        seeds = streams(words, (chains, members), purpose=2)
        states = [_valid_start(start, own[lane[1]], seeds[lane]) for lane in lanes]

    with progress_bar.counting(len(lanes) * (kernel.warmup + draws), bar) as count:

        def run(task: tuple[Target, "HMCState"]) -> Record:
            with boundary.host_scope():
                (given, state), kept = jax.device_put(task) if one_by_one else task, []
                for keep, steps in _stretches(kernel.warmup, draws):
                    state, record = advance(given, state, steps)
                    rows = (slice(None),) * axis + (slice(steps),)
                    record = jax.tree.map(lambda x, rows=rows: np.asarray(x)[rows], record)
                    kept += [record] * keep
                    count(steps * (1 if one_by_one else len(lanes)))
            return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *kept)

        one_by_one = method == "sequential"
        axis = 0 if one_by_one else 2
        if one_by_one:
            tasks = [(own[member], s) for (_, member), s in zip(lanes, states, strict=True)]
            # Traced here: NumPyro's handlers are global, and a model must not run beside an import.
            with boundary.host_scope():
                advance.trace(*jax.device_put(tasks[0]), _STRETCH)
            record = _stacked(boundary.in_threads(run, tasks, meanwhile), (chains, members))
        else:
            record = run((target, _stacked(states, (chains, members))))
    return jax.tree.map(
        lambda x: x.swapaxes(1, 2).reshape(chains * draws, members, *x.shape[3:]), record
    )


def _valid_start(start: Callable[..., "HMCState"], target: Target, words: Array) -> "HMCState":
    for attempt in range(_MOST_STARTS):
        state = jax.device_get(start(target, streams(words, (), purpose=attempt)))
        found = jax.tree.leaves((state.potential_energy, state.z_grad))
        if all(np.isfinite(x).all() for x in found):
            return state
    raise RuntimeError(
        "Cannot find valid initial parameters: the posterior density or its gradient is not "
        "finite at any start. See that the guess is on the data's scale and allows all the data."
    )


def _stretches(warmup: int, draws: int) -> list[tuple[bool, int]]:
    """Whether each stretch is kept, and its length."""
    return [
        (keep, min(_STRETCH, total - done))
        for keep, total in ((False, warmup), (True, draws))
        for done in range(0, total, _STRETCH)
    ]


def _stacked(trees: Sequence[T], shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda *x: np.stack(x).reshape(shape + np.shape(x[0])), *trees)
