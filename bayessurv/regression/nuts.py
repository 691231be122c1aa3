"""NUTS on the coefficients: when independent proposals fail, and to check them."""

from collections.abc import Callable

import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.inference.chains import Kernel, Sites, Target, run_chains
from bayessurv.inference.modelling import import_numpyro
from bayessurv.inference.nuts import Sampler
from bayessurv.regression.independence import Ellipse


def run_nuts(
    density: Callable[[Array], Array], shape: Ellipse, settings: Sampler, words: Array
) -> tuple[Sites, Array]:
    """The draws of each site, and which diverged.

    `density` takes the site "free", of shape (1, p), to its log density, and may add sites of its
    own. `shape` only sets the coordinates in which NUTS moves.
    """
    numpyro = import_numpyro()
    line = numpyro.distributions.constraints.real

    def model() -> None:
        flat = numpyro.distributions.ImproperUniform(line, (), shape.centre.shape)
        free = numpyro.deterministic("free", shape.at(numpyro.sample("standard", flat)))
        numpyro.factor("density", density(free[None]).sum())

    sites, stats = run_chains(
        Kernel(model, settings.warmup, few_dimensions=False),
        Target((), {}, np.array([settings.target_accept or 0.9])),
        words, settings.chains, settings.draws, settings.chain_method, settings.progress,
    )  # fmt: skip
    return {name: values[:, 0] for name, values in sites.items()}, stats["diverging"][:, 0]
