"""The file: a netCDF-4 container with a format version, written atomically."""

import hashlib
import json
import os
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from bayessurv.arrays.boundary import is_traced
from bayessurv.arrays.node import Node
from bayessurv.curves.curve import Curve
from bayessurv.data.rows import Rows
from bayessurv.priors.prior import Prior
from bayessurv.storage import checks, codec
from bayessurv.storage.replacing import replacing, require_ordinary

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "bayessurv_format_version"
# What building an object from parts that do not belong together can raise.
_MALFORMED = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(obj: Node, path: str | os.PathLike[str]) -> None:
    """Write data, a curve, a prior, a posterior or draws to a netCDF file.

    The file appears whole or not at all: one that is already at `path` is replaced only once the
    new one is complete, and hands on its permissions. Nothing is pickled, so an object that holds a
    function or a class of your own is refused.

    Parameters
    ----------
    obj : Lifetimes, Intervals, RiskTable, Curve, Draws or Prior
    path : path
    """
    import h5netcdf

    if not isinstance(obj, Node) or is_traced(obj):
        raise ValueError(
            f"save(obj, path) takes data, curves, priors or draws; got {type(obj).__name__}."
        )
    arrays: dict[str, np.ndarray] = {}
    manifest = json.dumps(codec.encode(obj, codec.stored_name(obj) or type(obj).__name__, arrays))
    arrays = {n: x.astype(np.int8) if x.dtype == bool else x for n, x in arrays.items()}
    arrays["manifest"] = np.frombuffer(manifest.encode(), np.uint8)
    with replacing(path) as partial, h5netcdf.File(partial, "w") as file:
        file.attrs.update({_VERSION_ATTRIBUTE: FORMAT_VERSION, "sha256": _digest(arrays)})
        for length in {length for array in arrays.values() for length in array.shape}:
            file.dimensions[f"n{length}"] = length
        for name, array in arrays.items():
            file.create_variable(name, [f"n{length}" for length in array.shape], data=array)


def load(path: str | os.PathLike[str]) -> Curve | Prior | Rows | Node:
    """Read what `save` wrote, in this or any earlier release.

    Arrays come back as NumPy, except that float32 ones come back as JAX arrays. The names and
    sizes in the file are checked before they are used.

    Parameters
    ----------
    path : path

    Returns
    -------
    The saved object.
    """
    damaged = ValueError(
        f"{path} is truncated or damaged. Restore it from a copy, or save it again."
    )
    foreign = ValueError(
        f"{path} is not a bayessurv file. load reads only what save wrote; for a table of "
        "lifetimes, use read_lifetimes."
    )
    require_ordinary(Path(path).expanduser())
    with Path(path).expanduser().open("rb") as stream:
        if not b"\x89HDF".startswith(stream.read(4)):
            raise foreign
        try:
            version, digest, arrays = _read(stream)
        except (OSError, KeyError, RuntimeError, ValueError, TypeError):
            raise damaged from None
    if version is None:
        raise foreign
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade bayessurv."
        )
    if digest != _digest(arrays):
        raise damaged
    try:
        loaded = codec.decode(json.loads(arrays["manifest"].tobytes()), arrays)
        checks.check_whole(loaded)
    except checks.UnknownNameError as error:
        raise ValueError(f"{path} holds something unknown ({error}). Upgrade bayessurv.") from None
    except _MALFORMED as error:
        raise ValueError(
            f"{path} is not as save wrote it ({error}). Restore it from a copy, or save it again."
        ) from None
    return cast(Node, loaded)


def _read(stream: BinaryIO) -> tuple[int | None, str, dict[str, np.ndarray]]:
    """The format version, the checksum and, if this release can read them, the arrays."""
    import h5py

    room = os.fstat(stream.fileno()).st_size
    with h5py.File(stream, "r") as file:
        if _VERSION_ATTRIBUTE not in file.attrs:
            return None, "", {}
        version = int(np.asarray(file.attrs[_VERSION_ATTRIBUTE]).item())
        if version > FORMAT_VERSION:
            return version, "", {}
        stored = {}
        for name in file:
            # HDF5 lets an array lie in another file, or be far larger than the file that holds it.
            checks.expect(isinstance(file.get(name, getlink=True), h5py.HardLink), "a link")
            array = file[name]
            checks.expect(isinstance(array, h5py.Dataset), "not an array")
            if array.is_scale:  # A netCDF dimension.
                continue
            room -= array.nbytes
            inside = room >= 0 and not (array.external or array.is_virtual)
            unfiltered = array.id.get_create_plist().get_nfilters() == 0
            checks.expect(inside and unfiltered and array.dtype.kind in "iuf", "not plain numbers")
            stored[name] = array
        arrays = {name: np.asarray(array[...]) for name, array in stored.items()}
        return version, np.asarray(file.attrs["sha256"], str).item(), arrays


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).data)
    return digest.hexdigest()
