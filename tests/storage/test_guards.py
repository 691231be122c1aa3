"""Files that were edited after saving, and targets that need care."""

import json
import os
import shutil
import stat
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import bayessurv as bs
from bayessurv.storage.netcdf import _digest, _read

VERSION_1 = Path(__file__).parent / "version_1"
CURVE = bs.Exponential(0.5)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and pipes")


def edited(folder, name, field, value):
    """A copy of a version 1 file with one field changed, and a checksum to match."""
    path = shutil.copy(VERSION_1 / f"{name}.nc", folder)
    with open(path, "rb") as stream:
        arrays = _read(stream)[2]
    manifest = part = json.loads(arrays["manifest"].tobytes())
    *parents, last = field.split(".")
    for parent in parents:
        part = part["fields"][parent]
    if isinstance(value, np.ndarray):
        changed = {part["fields"][last]["array"]: value}
    else:
        (part if last in ("kind", "dtype", "array") else part["fields"])[last] = value
        changed = {"manifest": np.frombuffer(json.dumps(manifest).encode(), np.uint8)}
    with h5py.File(path, "r+") as file:
        for key, array in changed.items():
            del file[key]
            file[key] = array
        file.attrs["sha256"] = _digest(arrays | changed)
    return path


def test_an_edit_that_is_valid_opens(tmp_path):
    path = edited(tmp_path, "scipy_guess", "process.guess.law", ["chi2", 3.0, 0.0, 1.0])
    assert "chi2" in repr(bs.load(path).process)


@pytest.mark.parametrize(
    ("name", "field", "value", "message"),
    [
        ("scipy_guess", "process.guess.law", ["describe", 1.0], "SciPy's continuous"),
        ("scipy_guess", "process.guess.law", ["poisson", 1.0, 0.0], "SciPy's continuous"),
        ("scipy_guess", "process.guess.law", ["gamma", "2", 0.0, 1.0], "wrong arguments"),
        ("scipy_guess", "process.guess.law", ["gamma", 2.0], "wrong arguments"),
        ("scipy_guess", "process.guess.law", ["norm", 0.0, 1.0], "positive line"),
        ("scipy_guess", "ties", 10**9, "ties"),
        ("numpyro_guess", "process.guess.law.family", "kl_divergence", "NumPyro's distributions"),
        ("numpyro_guess", "process.guess.law.family", "LKJ", "of one number"),
        ("numpyro_guess", "process.guess.law.arguments.rate", "fast", "not numbers"),
        ("numpyro_guess", "process.guess.rank", 1000, "number of axes"),
        ("hyperprior", "strength.ndim", 1000, "number of axes"),
        ("hyperprior", "strength.distribution", 2.0, "hyperprior"),
        ("lifetimes", "kind", "Marks", "unknown .Marks.*Upgrade"),
        ("lifetimes", "time.dtype", "U100", "not of type"),
        ("lifetimes", "time.array", "Lifetimes.weights", "Lifetimes.weights"),
        ("lifetimes", "time", "soon", "time of a Lifetimes is a str"),
        ("lifetimes", "time", None, "time of a Lifetimes is a None"),
        ("lifetimes", "time", np.ones(3), "differ in length"),
        ("lifetimes", "groups.codes", np.arange(8) * 1000, "no label"),
        ("unequal_groups", "values.layout", [[1, 2, 1000], [0]], "each group once"),
        ("unequal_groups", "labels", ["a"], "one for each group"),
        ("unequal_groups", "tail", "long", "no tail"),
        ("draws", "chains", 3, "draws and chains"),
        ("draws", "count", "many", "draws and chains"),
        ("draws", "curves.time", np.ones((1, 1, 3)), "one value for each time"),
        ("accelerated", "test.model.law", "eval", "law"),
        ("turnbull", "cover.count", np.array(10**6), "more intervals"),
    ],
)
def test_names_and_sizes_are_checked(tmp_path, name, field, value, message):
    with pytest.raises(ValueError, match=message):
        bs.load(edited(tmp_path, name, field, value))


@pytest.mark.parametrize("how", ["oversized", "linked", "external"])
def test_only_what_lies_in_the_file_is_read(tmp_path, monkeypatch, how):
    path, other = tmp_path / "curve.nc", tmp_path / "other.nc"
    bs.save(CURVE, path)
    bs.save(CURVE, other)
    with h5py.File(path, "r+") as file:
        if how == "linked":
            file["A"] = h5py.ExternalLink(str(other), "Exponential.rate")
        elif how == "external":
            file.create_dataset("A", (1,), float, external=[(str(other), 0, 8)])
        else:
            file.create_dataset("A", (10**6,), float)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("It was read."))
    with pytest.raises(ValueError, match="damaged"):
        bs.load(path)


def test_distributions_with_infinite_or_nested_arguments_pass_the_checks(tmp_path):
    mixture = dist.MixtureSameFamily(dist.Categorical(np.ones(2) / 2), dist.Gamma(np.ones(2)))
    for prior in (
        bs.GammaProcess(stats.truncnorm(0, np.inf)),
        bs.GammaProcess(CURVE, dist.TruncatedNormal(1.0, 2.0, low=0.0)),
        bs.GammaProcess(CURVE, mixture),
    ):
        bs.save(prior, tmp_path / "prior.nc")
        assert repr(bs.load(tmp_path / "prior.nc")) == repr(prior)


@posix
def test_a_private_file_is_private_while_it_is_replaced(tmp_path, monkeypatch):
    path, modes, create = tmp_path / "curve.nc", set(), h5netcdf.File.create_variable
    (tmp_path / "usual").touch()
    bs.save(CURVE, path)
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
    (tmp_path / "usual").unlink()
    path.chmod(0o640)

    def watch(*args, **kwargs):
        modes.update(stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir())
        return create(*args, **kwargs)

    monkeypatch.setattr(h5netcdf.File, "create_variable", watch)
    bs.save(CURVE, path)
    assert modes == {0o640, 0o600}
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_pipes_and_folders_are_left_alone_and_links_are_followed(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "to_pipe").symlink_to("pipe")
    for name in ("pipe", "to_pipe"):
        with pytest.raises(ValueError, match="ordinary file"):
            bs.save(CURVE, tmp_path / name)
    with pytest.raises(ValueError, match="ordinary file"):
        bs.load(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()
    with pytest.raises(IsADirectoryError, match="is a folder"):
        bs.save(CURVE, tmp_path)
    (tmp_path / "latest.nc").symlink_to("curve.nc")
    bs.save(CURVE, tmp_path / "latest.nc")
    assert (tmp_path / "latest.nc").is_symlink() and bs.load(tmp_path / "curve.nc").rate == 0.5


@posix
def test_the_longest_name_in_any_script(tmp_path):
    path = tmp_path / f"{'寿' * 84}.nc"
    bs.save(CURVE, path)
    assert bs.load(path).rate == 0.5 and list(tmp_path.iterdir()) == [path]
