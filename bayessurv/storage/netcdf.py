"""The file: a netCDF-4 container with a format version, written atomically."""

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from bayessurv.arrays.boundary import is_traced
from bayessurv.arrays.node import Node
from bayessurv.storage import codec

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "bayessurv_format_version"


def save(obj: Any, path: str | os.PathLike) -> None:
    """Write data, a curve, a prior, a posterior or draws to a netCDF file.

    The file appears whole or not at all: one that is already at `path` is replaced only once the
    new one is complete. Nothing is pickled, so an object that holds a function or a class of your
    own is refused.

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
    manifest = json.dumps(codec.encode(obj, type(obj).__name__, arrays))
    arrays = {n: x.astype(np.int8) if x.dtype == bool else x for n, x in arrays.items()}
    arrays["manifest"] = np.frombuffer(manifest.encode(), np.uint8)
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with h5netcdf.File(partial, "w") as file:
            file.attrs.update({_VERSION_ATTRIBUTE: FORMAT_VERSION, "sha256": _digest(arrays)})
            for length in {length for array in arrays.values() for length in array.shape}:
                file.dimensions[f"n{length}"] = length
            for name, array in arrays.items():
                file.create_variable(name, [f"n{length}" for length in array.shape], data=array)
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def load(path: str | os.PathLike) -> Any:
    """Read what `save` wrote, in this or any earlier release.

    Arrays come back as NumPy, except that float32 ones come back as JAX arrays.

    Parameters
    ----------
    path : path

    Returns
    -------
    The saved object.
    """
    import h5netcdf

    damaged = ValueError(
        f"{path} is truncated or damaged. Restore it from a copy, or save it again."
    )
    foreign = ValueError(
        f"{path} is not a bayessurv file. load reads only what save wrote; for a table of "
        "lifetimes, use read_lifetimes."
    )
    with Path(path).expanduser().open("rb") as stream:
        if not b"\x89HDF".startswith(stream.read(4)):
            raise foreign
        try:
            with h5netcdf.File(stream, "r", phony_dims="sort") as file:
                version, digest = file.attrs.get(_VERSION_ATTRIBUTE), file.attrs.get("sha256")
                readable = version is not None and int(version) <= FORMAT_VERSION
                arrays = {n: np.asarray(v[...]) for n, v in file.variables.items() if readable}
        except (OSError, KeyError, RuntimeError, ValueError, TypeError):
            raise damaged from None
    if version is None:
        raise foreign
    if not readable:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade bayessurv."
        )
    if digest != _digest(arrays):
        raise damaged
    try:
        return codec.decode(json.loads(arrays["manifest"].tobytes()), arrays)
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} holds something unknown ({error}). Upgrade bayessurv.") from None


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name], arrays[name].dtype.newbyteorder("<")).data)
    return digest.hexdigest()
