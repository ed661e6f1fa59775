"""MATLAB, netCDF and R files, by their specifications."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file, savemat

from bayesfgp.data import load_runs, read_table
from bayesfgp.data.files import netcdf
from bayesfgp.support.errors import InputError
from tests.files.test_formats import X, Y, save_version_73


def save_netcdf(path, variables):
    arrays = {name: (("run", f"along {name}"), values) for name, values in variables.items()}
    xr.Dataset(arrays).to_netcdf(path)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def save_version_4(path, variables):
    savemat(path, variables, format="4", appendmat=False)


SAVERS = [save_netcdf, save_hdf5, save_npz, save_version_4, save_version_73]


@pytest.mark.parametrize("save", SAVERS)
def test_a_file_with_both_matrices(tmp_path, save):
    save(tmp_path / "both", {"X": X, "Y": Y})
    for runs in load_runs(tmp_path / "both"), load_runs(tmp_path / "both", tmp_path / "both"):
        assert_allclose(runs.space.decode(runs.x), X)
        assert_array_equal(runs.y, Y)


@pytest.mark.parametrize("save", SAVERS)
def test_matrices_with_other_names_are_listed(tmp_path, save):
    save(tmp_path / "both", {"theta": X, "f": Y})
    with pytest.raises(InputError, match=r"(?=.*'theta')(?=.*'f')"):
        load_runs(tmp_path / "both")


def test_fields_of_one_name_keep_their_structs(tmp_path):
    savemat(tmp_path / "m.mat", {"coarse": {"drag": Y[:, 0], "a": X[:, 0]}, "fine": {"drag": Y[:, 1]}})
    table = read_table(tmp_path / "m.mat")
    assert_array_equal(table[["a", "coarse.drag", "fine.drag"]], np.c_[X[:, 0], Y[:, :2]])


def test_an_empty_array_is_not_its_shape(tmp_path):
    save_version_73(path := tmp_path / "m.mat", {"y": np.array([0, 3], dtype=np.uint64)})
    with h5py.File(path, "r+") as file:
        file["y"].attrs["MATLAB_empty"] = 1
    assert read_table(path)["y"].empty


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (-32767, {}),
        (-99, {"_FillValue": np.int16(-99)}),
        (-99, {"missing_value": np.int16(-99)}),
        (900, {"valid_range": np.int16([0, 800])}),
        (-1, {"valid_min": np.int16(0)}),
        (900, {"valid_max": 400.0}),
    ],
)
def test_missing_values_of_packed_netcdf(tmp_path, stored, attrs):
    with netcdf_file(tmp_path / "p.nc", "w") as file:
        file.createDimension("row", 4)
        variable = file.createVariable("y", "h", ("row",))
        variable[:] = [10, stored, 30, 700]
        for name, value in {"scale_factor": 0.5, "add_offset": 1.0, **attrs}.items():
            setattr(variable, name, value)
    assert_array_equal(read_table(tmp_path / "p.nc")["y"], [6, np.nan, 16, 351])


def test_cdf5_names_the_library_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "find_spec", lambda _: None)
    (tmp_path / "big.nc").write_bytes(b"CDF\x05" + bytes(60))
    with pytest.raises(InputError, match=r"CDF-5.*pip install netCDF4"):
        read_table(tmp_path / "big.nc")


def test_an_rds_file_of_text(tmp_path):
    (tmp_path / "v.rds").write_text("A\n2\n262913\n131840\n14\n3\n1.5\n-2\n1e-03\n")
    assert_array_equal(read_table(tmp_path / "v.rds").to_numpy().ravel(), [1.5, -2, 1e-3])
    (tmp_path / "t.csv").write_text("A\n2\n262913\n7\n")
    assert read_table(tmp_path / "t.csv")["A"].tolist() == [2, 262913, 7]
