"""Questions gain from all of very many runs, on a simulator that the subset cannot resolve."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.gp.processes import patches
from bayesfgp.posterior import subset
from tests.simulators import design, quick, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(1200, 2), np.random.default_rng(1).random((300, 2))
USERS = ("sensitivity.every_run", "calibration.focusing", "optimize.focusing")


def ripples(x):
    a, b = np.asarray(x).T
    return 2 * b + a * np.sin(25 * a + 9 * b) * np.cos(17 * b) / 3


def bowl(x):
    return ripples(x) - 2 * np.asarray(x).T[1] + np.sum((np.asarray(x) - 0.6) ** 2, axis=-1)


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_SITES": 30, "_RARE": 10, "_EXTREMES": 1, "_DRAWN_IN": 40}.items():
            patch.setattr(subset, name, value)
        patch.setattr(patches, "_OWN", 40)
        patch.setattr(patches, "_USED", 120)
        yield


@pytest.fixture(scope="module")
def emulator():
    return quick(X, pd.DataFrame({"y": ripples(X), "z": bowl(X)}), neighbours=30, structure="shared")


def with_and_without(question, monkeypatch):
    found = question()
    for module in USERS:
        monkeypatch.setattr(f"bayesfgp.questions.{module}.lacks_runs", lambda *_: False)
    return found, question()


def test_patches_have_the_mean_of_the_exact_model(emulator):
    posterior = emulator._posterior
    (component,) = posterior.fitted_components(0)
    kriging = component.kriging
    matrix = kriging.covariance.matrix(kriging.theta, kriging.x, kriging.site_noise[:, 0])
    latent = kriging.correlation(NEW, kriging.x) @ np.linalg.solve(matrix, component.weights)
    exact = component.terms(NEW) @ component.beta + component.loading.apply(latent)
    np.testing.assert_allclose(patches.Patches.of(component)(NEW), exact, atol=0.005)
    np.testing.assert_allclose(exact[:, 0] + posterior.constant[0], ripples(NEW), atol=0.03)


def test_runs_are_drawn_in_nearest_first(emulator):
    posterior, point = emulator._posterior, np.array([[0.3, 0.8]])
    added = np.setdiff1d(subset.drawn_to(posterior, point).subset, posterior.subset)
    others = np.setdiff1d(np.arange(len(X)), posterior.subset)
    likeness = posterior.draw(0)[0].kriging.correlation(point, X[others])[0]
    assert len(added) == 40 and len(np.intersect1d(added, others[np.argsort(-likeness)[:50]])) == 40


def test_sobol_indices(emulator, monkeypatch):
    exact = stats.sobol_indices(func=lambda x: bowl(x.T), n=2**14, dists=[stats.uniform()] * 2, rng=0)
    every, some = with_and_without(lambda: emulator.sobol(draws=40).total.sel(output="z"), monkeypatch)
    np.testing.assert_allclose(every.median("draw"), exact.total_order, atol=0.015)
    assert (every.std("draw") < some.std("draw") / 2).all()


def test_effects_and_propagation(emulator):
    effect = emulator.effects("x1", distributions={"x2": 0.37}, draws=10, grid=15)["x1"].sel(output="y")
    np.testing.assert_allclose(effect["mean"], ripples(np.c_[effect["x1"], np.full(15, 0.37)]), atol=0.01)
    mean = emulator.propagate({"x1": 0.83, "x2": 0.37}, draws=10, points=8).mean.sel(output="y")
    assert float(mean.median()) == pytest.approx(ripples([0.83, 0.37]), abs=0.01)


def test_optima_within_bounds(emulator, monkeypatch):
    def regret(lower):
        best = emulator.optimize("z", bounds={"x1": (0.3, 1), "x2": (lower, lower + 0.3)}, draws=4)
        grid = np.stack(np.meshgrid(np.linspace(0.3, 1, 500), np.linspace(lower, lower + 0.3, 500)), axis=-1)
        return bowl(best.inputs.to_numpy().ravel()) - bowl(grid.reshape(-1, 2)).min()

    every, some = with_and_without(lambda: max(map(regret, (0, 0.35, 0.7))), monkeypatch)
    assert every < 0.001 and some > 0.01


def test_a_front(emulator):
    inputs, values = (front := emulator.pareto(["y", "z"], draws=20)).inputs, front.values
    found = np.c_[ripples(inputs), bowl(inputs)]
    np.testing.assert_allclose(values[["y", "z"]], found, atol=0.02)
    is_beaten = np.all(np.c_[ripples(X), bowl(X)] < found[:, None] - 0.02, axis=2).any(axis=1)
    assert not is_beaten.any()


@pytest.mark.long
def test_a_calibration(emulator, monkeypatch, tmp_path):
    at = np.array([[0.7, 0.42], [0.8, 0.42]])
    field = pd.DataFrame({"x1": at[:, 0], "y": ripples(at)})
    every, some = with_and_without(
        lambda: emulator.calibrate(field, "x2", noise=0.01, discrepancy=False, draws=100), monkeypatch
    )
    assert every.draws["x2"].median() == pytest.approx(0.42, abs=0.005)
    assert every.draws["x2"].std() < some.draws["x2"].std() / 3
    assert "nearest to the posterior" in repr(every) and "nearest to the posterior" not in repr(some)
    every.save(tmp_path / "calibration.nc")
    assert bf.load(tmp_path / "calibration.nc").predict().sd.equals(every.predict().sd)


def test_a_subset_that_resolves_the_simulator_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr(subset, "_SITES", 80)
    assert quick(X[:400], scalar(X[:400]), neighbours=30).sobol(draws=4).method == "quadrature"
