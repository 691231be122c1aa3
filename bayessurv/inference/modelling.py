"""What every NumPyro model of ours does first: import NumPyro, and complete the prior."""

import sys
from types import ModuleType

from bayessurv.arrays.boundary import is_traced, to_host
from bayessurv.data.counting.tabulate import risk_table
from bayessurv.data.intervals import as_intervals
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.data.risk_table import RiskTable
from bayessurv.data.rows import Rows
from bayessurv.estimators.turnbull import turnbull
from bayessurv.priors.prior import Prior


def import_numpyro() -> ModuleType:
    """NumPyro, whole.

    ArviZ 1.x registers it lazily. Importing a subpackage first then runs that subpackage twice, and
    the second copy lacks its submodules, without which `numpyro.factor` fails.
    """
    import numpyro
    import numpyro.infer

    for name, module in sys.modules.copy().items():
        parent, _, child = name.rpartition(".")
        if parent.startswith("numpyro.") and not hasattr(sys.modules[parent], child):
            setattr(sys.modules[parent], child, module)
    return numpyro


def require_rows(data: object) -> None:
    if not isinstance(data, Rows):
        raise ValueError(f"data must be Lifetimes or Intervals; got {type(data).__name__}.")


def with_guess(prior: Prior, data: Rows) -> Prior:
    if not isinstance(prior, Prior):
        raise ValueError(f"prior must be a prior such as bs.DirichletProcess(); got {prior!r}.")
    if prior.guess is not None:
        return prior
    return prior.with_guess_for(table_of(data))


def table_of(data: Rows) -> RiskTable:
    """The risk table; for intervals, the counts that Turnbull's estimate expects."""
    rows = data if is_traced(data) else to_host(data)
    return risk_table(rows) if isinstance(rows, Lifetimes) else turnbull(as_intervals(rows)).table


def sample_unknowns(prior: Prior, prefix: str = "") -> Prior:
    """The prior with its unknowns sampled. All groups and batch members share them."""
    numpyro = import_numpyro()
    values = {u.name: numpyro.sample(prefix + u.name, u.distribution) for u in prior.unknowns}
    return prior.with_values(values) if values else prior
