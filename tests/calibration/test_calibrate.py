"""Calibration as a user meets it."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import beta, norm

import bayesfgp as bf

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
QUICK = {"chains": 2, "draws": 150, "tune": 150, "seed": 1}
BALL = bf.load_example("ball_drop")
LOADS = np.array([0.1, 0.5, 0.9])


def fit(function, names=("load", "a"), **options):
    x = pd.DataFrame(np.random.default_rng(0).random((24, len(names))), columns=names)
    options = {"kernel": "gaussian", "transform": "none", "method": "map", "seed": 1} | options
    return bf.fit(x, function(*x.to_numpy().T), space=dict.fromkeys(names, (0, 1)), **options)


@pytest.fixture(scope="module")
def ball():
    return bf.fit(BALL.inputs, BALL.outputs, kernel="gaussian+warp", method="laplace", draws=8, seed=1)


@pytest.fixture(scope="module")
def line():
    return fit(lambda load, a: load + a)


@pytest.fixture(scope="module")
def bowl():
    """a and 1 − a give the same output."""
    return fit(lambda load, a: load + 4 * (a - 0.5) ** 2)


@pytest.fixture(scope="module")
def calibration(ball):
    return ball.calibrate(BALL.field, ["drag"], **QUICK)


def quantiles(grid, log_density, probabilities):
    weights = np.exp(log_density - log_density.max())
    return np.interp(probabilities, (np.cumsum(weights) - weights / 2) / weights.sum(), grid)


@pytest.mark.parametrize("inference", ["modular", "joint"])
def test_ball_drop_matches_quadrature(ball, inference):
    """With a flat prior on drag and 1/σ on the noise, the density is the sum of squares to the power −n/2."""
    grid, field = np.linspace(0, 1, 401), BALL.field
    mean = ball.predict(
        {"height": np.tile(field["height"], len(grid)), "drag": np.repeat(grid, 6)}
    ).mean.values
    squares = np.sum((mean.reshape(-1, 6) - field["time"].to_numpy()) ** 2, axis=1)
    expected = quantiles(grid, -3 * np.log(squares), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(expected, [0.515, 0.41, 0.61], atol=0.015)
    cal = ball.calibrate(field, ["drag"], discrepancy=False, inference=inference, draws=1000, seed=1)
    np.testing.assert_allclose(cal.summary().loc["drag"], expected, atol=0.015)
    assert cal.diagnostics.converged and inference in repr(cal)


@pytest.mark.long
def test_a_pymc_prior_in_the_users_units():
    """Normal prior, linear simulator and known noise: the posterior is normal."""
    x = pd.DataFrame(np.random.default_rng(0).random((20, 2)) * [1, 1e5] + [0, 1e5], columns=["load", "E/nu"])
    em = bf.fit(x, x["load"] + x["E/nu"] / 1e5, kernel="gaussian", transform="none", method="map", seed=1)
    priors = {"E/nu": pm.Normal.dist(1.4e5, 1e4)}
    cal = em.calibrate(
        {"load": [0.5], "y": [2.1]}, priors=priors, noise=0.1, discrepancy=False, draws=1000, seed=1
    )
    expected = norm(1.5e5, 1e4 / np.sqrt(2)).ppf([0.5, 0.1, 0.9])
    np.testing.assert_allclose(cal.summary(0.8).loc["E/nu"], expected, atol=900)
    assert float(cal.trace["prior"]["E∕nu"].std()) == pytest.approx(1e4, rel=0.1)


def test_the_trace_and_summary(calibration):
    posterior, summary = calibration.trace.posterior, calibration.summary(0.9)
    assert isinstance(calibration.trace, xr.DataTree) and posterior["drag"].shape == (2, 150)
    assert list(summary.index) == ["drag", "noise_sd", "discrepancy_sd", "discrepancy_length[height]"]
    assert summary.loc["drag", "lower"] == pytest.approx(float(posterior["drag"].quantile(0.05)))
    assert calibration.modes()["chains"].tolist() == [2] * 4
    assert calibration.trace["observed_data"]["measured"].values.tolist() == BALL.field["time"].tolist()


def test_the_targets_add_up(calibration):
    new = {"height": [0.1, 0.7]}
    simulator, discrepancy, reality, measurement = (
        calibration.predict(new, target=target, draws=40)
        for target in ("simulator", "discrepancy", "reality", "measurement")
    )
    np.testing.assert_allclose(simulator.mean + discrepancy.mean, reality.mean)
    np.testing.assert_allclose(measurement.mean, reality.mean)
    assert (measurement.sd > reality.sd).all() and reality.inputs.to_dict("list") == new
    np.testing.assert_allclose(reality.sample(4000).std("draw"), reality.sd, rtol=0.1)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        calibration.predict([3.0])


def test_the_check_shows_a_bias_that_the_discrepancy_mends(line):
    load = np.linspace(0, 1, 9)
    field = {"load": load, "y": load + 0.5 + 0.2 * np.sin(6 * load)}
    without, mended = (line.calibrate(field, noise=0.02, discrepancy=d, **QUICK) for d in (False, True))
    assert without.check()["inside"].mean() < 0.5 and mended.check().attrs["matches"]
    lower, upper = mended.predict([0.3]).interval()
    assert lower < 0.8 + 0.2 * np.sin(1.8) < upper < lower + 0.15
    with pytest.raises(bf.InputError, match="no discrepancy"):
        without.predict(target="discrepancy")


def test_curves_off_the_grid_with_no_controls(kit, rng):
    emulator, times = kit.fitted("basis"), np.r_[np.linspace(0.05, 1.95, 12), 1.0, 1.0]
    truth = kit.simulate({"load": [1.0], "a": [0.4], "b": [2.0]}, times)[0]
    field = {"time": times, "speed": truth + 0.05 * rng.standard_normal(14)}
    cal = emulator.calibrate(field, ["load", "a", "b"], **QUICK)
    prediction = cal.predict(index=times[:12], draws=50)
    lower, upper = prediction.interval()
    assert prediction.mean.dims == ("run", "index") and np.abs(prediction.mean - truth[:12]).max() < 0.1
    assert np.mean((lower < truth[:12]) & (truth[:12] < upper)) > 0.8
    assert "discrepancy_index_length" in cal.trace.posterior
    with pytest.raises(bf.InputError, match="no controls"):
        cal.predict({"load": 1.0})


def test_each_output_has_its_own_noise_in_its_own_units(rng):
    em = fit(lambda load, a: pd.DataFrame({"u": load + a, "v": 1000 * (load - a), "w": load * a}))
    load = np.repeat(LOADS, 20)
    field = {"load": load, "u": rng.normal(load + 0.3, 0.01), "v": rng.normal(1000 * (load - 0.3), 200)}
    cal = em.calibrate(field, **QUICK)
    np.testing.assert_allclose(
        cal.summary().loc[["noise_sd[u]", "noise_sd[v]"], "median"], [0.01, 200], rtol=0.3
    )
    assert any("no measurements of 'w'" in note for note in cal.notes)
    assert cal.predict([0.5], draws=50).mean.sel(output="w").item() == pytest.approx(0.15, abs=0.05)


def test_a_held_control_serves_predictions_too():
    em = fit(lambda load, heat, a: load + 2 * heat + a, ("load", "heat", "a"))
    field = {"load": LOADS, "y": LOADS + 0.9}
    cal = em.calibrate(field, controls={"heat": 0.25}, noise=0.01, discrepancy=False, **QUICK)
    for new, expected in [([0.5], 1.4), ({"load": 0.5}, 1.4), ({"load": 0.5, "heat": 0.5}, 1.9)]:
        assert cal.predict(new, draws=20).mean.item() == pytest.approx(expected, abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_separate_modes_are_weighed_and_reported(bowl, sampler):
    options = {"priors": {"a": beta(2, 1)}, "noise": 0.02, "discrepancy": False, "sampler": sampler}
    with pytest.warns(bf.EmulatorWarning, match="2 different modes, each weighed"):
        cal = bowl.calibrate({"load": LOADS, "y": LOADS + 0.36}, **options, **QUICK)
    np.testing.assert_allclose(cal.modes()[["median", "weight"]], [[0.8, 0.8], [0.2, 0.2]], atol=0.06)
    assert "mode 1" in repr(cal) and cal.diagnostics.converged


def test_more_modes_than_chains_are_all_reported():
    x = np.linspace(0, 1, 40)
    emulator = bf.fit({"a": x}, {"y": np.cos(6 * np.pi * x)}, kernel="gaussian", method="map", seed=1)
    with pytest.warns(bf.EmulatorWarning, match="6 different modes"):
        cal = emulator.calibrate({"y": [0.0]}, noise=0.02, discrepancy=False, **QUICK)
    np.testing.assert_allclose(sorted(cal.modes()["median"]), np.arange(1, 12, 2) / 12, atol=0.005)
    np.testing.assert_allclose(cal.modes()["weight"], 1 / 6, atol=0.03)


@pytest.mark.long
def test_smc_weighs_the_modes(bowl):
    priors, field = {"a": pm.Beta.dist(2, 1)}, {"load": LOADS, "y": LOADS + 0.36}
    cal = bowl.calibrate(
        field, priors=priors, noise=0.05, discrepancy=False, sampler="smc", chains=1, draws=600, seed=1
    )
    assert float((cal.trace.posterior["a"] > 0.5).mean()) == pytest.approx(0.8, abs=0.08)
    assert cal.predict([0.5], draws=50).mean.item() == pytest.approx(0.86, abs=0.03)


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (1.1, {"noise": 0.05}, "'a' piles up at the upper end"),
        (0.3, {"noise": 0.05, "priors": {"a": (0.5, 0.9)}}, "'a' piles up at the lower end"),
        (0.5, {"noise": 50}, "say little about 'a'"),
        (1.3, {"noise": 0.02, "priors": {"a": (0, 2)}}, "beyond the design"),
        (100, {}, "simulator's units"),
    ],
)
def test_doubtful_results_are_warned_of_and_noted(line, shift, options, message):
    with pytest.warns(bf.EmulatorWarning, match=message) as caught:
        cal = line.calibrate({"load": LOADS, "y": LOADS + shift}, ["a"], discrepancy=False, seed=1, **options)
    assert message in repr(cal) and {warning.filename for warning in caught} == {__file__}


def test_a_sound_result_is_quiet(line):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bf.EmulatorWarning)
        cal = line.calibrate({"load": LOADS, "y": LOADS + 0.4}, "a", noise=0.05, discrepancy=False, seed=1)
    assert cal.notes == ()


class Pickling(Executor):
    """Runs a copy of each task, as another process would."""

    def submit(self, *task):
        function, *arguments = pickle.loads(pickle.dumps(task))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_an_executor_changes_nothing(ball, calibration):
    again = ball.calibrate(BALL.field, ["drag"], executor=Pickling(), **QUICK)
    xr.testing.assert_equal(again.trace, calibration.trace)
    new = np.linspace(0, 1, 250)
    xr.testing.assert_allclose(
        again.predict(new, draws=3, executor=Pickling()).mean, calibration.predict(new, draws=3).mean
    )


@pytest.mark.long
def test_saving_keeps_everything_and_loading_needs_no_pymc(calibration, tmp_path):
    calibration.save(path := tmp_path / "cal.nc")
    loaded = bf.load(path)
    assert isinstance(loaded, bf.Calibration) and repr(loaded) == repr(calibration)
    xr.testing.assert_identical(loaded.trace, calibration.trace)
    xr.testing.assert_equal(loaded.emulator.trace, calibration.emulator.trace)
    xr.testing.assert_allclose(loaded.predict([0.3], draws=20).sd, calibration.predict([0.3], draws=20).sd)
    xr.testing.assert_equal(
        xr.load_dataset(path, group="posterior")["drag"], calibration.trace.posterior["drag"]
    )
    code = "import sys, bayesfgp; bayesfgp.load(sys.argv[1]).predict(draws=2).mean"
    code += "; assert 'pytensor' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, path], check=True)


def test_any_name_survives(tmp_path):
    names = ("mean", "a/b", "=1+1", "noise_sd", "draw", "control")
    em = fit(lambda *x: sum(x), names, kernel="matern52")
    cal = em.calibrate({"mean": LOADS, "y": LOADS + 2 + [0.1, -0.2, 0.1]}, **QUICK)
    cal.save(tmp_path / "cal.nc")
    loaded = bf.load(tmp_path / "cal.nc")
    assert list(loaded.summary().index[:6]) == [*names[1:], "noise_sd_"]
    xr.testing.assert_identical(loaded.trace.posterior["=1+1"], cal.trace.posterior["=1+1"])
    assert loaded.check()["mean"].tolist() == LOADS.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inference": "joint"}, "Joint inference needs"),
        ({"inference": "full"}, "modular, joint"),
        ({"sampler": "gibbs"}, "auto, nuts, smc"),
        ({"discrepancy": "none"}, "True or False"),
        ({"draws": 0}, "`draws`"),
        ({"priors": {"b": (0, 1)}}, "named 'b'"),
        ({"priors": {"a": (1, 0)}}, "lower first"),
        ({"priors": {"a": 0.5}}, "`controls`"),
        ({"priors": {"a": pm.Flat.dist()}}, "improper"),
        ({"priors": {"a": pm.Poisson.dist(1)}}, "discrete"),
        ({"likelihood": "cauchy"}, "student_t"),
        ({"likelihood": "poisson"}, "data row 1, column 'y': 0.1 cannot be.*whole number"),
        ({"noise": "10%"}, "likelihood='lognormal'"),
        ({"systematic": "much"}, "such as '5%'"),
        ({"systematic": {"batch": 1}}, "named 'batch'"),
        ({"systematic": 1, "likelihood": "lognormal"}, "share of the value"),
        ({"noise_covariance": np.eye(3), "likelihood": "student_t"}, "`systematic`"),
        ({"constraints": "a >= 2"}, "meet the constraints"),
        ({"constraints": "a == 0.5"}, "no room"),
        ({"constraints": "a <= load"}, "named 'load'"),
        ({"priors": {"a": {0.2: 1, 0.4: 1}}, "sampler": "nuts"}, "NUTS cannot step"),
        ({"priors": {"a": {0.2: -1, 0.4: 1}}}, "none a negative"),
        ({"priors": {"noise_sd": pm.Normal.dist(-5, 1)}}, "above zero"),
        ({"priors": {"noise_sd": pm.HalfNormal.dist()}, "noise": 0.1}, "named 'noise_sd'"),
    ],
)
def test_bad_options(line, options, message):
    with pytest.raises(bf.InputError, match=message):
        line.calibrate({"load": LOADS, "y": LOADS}, ["a"], **options)
