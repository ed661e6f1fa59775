"""Fields in plots, in reports, in files and on the command line."""

import base64
import re
from dataclasses import replace

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayesfgp as bf
from tests.cli.conftest import command  # noqa: F401
from tests.fields.meshes import NEW, X, as_meshio, cube, field, square, table, write_runs
from tests.simulators import quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
MESH = square(7, hole=0.2)


def fitted(y, index, **options):
    return quick(X, y, index=index, structure="shared", **options)


@pytest.fixture(scope="module")
def em():
    y = field(X, MESH.points)
    return fitted({"heat": y, '<b>"cold"&': 1 - y}, as_meshio(MESH), units={"x": "m", "y": "m", "heat": "K"})


def drawn(*arguments, **options):
    ax = bf.plots.field(*arguments, ax=Figure().add_subplot(), **options)
    ax.figure.canvas.draw()
    return ax, np.ma.filled(ax.collections[0].get_array(), np.nan).ravel()


def test_each_kind_of_result_is_drawn_with_its_values(em):
    prediction, loo, sobol = em.predict(NEW), em.loo(), em.sobol(draws=10)
    errors = np.sqrt(((loo.values["mean"] - loo.values["observed"]) ** 2).mean("run"))
    for source, show, run, expected in [
        (prediction, None, 1, prediction.mean[1]),
        (prediction, "sd", None, prediction.sd[0]),
        (prediction, "upper", None, prediction.interval()[1][0]),
        (em, None, 3, em.outputs[3]),
        (loo, None, None, errors),
        (sobol, "b", None, sobol.total.sel(input="b").mean("draw")),
    ]:
        ax, values = drawn(source, show, run=run, output="heat")
        assert np.allclose(values, expected.sel(output="heat"), equal_nan=True) and ax.get_xlabel() == "x [m]"
    assert drawn(prediction, output="heat")[0].get_title() == "mean of heat [K]"


def test_a_solid_shows_its_surface_and_sensors_show_as_dots(em):
    solid = cube(3)
    assert len(drawn(fitted(field(X, solid.points), as_meshio(solid)))[1]) == 6 * 4 * 2
    assert len(drawn(em.predict(NEW, index=table(MESH)[:3]), output="heat")[1]) == 3


def test_a_sensors_history_is_drawn_by_its_name():
    em = fitted(field(X, MESH.points)[:, None] * np.arange(3)[:, None], ([0, 1, 2], table(MESH)))
    prediction = em.predict(NEW, index=table(MESH)[:2].set_axis(["north", "south"]))
    ax = bf.plots.curves(prediction, output={"node": "south"}, ax=Figure().add_subplot())
    assert np.array_equal(ax.lines[0].get_ydata(), prediction.mean[0, :, 1]) and "south" in ax.get_ylabel()


def test_what_cannot_be_drawn_is_refused(em):
    for source, options, words in [
        (em, {}, "several outputs"),
        (em.predict(NEW), {"show": "mode"}, "mean, sd"),
        (quick(X, X["a"].to_numpy()), {}, "not a field"),
    ]:
        with pytest.raises(bf.InputError, match=words):
            drawn(source, **options)


def test_a_mesh_file_has_each_result_on_the_cells_that_came_in(em, tmp_path):
    prediction = em.predict(NEW[:1])
    prediction.save(tmp_path / "one.vtu", level=0.9)
    mesh = meshio.read(tmp_path / "one.vtu")
    assert np.array_equal(mesh.cells_dict["triangle"], MESH.cells[0][1]) and np.array_equal(
        mesh.points[:, :2], MESH.points
    )
    assert np.array_equal(mesh.point_data["heat_lower"], prediction.interval(0.9)[0][0, 0])
    assert np.array_equal(mesh.point_data["_b__cold___sd"], prediction.sd[0, 1])
    em.predict(NEW, index=table(MESH)[:3]).save(tmp_path / "sensors.vtk")
    sensors = meshio.read(tmp_path / "sensors.vtk")
    assert list(sensors.cells_dict) == ["vertex"] and "heat_mean_run_1" in sensors.point_data


def test_values_in_cells_are_written_to_cells(tmp_path):
    centres = replace(MESH, on_cells=True).places
    for k, y in enumerate(field(X, centres)):
        as_meshio(MESH, cell_data={"p": [y]}).write(tmp_path / f"run_{k}.vtu")
    prediction = fitted(str(tmp_path / "run_*.vtu"), None).predict(NEW[:1])
    prediction.save(tmp_path / "out.vtu")
    assert np.allclose(
        meshio.read(tmp_path / "out.vtu").cell_data["mean"], field(NEW[:1], centres), atol=0.01
    )
    assert np.array_equal(drawn(prediction)[1], prediction.mean[0])


def test_any_prediction_is_saved_as_netcdf_or_as_a_table(em, tmp_path):
    for prediction in (em.predict(NEW.set_axis(["p", "q"])), quick(X, X["a"].to_numpy()).predict(NEW)):
        prediction.save(tmp_path / "out.nc")
        prediction.save(tmp_path / "out.csv")
        saved = xr.load_dataset(tmp_path / "out.nc")
        assert np.array_equal(saved["sd"], prediction.sd) and np.allclose(saved["b"], NEW["b"])
        assert np.allclose(pd.read_csv(tmp_path / "out.csv")["mean"], prediction.mean.values.ravel())
    for name, words in {"out.vtu": "Only fields and maps", "out.xdmf": "Cannot write"}.items():
        with pytest.raises(bf.InputError, match=words):
            prediction.save(tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "out.nc"]


def titles(path):
    images = re.findall(r"data:image/svg\+xml;base64,([\w+/=]+)", path.read_text())
    return " ".join(base64.b64decode(image).decode() for image in images)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["mesh", "mask", "time", "line", "large"])
def test_the_report_draws_the_mean_the_sd_the_error_and_each_share(kind, tmp_path, rng):
    points = {"line": np.linspace(0.1, 1, 9)[:, None], "large": rng.random((3100, 2))}.get(kind, MESH.points)
    y, index = field(X, points), pd.DataFrame(points, columns=["x", "y"][: points.shape[1]])
    if kind == "time":
        y, index = y[:, None] * np.arange(3)[:, None], ([0, 1, 2], index)
    if kind == "mask":
        y, index = np.where(np.eye(4, 5), np.nan, y[:, :20].reshape(-1, 4, 5)), None
    fitted({"heat": y}, index).report(tmp_path / "report.html")
    found = titles(tmp_path / "report.html")
    assert all(f"{words} of heat" in found for words in ("mean", "sd", "error", "a's share", "b's share"))


def test_the_command_goes_from_files_to_a_file(command, tmp_path):  # noqa: F811
    pattern = write_runs(tmp_path, [MESH] * len(X))
    (
        X.to_csv("design.csv", index=False),
        NEW[:1].to_csv("new.csv", index=False),
        table(MESH)[:3].to_csv("at.csv", index=False),
    )
    assert f"on {len(MESH)} nodes in x and y" in command(["inspect", "design.csv", pattern]).out
    assert (
        command(
            ["fit", "design.csv", pattern, "-o", "em.nc", "--method", "map", "--kernel", "matern52"]
        ).status
        == 0
    )
    assert command("predict em.nc new.csv -o out.vtu").status == 0
    assert np.allclose(meshio.read("out.vtu").point_data["mean"], field(NEW[:1], MESH.points)[0], atol=0.01)
    assert command("predict em.nc new.csv --index at.csv").out.startswith("run,node,x,y,mean")
    assert command("predict em.nc new.csv --gradient -o out.vtu").status != 0
