"""A prior with hyperpriors, as an argument of a compiled function."""

import pickle
from collections.abc import Sequence
from typing import Self

import jax

from bayessurv.arrays.node import without_notes
from bayessurv.curves.hyperpriors import Unknown
from bayessurv.priors.prior import Prior


class _Setting:
    """An unknown that equals another with the same distribution, so that they share code.

    It is not traced, since a user's own distribution need not survive that.
    """

    def __init__(self, unknown: Unknown) -> None:
        self.unknown, law = unknown, unknown.distribution
        try:
            contents: bytes | int = pickle.dumps(law)
        except (pickle.PicklingError, AttributeError, TypeError):
            contents = id(law)
        self.key = unknown.name, unknown.ndim, type(law), contents

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Setting) and self.key == other.key


@jax.tree_util.register_pytree_node_class
class OpenPrior:
    """A pytree of the prior's arrays, in which its unknowns are settings."""

    def __init__(self, arrays: Sequence[object], description: tuple) -> None:
        self.arrays, self.description = arrays, description

    @classmethod
    def of(cls, prior: Prior) -> Self:
        leaves, tree = jax.tree.flatten(without_notes(prior))
        settings = tuple(_Setting(x) if isinstance(x, Unknown) else None for x in leaves)
        return cls([None if isinstance(x, Unknown) else x for x in leaves], (tree, settings))

    @property
    def prior(self) -> Prior:
        tree, settings = self.description
        pairs = zip(self.arrays, settings, strict=True)
        return jax.tree.unflatten(tree, [x if s is None else s.unknown for x, s in pairs])

    def tree_flatten(self) -> tuple[Sequence[object], tuple]:
        return self.arrays, self.description

    @classmethod
    def tree_unflatten(cls, description: tuple, arrays: Sequence[object]) -> Self:
        return cls(arrays, description)
