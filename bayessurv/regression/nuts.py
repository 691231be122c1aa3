"""NUTS on the coefficients: when independent proposals fail, and to check them."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from bayessurv.arrays import boundary
from bayessurv.arrays.boundary import Array
from bayessurv.arrays.seeds import key_of
from bayessurv.inference.latent import import_numpyro
from bayessurv.inference.nuts import Sampler
from bayessurv.regression.independence import Ellipse


def run_nuts(
    target: Callable[[Array], Array], shape: Ellipse, settings: Sampler, words: Array
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The draws of each site, and which diverged.

    `target` takes the site "free", of shape (1, p), to its log density, and may add sites of its
    own. `shape` only sets the coordinates in which NUTS moves.
    """
    numpyro = import_numpyro()
    line = numpyro.distributions.constraints.real

    def model() -> None:
        flat = numpyro.distributions.ImproperUniform(line, (), shape.centre.shape)
        standard = jnp.asarray(numpyro.sample("standard", flat))
        free = numpyro.deterministic("free", shape.at(standard))
        numpyro.factor("target", target(free[None]).sum())

    kernel = numpyro.infer.NUTS(
        model,
        target_accept_prob=settings.target_accept or 0.9,
        init_strategy=numpyro.infer.init_to_uniform(radius=1),
    )
    run = numpyro.infer.MCMC(
        kernel, num_warmup=settings.warmup, num_samples=settings.draws, num_chains=settings.chains,
        chain_method=settings.chain_method, progress_bar=settings.progress,
    )  # fmt: skip
    with boundary.host_scope():
        run.run(key_of(words))
        return boundary.to_host(run.get_samples()), np.asarray(run.get_extra_fields()["diverging"])
