"""Conversion and validation of what users pass. Concrete values are refused, traced ones pass."""

import numbers
import sys
import warnings
from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np

from bayessurv.arrays.boundary import Array, is_traced, namespace, on_device


class RowError(ValueError):
    """A bad value, with its position, so that a file reader can name the line instead."""

    def __init__(
        self, problem: str, fix: str, index: tuple[int, ...], value: object = None
    ) -> None:
        self.problem, self.fix, self.index, self.value = problem, fix, index, value
        place = f"row {index[-1]}" if index else "it"
        if len(index) > 1:
            place += f" of batch member {list(index[:-1])}"
        super().__init__(self.at(place))

    def at(self, place: str) -> str:
        if self.value is not None:
            return f"{self.problem}, but {place} is {self.value!r}. {self.fix}"
        return f"{self.problem}{f' (first at {place})' if self.index else ''}. {self.fix}"

    def __reduce__(self) -> tuple:
        return type(self), (self.problem, self.fix, self.index, self.value)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package this is called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayessurv."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def holds(ok: Array | np.bool_ | bool) -> bool:
    """False if `ok` is known to fail somewhere. From a device, only this one flag is read."""
    everywhere = ok.all() if hasattr(ok, "all") else ok
    return is_traced(everywhere) or bool(jax.device_get(everywhere))


def require(
    ok: Array | np.bool_ | bool, problem: str, fix: str, values: Array | None = None
) -> None:
    """Raise a ValueError that names the first place where `ok` is false."""
    if holds(ok):
        return
    index = tuple(map(int, np.unravel_index(int(np.argmin(ok)), np.shape(ok))))
    value = None
    if values is not None:
        value = np.broadcast_to(np.asarray(values), np.shape(ok))[index]
        value = value.item() if isinstance(value, np.generic) else value
    raise RowError(problem, fix, index, value)


def as_array(value: object, name: str) -> Array:
    """An array of any type, with masked entries as None. A frame's index plays no part."""
    if isinstance(value, jax.Array):
        return value
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        return np.where(value.mask, np.array(None), value.data.astype(object))
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value)
    except ValueError:
        raise ValueError(
            f"{name} has rows of unequal length. For samples of unequal size, pass one long "
            "array and say with group= which sample each row is in."
        ) from None


def is_finite(values: Array) -> Array:
    return namespace(values).isfinite(values)


def is_missing(values: Array) -> np.ndarray:
    """Where a NumPy array holds NaN, NaT, None or pandas' NA."""
    values = np.asarray(values)
    if values.dtype != object:
        return values != values
    flags = [v is None or type(v).__name__ == "NAType" or bool(v != v) for v in values.flat]
    return np.array(flags, bool).reshape(values.shape)


def as_numbers(value: object, name: str) -> Array:
    """Floats: float64 for NumPy and Python values, the caller's precision for JAX arrays."""
    array = as_array(value, name)
    if on_device(array):
        if not jnp.issubdtype(array.dtype, jnp.floating):
            return array.astype(float)
        return array if array.dtype.itemsize >= 4 else array.astype(np.float32)
    if array.dtype.kind in "mM":
        raise ValueError(
            f"{name} holds dates or durations, which have no one numeric value. Use "
            "Lifetimes.from_frame(..., unit='days'), or divide by np.timedelta64(1, 'D')."
        )
    if array.dtype == object:
        array = np.where(is_missing(array), np.nan, array)
        numeric = np.array([isinstance(v, numbers.Number | np.bool_) for v in array.flat], bool)
        require(numeric.reshape(array.shape), f"{name} must be numeric", "Convert it.", array)
    elif array.dtype.kind not in "biuf":
        require(np.zeros(array.shape, bool), f"{name} must be numeric", "Convert it.", array)
    return array.astype(np.float64, copy=False)


def non_negative(value: object, name: str, fix: str = "Correct or remove it.") -> Array:
    array = as_numbers(value, name)
    # Two reductions are cheaper than a mask, and NaN fails them too.
    if array.size and not holds((array.min() >= 0) & (array.max() < np.inf)):
        require(array == array, f"{name} must not be missing (NaN)", fix, array)
        require(is_finite(array), f"{name} must be finite, not infinite", fix, array)
        require(array >= 0, f"{name} must not be negative", fix, array)
    return array


def positive(value: object, name: str) -> Array:
    array = as_numbers(value, name)
    ok = (array > 0) & (array < np.inf)
    require(ok, f"{name} must be positive and finite", "Pass a number above 0.", array)
    return array if on_device(array) else array.copy()


def probability(value: object, name: str) -> Array:
    array = as_numbers(value, name)
    ok = (array >= 0) & (array <= 1)
    require(ok, f"{name} must lie between 0 and 1", "Pass a share, not a percentage.", array)
    return array


def confidence_level(level: float) -> float:
    if not isinstance(level, numbers.Real) or not 0 < level < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, as 0.95 does; got {level!r}.")
    return float(level)


def whole_number(value: object, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value
