"""Fields in arrays, in solvers' files and in netCDF, and the ways in which those go wrong."""

import sys
from dataclasses import replace

import meshio
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from tests.fields.meshes import X, as_meshio, cube, field, square, table, write_runs

MESH = square()
NODES, Y = table(MESH), field(X, MESH.points)
TIMES = np.array([0.0, 1.0, 3.0])


def labelled(runs):
    return runs.layout.in_units(runs.y, {"run": runs.labels})


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, pd.DataFrame, xr.DataArray, lambda y: {"y": y}]
)
def test_values_lie_on_the_rows_of_the_table_of_nodes(form):
    runs = load_runs(X, form(Y), index=NODES.rename(columns={"x": "x [mm]"}))
    assert np.array_equal(runs.y, Y) and not runs.notes and runs.layout.units == {"x [mm]": "mm"}
    assert np.array_equal(labelled(runs)["y"], NODES["y"]) and labelled(runs).dims == ("run", "node")


def test_columns_that_are_named_for_nodes_are_matched_by_name():
    names = [f"n{k}" for k in range(len(NODES))]
    runs = load_runs(X, pd.DataFrame(Y, columns=names).iloc[:, ::-1], index=NODES.set_axis(names))
    assert np.array_equal(runs.y, Y) and labelled(runs)["node"].values.tolist() == names


@given(st.integers(0, 1000))
def test_rows_of_nodes_and_times_may_come_in_any_order(seed):
    rows = NODES[:6].merge(pd.DataFrame({"time": TIMES}), how="cross").sample(frac=1, random_state=seed)
    y = field(X, rows[["x", "y"]].to_numpy()) + rows["time"].to_numpy()
    runs = load_runs(X, {"heat": y, "cold": -y}, index=rows)
    heat = labelled(runs).sel(output="heat")
    assert np.allclose(heat - heat["time"], field(X, np.column_stack([heat["x"], heat["y"]]))[:, None])
    assert np.array_equal(runs.read_pairs(X, {"cold": -y, "heat": y})[1], runs.y)


@pytest.mark.parametrize("index", [(TIMES, NODES), {"time": TIMES, "node": NODES}])
def test_times_may_stand_beside_the_nodes(index):
    y = Y[:, None] + TIMES[:, None]
    assert np.array_equal(labelled(load_runs(X, y, index=index)).transpose("run", "time", "node"), y)


@pytest.mark.parametrize(
    ("y", "index", "words"),
    [
        (Y[:, 1:], NODES, r"81 nodes, but .* \(14, 80\)"),
        (pd.DataFrame(Y[:, 1:]), NODES, "81 nodes"),
        (Y.T, NODES, "transposed"),
        (Y, NODES.iloc[[0, *range(80)]].reset_index(drop=True), "1 nodes repeat others"),
        (Y, NODES.assign(y=NODES["y"].where(NODES.index != 4)), "row 5, column 'y'"),
        (Y, NODES.assign(z=1.0, w=2.0), "one to three coordinates"),
        (Y, NODES.assign(time=np.arange(81) % 2), "every node at every time"),
        (Y, (TIMES[::-1], NODES), "must increase"),
        (np.where(NODES["x"] == 0, np.inf, Y), NODES, "infinite"),
        ({"u": Y, "v": np.where(NODES["x"] == 0, np.nan, Y)}, NODES, "share one mask"),
    ],
)
def test_bad_nodes_are_refused_with_the_cause(y, index, words):
    with pytest.raises(bf.InputError, match=words):
        load_runs(X, y, index=index)


def test_a_field_past_the_limit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("bayesfgp.data.files.limits.MAX_FIELD", 80)
    with pytest.raises(bf.InputError, match="81 values a run, and the limit is 80"):
        load_runs(X, Y, index=NODES)


FORMATS = [("vtu", {}), ("vtk", {}), ("vtk", {"binary": False}), ("xdmf", {}), ("e", {})]
FORMATS += [("msh", {"file_format": "gmsh"}), ("msh", {"file_format": "gmsh22"})]


@pytest.mark.parametrize(("suffix", "options"), FORMATS)
def test_each_format_is_read_and_a_damaged_file_is_set_aside(tmp_path, suffix, options):
    pattern = write_runs(tmp_path, [MESH] * len(X), suffix, **options)
    runs = load_runs(X, pattern)
    assert np.allclose(runs.y, Y, atol=1e-6) and runs.layout.name == "heat"
    assert runs.layout.mesh.names == ("x", "y") and runs.layout.mesh.weights.sum() == pytest.approx(1)
    for k, kept in ((3, 0.5), (5, 0.93), (0, 0.0)):
        path = tmp_path / f"case_{k}" / f"result.{suffix}"
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    runs = load_runs(X, pattern)
    assert np.allclose(runs.y, np.delete(Y, [0, 3, 5], axis=0), atol=1e-6)
    assert all(any(f"case_{k}" in note and "damaged" in note for note in runs.notes) for k in (0, 3, 5))


def test_without_meshio_the_error_says_what_to_install(tmp_path, monkeypatch):
    pattern = write_runs(tmp_path, [MESH] * len(X))
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(bf.InputError, match="pip install meshio"):
        load_runs(X, pattern)


def test_vectors_become_components_and_cells_are_read_if_named(tmp_path):
    mesh = cube(3)
    centres = replace(mesh, on_cells=True).places
    for k, a in enumerate(X["a"]):
        data = {"u": a * mesh.points, "tag": np.arange(27)}
        as_meshio(mesh, point_data=data, cell_data={"p": [a * centres[:, 1]]}).write(tmp_path / f"{k}.vtu")
    runs = load_runs(X, tmp_path)
    assert runs.layout.output_names == ["u_x", "u_y", "u_z"] and any(
        "'p' went unread" in one for one in runs.notes
    )
    assert np.allclose(labelled(runs).sel(output="u_z"), np.outer(X["a"], mesh.points[:, 2]))
    pressure = labelled(load_runs(X, tmp_path, output_names=["p"]))
    assert pressure.dims == ("run", "cell") and np.allclose(pressure, np.outer(X["a"], pressure["y"]))
    with pytest.raises(bf.InputError, match="'u', 'tag' at its nodes, and 'p' in its cells"):
        load_runs(X, tmp_path, output_names=["q"])


def test_every_step_of_exodus_and_xdmf_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, y in enumerate(Y):
        as_meshio(MESH, point_data={"heat": y}).write(f"{k}.e")
        with netCDF4.Dataset(f"{k}.e", "a") as file:
            file["time_whole"][:], file["vals_nod_var1"][:] = TIMES, y + TIMES[:, None]
        with meshio.xdmf.TimeSeriesWriter(f"{k}.xdmf") as writer:
            writer.write_points_cells(MESH.points, list(MESH.cells))
            for t in TIMES if k != 2 else [0, 2, 3]:
                writer.write_data(t, point_data={"heat": y + t})
    for pattern in ("*.e", "*.xdmf"):
        runs = load_runs(X, pattern)
        assert np.allclose(labelled(runs), Y[:, None] + TIMES[:, None], atol=1e-6)
    assert any("own points of 'time'" in note for note in runs.notes)


def test_gmsh_values_follow_their_tags(tmp_path):
    for k, a in enumerate(X["a"]):
        steps = (
            f'$NodeData\n1\n"heat"\n1\n{t}\n3\n{t}\n1\n3\n3 {3 * a * t}\n1 {a * t}\n2 {2 * a * t}\n$EndNodeData\n'
            for t in (0, 1)
        )
        (tmp_path / f"{k}.msh").write_text(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
            "$Elements\n1\n1 2 2 1 1 1 2 3\n$EndElements\n" + "".join(steps)
        )
    runs = load_runs(X, tmp_path)
    assert np.allclose(runs.y, np.outer(X["a"], [1, 2, 3])) and any(
        "the last was read" in one for one in runs.notes
    )


def test_runs_that_were_each_meshed_anew_are_carried_to_one_mesh(tmp_path):
    meshes = [square(8 + k % 3, k) for k in range(len(X))]
    meshes[4] = replace(meshes[4], points=1000 * meshes[4].points + 5000)
    runs = load_runs(X, write_runs(tmp_path, meshes))
    errors = runs.y - field(X.drop(index=4), runs.layout.mesh.points)
    assert len(runs.layout.mesh) == 100 and np.abs(errors).max() < 2e-3
    assert np.mean(errors**2) < runs.layout.carried.mean() < 1e-5
    assert all(any(words in note for note in runs.notes) for words in ("carried to one", "another domain"))


def test_nodes_in_another_order_are_no_other_mesh(tmp_path, rng):
    order = rng.permutation(len(MESH))
    turned = replace(
        MESH, points=MESH.points[order], cells=(("triangle", np.argsort(order)[MESH.cells[0][1]]),)
    )
    runs = load_runs(X, write_runs(tmp_path, [turned, *[MESH] * (len(X) - 1)]))
    assert np.array_equal(runs.y, Y) and not any("carried" in note for note in runs.notes)


def test_a_mesh_that_changes_shape_is_followed_node_by_node(tmp_path):
    meshes = [replace(MESH, points=MESH.points * (1 + a)) for a in X["a"]]
    runs = load_runs(X, write_runs(tmp_path, meshes))
    assert np.allclose(runs.y, [field(X[k : k + 1], mesh.points)[0] for k, mesh in enumerate(meshes)])
    assert any("shape changes" in note for note in runs.notes)


def test_nodes_that_some_meshes_do_not_reach_are_left_out(tmp_path):
    runs = load_runs(X, write_runs(tmp_path, [square(11, 1, hole=0.25), *[square(11)] * (len(X) - 1)]))
    assert np.isnan(labelled(runs)[:, 60]).all() and np.isfinite(runs.y).all()
    assert any("do not reach" in note for note in runs.notes)


def ocean(times=False):
    j, i = np.meshgrid(np.arange(5), np.arange(6), indexing="ij")
    lon, lat = 10 + i + 0.2 * j, 50 + j + 0.02 * i**2
    heat = field(X, np.column_stack([lon.ravel() / 10, lat.ravel() / 20])).reshape(len(X), 5, 6)
    coords = {
        "lon": (("j", "i"), lon, {"units": "degrees_east"}),
        "lat": (("j", "i"), lat, {"units": "degrees_north"}),
    }
    data = xr.Dataset(
        {"heat": (("run", "j", "i"), np.where(i + j < 2, np.nan, heat), {"units": "K"})}, coords
    )
    return (
        data.assign(heat=data["heat"] + xr.DataArray(TIMES, {"time": TIMES})).assign_attrs()
        if times
        else data
    )


@pytest.mark.long
@pytest.mark.parametrize("times", [False, True])
@pytest.mark.parametrize("form", ["memory", "file", "files", "undeclared", "mask"])
def test_netcdf_with_curved_lines_and_a_mask(tmp_path, form, times):
    truth = ocean(times)
    data = truth.reset_coords() if form == "undeclared" else truth
    data = (
        data.fillna(0).assign(land_mask=ocean()["heat"][0].isnull().astype(int)) if form == "mask" else data
    )
    for k in range(len(X)):
        data.isel(run=k).to_netcdf(tmp_path / f"run_{k}.nc", engine="h5netcdf")
    data.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    source = {"memory": data, "file": tmp_path / "all.nc"}.get(form, str(tmp_path / "run_*.nc"))
    runs = load_runs(X, source)
    assert (
        runs.layout.coordinates == ("time", "lon", "lat")[not times :]
        and runs.layout.units["lat"] == "degrees_north"
    )
    assert np.allclose(labelled(runs).transpose(*truth["heat"].dims), truth["heat"], equal_nan=True)
    assert np.isfinite(runs.y).all() and np.array_equal(runs.read_pairs(X, source)[1], runs.y)
    assert np.array_equal(load_runs(X, labelled(runs)).y, runs.y)


@pytest.mark.parametrize("lat", [[0, 1, 2, 3], [3, 2, 1, 0]])
@pytest.mark.parametrize("form", ["array", "marker", "xarray", "columns"])
def test_a_map_keeps_its_mask_in_any_form(form, lat):
    axes = {"lat": np.array(lat, float), "lon": np.arange(5.0)}
    y = X["a"].to_numpy()[:, None, None] + np.add.outer(*axes.values())
    y = xr.DataArray(np.where(np.add.outer(*axes.values()) < 2, np.nan, y), axes, ("run", *axes))
    columns = [f"y({a}, {b})" for a in axes["lat"] for b in axes["lon"]]
    forms = {"array": y.values, "marker": y.fillna(-999).values, "xarray": y}
    source = forms.get(form, pd.DataFrame(y.values.reshape(len(X), -1), columns=columns))
    runs = load_runs(X, source, index=axes if form in ("array", "marker") else None, missing=-999)
    assert np.array_equal(labelled(runs), y.sortby("lat"), equal_nan=True) and runs.layout.size == 17
    assert np.array_equal(runs.read_pairs(X, source)[1], runs.y)
