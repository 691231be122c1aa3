"""Groups from the longest-lived to the shortest-lived, each of whose bands clips the others'."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bayessurv.arrays.boundary import Array, Limits, Scalar, namespace
from bayessurv.arrays.lookup import count_before, next_row, ratio
from bayessurv.arrays.node import Node, column
from bayessurv.arrays.portable import (
    each_portable,
    mapped,
    max_so_far,
    min_from,
    special,
)
from bayessurv.constraints.classes import TREND_SHARE, Fence, reversed_at
from bayessurv.constraints.evidence import Evidence, laws_of
from bayessurv.curves.answers import Answers, tables_of
from bayessurv.data.groups import position_of
from bayessurv.data.risk_table import RiskTable


class Sample(NamedTuple):
    """What a log-rank score needs of one group."""

    time: Array
    at_risk: Array
    deaths: Array

    @classmethod
    def of(cls, table: RiskTable) -> "Sample":
        # Under late entry a true order need not give the score its sign, so nothing is counted.
        counted = table.entered is None
        return cls(table.time, table.at_risk * counted, table.deaths * counted)

    def against(self, other: "Sample") -> tuple[Array, Array]:
        """The part of the score, and of its variance, that comes from this sample's deaths."""
        theirs = next_row(other.at_risk, count_before(other.time, self.time), 0)
        share = ratio(theirs, theirs + self.at_risk)
        return (self.deaths * share).sum(), (self.deaths * share * (1 - share)).sum()


def runs_backward(parts: tuple[Array, Array], alpha: Scalar) -> Scalar:
    """Whether some group dies clearly faster than one that it should outlive, by a log-rank test.

    Small samples can have overlapping bands although they are plainly in the wrong order. `parts`
    are those of `against`, with a row and a column for each group.
    """
    (score, variance), (first, second) = parts, np.triu_indices(len(parts[0]), 1)
    z = ratio(score - score.T, (variance + variance.T) ** 0.5)[first, second]
    return (special(alpha).ndtr(-z) < TREND_SHARE * alpha / max(first.size, 1)).any()


class Ranked(Node):
    """The groups, in their order, are the hidden axis of `evidence`."""

    evidence: Evidence = column()
    at_risk: Array = column(axes=2)
    deaths: Array = column(axes=2)

    def fence(self, alpha: Scalar, place: Scalar | int) -> Fence:
        """Of the group in this place. The groups share the chance `alpha` of a miss."""
        share = alpha / len(self.evidence.time)
        bands = mapped(lambda group: group.band(share), self.evidence)

        def of_all(t: Array) -> Limits:
            lower, upper = mapped(lambda band: band.at(t), bands)
            return max_so_far(lower), min_from(upper)

        def at(t: Array) -> Limits:
            lower, upper = of_all(t)
            return lower[place], upper[place]

        samples = Sample(self.evidence.time, self.at_risk, self.deaths)
        backward = runs_backward(mapped(lambda one: mapped(one.against, samples), samples), alpha)
        return Fence(at, backward | reversed_at(of_all(samples.time.ravel())).any())


def ranked(curves: Answers, ranking: list[int]) -> Ranked:
    """From curves with groups, each of which `has_evidence`."""
    table = tables_of(curves)
    assert table is not None
    rows = table.time.shape[-1]
    fields = each_portable(_padded_evidence, curves, rows=rows, work=64 * rows)
    in_order = (slice(None),) * (len(curves.shape) - 1) + (np.array(ranking),)
    fields = {name: values[in_order] for name, values in fields.items()}
    at_risk, deaths = fields.pop("at_risk"), fields.pop("deaths")
    return Ranked(evidence=Evidence(**fields), at_risk=at_risk, deaths=deaths)


def _padded_evidence(curve: Answers, rows: int) -> dict[str, Array]:
    """Padded to one length, so that groups of unequal size make one dense array."""
    xp = namespace(curve)
    laws = laws_of(curve)
    own, sample = laws.evidence(), Sample.of(laws.table)
    spare = (0, rows - own.time.size)
    return {
        "time": xp.pad(own.time, spare, "edge"),
        "least": xp.pad(own.least, ((0, 0), spare)),
        "most": xp.pad(own.most, ((0, 0), spare)),
        "growth": xp.pad(own.growth, spare),
        "at_risk": xp.pad(sample.at_risk, spare),
        "deaths": xp.pad(sample.deaths, spare),
        "tails": own.tails,
        "start": own.start,
    }


def ranking_of(labels: tuple[Hashable, ...] | None, order: str | Sequence[Hashable]) -> list[int]:
    """The groups' positions, from the longest-lived to the shortest-lived."""
    if labels is None:
        raise ValueError("ordered_groups needs a curve with groups. Give the data group=.")
    if isinstance(order, str) and order in ("decreasing", "increasing"):
        return list(range(len(labels)))[:: 1 if order == "decreasing" else -1]
    if isinstance(order, str) or len(order) != len(labels) or set(order) != set(labels):
        raise ValueError(
            f"order must be 'decreasing', 'increasing' or each of {list(labels)} once; "
            f"got {order!r}."
        )
    return [position_of(label, labels) for label in order]
