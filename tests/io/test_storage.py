"""Results files: selecting a solver, saving them again, and replacing one that is open."""

import errno
import shutil
from pathlib import Path

import h5py
import pytest
import scipy.io
import xarray

import holojax as hj
from holojax.io.storage import saving
from holojax.runtime import files
from tests.support.paths import DATA

OLD = DATA / "format-1-sweep" / "results.nc"


@pytest.fixture
def results(tmp_path):
    return Path(shutil.copy(OLD, tmp_path))


def test_a_solver_is_selected_by_name_in_an_old_file(results):
    with hj.open_results(results) as data:
        for i, name in enumerate(data["method"].values):
            xarray.testing.assert_identical(data.sel(solver=name), data.isel(method=i))
            assert "method" not in data["sum_rate"].sel(solver=name).dims
        assert "solver" in (data["sum_rate"] - data["sum_rate"].mean("draw")).xindexes
        assert data["sum_rate"].where(data["feasible"]).to_dataframe().size
        with pytest.raises(KeyError):
            data.sel(solver="no such")
    h5py.File(results, "w").close()  # HDF5 refuses this while the file is open


def test_opened_results_are_saved_again_in_the_stored_format(results, tmp_path):
    with hj.open_results(results) as data:
        saving.save(data, tmp_path / "again.nc")
        saving.save(data, tmp_path / "again.mat")
        data.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
        for name in ("again.nc", "theirs.nc"):
            with hj.open_results(tmp_path / name) as again:
                xarray.testing.assert_equal(again, data)
                assert "solver" in again.xindexes
    with h5py.File(tmp_path / "again.nc") as file:
        assert "solver" not in file
    assert "solver" not in scipy.io.loadmat(tmp_path / "again.mat")


@pytest.fixture
def windows(monkeypatch):
    """Windows' rule, for files that HDF5 has open."""
    replace = Path.replace

    def unless_open(source, target):
        held = h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
        if any(file.name == bytes(target) for file in held):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    monkeypatch.setattr(files, "OPEN_FILES_ARE_LOCKED", True)


def test_on_windows_results_that_python_holds_are_replaced_and_stay_readable(results, windows):
    old = hj.open_results(results)
    view = old.isel(draw=[0])
    saving.save(old.assign(sum_rate=old["sum_rate"] * 0), results)
    assert (view["sum_rate"] > 0).any()
    assert hj.open_results(results)["sum_rate"].max() == 0


def test_on_windows_another_programs_hold_is_waited_for_and_then_named(
    results, windows, monkeypatch
):
    data, before = hj.open_results(results), results.read_bytes()
    with h5py.File(results) as other:
        monkeypatch.setattr(files.time, "sleep", lambda _: None)
        with pytest.raises(PermissionError, match=r"open.*close it.*results\.nc"):
            saving.save(data, results)
        assert results.read_bytes() == before and list(results.parent.iterdir()) == [results]
        monkeypatch.setattr(files.time, "sleep", lambda _: other.close())
        saving.save(data, results)
