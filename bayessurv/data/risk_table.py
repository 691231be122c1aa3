"""The risk table: who is at risk, who dies and who leaves at each distinct time."""

from typing import TYPE_CHECKING

import numpy as np

from bayessurv.arrays.boundary import to_host
from bayessurv.arrays.selection import members
from bayessurv.data.counting.counts import Counts
from bayessurv.data.counting.marks import Marks, sort_marks, table_columns
from bayessurv.data.counting.merging import merge
from bayessurv.display import tables

if TYPE_CHECKING:
    import pandas as pd


class RiskTable(Counts):
    """Counts at each distinct time: all that the estimators need of right-censored data.

    Make one with `risk_table`. Tables add, `first + second`, to the table of all their rows, and
    every estimator takes one in place of the data.
    """

    def __add__(self, other: "RiskTable") -> "RiskTable":
        if not isinstance(other, RiskTable):
            return NotImplemented
        return merge(self, other)

    def __radd__(self, other: int) -> "RiskTable":
        return self if other == 0 else NotImplemented  # Lets `sum` start.

    def to_frame(self) -> "pd.DataFrame":
        """The table as a pandas frame: time, at_risk, events, censored and, if any, entered."""
        parts = map(RiskTable._columns, members(self))
        return tables.as_frame(tables.stacked(parts, self.shape, self.labels))

    def _columns(self) -> dict[str, np.ndarray]:
        table = to_host(self)
        columns = {"time": table.time, "at_risk": table.at_risk, "events": table.deaths}
        columns["censored"] = table.censored
        real = table.deaths + table.censored > 0
        if table.entered is not None:
            columns["entered"] = table.entered
            real |= table.entered > 0
        return {name: np.asarray(values[real]) for name, values in columns.items()}

    def __repr__(self) -> str:
        return f"RiskTable(shape={self.shape})" if self.shape else f"RiskTable(n={self.size})"


def count(marks: Marks) -> RiskTable:
    """Count marks in any order."""
    return RiskTable._build(**table_columns(sort_marks(marks)))
