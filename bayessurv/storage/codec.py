"""An object as a JSON description and a set of plain arrays, and back. Nothing is executed."""

import dataclasses
import inspect
import math
from typing import Any

import jax
import numpy as np

from bayessurv.arrays.boundary import host_scope, to_host
from bayessurv.arrays.node import Node, Ragged, insert_axes
from bayessurv.curves.draws import Origin
from bayessurv.curves.foreign import NumPyroCurve, as_curve
from bayessurv.curves.unknown import Unknown, is_numpyro
from bayessurv.data.groups import Groups
from bayessurv.estimators.acceleration import Acceleration

_RECORDS: dict[str, Any] = {"Origin": Origin, "Acceleration": Acceleration}


def node_kinds(base: type[Node] = Node) -> dict[str, type[Node]]:
    """This package's own nodes by name. Their names and fields are the file format."""
    kinds: dict[str, type[Node]] = {}
    for kind in base.__subclasses__():
        if kind.__module__.startswith("bayessurv."):
            kinds |= {kind.__name__: kind} | node_kinds(kind)
    return kinds


def encode(value: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """Describe `value`, and add its arrays to `arrays` under names that start with `path`."""

    def parts(**named: Any) -> dict[str, Any]:
        return {name: encode(part, f"{path}.{name}", arrays) for name, part in named.items()}

    if isinstance(value, np.ndarray | np.number | np.bool_ | jax.Array):
        arrays[path] = np.asarray(jax.device_get(value))
        return {"array": path, "dtype": arrays[path].dtype.name}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [encode(item, f"{path}.{k}", arrays) for k, item in enumerate(value)]
    if isinstance(value, dict):
        return {"kind": "dict", "fields": parts(**value)}
    kind = type(value).__name__
    if isinstance(value, NumPyroCurve) and math.prod(value.shape) == 1:
        # Not its flat parameters: NumPyro orders those differently in each process.
        with host_scope():
            law = value._replace(parameters=value.parameters.ravel())._law()
        fields = {"law": law, "rank": value._rank}
    elif node_kinds().get(kind) is type(value) and kind not in ("LatentCurve", "NumPyroCurve"):
        fields = {name: getattr(value, name) for name in value._fields}
    elif _RECORDS.get(kind) is type(value):
        fields = {
            field.name: getattr(value, field.name) for field in dataclasses.fields(_RECORDS[kind])
        }
    elif isinstance(value, Ragged):
        fields = {"parts": value.parts, "layout": value.layout, "own_axes": value.own_axes}
    elif isinstance(value, Groups):
        fields = {"labels": value.labels, "codes": value.codes}
    elif isinstance(value, Unknown):
        fields = {"name": value.name, "distribution": value.distribution, "ndim": value.ndim}
    elif is_numpyro(value):
        kind, fields = "numpyro", {"family": kind, "arguments": _arguments(value, path)}
    else:
        raise _cannot_store(value, path)
    return {"kind": kind, "fields": parts(**fields)}


def decode(description: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(description, list):
        return tuple(decode(item, arrays) for item in description)
    if not isinstance(description, dict):
        return description
    if "array" in description:
        array = arrays[description["array"]].astype(description["dtype"], copy=False)[()]
        # Widened, a float32 time of 0.1 would no longer be the 0.1 that is looked up.
        return jax.numpy.asarray(array) if array.dtype == np.float32 else array
    kind = description["kind"]
    fields = {name: decode(part, arrays) for name, part in description["fields"].items()}
    others = {"dict": dict, "Ragged": Ragged, "Groups": Groups, "Unknown": Unknown} | _RECORDS
    if kind == "numpyro":
        return _numpyro_distribution(**fields)
    if kind in others:
        return others[kind](**fields)
    if kind == "NumPyroCurve":
        return insert_axes(as_curve(fields["law"], "law"), 0, fields["rank"])
    return node_kinds()[kind]._build(**fields)


def _cannot_store(value: Any, path: str) -> ValueError:
    thing = getattr(value, "dist", value)
    name = getattr(thing, "__qualname__", type(thing).__qualname__)
    return ValueError(
        f"Cannot save {name}, found at {path}: a file holds numbers and names, never code. Use a "
        "distribution or law that this package, SciPy or NumPyro defines, or save the data and fit "
        "again after loading."
    )


def _numpyro_distribution(family: str, arguments: dict[str, Any]) -> Any:
    import numpyro.distributions as dist

    kind = getattr(dist, family, None)
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise KeyError(family)
    with host_scope():
        return to_host(kind(**arguments))


def _arguments(distribution: Any, path: str) -> dict[str, Any]:
    """The arguments from which NumPyro's own class of this name rebuilds the distribution."""
    names = [n for n in inspect.signature(type(distribution)).parameters if n != "validate_args"]
    try:
        arguments = to_host({name: getattr(distribution, name) for name in names})
        rebuilt = _numpyro_distribution(type(distribution).__name__, arguments)
    except (AttributeError, KeyError, TypeError):
        raise _cannot_store(distribution, path) from None
    if type(rebuilt) is not type(distribution):
        raise _cannot_store(distribution, path)
    return arguments
