"""Inputs that are maps, or curves with more detail than a few splines hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.data.space.geometry import embed
from bayesfgp.data.space.shapes import Shaped
from tests.simulators import design, quick

T, U, V = np.linspace(0, 1, 201), np.linspace(0, 2, 7), np.linspace(0, 1, 9)
WEIGHTS = np.outer(*(np.r_[0.5, np.ones(len(axis) - 2), 0.5] for axis in (U, V)))


def bursts(u):
    curves = (1 + 2 * u[:, :1]) * np.sin(np.pi * T) ** 2 * np.sin(30 * np.pi * T) + u[:, 1:] * T
    return pd.DataFrame(curves, columns=[f"force({t:g})" for t in T]), np.mean(curves**2, axis=1)


def maps(count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 7, 9)).cumsum(axis=1).cumsum(axis=2) / 8


def in_cells(values):
    return pd.DataFrame({"g": list(values)})


def in_columns(values):
    return pd.DataFrame(values.reshape(len(values), -1), columns=[f"g({u:g}, {v:g})" for u in U for v in V])


@given(st.integers(0, 1000), st.integers(3, 30), st.sampled_from([in_cells, in_columns]))
def test_distances_to_the_runs_are_those_of_the_maps_themselves(seed, count, form):
    old, new = maps(count, seed), maps(4, seed + 1)
    runs = load_runs(form(old), np.arange(count))
    ours = cdist(embed(runs.space, runs.space.encode(form(new))), embed(runs.space, runs.x))
    theirs = cdist(*((own * np.sqrt(WEIGHTS)).reshape(len(own), -1) for own in (new, old)))
    assert np.allclose(ours / theirs, ours[0, 0] / theirs[0, 0], rtol=1e-3)
    assert np.allclose(runs.space["g"].sampled(runs.space.decode(runs.x)), old, atol=1e-3)


def test_a_curve_keeps_its_detail_and_a_smooth_one_its_splines():
    (x, y), (new, truth) = bursts(design(10, 2)), bursts(0.05 + 0.9 * design(100, 2, seed=1))
    em = bf.fit(x, y, method="map", seed=1)
    assert (
        np.std(em.predict(new).mean - truth) < np.std(truth) / 50
        and "curve of 3 shapes" in em.choices["chosen"][0]
    )
    smooth = pd.DataFrame(np.sin(np.outer(1 + design(10, 1), T)), columns=x.columns)
    assert not isinstance(load_runs(smooth, y).space["force"], Shaped)


def test_a_curve_may_come_in_another_form_than_the_runs_had():
    x, y = bursts(design(10, 2))
    space, curve = load_runs(x, y).space, x.iloc[3].to_numpy()
    finer = np.interp(np.linspace(0, 1, 401), T, curve)
    for cell in (curve, finer, pd.Series(curve, T)[::-1]):
        assert np.allclose(space.encode({"force": [cell]}), space.encode(x[3:4]))
    assert np.allclose(space.encode(space.decode(space.encode(x))), space.encode(x))
    assert bf.Space.from_dict(space.to_dict()) == space


@pytest.mark.filterwarnings("error::bayesfgp.EmulatorWarning")
def test_new_maps_like_the_runs_raise_no_warning_and_far_ones_do():
    em = quick(in_cells(maps(20)), maps(20).mean(axis=(1, 2)))
    em.predict(in_cells(maps(50, 1)))
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        em.predict(in_cells(maps(2, 1) + 20))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([np.where(np.eye(7, 9), np.nan, 1)], "is blank at"),
        ([np.ones(63)], "points that the runs have"),
        ([np.ones((7, 9, 2))], "a map a 2-D array"),
        (["text"], "a map a 2-D array"),
    ],
)
def test_a_bad_map_is_refused(cells, words):
    with pytest.raises(bf.InputError, match=words):
        load_runs(in_cells(maps(5)), np.arange(5)).space.encode(pd.DataFrame({"g": cells}))


def test_a_map_may_have_a_mask_but_not_splines():
    values = np.where(np.eye(7, 9), np.nan, maps(6))
    runs = load_runs(in_columns(values), np.arange(6))
    assert np.allclose(runs.space["g"].sampled(runs.space.decode(runs.x)), values, atol=1e-3, equal_nan=True)
    with pytest.raises(bf.InputError, match="splines cannot be"):
        load_runs(in_cells(maps(6)), np.arange(6), space=[bf.Functional("g", 7)])


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_an_update_takes_up_the_new_shapes_and_a_file_keeps_them(tmp_path):
    values, x = maps(16), in_cells(maps(16)).assign(load=design(16, 1))
    y = values[:, 3, 4] + x["load"].to_numpy()
    em = quick(x[:10], y[:10]).update(x[10:], y[10:])
    assert np.allclose(em.space["g"].sampled(em.inputs), values, atol=1e-3)
    em.save(tmp_path / "em.nc"), em.report(tmp_path / "report.html")
    assert np.array_equal(bf.load(tmp_path / "em.nc").predict(x).sd, em.predict(x).sd)
    assert "map of" in (tmp_path / "report.html").read_text()
    with pytest.raises(bf.InputError, match="runs' own shapes"):
        em.export(tmp_path / "em.py")
    cal = quick(x[:10], y[:10]).calibrate(
        in_cells(values[:3]).assign(y=values[:3, 3, 4] + 0.4), noise=0.01, seed=1
    )
    assert cal.update(x[10:], y[10:]).draws["load"].median() == pytest.approx(0.4, abs=0.15)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_the_linear_kernel_is_regression_on_the_curves(rng):
    space, x, new = [bf.Functional("f", 12, order=1)], rng.random((8, 12)), rng.random((5, 12))
    y = rng.standard_normal(8)
    fixed = {"linear_length_scale": 30, "linear_weight": 1e12, "nugget": 0, "length_scale": 1}
    ours = quick(x, y, space=space, kernel="matern52+linear", fixed=fixed).predict(new).mean
    centre = x.mean(axis=0)
    assert np.allclose(
        ours, y.mean() + (new - centre) @ np.linalg.pinv(x - centre) @ (y - y.mean()), atol=5e-3
    )
    with pytest.raises(bf.InputError, match="needs an input that is a curve"):
        quick(x, y, kernel="matern52+linear")
