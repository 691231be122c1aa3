"""What the two regressions share: their table, their plot, and the strata of new subjects."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from bayessurv.arrays.boundary import Limits, is_traced, to_host
from bayessurv.arrays.node import Node
from bayessurv.arrays.selection import take
from bayessurv.curves.sides import Side
from bayessurv.data.groups import position_of
from bayessurv.data.lifetimes import Lifetimes
from bayessurv.display import coefficients, tables
from bayessurv.regression.covariates import Design
from bayessurv.regression.inputs import weights_of
from bayessurv.regression.proportionality import Proportionality, proportionality

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Strata: TypeAlias = Hashable | Sequence[Hashable] | np.ndarray | None


class Regression(Node):
    """A fit with one hazard ratio for each column of a design."""

    data: Lifetimes
    design: Design

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each coefficient."""
        return self.design.names

    def hazard_ratio_interval(self, level: float = 0.95, *, side: Side = "both") -> Limits:
        """Limits (lower, upper) for the hazard ratios, each of shape (*batch, p)."""
        raise NotImplementedError

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """One row a coefficient, with its hazard ratio for one unit and limits at `level`."""
        return tables.as_frame(self._table(level))

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.95) -> "Axes":
        """A forest plot: each hazard ratio with its limits, on a logarithmic axis."""
        if self.shape:
            raise ValueError("A batch has no one forest plot. Take a member, as in fit[0].plot().")
        table = self._table(level)
        ratios = (table[name] for name in ("hazard_ratio", "lower", "upper"))
        return coefficients.draw_forest(ax, self.names, *ratios, level=level)

    def proportionality(self) -> Proportionality:
        """Test whether each effect is constant in time, as R's `cox.zph` does by default.

        It is the score test of Grambsch and Therneau (1994) at Cox's estimate, against a drift
        with the share that has failed. No prior enters it, and weights count as cases.
        """
        return proportionality(self.data, self.design, self._takes_efron())

    def __getitem__(self, position: int) -> Self:
        """The fit of one member on the first batch axis."""
        if not self.shape:
            raise TypeError("This is a single fit: it has no batch axis to index.")
        return take(self, 0, range(self.shape[0])[position])

    def _takes_efron(self) -> bool:
        return True

    def _title(self) -> str:
        raise NotImplementedError

    def _columns(self, level: float) -> tables.Columns:
        raise NotImplementedError

    def _table(self, level: float) -> tables.Columns:
        columns = {"covariate": np.array(self.names)} | to_host(self._columns(level))
        return tables.keyed(columns, self.shape, None, len(self.names))

    def _heading(self) -> str:
        if self.shape or is_traced(self):
            return f"{self._title()}, a batch of shape {self.shape}"
        weights, labels = to_host(weights_of(self.data)), self.data.labels
        facts = f"n={weights.sum():.10g}, events={weights @ to_host(self.data.event):.10g}"
        strata = "" if labels is None else f", strata={len(labels)}"
        return f"{self._title()}: {facts}{strata}, 95% limits"

    def __repr__(self) -> str:
        rows = [] if self.shape or is_traced(self) else [tables.as_text(self._table(0.95))]
        return tables.printable("\n".join([self._heading(), *rows]))

    def _repr_html_(self) -> str:
        return tables.as_html(self._heading(), {} if self.shape else self._table(0.95))

    def _strata_for(self, group: Strata, rows: int) -> tuple[np.ndarray, tables.Labels]:
        """Each curve's stratum: of shape (rows,), or with labels (rows, groups) for all of them."""
        labels = self.data.labels
        if group is None and labels is not None:
            return np.tile(np.arange(len(labels)), (rows, 1)), labels
        if group is None:
            return np.zeros(rows, int), None
        given = np.array(group, object)
        if given.shape not in ((), (rows,)):
            raise ValueError(f"group must be one label, or one for each of the {rows} new rows.")
        return np.array([position_of(x, labels) for x in np.broadcast_to(given, rows)]), None
