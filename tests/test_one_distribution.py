"""Every question sees the distribution that `predict` gives, among the runs and beyond them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.posterior.thinning import between_runs
from bayesfgp.questions.calibration.field.measurements import read_field
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.optimize.lookahead import Lookahead, law_of
from bayesfgp.questions.optimize.quantities import read_quantity
from bayesfgp.questions.optimize.variance import variance_reduction
from bayesfgp.questions.sensitivity.analysis import Analysis
from tests.simulators import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
SPACE, T = {"a": (0, 1), "b": (0, 1)}, np.linspace(0, 1, 10)
# Among the runs; on each stretch of the widening's curve; and beyond the runs in both inputs.
POINTS = pd.DataFrame([[0.43, 0.61], [1.06, 0.3], [0.7, -0.27], [-0.62, 0.5], [1.2, 1.12]], columns=[*SPACE])
AMONG, BEYOND = POINTS.iloc[0].to_dict(), POINTS.iloc[2].to_dict()
CASES = ["number", "log", "curves", "noise", "grid", "uneven"]
AT_MODE = [
    "log",
    "curves",
    "uneven",
    "mode",
]  # whose kernel is chosen, so that they are widened among the runs too
each_case = pytest.mark.parametrize("case", CASES)


def bump(a, b):
    return np.exp(-5 * (a - 0.6) ** 2) * np.cos(4 * b) + np.abs(a - b) ** 1.5


@cache
def fitted(case):
    x = design(18, 2, seed=3)
    if case == "grid":
        x = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    if case == "noise":
        x = np.vstack([x, x])
    y, options = bump(*x.T), {"method": "map", "transform": "none"}
    if case in ("number", "grid"):
        options |= {"method": "laplace", "draws": 6}
    if case == "log":
        y, options["transform"] = np.exp(y / 10), "log"
    if case == "curves":  # whose first point only happens to be constant
        y, options["index"] = T * bump(x[:, :1], x[:, 1:] * (1 + T / 2)), T
        y[:, 1] *= x[:, 0] > 0.7
    if case == "noise":
        y = y + (0.01 + 0.1 * x[:, 0]) * np.random.default_rng(0).standard_normal(len(x))
        options |= {"noise": "varying", "kernel": "matern52+warp"}
    if case == "uneven":  # outputs with different degrees of freedom
        y = pd.DataFrame({"u": y, "v": np.where(np.arange(18) % 3, np.nan, np.sin(3 * x.sum(axis=1)))})
        options["structure"] = "independent"
    return bf.fit(x, y, space=SPACE, seed=1, **options)


def flat(values):
    return np.reshape(np.asarray(values), (len(values), -1))


def measured(emulator, column, value, **controls):
    """A table of one measurement, of this column of the outputs."""
    layout = emulator._layout
    place = {layout.index_dims[0]: T[column]} if layout.is_curve else {}
    name = layout.output_names[0 if layout.is_curve else column]
    return pd.DataFrame([controls | place | {name: value}])


@pytest.mark.long
def test_the_cases_have_what_they_are_meant_to_show():
    for case in CASES:
        factors = fitted(case)._posterior.beyond(POINTS.to_numpy())
        assert (factors[0] > 1) == (case in AT_MODE) and factors[1:].min() > 1.2
    assert fitted("curves")._posterior.extra_variance[0] > 0 and fitted("grid")._posterior.between
    assert len({one.dof for one in fitted("uneven")._posterior.draw(0)}) == 2


@each_case
@pytest.mark.parametrize("noise", [True, False])
def test_the_compiled_function(case, noise, monkeypatch):
    emulator = fitted(case)
    function = emulator.function(variance=True, noise=noise, draws=1000)
    prediction = emulator.predict(POINTS, noise=noise)
    expected = prediction.mean, prediction.sd**2
    monkeypatch.delattr("bayesfgp.posterior.posterior.Posterior.mixture")  # so that nothing falls back on it
    np.testing.assert_allclose(function(POINTS.to_numpy()), expected, rtol=1e-5, atol=1e-14)


def test_a_thinned_function_states_its_error_on_a_grid(rng):
    x = fitted("grid").inputs
    emulator = bf.fit(x, bump(x["a"], x["b"]), method="laplace", draws=40, seed=1)
    new = between_runs(emulator._posterior, 500, rng)
    function, prediction = emulator.function(variance=True, draws=2), emulator.predict(new)
    (mean, variance), (lower, upper) = function(new), prediction.interval()
    gaps = np.array([mean - prediction.mean, np.sqrt(variance) - prediction.sd]) / (upper - lower).values
    assert function.error == pytest.approx(np.sqrt(np.mean(gaps**2, axis=1)).max(), rel=0.2)


@each_case
def test_an_expression_and_its_gradient(case):
    emulator, x, at = fitted(case), pt.dmatrix(), POINTS.to_numpy()
    options = {"index": [0.0, 0.37]} if case == "curves" else {}
    mean, variance = emulator.expression({"a": x[:, 0], "b": x[:, 1]}, **options)
    outputs = [mean, variance, pt.grad(pt.log(variance).sum(), x)]
    mean, variance, gradient = pytensor.function([x], outputs, mode=pytensor.compile.Mode("py", None))(at)

    def logs(points):
        return np.log(flat(emulator.predict(points, **options).sd) ** 2).sum(axis=1)

    prediction = emulator.predict(at, **options)
    np.testing.assert_allclose([mean, variance], [prediction.mean, prediction.sd**2], rtol=1e-5, atol=1e-14)
    numeric = np.transpose([(logs(at + step) - logs(at - step)) / 2e-5 for step in 1e-5 * np.eye(2)])
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-3)


def assert_bands_agree(found, prediction):
    """Of the central 80% of about 1000 draws, whose ends have a standard error of 2% to 3% of the width."""
    expected = np.array(prediction.interval(0.8))
    gaps = (np.reshape(found, expected.shape) - expected) / (expected[1] - expected[0])
    assert np.abs(gaps).max() < 0.12


@pytest.mark.long
@each_case
@pytest.mark.parametrize("point", [AMONG, BEYOND], ids=["among", "beyond"])
def test_propagation(case, point):
    draws = fitted(case).propagate(point, draws=1000, points=8).mean
    assert_bands_agree(np.quantile(draws, [0.1, 0.9], axis=0), fitted(case).predict(point, noise=False))


@pytest.mark.parametrize("case", ["number", "log", "curves"])
def test_an_effect(case):
    emulator, ranges = fitted(case), {"a": (0.45, 1.25), "b": 0.37}
    effect = emulator.effects("a", distributions=ranges, grid=3, level=0.8, draws=1000, points=8)["a"]
    prediction = emulator.predict({"a": effect["a"].values, "b": 0.37}, noise=False)
    assert_bands_agree([effect["lower"], effect["upper"]], prediction)


def test_a_joint_effect_by_quadrature_is_the_draws_own_value_beyond_the_runs_in_both_inputs():
    emulator, corner = fitted("number"), POINTS.iloc[-1]
    ranges = {name: {0.5: 1, value: 1e-9} for name, value in corner.items()}
    analysis = Analysis.of(emulator._fit, ranges, None, "output", 12, None)
    draws = np.concatenate(
        [analysis.paths(batch)(corner.to_numpy()[None]).ravel() for batch in analysis.batches()]
    )
    effect = emulator.effects([("a", "b")], distributions=ranges, draws=12)["a", "b"]
    assert analysis.obstacle is None
    assert [effect[end][-1, -1] for end in ("lower", "upper")] == pytest.approx([draws.min(), draws.max()])


def expected_variances(emulator, a, b):
    """The expected variance on a grid of equally likely values, and that of a's main effect, from `predict`."""
    prediction = emulator.predict(np.column_stack([np.repeat(a, len(b)), np.tile(b, len(a))]), noise=False)
    mean, size = prediction.mean.values, len(a) * len(b)
    squares = (prediction.covariance().values + np.outer(mean, mean)).reshape(len(a), len(b), len(a), len(b))
    diagonals = np.trace(squares.reshape(size, size)) / size, np.trace(squares.mean(axis=(1, 3))) / len(a)
    return np.array(diagonals) - squares.mean()


def mean_variances(sobol):
    return np.array([sobol.variance.mean(), sobol.first_variance.sel(input="a").mean()])


def unwidened(emulator, beyond=None):
    fit = emulator._fit
    return type(emulator)(replace(fit, posterior=replace(fit.posterior, beyond=beyond)), emulator._trace)


def but_for_corners(emulator):
    return unwidened(emulator, replace(emulator._posterior.beyond, corners=None))


def test_sobol_indices_keep_the_widening_towards_a_corner_in_which_the_distribution_lies():
    emulator, a, b = fitted("noise"), [0.97, 1.0], [0.96, 1.0]
    expected = expected_variances(emulator, a, b)
    sobol = emulator.sobol({"a": dict.fromkeys(a, 1), "b": dict.fromkeys(b, 1)}, draws=600, points=64)
    error = sobol.variance.std() / np.sqrt(600)
    assert abs(sobol.variance.mean() - expected[0]) < 4 * error
    assert expected[0] - expected_variances(but_for_corners(emulator), a, b)[0] > 8 * error


@pytest.mark.parametrize("case", ["number", "noise", "grid", "mode"])
def test_sobol_indices_are_exact_with_one_input_beyond_the_runs(case):
    emulator, a, b = fitted(case), [0.2, 0.7, 1.1, 1.4], [0.1, 0.45, 0.8]
    ranges = {"a": dict.fromkeys(a, 1), "b": dict.fromkeys(b, 1)}
    sobol = emulator.sobol(ranges, estimate="expectation")
    expected = expected_variances(but_for_corners(emulator), a, b)
    assert sobol.method == "quadrature"
    np.testing.assert_allclose(mean_variances(sobol), expected, rtol=1e-6)
    assert expected[0] > 1.2 * expected_variances(unwidened(emulator), a, b)[0]


@pytest.mark.parametrize(("b", "method"), [((0, 1), "quadrature"), ((0.6, 1.4), "quasi-Monte Carlo")])
def test_sobol_draws_over_ranges_beyond_the_runs(b, method):
    emulator, ranges = fitted("noise"), {"a": (0.3, 1.4), "b": b}
    middles = (low + (high - low) * (np.arange(30) + 0.5) / 30 for low, high in ranges.values())
    emulator = but_for_corners(emulator)
    expected, sobol = expected_variances(emulator, *middles), emulator.sobol(ranges, draws=600, points=64)
    assert sobol.method == method
    assert any("beyond the runs at once" in note for note in sobol.notes) == (method != "quadrature")
    errors = np.array([sobol.variance.std(), sobol.first_variance.sel(input="a").std()]) / np.sqrt(600)
    assert np.all(np.abs(mean_variances(sobol) - expected) < 4 * errors) and np.all(errors < 0.07 * expected)
    if method == "quadrature":
        exact = emulator.sobol(ranges, estimate="expectation")
        np.testing.assert_allclose(mean_variances(exact), expected, rtol=0.01)


def test_sobol_indices_leave_out_only_a_widening_that_cannot_matter():
    emulator = fitted("number")
    end = emulator._posterior.beyond.ends[1, 0]
    for upper, is_left_out in (1, True), (end + 0.002, True), (end + 0.1, False):
        found, plain = (one.sobol({"a": (0, upper)}, draws=6) for one in (emulator, unwidened(emulator)))
        assert found.method == "quadrature" and found.total.equals(plain.total) == is_left_out


@pytest.mark.parametrize(
    ("case", "column"), [(case, -1) for case in CASES if case != "log"] + [("curves", 0), ("uneven", 0)]
)
@pytest.mark.parametrize("a", [0.43, 1.06])
def test_the_likelihood_of_a_measurement(case, column, a):
    emulator, thetas, noise = fitted(case), np.array([0.61, -0.05, -0.27, 1.7]), 1e-6
    field = read_field(
        measured(emulator, column, 0.01, a=a), emulator.space, emulator._layout, [], noise=noise
    )
    problem = Problem(emulator._posterior, emulator._layout, field, False, False)
    likelihood = Likelihood.modular(problem, 1000)
    values, gradients = (
        likelihood(thetas[:, None]),
        [likelihood.with_gradient(b)[1][0] for b in thetas[:, None]],
    )

    def logs(b):
        prediction = emulator.predict({"a": a, "b": b})
        mean, sd = flat(prediction.mean)[:, column], flat(prediction.sd)[:, column]
        return stats.norm.logpdf(0.01, mean, np.hypot(sd, noise))

    np.testing.assert_allclose(values, logs(thetas), rtol=1e-5)
    numeric = (logs(thetas + 1e-5) - logs(thetas - 1e-5)) / 2e-5
    np.testing.assert_allclose(gradients, numeric, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("case", ["log", "curves", "noise", "uneven"])
def test_a_calibration_that_learns_nothing_predicts_as_the_emulator(case, tmp_path):
    emulator, a = fitted(case), POINTS["a"].to_numpy()[:3] + np.array([0, 0, 0.5])
    options = {"noise": 1e4, "discrepancy": False, "draws": 20, "tune": 20, "chains": 1}
    field, priors = measured(emulator, -1, 1.0, a=0.5), {"b": (0.61, 0.61 + 1e-9)}
    emulator.calibrate(field, ["b"], priors=priors, **options).save(tmp_path / "calibration.nc")
    found = bf.load(tmp_path / "calibration.nc").predict({"a": a}, target="simulator")
    expected, tolerance = emulator.predict({"a": a, "b": 0.61}), 0.02 if case == "log" else 1e-5
    np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], tolerance, 1e-12)


def test_a_calibration_of_an_older_format_predicts_without_the_widening_as_it_was_sampled():
    emulator, options = fitted("noise"), {"noise": 0.1, "draws": 20, "tune": 20, "chains": 1}
    plain = unwidened(emulator).calibrate(measured(emulator, 0, 0.5, a=1.2), ["b"], **options)
    (part,) = plain._result.parts
    older = replace(plain._result, parts=(replace(part, fit=emulator._fit, factors=part.factors[:, 0]),))
    assert bf.Calibration(older, [emulator]).predict({"a": 1.3}).sd.equals(plain.predict({"a": 1.3}).sd)


def test_the_check_of_a_calibration_with_a_control_beyond_the_runs():
    emulator, grid = fitted("noise"), np.linspace(0, 1, 2001)
    prediction = emulator.predict({"a": 1.3, "b": grid})
    field = measured(emulator, 0, prediction.mean.values[400], a=1.3)
    calibration = emulator.calibrate(field, ["b"], noise=50.0, discrepancy=False, chains=1, draws=400)
    # The measurement says nothing, so a repeat of it has the prior's spread and the emulator's beside the noise.
    spread = np.sqrt(np.mean(prediction.sd.values**2) + prediction.mean.values.var())
    assert np.sqrt(calibration.check()["sd"].item() ** 2 - 50.0**2) == pytest.approx(spread, rel=0.05)


@pytest.mark.parametrize(("case", "column"), [(case, -1) for case in CASES] + [("curves", 0)])
def test_history_matching(case, column):
    emulator, b = fitted(case), np.array([0.61, -0.27])
    match = emulator.history_match(measured(emulator, column, 1.0, a=1.06), ["b"], noise=1e-6, points=8)
    prediction = emulator.predict({"a": 1.06, "b": b})
    mean, sd = flat(prediction.mean)[:, column], flat(prediction.sd)[:, column]
    np.testing.assert_allclose(match.at({"b": b}), np.abs(1 - mean) / np.hypot(sd, 1e-6), rtol=1e-6)


@pytest.mark.parametrize("case", ["number", "log", "noise"])
@pytest.mark.parametrize("point", [AMONG, BEYOND], ids=["among", "beyond"])
def test_an_optimum(case, point):
    optimum = fitted(case).optimize(bounds=point)
    assert_bands_agree(optimum.interval(0.8), fitted(case).predict(point, noise=False))


@pytest.mark.parametrize("column", [0, -1])
def test_the_law_that_scores_a_run_by_a_function_of_its_outputs(column, monkeypatch):
    monkeypatch.setattr("bayesfgp.questions.optimize.lookahead._PATHS", 4000)
    emulator = fitted("curves")
    law = law_of(read_quantity(lambda y: y[column], emulator._layout), emulator._posterior, 1)
    expected = emulator.predict(POINTS, noise=False).sd[:, column]
    np.testing.assert_allclose(law(POINTS.to_numpy()).moments()[1][:, 0], expected, rtol=0.08)


@pytest.mark.parametrize("case", ["number", "noise"])
def test_the_fall_in_variance_that_scores_a_run(case):
    emulator, runs = fitted(case), np.array([[0.5, 0.5], [0.97, 0.2], [1.25, 1.0]])
    posterior, reference = emulator._posterior, POINTS.to_numpy()
    before, *after = (
        np.mean(one.mixture(reference, noise=False).scale ** 2)
        for one in (posterior, *(Lookahead.of(posterior, x[None]) for x in runs))
    )
    found = variance_reduction(posterior, np.ones(1), reference)(runs)
    np.testing.assert_allclose(found, before - np.array(after), rtol=1e-5)
