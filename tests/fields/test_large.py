"""Fields that are fitted at some of their values, against the same models at all of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfgp as bf
from bayesfgp.posterior.likeness import representative_cells
from tests.fields.meshes import NEW, X, field
from tests.simulators import design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
POINTS = np.random.default_rng(0).random((3200, 2))
NODES = pd.DataFrame(POINTS, columns=["x", "y"])


def spot(x):
    """With a feature on a dozen nodes, and a corner that is held at zero."""
    near = np.linalg.norm(POINTS - 0.7, axis=1) < 0.035
    return (field(x, POINTS) + near * np.cos(5 * x.to_numpy().prod(axis=1))[:, None]) * (
        POINTS.max(axis=1) > 0.1
    )


@pytest.fixture(scope="module")
def em():
    return quick(X, spot(X), index=NODES, structure="shared", support=(None, None), transform="none")


def unlifted(em):
    """Its one shared correlation, applied to every node's own runs."""
    posterior, (model,) = em._posterior, em._posterior.models
    process = replace(model.processes[0], columns=np.flatnonzero(np.ptp(posterior.y, axis=0)))
    whole = replace(model, processes=(process,), holes=np.zeros(posterior.y.shape, bool))
    own = replace(
        posterior.core, y=posterior.y, offset=0 * posterior.offset, scales=posterior.scales, models=(whole,)
    )
    return bf.Emulator(replace(em._fit, posterior=replace(own, view_variance=None)), em._trace)


def test_it_predicts_as_if_every_node_had_been_fitted(em):
    ours, theirs = em.predict(NEW), unlifted(em).predict(NEW)
    assert em.choices.set_index("step")["chosen"]["values"].endswith("of 3,200")
    missed = np.sqrt(em._posterior.extra_variance)
    assert np.all(np.abs(ours.mean - theirs.mean) <= 0.1 * theirs.sd + 3 * missed)
    assert np.all(ours.sd >= 0.9 * theirs.sd) and np.allclose(ours.sd, theirs.sd, rtol=0.1, atol=2 * missed)
    assert np.array_equal(ours.mean.values == 0, spot(NEW) == 0)
    integrals = [own.functional("integral", draws=400).std("draw") for own in (ours, theirs)]
    assert np.allclose(*integrals, rtol=0.25)


def test_a_small_feature_and_the_extremes_are_among_the_values_that_are_fitted():
    y = spot(X)
    cells = representative_cells(y, 1)
    assert np.any(np.linalg.norm(POINTS[cells] - 0.7, axis=1) < 0.035) and len(cells) <= 800
    assert (y[:, cells].min(), y[:, cells].max()) == (y.min(), y.max())


def test_the_errors_of_runs_left_out_are_known_at_every_node(em):
    ours, theirs = em.loo(), unlifted(em).loo()
    assert "400 of the 3,200" in ours.notes[-1]
    assert np.allclose(ours._errors[1], theirs._errors[1], rtol=0.1, atol=1e-4)
    xr.testing.assert_allclose(ours.values["mean"], theirs.values["mean"].sel(node=ours.values["node"]))


def test_sobol_fields_are_near_those_worked_out_at_every_node(em):
    ours, theirs = em.sobol(), unlifted(em).sobol(draws=10)
    assert np.abs(ours.total.mean("draw") - theirs.total.mean("draw")).quantile(0.99) < 0.03
    found, right = ours.summary(), theirs.summary()["total"]
    assert np.all((found["total_lower"] < right) & (right < found["total_upper"]))
    assert "were checked" in ours.notes[-1] and ours.second.shape == (40, 2, 2, 3200)


def test_it_is_saved_updated_and_calibrated(em, tmp_path):
    em.save(tmp_path / "em.nc")
    again = bf.load(tmp_path / "em.nc")
    xr.testing.assert_identical(again.predict(NEW).sd, em.predict(NEW).sd)
    assert again.update(NEW, spot(NEW)).validate(NEW, spot(NEW)).rmse < em.validate(NEW, spot(NEW)).rmse
    sensors = pd.DataFrame({"x": [0.2, 0.9, 0.4], "y": [0.5, 0.2, 0.9]})
    cal = em.calibrate(
        sensors.assign(value=field(NEW[:1], sensors.to_numpy())[0]), noise=0.003, discrepancy=False, seed=1
    )
    assert np.allclose(cal.draws.median()[["a", "b"]], NEW.iloc[0], atol=0.02)
    assert np.abs(cal.predict(draws=8).mean - spot(NEW[:1])).quantile(0.99) < 0.02


@pytest.mark.parametrize("structure", ["basis", "regional"])
def test_several_fields_on_their_own_scales_are_as_good_as_if_fitted_whole(structure, monkeypatch):
    def both(x):
        return {"heat": spot(x)[:, :1600], "rate": np.exp(6 * field(x, POINTS[:1600]))}

    x = pd.concat([X, X[:1]], ignore_index=True)
    em = quick(x, both(x), index=NODES[:1600], structure=structure)
    monkeypatch.setattr("bayesfgp.data.runs.mesh_layout.LARGE", 10_000)
    whole = quick(x, both(x), index=NODES[:1600], structure=structure)
    ours, theirs = (one.validate(NEW, both(NEW)).to_frame() for one in (em, whole))
    assert "log" in em.choices.set_index("step")["chosen"]["scale"] and len(em.inputs) == len(X)
    assert np.all(1 - ours["q2"] < 1.1 * (1 - theirs["q2"]) + 1e-6) and ours["coverage"].min() > 0.9


def test_on_a_grid_the_doubt_between_levels_reaches_every_node():
    x = pd.DataFrame([(a, b) for a in np.linspace(0, 1, 4) for b in np.linspace(0, 1, 4)], columns=["a", "b"])
    em = quick(x, field(x, POINTS), index=NODES, structure="shared")
    assert (
        em._posterior.between.loading.shape[1] == 3200 and em.validate(NEW, field(NEW, POINTS)).coverage > 0.9
    )


def test_noise_that_no_shape_holds_is_in_the_bands(rng):
    x, new = (pd.DataFrame(design(n, 2, seed=n), columns=["a", "b"]) for n in (300, 5))
    y, truth = (field(own, POINTS) + rng.normal(0, 0.05, (len(own), 3200)) for own in (x, new))
    assert quick(x, y, index=NODES, structure="shared", regimes=False, widen=False).validate(
        new, truth
    ).coverage == pytest.approx(0.95, abs=0.02)


def test_a_field_with_holes_is_fitted_whole_or_refused(monkeypatch):
    y = spot(X)
    y[0, 5] = np.nan
    monkeypatch.setattr("bayesfgp.data.files.limits.MAX_OUTPUTS", 3100)
    with pytest.raises(bf.InputError, match="since some runs lack some of their values"):
        quick(X, y, index=NODES)
