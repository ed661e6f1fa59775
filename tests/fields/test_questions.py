"""What users ask of an emulator of a field."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfgp as bf
from bayesfgp.questions.optimize.quantities import read_quantity
from tests.fields.meshes import NEW, X, as_meshio, field, square, table, write_runs
from tests.simulators import design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
MESH = square(11, hole=0.2)
SENSORS = pd.DataFrame(
    {"x": [0.13, 0.87, 0.52, 0.1, 0.9, 0.3], "y": [0.2, 0.33, 0.91, 0.8, 0.75, 0.1]}, list("ABCDEF")
)
AXES = {"north": np.linspace(0, 1, 6), "east": np.linspace(0, 1, 8)}
PLACES = np.stack(np.meshgrid(*AXES.values(), indexing="ij"), -1)
TIMES = np.linspace(0, 1, 6)


def sea(x):
    return np.where(PLACES.sum(axis=2) < 0.5, np.nan, field(x, PLACES.reshape(-1, 2)).reshape(-1, 6, 8))


@pytest.fixture(scope="module")
def em():
    return quick(
        X, {"heat": field(X, MESH.points)}, index=as_meshio(MESH), units={"x": "m", "y": "m", "heat": "K"}
    )


@pytest.fixture(scope="module")
def masked():
    return quick(X, sea(X), index=AXES)


@pytest.fixture(scope="module")
def timed():
    y = field(X, MESH.points)[:, None] * np.exp(TIMES)[:, None]
    return quick(X, {"heat": y, "cold": -y}, index=(TIMES, table(MESH)), structure="shared")


def assert_holds(prediction, truth, tolerance=0.01):
    lower, upper = (end.values.reshape(truth.shape) for end in prediction.interval(0.99))
    assert np.allclose(prediction.mean.values.reshape(truth.shape), truth, atol=tolerance, equal_nan=True)
    assert np.all(((lower <= truth) & (truth <= upper)) | np.isnan(truth))


@pytest.mark.parametrize(
    "form", [lambda t: t, lambda t: t[["y", "x"]].assign(note="a"), lambda t: t.to_dict("list"), np.array]
)
def test_a_field_is_predicted_between_its_nodes(em, form):
    assert_holds(em.predict(NEW, index=form(SENSORS)), field(NEW, SENSORS.to_numpy()))


def test_the_band_has_the_error_of_interpolating_only_between_the_nodes(em):
    assert em.predict(NEW, index=SENSORS).mean["node"].values.tolist() == list("ABCDEF")
    assert np.allclose(em.predict(NEW, index=table(MESH)).sd, em.predict(NEW).sd)
    coarse = square(4)
    few = quick(X, field(X, coarse.points), index=table(coarse))
    assert few.predict(X[:1], index=SENSORS).sd.min() > 10 * few.predict(X[:1]).sd.max()


@pytest.mark.parametrize(
    ("index", "words"),
    [
        ({"x": [0.5], "y": [0.5]}, "Outside the domain.* x = 0.5, y = 0.5. The nearest"),
        ({"x": [0.2, 1.1], "y": [0.1, 0.5]}, "lie 1 of these 2"),
        ({"x": [0.2]}, "the columns 'x', 'y'"),
        ({"x": [0.2], "y": [np.nan]}, "column 'y'"),
        ([0.1, 0.2, 0.3], "the columns 'x', 'y'"),
    ],
)
def test_a_place_outside_or_half_given_is_refused(em, index, words):
    with pytest.raises(bf.InputError, match=words):
        em.predict(NEW, index=index)


def test_sensors_are_read_at_all_times_or_at_their_own(timed):
    truth = field(NEW, SENSORS.to_numpy())
    every, times = timed.predict(NEW, index=SENSORS), np.linspace(0.1, 0.9, 6)
    assert every.mean.dims == ("run", "output", "time", "node")
    assert np.allclose(every.mean.sel(output="cold"), -truth[:, None] * np.exp(TIMES)[:, None], atol=0.02)
    assert_holds(
        timed.predict(NEW, index=SENSORS.assign(time=times)),
        np.stack([truth, -truth], 1) * np.exp(times),
        0.02,
    )
    assert timed.predict(NEW, index={"time": [0.3]}).mean.shape == (2, 2, 1, len(MESH))
    assert timed.predict(NEW, index=([0.3, 0.5], SENSORS)).mean.shape == (2, 2, 2, 6)
    with pytest.raises(bf.InputError, match="runs from 0 to 1"):
        timed.predict(NEW, index=SENSORS.assign(time=2.0))


def test_functionals_weigh_by_area_and_name_a_place(em):
    prediction, truth = em.predict(NEW), field(NEW, MESH.points)
    (a, b, c), cells = np.moveaxis(MESH.points[MESH.cells[0][1]], 1, 0), MESH.cells[0][1]
    areas = np.abs(np.linalg.det(np.stack([b - a, c - a], 1))) / 2
    integral = truth[:, cells].mean(axis=2) @ areas
    for name, expected in {
        "integral": integral,
        "mean": integral / areas.sum(),
        "max": truth.max(axis=1),
    }.items():
        assert np.allclose(prediction.functional(name, draws=50).mean("draw"), expected, atol=2e-3)
    place = prediction.functional("argmin", draws=9).median("draw")
    assert place["output"].values.tolist() == ["x", "y"] and np.allclose(place, 0)
    assert prediction.functional("integral", draws=2).attrs["units"] == "K · m · m"


def test_a_latitude_weighs_by_its_cosine():
    axes = {"lat": np.linspace(0, 90, 46), "lon": [0, 10]}
    y = X["a"].to_numpy()[:, None, None] + np.sin(np.radians(axes["lat"]))[:, None] * np.ones(2)
    em = quick(X, y, index=axes, units={"lat": "degrees_north"}, structure="shared")
    assert np.allclose(em.predict(NEW).functional("mean", draws=20).mean("draw"), NEW["a"] + 0.5, atol=2e-3)


def test_the_other_questions_take_a_field(em):
    sobol = em.sobol(draws=10)
    edge = (
        sobol.total.mean("draw")
        .where(sobol.total["y"] == 0, drop=True)
        .where(lambda own: own["x"] > 0, drop=True)
    )
    assert edge.sel(input="a").min() > 0.99
    assert em.sobol(functional="integral", draws=10).method == "quadrature"
    assert (
        em.optimize("mean(heat)").inputs["a"].item() < 0.05
        and em.optimize("heat(1, 0)", maximize=True).inputs["a"].item() > 0.95
    )
    assert 0.4 < em.probability("heat(1, 0) > 0.5", draws=10).median < 0.6
    assert np.allclose(em.function()(NEW.to_numpy()), em.predict(NEW).mean, atol=1e-3)
    assert em.loo().q2 > 0.99 and em.validate(NEW, field(NEW, MESH.points)).q2 > 0.99
    with pytest.raises(bf.InputError, match="is a place"):
        em.optimize("argmax(heat)")


def test_further_runs_may_have_another_mesh(em, tmp_path):
    pattern = write_runs(tmp_path, [square(13, k) for k in range(2)], x=NEW)
    assert em.validate(NEW, pattern).rmse < 2e-3
    assert np.allclose(em.update(NEW, pattern).outputs[-2:], field(NEW, MESH.points), atol=1e-3)


def test_the_error_of_carrying_reaches_the_bands(tmp_path):
    em = quick(X, write_runs(tmp_path, [square(4 + k % 2, k) for k in range(len(X))]))
    assert (
        np.all(em.predict(NEW, noise=False).sd.values ** 2 >= em._layout.carried) and em._layout.carried.any()
    )
    assert_holds(em.predict(NEW), field(NEW, em._layout.mesh.points), 0.02)


def test_a_calibration_to_sensors_holds_the_truth_and_learns_a_discrepancy_over_space(em, rng):
    truth = pd.DataFrame({"a": [0.35], "b": [0.6]})
    sensors = SENSORS.assign(heat=field(truth, SENSORS.to_numpy())[0] + rng.normal(0, 0.005, 6))
    summary = em.calibrate(sensors, noise=0.005, seed=1).summary(0.99).loc[["a", "b"]]
    assert np.all(
        (summary["lower"] < truth.iloc[0])
        & (truth.iloc[0] < summary["upper"])
        & (summary["upper"] - summary["lower"] < 0.4)
    )
    dense = table(MESH)[::3] * 0.98 + 0.01
    dense = dense[np.linalg.norm(dense - 0.5, axis=1) > 0.3]
    biased = field(truth, dense.to_numpy())[0] + 0.2 * np.cos(5 * dense["x"])
    reality = em.calibrate(dense.assign(heat=biased), noise=0.005, seed=1).predict(index=SENSORS)
    assert np.allclose(
        reality.mean[0], field(truth, SENSORS.to_numpy())[0] + 0.2 * np.cos(5 * SENSORS["x"]), atol=0.04
    )


def test_a_masked_map_keeps_its_shape_and_its_land(masked):
    prediction, land = masked.predict(NEW), np.isnan(sea(NEW))
    assert_holds(prediction, sea(NEW))
    for values in (
        prediction.sd,
        prediction.exceedance(0.5),
        prediction.sample(1)[0],
        masked.function()(NEW),
    ):
        assert np.array_equal(np.isnan(values), land)
    assert np.allclose(
        masked.predict(NEW[:1]).covariance().values.reshape(48, 48).diagonal(),
        prediction.sd[0].values.ravel() ** 2,
        equal_nan=True,
    )
    assert np.allclose(prediction.functional(np.nanmax, draws=9), prediction.functional("max", draws=9))
    assert masked.sobol(draws=10).summary()["verdict"].tolist() == ["active", "active"]
    assert np.array_equal(np.isnan(prediction.exceedance(prediction.mean[0])), land)
    for options in ({}, {"quantiles": ()}):
        assert (
            masked.propagate(draws=8, **options).summary().loc["mean"]["lower"].isna().sum() == land[0].sum()
        )
    assert masked.validate(NEW, sea(NEW)).q2 > 0.99


def test_a_masked_map_is_read_at_sea_only(masked):
    places = pd.DataFrame({"north": [0.9, 0.33], "east": [0.05, 0.41]})
    assert_holds(masked.predict(NEW, index=places), field(NEW, places.to_numpy()))
    finer = masked.predict(NEW, index={"north": np.linspace(0, 1, 11)}).mean
    assert finer.shape == (2, 11, 8) and np.allclose(finer[:, ::2], masked.predict(NEW).mean, equal_nan=True)
    with pytest.raises(bf.InputError, match="Outside the domain"):
        masked.predict(NEW, index=pd.DataFrame({"north": [0.1], "east": [0.1]}))


def test_a_whole_map_is_read_at_a_table_of_places():
    whole = quick(X, field(X, PLACES.reshape(-1, 2)).reshape(-1, 6, 8), index=AXES, structure="shared")
    places = SENSORS.set_axis(list(AXES), axis=1)
    grid = whole.predict(NEW, index=places.to_dict("list")).mean
    assert np.allclose(whole.predict(NEW, index=places).mean, grid.values[:, range(6), range(6)])


@pytest.mark.parametrize("name", ["em", "masked", "timed"])
def test_a_field_is_saved_whole(name, request, tmp_path):
    emulator = request.getfixturevalue(name)
    emulator.save(tmp_path / "em.nc")
    xr.testing.assert_identical(bf.load(tmp_path / "em.nc").predict(NEW).sd, emulator.predict(NEW).sd)


@pytest.mark.parametrize("options", [{"structure": "kronecker"}, {"trend": bf.trends.Profiles()}])
def test_what_needs_a_grid_is_refused(options):
    with pytest.raises(bf.InputError, match="needs"):
        quick(X, field(X, MESH.points), index=table(MESH), **options)


def test_export_is_refused_by_name(em, tmp_path):
    with pytest.raises(bf.InputError, match="cannot be exported"):
        em.export(tmp_path / "em.py")


def test_a_field_may_have_holes_and_known_noise(rng):
    y = field(X, MESH.points[:20])
    holed = quick(X, np.where(rng.random(y.shape) < 0.01, np.nan, y), index=table(MESH)[:20])
    noisy = quick(X, y + rng.normal(0, 0.01, y.shape), index=table(MESH)[:20], noise=0.01)
    for one in (holed, noisy):
        assert np.allclose(one.predict(NEW).mean, field(NEW, MESH.points[:20]), atol=0.03)


def test_regions_that_answer_to_different_inputs_are_found_and_pay():
    (x, y), runs, new = MESH.points.T, design(30, 4), design(50, 4, seed=1)

    def halves(u):
        return np.where(
            x < 0.5, np.sin(5 * u[:, :1] * y + 3 * u[:, 1:2]), np.cos(4 * u[:, 2:3] * x - 5 * u[:, 3:] * y)
        )

    chosen, basis = (
        quick(runs, halves(runs), index=table(MESH), **own) for own in ({}, {"structure": "basis"})
    )
    assert "each region" in chosen.choices.set_index("step")["chosen"]["structure"]
    assert all(np.ptp(1 * (x[one.columns] < 0.5)) == 0 for one in chosen._fit.models[0].processes)
    assert chosen.validate(new, halves(new)).rmse < 0.7 * basis.validate(new, halves(new)).rmse


def test_a_map_with_curved_lines_still_answers_to_its_own_axes():
    runs = pd.DataFrame(np.random.default_rng(0).random((14, 2)), columns=["a", "b"])
    j, i = np.meshgrid(np.arange(6.0), np.arange(7.0), indexing="ij")

    def heat(a, b, j, i):
        return a * (1 + i / 3) + b * j**2 / 5

    axes = {
        "j": j[:, 0],
        "i": i[0],
        "lon": (("j", "i"), 10 + i + 0.1 * j),
        "lat": (("j", "i"), 50 + j - 0.1 * i),
    }
    maps = xr.DataArray([heat(*run, j, i) for run in runs.values], axes, ("run", "j", "i"), "heat")
    em = bf.fit(runs, maps, structure="kronecker", method="map")
    mean = em.predict({"a": 0.5, "b": 0.5}, index={"j": [0.5, 5], "i": [0, 2.5, 4]}).mean[0]
    assert np.allclose(mean, heat(0.5, 0.5, mean["j"], mean["i"]).transpose("j", "i"), atol=0.01)
    assert np.allclose(mean["lon"], (10 + 0.1 * mean["j"] + mean["i"]))
    with pytest.raises(bf.InputError, match="'j' runs from 0 to 5"):
        em.predict(runs, index={"j": [6]})
    assert read_quantity("heat(2, 3)", em._layout).columns.tolist() == [2 * 7 + 3]
    sensors = pd.DataFrame({"j": [0.5, 2, 4.5], "i": [5, 3, 0.5]})
    sensors["heat"] = heat(0.3, 0.6, sensors["j"], sensors["i"])
    found = em.calibrate(sensors, noise=0.005, discrepancy=False, seed=1).summary()
    assert np.allclose(found.loc[["a", "b"], "median"], [0.3, 0.6], atol=0.02)
