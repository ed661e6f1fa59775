"""Every question, on every scale, is answered in the user's units."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import expit

import bayesfgp as bf
from tests import oracles
from tests.simulators import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X = pd.DataFrame(design(30, 2), columns=["load", "a"])
# Each output is one rising curve of the same smooth value.
CASES = {
    "shifted_log": (lambda z: np.exp(z + 2) - 0.7, {"transform": "shifted_log"}),
    "power": (lambda z: (z + 2.5) ** 2, {"transform": "power"}),
    "logit": (lambda z: 10 + 5 * expit(z), {"transform": "logit", "support": (10, 15)}),
    "negative log": (lambda z: -np.exp(-z), {"transform": "shifted_log"}),
    "censored": (lambda z: np.maximum(z + 0.5, 0), {"transform": "none", "support": (0, None)}),
}
each_case = pytest.mark.parametrize("case", CASES)


def simulate(case, load, a):
    return CASES[case][0](2 * np.asarray(load) - 8 * (np.asarray(a) - 0.5) ** 2 + np.sin(a) - 0.5)


@cache
def fitted(case):
    y = {"y": simulate(case, X.load, X.a)}
    return bf.fit(X, y, kernel="matern52", method="laplace", draws=8, seed=1, **CASES[case][1])


def on_grid(case):
    steps = (np.arange(400) + 0.5) / 400
    return simulate(case, steps[:, None], steps)


@each_case
def test_leaving_out(case):
    scores = fitted(case).loo()
    np.testing.assert_allclose(scores.values["observed"], simulate(case, X.load, X.a))
    assert scores.q2 > 0.99 and scores.coverage > 0.85


@each_case
@pytest.mark.parametrize("estimate", ["draws", "expectation", "plugin"])
def test_sobol_indices(case, estimate):
    y = on_grid(case)
    table = fitted(case).sobol(estimate=estimate, draws=4).summary()
    wanted = {"load": y.mean(axis=1).var() / y.var(), "a": y.mean(axis=0).var() / y.var()}
    assert table["first"].to_dict() == pytest.approx(wanted, abs=0.02)


@each_case
def test_propagation(case):
    y = on_grid(case)
    result = fitted(case).propagate(thresholds=y.mean(), draws=8)
    assert float(result.mean.mean()) == pytest.approx(y.mean(), abs=0.01 * y.std())
    assert float(result.exceedance.mean()) == pytest.approx(np.mean(y > y.mean()), abs=0.01)


@pytest.mark.long
@each_case
def test_the_joint_distribution(case):
    prediction = fitted(case).predict({"load": [1.2, 1.25, -0.1], "a": [0.5, 0.55, 0.3]})
    draws, covariance = prediction.sample(20_000, seed=1).values, prediction.covariance().values
    np.testing.assert_allclose(np.diag(covariance), prediction.sd**2, rtol=1e-6, atol=1e-14)
    assert covariance[0, 1] == pytest.approx(np.cov(draws.T)[0, 1], rel=0.1)


@each_case
def test_the_expression_and_its_gradient(case):
    emulator, a, loads = fitted(case), pt.dscalar(), np.array([0.05, 0.21, 0.9])
    mean, variance = emulator.expression({"load": loads, "a": a})
    total = mean.sum() + 100 * variance.sum()
    run = pytensor.function(
        [a], [mean, variance, total, pt.grad(total, a)], mode=pytensor.compile.Mode("py", None)
    )
    expected = emulator.predict({"load": loads, "a": 0.26}, draws=16)
    np.testing.assert_allclose(run(0.26)[0], expected.mean, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(run(0.26)[1], expected.sd**2, rtol=1e-5, atol=1e-14)
    assert run(0.26)[3] == pytest.approx(oracles.slope(lambda v: run(v)[2], 0.26), rel=1e-4)


@each_case
def test_calibration(case):
    loads, noise = np.linspace(0.1, 0.9, 6), 0.02 * on_grid(case).std()
    field = {"load": loads, "y": simulate(case, loads, 0.3)}
    cal = fitted(case).calibrate(
        field, priors={"a": (0, 0.55)}, noise=noise, discrepancy=False, chains=2, draws=100, tune=100, seed=1
    )
    assert cal.summary().loc["a", "median"] == pytest.approx(0.3, abs=0.01)
    np.testing.assert_allclose(cal.predict({"load": loads}, draws=20).mean, field["y"], atol=3 * noise)


@each_case
def test_optimisation(case):
    emulator, y = fitted(case), on_grid(case)
    best = emulator.optimize(maximize=True, draws=50)
    assert simulate(case, *best.inputs.to_numpy().ravel()) == pytest.approx(y.max(), abs=0.03 * y.std())
    suggested = emulator.suggest(maximize=True)
    assert simulate(case, suggested.load[0], suggested.a[0]) > np.quantile(y, 0.97)


@pytest.mark.long
@each_case
def test_storage_and_the_report(case, tmp_path):
    emulator = fitted(case)
    emulator.save(tmp_path / "model.nc")
    again = bf.load(tmp_path / "model.nc")
    assert again.predict(X + 0.01).to_frame().equals(emulator.predict(X + 0.01).to_frame())
    again.report(tmp_path / "report.html", draws=8)
    page = (tmp_path / "report.html").read_text()
    assert ("Censored where" if case == "censored" else "Modelled on") in page and "good" in page
