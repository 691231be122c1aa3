"""Lifetimes as other libraries hold them."""

import sys
import warnings

import numpy as np


def warn_of_unequal_indexes(**columns: object) -> None:
    """Users of pandas expect Series to be aligned by their index."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return
    found = [(name, x.index) for name, x in columns.items() if isinstance(x, pandas.Series)]
    for name, index in found[1:]:
        if len(index) == len(found[0][1]) and not index.equals(found[0][1]):
            warnings.warn(
                f"The indexes of {found[0][0]} and {name} differ, and rows are paired by position, "
                "not by index. Align them in one frame, or pass .to_numpy() if position is meant.",
                stacklevel=3,
            )
            return


def is_censored_data(data: object) -> bool:
    stats = sys.modules.get("scipy.stats")  # Slow to import, and loaded if the data are its own.
    return stats is not None and isinstance(data, stats.CensoredData)


def is_structured(data: object) -> bool:
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def censored_data_ends(data: object) -> tuple[np.ndarray, np.ndarray]:
    """The ends of SciPy's exact, left-, right- and interval-censored rows, in that order."""
    fields = vars(data)  # SciPy has no public way to read them.
    exact, left, right, spans = (
        fields[f"_{n}"] for n in ("uncensored", "left", "right", "interval")
    )
    lower = np.concatenate([exact, np.full(len(left), -np.inf), right, spans[:, 0]])
    return lower, np.concatenate([exact, left, np.full(len(right), np.inf), spans[:, 1]])


def censored_data_rows(data: object) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = censored_data_ends(data)
    if ((lower < upper) & (upper < np.inf)).any():
        raise ValueError(
            "These CensoredData have left- or interval-censored rows. Use bs.Intervals(data), "
            "with bs.turnbull or bs.mcmc."
        )
    return lower, lower == upper


def structured_rows(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times and events of an array as scikit-survival has it, whatever its fields' names."""
    fields = sorted((data[name] for name in data.dtype.names or ()), key=lambda x: x.dtype == bool)
    if [field.dtype == bool for field in fields] != [False, True]:
        raise ValueError(
            "A structured array needs one boolean field for the event and one for the time. Name "
            "other fields with Lifetimes.from_frame(array, time=, event=)."
        )
    return fields[0], fields[1]


def require_alone(**columns: object) -> None:
    """`CensoredData` do not keep the order of their rows, so nothing can be paired with them."""
    for name, values in columns.items():
        if values is not None:
            raise ValueError(f"{name} cannot be paired with these data. Pass plain arrays for all.")
