"""An object as a JSON description and a set of plain arrays, and back. Nothing is executed."""

import dataclasses
import inspect
import math
from typing import TypeAlias

import jax
import numpy as np

from bayessurv.arrays.boundary import host_scope, to_host
from bayessurv.arrays.node import Node, insert_axes
from bayessurv.curves.hyperpriors import Unknown, is_numpyro
from bayessurv.distributions.adapters import NumPyroCurve, as_curve
from bayessurv.storage import checks
from bayessurv.storage.kinds import KINDS

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"
Arrays: TypeAlias = dict[str, np.ndarray]


def stored_name(value: object) -> str | None:
    return next((name for name, kind in KINDS.items() if kind.cls is type(value)), None)


def attributes_of(cls: type) -> list[str]:
    """All that an object of this class is built from."""
    if issubclass(cls, Node):
        return list(cls._fields)
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(inspect.signature(cls).parameters)


def encode(value: object, path: str, arrays: Arrays) -> Json:
    """Describe `value`, and add its arrays to `arrays` under names that start with `path`."""
    if isinstance(value, np.ndarray | np.number | np.bool_ | jax.Array):
        arrays[path] = np.asarray(jax.device_get(value))
        return {"array": path, "dtype": arrays[path].dtype.name}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item, f"{path}.{k}", arrays) for k, item in enumerate(value)]
    kind, fields = _parts(value, path)
    described = {name: encode(part, f"{path}.{name}", arrays) for name, part in fields.items()}
    return {"kind": kind, "fields": described}


def _parts(value: object, path: str) -> tuple[str, dict[str, object]]:
    if isinstance(value, dict):
        return "dict", value
    if isinstance(value, NumPyroCurve) and math.prod(value.shape) == 1:
        # Not its flat parameters: NumPyro orders those differently in each process.
        with host_scope():
            law = value._replace(parameters=value.parameters.ravel())._law()
        return "NumPyroCurve", {"law": law, "rank": value._rank}
    if is_numpyro(value):
        return "numpyro", {"family": type(value).__name__, "arguments": _arguments(value, path)}
    name = stored_name(value)
    if name is None:
        raise _cannot_store(value, path)
    attributes = KINDS[name].attributes
    if unlisted := set(attributes_of(type(value))) - set(attributes.values()):
        raise NotImplementedError(f"storage/kinds.py does not list {sorted(unlisted)} for {name}.")
    return name, {stored: getattr(value, attribute) for stored, attribute in attributes.items()}


def decode(description: Json, arrays: Arrays) -> object:
    """Rebuild what `encode` described, taking each of its arrays out of `arrays`."""
    if isinstance(description, list):
        return tuple(decode(item, arrays) for item in description)
    if not isinstance(description, dict):
        return description
    if "array" in description:
        return _array(arrays.pop(str(description["array"])), str(description["dtype"]))
    name, parts = str(description["kind"]), description["fields"]
    if not isinstance(parts, dict):
        raise ValueError(f"the fields of a {name:.40} have no names")
    return _build(name, {field: decode(part, arrays) for field, part in parts.items()})


def _array(stored: np.ndarray, dtype: str) -> object:
    checks.expect(dtype in ("bool", stored.dtype.name), f"an array is not of type {dtype:.40}")
    array = stored.astype(dtype, copy=False)[()]
    # Widened, a float32 time of 0.1 would no longer be the 0.1 that is looked up.
    return jax.numpy.asarray(array) if array.dtype == np.float32 else array


def _build(name: str, fields: dict) -> object:
    if name == "dict":
        return fields
    if name == "numpyro":
        return _numpyro_distribution(**fields)
    if name == "NumPyroCurve":
        return insert_axes(as_curve(fields["law"], "law"), 0, checks.axis_count(fields["rank"]))
    if name not in KINDS:
        raise checks.UnknownNameError(f"{name:.40}")
    cls, attributes = KINDS[name]
    if unknown := fields.keys() - attributes.keys():
        raise checks.UnknownNameError(f"the {min(unknown):.40} of a {name}")
    values = {attributes[field]: value for field, value in fields.items()}
    if cls is Unknown:
        checks.axis_count(values["ndim"])
    if issubclass(cls, Node):
        checks.check_fields(cls, values)
    built = cls._build(**values) if issubclass(cls, Node) else cls(**values)
    checks.check_built(built)
    return built


def _cannot_store(value: object, path: str) -> ValueError:
    thing = getattr(value, "dist", value)
    name = getattr(thing, "__qualname__", type(thing).__qualname__)
    return ValueError(
        f"Cannot save {name}, found at {path}: a file holds numbers and names, never code. Use a "
        "distribution or law that this package, SciPy or NumPyro defines, or save the data and fit "
        "again after loading."
    )


def _numpyro_distribution(family: str, arguments: dict[str, object]) -> object:
    cls = checks.numpyro_family(family, arguments)
    with host_scope():
        return to_host(cls(**arguments))


def _arguments(distribution: object, path: str) -> dict[str, object]:
    """The arguments from which NumPyro's own class of this name rebuilds the distribution."""
    names = [n for n in inspect.signature(type(distribution)).parameters if n != "validate_args"]
    try:
        arguments = to_host({name: getattr(distribution, name) for name in names})
        rebuilt = _numpyro_distribution(type(distribution).__name__, arguments)
    except (AttributeError, ValueError, TypeError):
        raise _cannot_store(distribution, path) from None
    if type(rebuilt) is not type(distribution):
        raise _cannot_store(distribution, path)
    return arguments
