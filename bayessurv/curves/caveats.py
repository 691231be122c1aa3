"""Warnings that an answer rests on an assumption, and not on the data."""

import numpy as np

from bayessurv.arrays.boundary import Array
from bayessurv.arrays.checks import warn

# The shares of an area that may lie past the data without a word. Limits allow for a guess being
# wrong, but not for a held tail being so.
_HELD_SHARE, _GUESSED_SHARE = 0.05, 1 / 3


class AssumptionWarning(UserWarning):
    """An answer rests on a held tail, or on the guess or an empty risk set, and not on data."""


def warn_of_assumed_area(area: Array, observed: Array, guessed: bool) -> None:
    """`observed` is the part of each `area` that lies within the data."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.nan_to_num(1 - observed / area).max(initial=0)
    if share > (_GUESSED_SHARE if guessed else _HELD_SHARE):
        basis = "the prior's guess decides" if guessed else "the curve is merely held"
        amount = "The area is infinite" if np.isinf(area).any() else f"{share:.0%} of the area lies"
        warn(
            f"{amount} past the last observation, where {basis}. For an answer from the data, "
            "take restricted_mean to a horizon no later than the last observation.",
            AssumptionWarning,
        )


def warn_of_blind_stretch(start: float, resumes: float) -> None:
    warn(
        f"Nobody is at risk for a while from time {start:.6g}, before later entrants arrive, so "
        "from there on this curve is decided by the prior's guess or has fallen to 0, whatever "
        "the data say. Take the curve of those who reach a later age, at which bs.risk_table shows "
        f"enough at risk. The earliest that avoids the gap is curve.conditional({resumes:.6g}).",
        AssumptionWarning,
    )


def warn_of_no_tail(heading: str) -> None:
    warn(
        f"{heading} ends before it reaches 0, so its mean life is unknown (NaN). Take "
        "restricted_mean to a horizon within it, or ask a posterior itself and not its draws.",
        AssumptionWarning,
    )
