"""Which groups are set against which, and p-values that allow for there being several pairs."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from bayessurv.arrays.boundary import Array, namespace
from bayessurv.data.groups import position_of

Pairs: TypeAlias = tuple[tuple[int, int], ...]

ADJUSTMENTS = ("holm", "bonferroni", "benjamini-hochberg")


def pairs_of(labels: Sequence[Hashable], reference: Hashable) -> Pairs:
    """The positions of all pairs, or of each other group and the reference."""
    if reference is None:
        return tuple(itertools.combinations(range(len(labels)), 2))
    base = position_of(reference, tuple(labels))
    return tuple((k, base) for k in range(len(labels)) if k != base)


def adjusted(p_values: Array, method: str) -> Array:
    """Along the last axis, as R's `p.adjust`. A NaN stays so, and is not counted as a test."""
    xp = namespace(p_values)
    # NaN fails each comparison. Tied values share the first of their ranks, or the last.
    own, other = p_values[..., :, None], p_values[..., None, :]
    tests = (p_values == p_values).sum(axis=-1, keepdims=True)
    if method == "holm":
        scaled = p_values * (tests - (other < own).sum(axis=-1))
        result = xp.where(other <= own, scaled[..., None, :], 0).max(axis=-1)
    elif method == "benjamini-hochberg":
        scaled = p_values * tests / xp.maximum((other <= own).sum(axis=-1), 1)
        result = xp.where(other >= own, scaled[..., None, :], 1).min(axis=-1)
    else:
        result = p_values * tests
    return xp.where(xp.isnan(p_values), np.nan, xp.minimum(result, 1))
