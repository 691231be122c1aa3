"""From a frame, a dict or an array of covariates to a matrix, for a fit and for new subjects."""

import functools
import numbers
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from bayessurv.arrays.boundary import Array, ArrayLike, is_traced, namespace, on_device, to_host
from bayessurv.arrays.checks import as_array, as_numbers, is_finite, is_missing, require
from bayessurv.arrays.node import Node, column, note
from bayessurv.data.foreign import is_structured, warn_of_unequal_indexes
from bayessurv.data.groups import Groups
from bayessurv.regression import formulas

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import ModelSpec
    from narwhals.typing import IntoDataFrame

Covariates: TypeAlias = "Mapping[str, ArrayLike] | IntoDataFrame | ArrayLike"
Levels: TypeAlias = tuple[Hashable, ...] | None

_MISSING = (
    "Impute it, or leave the row out of both the data and the covariates if its being missing is "
    "unrelated to the outcome."
)


class Design(Node):
    """Covariates as they were given, with categories as codes, and the matrix made of them."""

    values: Array = column(axes=2)
    encoded: Array | None = column(default=None, axes=2)
    variables: tuple[str, ...] = note()
    levels: tuple[Levels, ...] = note()
    formula: str | None = note()
    names: tuple[str, ...] = note()

    @classmethod
    def of(cls, covariates: Covariates, formula: str | None) -> Self:
        columns = _columns_of(covariates)
        if columns is None:
            columns = _split(covariates, width=1)
        variables = tuple(columns if formula is None else formulas.variables_of(formula, columns))
        if not variables:
            raise ValueError("There are no covariates. For none, use prior.posterior(data).")
        levels = tuple(_levels_of(columns[name], name) for name in variables)
        if formula is None and any(levels):
            formula = " + ".join(f"`{name}`" for name in variables)
        values = _stacked(columns, variables, levels)
        design = cls(
            values=values, variables=variables, levels=levels, formula=formula, names=variables
        )
        if formula is None:
            return design
        names, matrix = design._through_formula(values)
        return design._replace(names=tuple(names), encoded=matrix)

    @property
    def matrix(self) -> Array:
        """Of shape (*batch, n, p)."""
        return self.values if self.encoded is None else self.encoded

    def matrix_for(self, covariates: Covariates) -> Array:
        """The matrix of other subjects, coded as the fitted ones were."""
        columns = _columns_of(covariates)
        if columns is None:
            given = _split(covariates, len(self.variables))
            if len(given) != len(self.variables):
                raise ValueError(
                    f"The array has {len(given)} columns, and the fit needs {list(self.variables)}."
                )
            columns = dict(zip(self.variables, given.values(), strict=True))
        if absent := [name for name in self.variables if name not in columns]:
            raise ValueError(f"The new covariates lack {absent}. Give each of them a value.")
        return self._encode(_stacked(columns, self.variables, self.levels))

    def values_of(self, variable: str) -> tuple[Hashable, ...]:
        """A variable's categories, or its distinct numbers."""
        place = self._place(variable)
        distinct = np.unique(to_host(self.values)[..., place]).tolist()
        return self.levels[place] or tuple(int(x) if x.is_integer() else x for x in distinct)

    def matrix_with(self, variable: str, value: Hashable) -> Array:
        """The matrix of the fitted rows, had they all had this value of one variable."""
        place, values = self._place(variable), np.array(to_host(self.values))
        values[..., place] = _coded([value], variable, self.levels[place])
        return self._encode(values)

    def _place(self, variable: str) -> int:
        if variable not in self.variables:
            raise ValueError(f"{variable!r} is not among the covariates {list(self.variables)}.")
        return self.variables.index(variable)

    def _encode(self, values: Array) -> Array:
        return values if self.formula is None else self._through_formula(values)[1]

    def _through_formula(self, values: Array) -> tuple[list[str], np.ndarray]:
        names, flat = formulas.apply(self._spec, self._frame(values))
        matrix = flat.reshape(*values.shape[:-1], len(names))
        for place, name in enumerate(names):
            term = matrix[..., place]
            require(np.isfinite(term), f"The term {name} must be finite", "Change it.", term)
        return names, matrix

    @functools.cached_property
    def _spec(self) -> "ModelSpec":
        assert self.formula is not None
        return formulas.learn(self.formula, self._frame(self.values))

    def _frame(self, values: Array) -> "pd.DataFrame":
        import pandas as pd

        flat = values.reshape(-1, len(self.variables))
        if is_traced(flat):
            raise ValueError("A formula cannot read traced covariates. Pass them as an array.")
        return pd.DataFrame(
            {
                name: x if levels is None else pd.Categorical.from_codes(x.astype(int), levels)
                for name, levels, x in zip(
                    self.variables, self.levels, to_host(flat).T, strict=True
                )
            }
        )


def _columns_of(covariates: object) -> dict[str, object] | None:
    """The named columns of a table, or None for a plain array."""
    if isinstance(covariates, Mapping):
        warn_of_unequal_indexes(**{repr(name): x for name, x in covariates.items()})
        return {str(name): x for name, x in covariates.items()}
    if isinstance(covariates, np.ndarray) and is_structured(covariates):
        return {name: covariates[name] for name in covariates.dtype.names or ()}
    if not hasattr(covariates, "columns"):
        name = getattr(covariates, "name", None)
        return {name: covariates} if isinstance(name, str) and name else None
    import narwhals as nw

    table = nw.from_native(covariates).lazy().collect()  # type: ignore[call-overload]
    return {
        str(x.name): x.to_pandas() if x.dtype in (nw.Categorical, nw.Enum) else x.to_numpy()
        for x in table.iter_columns()
    }


def _split(covariates: object, width: int) -> dict[str, object]:
    """An array's columns. A vector is one column if `width` is 1, and else one row."""
    array = as_array(covariates, "covariates")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if width == 1 else (1, -1))
    return {f"x{place}": array[..., place] for place in range(array.shape[-1])}


def _present(values: object, name: str) -> Array:
    array = as_array(values, name)
    if not on_device(array):
        if array.dtype.kind == "U" and isinstance(values, list | tuple):
            array = np.array(values, object)  # NumPy would turn a NaN among texts into "nan".
        missing = is_missing(array) | (array == "" if array.dtype.kind == "U" else False)
        require(~missing, f"The covariate {name!r} has a missing value", _MISSING)
    return array.reshape(array.shape or (1,))


def _levels_of(values: object, name: str) -> Levels:
    array = _present(values, name)
    order = getattr(getattr(values, "dtype", None), "categories", None)
    numeric = array.dtype.kind not in "OUS" or all(
        isinstance(x, numbers.Number | np.bool_) for x in array.ravel()
    )
    if order is None and numeric:
        return None
    if array.dtype == object and not numeric and not all(isinstance(x, str) for x in array.ravel()):
        array = array.astype(str)
    labels = Groups.of(array.ravel(), array.size).in_order(() if order is None else order).labels
    if len(labels) == 1:
        raise ValueError(f"The covariate {name!r} is constant: always {labels[0]!r}. Leave it out.")
    if len(labels) > 20 and (len(labels) > array.shape[-1] / 2 or _are_numerals(labels, order)):
        raise ValueError(
            f"The covariate {name!r} would be {len(labels)} categories. If it holds numbers as "
            "text, convert it; if it is an identifier, leave it out; centres can be strata."
        )
    return labels


def _are_numerals(labels: tuple[Hashable, ...], order: object) -> bool:
    numerals = sum(str(label).replace(".", "").lstrip("-").isdigit() for label in labels)
    return order is None and numerals > 0.9 * len(labels)


def _coded(values: object, name: str, levels: Levels) -> Array:
    array = _present(values, name)
    if levels is None:
        array = as_numbers(array, f"The covariate {name!r}")
        require(is_finite(array), f"The covariate {name!r} must be finite", _MISSING, array)
        return array
    place = {level: code for code, level in enumerate(levels)}
    found = [place.get(x, place.get(str(x), -1)) for x in array.ravel().tolist()]
    codes = np.reshape(found, array.shape)
    problem = f"{name!r} must be one of the fitted categories {list(levels)}"
    require(codes >= 0, problem, "The fit says nothing about any other.", array)
    return codes.astype(float)


def _stacked(
    columns: Mapping[str, object], variables: tuple[str, ...], levels: tuple[Levels, ...]
) -> Array:
    coded = [_coded(columns[name], name, own) for name, own in zip(variables, levels, strict=True)]
    if len({x.shape[-1] for x in coded} - {1}) > 1 or not coded[0].size:
        lengths = {name: x.shape[-1] for name, x in zip(variables, coded, strict=True)}
        raise ValueError(f"The covariates must have one entry a row; their lengths are {lengths}.")
    xp = namespace(coded)
    return xp.stack(xp.broadcast_arrays(*coded), axis=-1)
