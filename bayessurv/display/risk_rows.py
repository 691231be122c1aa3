"""What an at-risk table is made from. Unlike the table, it does not need Matplotlib."""

from typing import NamedTuple, TypeAlias

import numpy as np

Colour: TypeAlias = str | tuple[float, ...]


class RiskRow(NamedTuple):
    """`counts[k]` are at risk up to and at `until[k]`; the last of `counts` holds from then on."""

    until: np.ndarray
    counts: np.ndarray
    name: str
    colour: Colour

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.counts[np.searchsorted(self.until, t)]
