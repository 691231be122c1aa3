"""ArviZ's container, on either of its two generations."""

import dataclasses
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree

    Container: TypeAlias = InferenceData | DataTree

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclasses.dataclass(frozen=True)
class Group:
    """Variables, the coordinates that go with them, and a description."""

    variables: Variables
    coordinates: Variables = dataclasses.field(default_factory=dict)
    note: str = ""


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        # ArviZ 0.x announces its successor on import, which is not our user's doing.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def container(groups: dict[str, Group], coords: Mapping[str, ArrayLike]) -> "Container":
    """A `DataTree` for ArviZ 1.x, an `InferenceData` for 0.x. `coords` label the dimensions."""
    import xarray as xr

    datasets = {}
    for name, group in groups.items():
        dataset = xr.Dataset(group.variables, group.coordinates, {"inference_library": "bayessurv"})
        if group.note:
            dataset.attrs["description"] = group.note
        sizes = dataset.sizes.items()
        datasets[name] = dataset.assign_coords({d: coords.get(str(d), range(n)) for d, n in sizes})
    az, tree = import_arviz(), xr.DataTree.from_dict(datasets)
    return az.from_datatree(tree) if az.__version__.startswith("0.") else tree
