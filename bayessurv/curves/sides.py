"""One-sided limits, from any method that gives equal-tailed ones."""

import functools
import inspect
from collections.abc import Callable
from typing import Literal, ParamSpec, TypeAlias

from bayessurv.arrays.boundary import Array, Limits, namespace
from bayessurv.arrays.checks import confidence_level, one_of

Side: TypeAlias = Literal["both", "lower", "upper"]
P = ParamSpec("P")


def sided(least: float, most: float) -> Callable[[Callable[P, Limits]], Callable[P, Limits]]:
    """Honour the keyword `side` of a method that has a `level`, and that itself ignores the side.

    A one-sided limit is an end of the interval with twice its tail. The other end is trivial: the
    `least` or the `most` that the quantity can be.
    """

    def decorate(method: Callable[P, Limits]) -> Callable[P, Limits]:
        signature = inspect.signature(method)

        @functools.wraps(method)
        def limits(*args: P.args, **kwargs: P.kwargs) -> Limits:
            side = one_of(kwargs.pop("side", "both"), "side", ("both", "lower", "upper"))
            if side == "both":
                return method(*args, **kwargs)
            call = signature.bind(*args, **kwargs)
            level = confidence_level(call.arguments.get("level", 0.95))
            if level <= 0.5:
                raise ValueError(f"A one-sided level must be above 0.5, as 0.9 is; got {level}.")
            call.arguments["level"] = 2 * level - 1
            lower, upper = method(*call.args, **call.kwargs)
            xp, kept = namespace(lower), lower if side == "lower" else upper
            trivial = xp.where(xp.isnan(kept), kept, most if side == "lower" else least)[()]
            return (kept, trivial) if side == "lower" else (trivial, kept)

        return limits

    return decorate


def short_of(whole: Array | float, limits: Limits) -> Limits:
    """The limits of `whole` less a quantity, from those of the quantity."""
    return whole - limits[1], whole - limits[0]
