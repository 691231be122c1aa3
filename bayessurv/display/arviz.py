"""ArviZ's container, on either of its two generations."""

import warnings
from typing import Any

Variables = dict[str, tuple[tuple[str, ...], Any]]


def import_arviz() -> Any:
    with warnings.catch_warnings():
        # ArviZ 0.x announces its successor on import, which is not our user's doing.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def container(groups: dict[str, Variables], coords: dict[str, Any], notes: dict[str, str]) -> Any:
    """A `DataTree` for ArviZ 1.x, an `InferenceData` for 0.x. `notes` describe some groups."""
    import xarray as xr

    datasets = {}
    for name, variables in groups.items():
        dataset = xr.Dataset(variables, attrs={"inference_library": "bayessurv"})
        if name in notes:
            dataset.attrs["description"] = notes[name]
        sizes = dataset.sizes.items()
        datasets[name] = dataset.assign_coords({d: coords.get(str(d), range(n)) for d, n in sizes})
    az, tree = import_arviz(), xr.DataTree.from_dict(datasets)
    return az.from_datatree(tree) if az.__version__.startswith("0.") else tree
