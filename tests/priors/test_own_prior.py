import jax.numpy as jnp

import bayessurv as bs
from bayessurv.priors.gamma import GammaJump
from bayessurv.priors.laws import GammaPiece
from tests.support import close, moments_agree


class Underscored(bs.Prior):
    """The gamma process at twice the strength, under the methods' other names."""

    def _stretch(self, cell, at_risk):
        return GammaPiece(cell.rise / jnp.log1p(0.5 / self.strength), 2 * self.strength + at_risk)

    def _jump(self, cell, survivors, deaths):
        return GammaJump(2 * self.strength + survivors, deaths)

    def _log_levy(self, cell, z):
        return -2 * self.strength * z - jnp.log(jnp.log1p(0.5 / self.strength))

    def _log_jump_mass(self, cell, survivors, deaths):
        return self._jump(cell, survivors, deaths).log_zeta() + self._log_levy(cell, 0)


def test_a_prior_written_with_underscored_methods_is_the_same_prior():
    data, t = bs.datasets.kaplan_meier_toy(), [2, 8]
    own, ours = Underscored(strength=2).posterior(data), bs.GammaProcess(strength=4).posterior(data)
    close(own.log_evidence, ours.log_evidence)
    moments_agree(own.sample(t, seed=0).survival(t), ours.survival(t), ours.variance(t))
