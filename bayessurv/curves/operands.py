"""What lets one operator take a curve or draws, and return the same."""

from collections.abc import Hashable
from typing import TypeVar, cast

import numpy as np

from bayessurv.arrays.boundary import is_traced, namespace, to_host
from bayessurv.arrays.node import insert_axes
from bayessurv.curves.curve import Curve
from bayessurv.curves.draws import Draws

Same = TypeVar("Same", Draws, Curve)


def require_independent(first: Draws, second: Draws) -> None:
    """Refuse to pair draws that cannot be paired, or that share their random numbers."""
    if first.shape[0] != second.shape[0]:
        raise ValueError(
            f"The two sets have {first.shape[0]} and {second.shape[0]} draws. Draw equally many."
        )
    if is_traced(first.stream, second.stream):
        return
    ours, theirs = (
        np.ascontiguousarray(to_host(d.stream)).view(np.uint64).ravel() for d in (first, second)
    )
    if np.isin(ours, theirs).any():
        raise ValueError(
            "Both sets of draws were made with the same seed, so they are not independent. Give "
            "them different seeds, or draw both groups in one call."
        )


def unwrap(*inputs: Curve) -> list[Curve]:
    """The plain curves of an operator's inputs, with any axis of draws in front of all others."""
    sampled = [curve for curve in inputs if isinstance(curve, Draws)]
    if len(sampled) == 2:
        require_independent(*sampled)
    shared_labels(*inputs)
    rank = max(len(curve.fit_shape) for curve in inputs)
    return [
        insert_axes(c.curves, 1, rank - len(c.fit_shape)) if isinstance(c, Draws) else c
        for c in inputs
    ]


def shared_labels(*inputs: Curve) -> tuple[Hashable, ...] | None:
    labelled = {curve.labels for curve in inputs} - {None}
    if len(labelled) > 1:
        raise ValueError(
            f"The curves have different groups: {' and '.join(map(str, labelled))}. Select "
            "matching groups with .group(label)."
        )
    return next(iter(labelled), None)


def rewrap(result: Curve, first: Same, *others: Curve) -> Same:
    """An operator's result with its inputs' labels, and as draws if any input was."""
    return cast(Same, _rewrapped(result, [first, *others]))


def _rewrapped(result: Curve, inputs: list[Curve]) -> Curve:
    labels = shared_labels(*inputs)
    sampled = [curve for curve in inputs if isinstance(curve, Draws)]
    if not sampled:
        return result._replace(labels=labels)
    sampled = [
        insert_axes(d, 1, result._rank - d._rank) if d._rank < result._rank else d for d in sampled
    ]
    draws = sampled[0]._holding(result)._replace(labels=labels)
    if len(sampled) == 1:
        return draws
    xp = namespace([d.stream for d in sampled])
    batch = np.broadcast_shapes(*(d.stream.shape[:-1] for d in sampled))
    words = [xp.broadcast_to(d.stream, (*batch, d.stream.shape[-1])) for d in sampled]
    return draws._replace(stream=xp.concatenate(words, axis=-1), origin=None)
