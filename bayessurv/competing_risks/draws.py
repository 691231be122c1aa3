"""Joint draws of the causes' incidences."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self

import numpy as np

from bayessurv.arrays.batching import each
from bayessurv.arrays.boundary import Array, ArrayLike, Scalar, to_host
from bayessurv.arrays.node import column, note
from bayessurv.comparisons.comparison import Incidence
from bayessurv.competing_risks.causes import against_the_rest, own_table
from bayessurv.competing_risks.risks import Risks
from bayessurv.curves.answers import UndefinedError
from bayessurv.curves.draws import Draws
from bayessurv.curves.steps import StepCurve
from bayessurv.display import arviz, tables

if TYPE_CHECKING:
    from bayessurv.display.arviz import Container


class CauseSteps(StepCurve, Incidence):
    """One minus a drawn incidence."""

    cause: Hashable = note()

    def given(self, age: Scalar, restart: bool) -> NoReturn:
        raise _condition_first()


class RiskDraws(Risks):
    """Joint draws: in each, the incidences and survival add to 1. Made by a posterior's `sample`.

    `incidence`, `survival` and `time_lost` answer for each draw, on a first axis. The variance and
    the limits run across the draws. Each cause is a `Draws`.
    """

    overall: Draws
    incidences: Array = column(axes=2)

    title: ClassVar[str] = "Posterior draws of incidences"

    @property
    def times(self) -> Array:
        """The grid on which the curves were drawn, as `Draws.times`."""
        return self.overall.times

    def __len__(self) -> int:
        return len(self.overall)

    def __getitem__(self, key: str | int | slice) -> Self:
        """By a group's text label, or a slice of the draws."""
        if not isinstance(key, str | slice):
            raise TypeError("Slice the draws, as [:100], or take one cause's: .cause(label)[0].")
        return super().__getitem__(key)

    def conditional(self, age: ArrayLike) -> NoReturn:
        """Not for draws: condition the posterior, and draw from that."""
        raise _condition_first()

    remaining_life = conditional

    def to_arviz(self, *, group_dim: str = "group") -> "Container":
        """The draws as ArviZ's container: an `InferenceData` on 0.x, a `DataTree` on 1.x.

        ``posterior["incidence"]`` has dimensions (chain, draw, [batch], [group], cause, time), and
        ``posterior["survival"]`` the same without the cause.
        """
        times, shape = np.unique(to_host(self.times)), self.overall.fit_shape
        dims = ["chain", "draw", *tables.axis_names(shape, self.labels)]
        coords: dict[str, ArrayLike] = {"time": times, "cause": np.array(self.causes)}
        if self.labels is not None:
            if group_dim in (*dims[:-1], *coords, "incidence", "survival"):
                raise ValueError(f"group_dim must be a name not yet in use; got {group_dim!r}.")
            dims[-1], coords[group_dim] = group_dim, np.array(self.labels)
        drawn: arviz.Variables = {
            "incidence": ((*dims, "cause", "time"), to_host(self.incidence(times))[None]),
            "survival": ((*dims, "time"), to_host(self.survival(times))[None]),
        }
        stats: arviz.Variables = {"diverging": (("chain", "draw"), np.zeros((1, len(self)), bool))}
        groups = {"posterior": arviz.Group(drawn), "sample_stats": arviz.Group(stats)}
        return arviz.container(groups, coords)

    def _heading(self) -> str:
        return f"{self.title} ({len(self)} draws)"

    def _curve(self, position: int) -> Draws:
        label, steps = self.causes[position], self.overall.curves
        assert isinstance(steps, StepCurve)
        name = f"Posterior draws of 1 - incidence of {label}"
        curves = CauseSteps(
            time=steps.time, values=1 - self.incidences[..., position, :], centres=steps.centres,
            table=each(own_table, steps.table, against_the_rest(self.exits, position)),
            tail="grid", name=name, cause=label,
        )  # fmt: skip
        return self.overall._replace(curves=curves, name=name)


def _condition_first() -> UndefinedError:
    return UndefinedError(
        "Condition the posterior on having no event by that age, and then draw: "
        "posterior.conditional(age).sample()."
    )
