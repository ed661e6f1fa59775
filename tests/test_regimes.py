"""Simulators that jump."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.auto.regimes.boundaries import boundary_about, separating_switch, simplified
from bayesfgp.auto.regimes.jumps import JumpSearch
from bayesfgp.gp.kernels.slopes import slopes_at
from bayesfgp.gp.kernels.sums import Sum
from bayesfgp.gp.kernels.switches import switch_terms
from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.questions.sensitivity.analysis import Analysis
from tests import oracles
from tests.simulators import INDEX, curves, design

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(90, 3), np.random.default_rng(1).random((2000, 3))


def smooth(x):
    return 0.4 * np.sin(3 * x[:, 0]) + 0.3 * x[:, 1] ** 2


def distance(x):
    return (x @ [1, 0.7, -0.5] - 0.6) / np.linalg.norm([1, 0.7, -0.5])


def simulate(x):
    return smooth(x) + (distance(x) > 0) * (1 + 0.2 * x[:, 2])


def fit(x, y, **options):
    return bf.fit(x, y, **{"method": "map", "seed": 1, **options})


@pytest.fixture(scope="module")
def emulator():
    return fit(X, simulate(X))


def dense_correlation(signal, theta, a, b):
    """Each product alone, times the indicators of its regime."""
    values, terms, weights = signal.parameters.natural(theta), [], []
    unswitched = Sum(signal.space, tuple(one for one in signal.products if one.switch is None))
    terms.append(oracles.correlation(unswitched, theta[: unswitched.parameters.size], a, b))
    weights.append(1 + np.sum(values.get("additive_weight", 0)))
    for product in signal.products[len(unswitched.products) :]:
        c, side = np.array(signal.switches[product.switch[0]]), product.switch[1]
        inside = [side * (c[0] + (x - 0.5) @ c[1::2] + (x - 0.5) ** 2 @ c[2::2]) > 0 for x in (a, b)]
        term = np.outer(*inside) * 1.0
        if product.inputs is None:
            lengths = np.log(values[f"{product.prefix}length_scale"])
            term *= oracles.correlation(Sum.of(product.kernel, signal.space), lengths, a, b)
        terms.append(term)
        weights.append(values[f"{product.prefix}weight"][0])
    return np.average(terms, axis=0, weights=weights)


def test_the_switched_likelihood_and_its_gradient(emulator, rng):
    process, x, y = emulator._posterior.models[0].processes[0], X[:30], simulate(X[:30])
    theta = np.r_[rng.normal(-0.5, 0.4, process.parameters.size - 1), -4]
    k = dense_correlation(process.covariance.signal, theta, x, x) + np.diag(
        oracles.noise(process.covariance, theta, x)
    )
    likelihood = process.likelihood(x, y[:, None])
    assert likelihood(theta)[0] == pytest.approx(oracles.jeffreys(k, np.ones((30, 1)), y))
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-5)


def test_slopes_within_regimes_are_differences_of_the_switched_correlation(emulator, rng):
    signal, step = emulator._posterior.models[0].processes[0].covariance.signal, 1e-5
    theta, x = rng.normal(-0.5, 0.4, signal.parameters.size), X[np.abs(distance(X)) > 0.15][:12]
    along = np.arange(len(x)) % x.shape[1]
    moves = step * np.eye(x.shape[1])[along]
    above, below = (dense_correlation(signal, theta, x + sign * moves, X) for sign in (1, -1))
    assert np.allclose(signal.at(theta)(slopes_at(x, along), X), (above - below) / (2 * step), atol=1e-6)


def test_the_gradient_of_the_switched_likelihood_with_slopes(emulator, rng):
    process, x, y = emulator._posterior.models[0].processes[0], X[:20], simulate(X[:20])
    slopes = Slopes(slopes_at(x[:9], np.arange(9) % 3), np.arange(9), rng.normal(size=(9, 1)))
    covariance = replace(process.covariance, noise=replace(process.covariance.noise, sloped=True))
    process = replace(process, covariance=covariance, slopes=slopes)
    theta, likelihood = rng.normal(-0.8, 0.4, process.parameters.size), process.likelihood(x, y[:, None])
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-5)


def test_with_every_run_as_a_neighbour_the_switched_likelihood_is_the_dense_one(emulator, rng):
    process, x, y = emulator._posterior.models[0].processes[0], X[:30], simulate(X[:30])[:, None]
    theta = np.r_[rng.normal(-0.5, 0.4, process.parameters.size - 1), -4]
    exact, near = (one.likelihood(x, y)(theta) for one in (process, process.with_neighbours(30, x, y, theta)))
    assert near[0] == pytest.approx(exact[0]) and np.allclose(near[1], exact[1], atol=1e-6)


def test_it_is_sharp_away_from_a_slanted_jump_and_spans_it_nearby(emulator):
    prediction, truth, gaps = emulator.predict(NEW), simulate(NEW), np.abs(distance(NEW))
    lower, upper = (end.values for end in prediction.interval())
    assert np.sqrt(np.mean((prediction.mean.values - truth)[gaps > 0.15] ** 2)) < 0.02
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.9
    assert np.max((upper - lower)[gaps > 0.15]) < 0.05 and np.median((upper - lower)[gaps < 0.005]) > 0.9
    draws = emulator.predict(NEW[[np.argmax(prediction.sd.values)]]).sample(200).values
    assert np.sort(np.diff(np.sort(draws.ravel())))[-1] > 0.9  # two modes, with nothing between


def test_runs_left_out_may_fall_on_the_wrong_side(emulator):
    scores = emulator.loo().values
    spanning = (scores["upper"] - scores["lower"]).values > 0.9
    assert 3 <= spanning.sum() <= 15 and np.all(np.abs(distance(X))[spanning] < 0.12)


def test_paths_and_sobol_indices_agree_with_plain_sampling(emulator, rng):
    posterior = emulator._posterior.thinned(1)
    one = bf.Emulator(replace(emulator._fit, posterior=posterior), emulator._trace)
    analysis = Analysis.of(one._fit, None, None, "output", 4, None)
    assert np.allclose(
        analysis.paths(analysis.batches()[0])(NEW[:50]), posterior.mean(NEW[:50])[0][:, None], atol=0.02
    )
    a, b = rng.random((2, 40_000, 3))
    f = posterior.mean(a).ravel()
    totals = [
        np.mean((f - posterior.mean(np.where(np.arange(3) == k, b, a)).ravel()) ** 2) / 2 for k in range(3)
    ]
    for estimate in ("plugin", "draws"):
        indices = one.sobol(estimate=estimate, draws=4)
        assert np.allclose(indices.total.mean("draw"), totals / f.var(), atol=0.025)
        assert indices.variance.mean() == pytest.approx(f.var(), rel=0.03)


@pytest.mark.long
def test_steps_in_one_input_leave_anothers_small_index_in_its_interval():
    x = design(60, 3)
    emulator = fit(x, np.floor(3.999 * x[:, 0]) + 0.46 * x[:, 1])
    assert sum("where 'x1' passes a value between" in note for note in emulator.notes) == 3
    total = emulator.sobol(draws=40).total.sel(input="x2")
    assert total.quantile(0.025) < 0.0139 < total.quantile(0.975)
    assert total.median() == pytest.approx(0.0139, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 5))
def test_every_step_is_found_on_other_designs(seed):
    x = design(60, 3, seed)
    assert len(fit(x, np.floor(3.999 * x[:, 0]) + 0.46 * x[:, 1])._posterior.boundaries) == 3


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_jump_to_another_function_is_found(seed):
    x = design(90, 3, seed)
    y = np.where(distance(x) > 0, 1.5 + 0.3 * np.cos(5 * x[:, 1]), smooth(x))
    assert len(fit(x, y)._posterior.boundaries) == 1


def test_a_curved_boundary_among_curves():
    def inside(x):
        return np.hypot(x[:, 0] - 0.55, x[:, 1] - 0.45) - 0.3

    x, new = design(70, 2), NEW[np.abs(inside(NEW)) > 0.12, :2]
    emulator = fit(x, curves(x) + 3 * (inside(x) < 0)[:, None], index=INDEX, structure="shared")
    assert any("curved boundary in 'x1', 'x2'" in note for note in emulator.notes)
    assert emulator.validate(new, curves(new) + 3 * (inside(new) < 0)[:, None]).rmse < 0.05


@pytest.mark.long
def test_a_jump_in_one_of_several_outputs():
    def three(x):
        return np.column_stack([simulate(x), np.sin(5 * x[:, 1]) * x[:, 2], x.sum(axis=1) ** 2])

    far = NEW[np.abs(distance(NEW)) > 0.15]
    assert fit(X, three(X)).validate(far, three(far)).rmse < 0.02


@pytest.mark.parametrize(
    "function",
    [
        smooth,
        lambda x: np.abs(distance(x)),
        lambda x: np.exp(8 * x[:, 0] * x[:, 1]),
        lambda x: np.sin(20 * x[:, 0] * x[:, 1]),
        lambda x: smooth(x) + np.random.default_rng(0).standard_t(2, len(x)),
    ],
    ids=["smooth", "kink", "exponential", "wiggly", "outliers"],
)
def test_no_jump_is_found_where_there_is_none(function):
    assert not fit(X[:50], function(X[:50]))._posterior.boundaries


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_a_few_failed_runs_are_no_regime(seed):
    x = design(50, 3, seed)
    y = smooth(x) + np.isin(np.arange(50), np.random.default_rng(seed).choice(50, 2 + seed % 2))
    assert not fit(x, y)._posterior.boundaries


@pytest.mark.long
def test_the_plane_is_named_in_the_users_units(tmp_path):
    table = pd.DataFrame({"speed": 100 + 200 * X[:, 0], "load": 10 * X[:, 1], "gap": 10 ** (3 * X[:, 2])})
    emulator = fit(table, simulate(X), space=[bf.Continuous("gap", 1, 1000, log=True)])
    (note,) = [note for note in emulator.notes if "near the plane speed + " in note]
    _, _, load, _, _, gap, _, _, level = note.partition("plane ")[2].split(". ")[0].split()
    assert np.allclose([float(load), float(gap), float(level)], [14, 100 / np.log(1000), 220], rtol=0.15)
    emulator.report(tmp_path / "page.html", draws=4)
    assert "Does it change regime?" in (tmp_path / "page.html").read_text("utf-8")


def test_suggested_runs_narrow_the_boundary(emulator):
    more = emulator.suggest(8, criterion="boundary").to_numpy()
    assert np.all(np.abs(distance(more)) < 0.1) and np.ptp(more, axis=0).min() > 0.5
    before, after = (
        one.predict(NEW).sd.values > 0.1 for one in (emulator, emulator.update(more, simulate(more)))
    )
    assert after.sum() < 0.7 * before.sum()
    with pytest.raises(bf.InputError, match="found a jump"):
        fit(X[:10], smooth(X[:10])).suggest(criterion="boundary")


def test_calibration_finds_the_regime_and_the_value(emulator):
    truth = np.array([[0.1, 0.1, 0.3], [0.9, 0.9, 0.3], [0.9, 0.5, 0.3]])
    field = pd.DataFrame({"x1": truth[:, 0], "x2": truth[:, 1], "y": simulate(truth)})
    result = emulator.calibrate(field, noise=0.005, discrepancy=False, draws=100, tune=100, chains=2)
    assert result.trace["posterior"]["x3"].median() == pytest.approx(0.3, abs=0.03)


def test_it_is_stored_whole(emulator, tmp_path):
    emulator.save(tmp_path / "m.nc")
    loaded = bf.load(tmp_path / "m.nc")
    assert loaded.predict(NEW[:99]).to_frame().equals(emulator.predict(NEW[:99]).to_frame())
    assert loaded.loo().crps == emulator.loo().crps


@given(st.integers(0, 999))
def test_the_gain_of_a_jump_is_that_of_a_refit_and_every_draw_parts_the_runs_alike(seed):
    rng, x = np.random.default_rng(seed), design(30, 2, seed)
    heights = x @ rng.normal(size=2)
    above, k, ones = (
        heights > np.median(heights),
        np.exp(-np.abs(x[:, None] - x).sum(axis=2)),
        np.ones((30, 1)),
    )
    z, inverse, phi = rng.normal(size=(30, 1)) + above[:, None], np.linalg.inv(k), switch_terms(x)
    search = JumpSearch(inverse - inverse @ ones @ ones.T @ inverse / inverse.sum(), z, phi)
    ratio = oracles.restricted(k, ones, z)[1] / oracles.restricted(k, np.column_stack([ones, above]), z)[1]
    assert search.gain(above) == pytest.approx(15 * np.log(ratio.item()))
    boundary = boundary_about(
        phi, simplified(phi, separating_switch(phi, above, np.arange(2))), np.arange(2), rng
    )
    assert np.all((boundary.draws @ phi.T > 0) == above)
    for run, stray in zip(boundary.doubtful, boundary.strays, strict=True):
        assert np.flatnonzero((phi @ stray > 0) != above).tolist() == [run]


def test_a_threshold_is_uniform_between_the_runs_on_either_side(rng):
    x = np.array([[0.1], [0.3], [0.4], [0.6], [0.7], [0.9]])
    draws = boundary_about(switch_terms(x), np.array([0.0, 1, 0]), np.arange(1), rng).draws
    assert np.allclose(
        np.quantile(0.5 - draws[:, 0] / draws[:, 1], [0.1, 0.5, 0.9]), [0.42, 0.5, 0.58], atol=0.025
    )
