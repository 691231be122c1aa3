import datetime
import json
import os
from pathlib import Path

import h5netcdf
import h5py
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayessurv as bs
from tests.storage.objects import answers

VERSION_1 = Path(__file__).parent / "version_1"
ANSWERS = json.loads((VERSION_1 / "answers.json").read_text())
KM = bs.kaplan_meier(bs.datasets.gehan())


@pytest.mark.parametrize("name", ANSWERS)
def test_version_1_files_open_whole_and_survive_another_round(name, tmp_path):
    loaded = bs.load(VERSION_1 / f"{name}.nc")
    assert answers(loaded) == pytest.approx(ANSWERS[name], abs=1e-9, nan_ok=True)
    bs.save(loaded, tmp_path / "again.nc")
    again = bs.load(tmp_path / "again.nc")
    assert jax.tree.structure(again) == jax.tree.structure(loaded)
    assert answers(again) == pytest.approx(answers(loaded), abs=0, nan_ok=True)


def test_loaded_draws_remember_their_seed_and_their_data(tmp_path):
    draws = bs.bootstrap(bs.datasets.gehan(), draws=20, seed=0)
    bs.save(draws, tmp_path / "draws.nc")
    loaded = bs.load(tmp_path / "draws.nc")
    assert loaded.to_frame().equals(draws.to_frame())
    with pytest.raises(ValueError, match="same seed"):
        bs.compare(draws, loaded)
    trace = bs.load(VERSION_1 / "draws.nc").to_arviz(predictive=False)
    assert trace.observed_data["lifetime"].values.tolist() == [1, 2, 2, 3, 5, 6, 7, 9]


def test_other_netcdf_readers_open_the_file():
    with xr.open_dataset(VERSION_1 / "lifetimes.nc", engine="h5netcdf") as dataset:
        assert dataset.attrs["bayessurv_format_version"] == 1
        assert dataset["Lifetimes.time"].values.tolist() == [1, 2, 2, 3, 5, 6, 7, 9]


@pytest.mark.parametrize("failing", [(h5netcdf.File, "create_variable"), (os, "fsync")])
def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch, failing):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    path = tmp_path / "curve.nc"
    bs.save(KM, path)
    before = path.read_bytes()
    monkeypatch.setattr(*failing, full_disk)
    with pytest.raises(OSError, match="No space"):
        bs.save(KM["6-MP"], path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_truncated_damaged_foreign_and_newer_files(tmp_path):
    path = tmp_path / "curve.nc"
    bs.save(KM, path)
    whole = path.read_bytes()

    def refused(content, message):
        if content is not None:
            path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            bs.load(path)

    for length in (0, 100, len(whole) // 2, len(whole) - 1):
        refused(whole[:length], "truncated")
    refused(whole.replace(np.float64(35).tobytes(), np.float64(36).tobytes()), "damaged")
    refused(b"time,event\n1,1\n", "not a bayessurv file")
    xr.Dataset({"x": ("row", [1])}).to_netcdf(path, engine="h5netcdf")
    refused(None, "not a bayessurv file")
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["bayessurv_format_version"] = 2
    refused(None, "version 2.*Upgrade")


def test_code_is_refused_by_name(tmp_path):
    class HomeMade(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x)

    def my_law(coefficient, stress):
        return stress**coefficient

    life = bs.accelerated_life(bs.datasets.insulating_fluid(), use_stress=20, law=my_law)
    for obj, name in ((bs.GammaProcess(HomeMade(a=0)()), "HomeMade"), (life, "my_law")):
        with pytest.raises(ValueError, match=f"Cannot save .*{name}"):
            bs.save(obj, tmp_path / "refused.nc")
    assert not list(tmp_path.iterdir())


def test_float32_times_and_labels_that_are_dates(tmp_path):
    time = jax.numpy.array([0.1, 0.2, 0.3, 0.4])
    bs.save(bs.kaplan_meier(time, group=[datetime.date(2024, 1, 31)] * 4), tmp_path / "curve.nc")
    survival = bs.load(tmp_path / "curve.nc")["2024-01-31"].survival([0.1, 0.2, 0.3])
    assert survival.tolist() == pytest.approx([0.75, 0.5, 0.25])
