from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesfgp as bf
from bayesfgp.gp.scales import Log, Scale, Scales
from bayesfgp.posterior.mixture import Mixture
from tests import oracles
from tests.simulators import curves, design, quick, scalar

X, NEW, T = design(25, 2), design(6, 2, seed=5) * 0.9 + 0.03, np.linspace(0, 1, 21)


def random_mixture(seed, transform="none"):
    rng = np.random.default_rng(seed)
    loc, scale = rng.normal(size=(5, 2, 3)) * rng.choice([0.1, 5]), np.exp(rng.normal(size=(5, 2, 3)) * 2)
    return Mixture(
        loc,
        scale,
        rng.choice([1, 3, 7.5, 60, np.inf], (5, 3)),
        Scales((Log() if transform == "log" else Scale(),)),
    )


@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.025, 0.5, 0.9, 0.999]))
def test_quantiles_invert_the_mixture_of_student_t(seed, probability):
    mixture = random_mixture(seed)
    value = mixture.quantiles([probability])[0]
    reached = stats.t(mixture.dof[:, None], mixture.loc, mixture.scale).cdf(value).mean(axis=0)
    assert np.allclose(reached, probability, rtol=1e-6, atol=0)


@pytest.mark.parametrize("y", [-4.0, 0.3, 9.0])
def test_crps_matches_its_integral(y):
    parts = stats.t(8, np.array([0, 0.5, 1.0]), np.array([1, 0.5, 2.0]))
    mixture = Mixture(*(np.reshape(a, (3, 1, 1)) for a in parts.args[1:]), np.full((3, 1), 8.0))
    below = integrate.quad(lambda v: parts.cdf(v).mean() ** 2, -np.inf, y)[0]
    above = integrate.quad(lambda v: parts.sf(v).mean() ** 2, y, np.inf)[0]
    y = np.array([[y]])
    assert mixture.crps(y, mixture.cdf(y)).item() == pytest.approx(below + above, rel=2e-3)


@pytest.mark.parametrize("beta", [None, bf.priors.Normal([1, -2, 0], [4, 2, 1])], ids=["flat", "normal"])
@pytest.mark.parametrize("variance", ["jeffreys", "chi-square", "known"])
def test_theorems_4_1_and_4_2_of_santner(beta, variance):
    priors = {"beta": beta} if beta else {}
    priors |= {"sigma2": bf.priors.ScaledInvChi2(5, 0.4)} if variance == "chi-square" else {}
    fixed = {"length_scale": 0.3} | ({"sigma2": 0.7} if variance == "known" else {})
    emulator, y = quick(X, scalar(X), trend="linear", priors=priors, fixed=fixed, nugget=0), scalar(X)

    points = np.vstack([X, NEW])
    k = oracles.correlation(
        emulator._posterior.models[0].processes[0].covariance.signal, np.log([0.3, 0.3]), points, points
    )
    f, shift = np.column_stack([np.ones(len(points)), points]), np.zeros(len(points))
    if beta:
        k, shift, f = k + f @ np.diag(beta.covariance) @ f.T, f @ beta.mean, f[:, :0]
    mean, c = oracles.kriging(k[:25, :25], f[:25], y - shift[:25], k[25:, :25], f[25:], k[25:, 25:])
    squares, dof = oracles.restricted(k[:25, :25], f[:25], y - shift[:25])[1], 25 - f.shape[1]
    squares, dof = (squares + 2, dof + 5) if variance == "chi-square" else (squares, dof)
    band = (
        stats.norm.ppf(0.975) * np.sqrt(0.7)
        if variance == "known"
        else stats.t(dof).ppf(0.975) * np.sqrt(squares / dof)
    )
    prediction = emulator.predict(NEW)
    assert np.allclose(prediction.interval()[1], shift[25:] + mean + band * np.sqrt(np.diag(c)))
    assert np.allclose(prediction.sample(3000).std("draw") / prediction.sd, 1, atol=0.07)


@pytest.fixture(scope="module")
def curve_emulator():
    return quick(X, curves(X, T), index=T, structure="basis", method="laplace", draws=20)


def test_chunks_and_executors_change_nothing(curve_emulator, monkeypatch):
    whole = curve_emulator.predict(NEW).to_frame()
    monkeypatch.setattr("bayesfgp.posterior.posterior._CHUNK_VALUES", 900)
    assert len(curve_emulator._posterior.chunks(len(NEW))) == 3
    with ThreadPoolExecutor(2) as executor:
        assert np.allclose(curve_emulator.predict(NEW, executor=executor).to_frame(), whole, rtol=1e-5)


def test_results_are_labelled_with_runs_first(curve_emulator):
    prediction = curve_emulator.predict(NEW)
    assert prediction.mean.dims == prediction.interval()[0].dims == ("run", "index")
    assert prediction.sample(2).dims == ("draw", "run", "index")
    assert prediction.covariance().dims == ("run", "index", "run_2", "index_2")
    assert np.array_equal(prediction.sample(2), prediction.sample(2))
    assert not np.array_equal(prediction.sample(2), prediction.sample(2, seed=7))


def test_between_grid_points_the_bands_hold_the_curve(curve_emulator):
    on_grid = curve_emulator.predict(NEW, index=T[[3, 8]])
    assert np.allclose(on_grid.to_frame(), curve_emulator.predict(NEW).to_frame().loc[:, T[[3, 8]], :])
    t = T[:-1] + 0.02
    (lower, upper), truth = curve_emulator.predict(NEW, index=t).interval(), curves(NEW, t)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.88
    assert (upper - lower).mean() < 0.06
    with pytest.raises(bf.InputError, match="not extrapolated"):
        curve_emulator.predict(NEW, index=[1.2])


def test_simultaneous_bands_hold_whole_curves(curve_emulator):
    prediction = curve_emulator.predict(NEW[:2])
    paths = prediction.sample(1500, seed=9)

    def share(lower, upper):
        return ((paths >= lower) & (paths <= upper)).all("index").mean("draw")

    assert np.allclose(share(*prediction.simultaneous_interval(0.9)), 0.9, atol=0.04)
    assert share(*prediction.interval(0.9)).max() < 0.7


def test_functionals_are_those_of_the_joint_draws(curve_emulator):
    prediction = curve_emulator.predict(NEW[:2])
    paths = prediction.sample(30)
    assert np.allclose(prediction.functional("max", draws=30), paths.max("index"))
    assert np.allclose(prediction.functional("argmin", draws=30), paths.idxmin("index"))
    assert np.allclose(prediction.functional("integral", draws=30), paths.integrate("index"))
    assert np.allclose(prediction.functional(np.ptp, draws=30), paths.max("index") - paths.min("index"))


def test_a_log_transform_gives_results_in_the_original_units():
    logged = quick(X, np.exp(scalar(X)), transform="log", kernel="matern12", widen=False).predict(NEW)
    plain = quick(X, scalar(X), kernel="matern12", widen=False).predict(NEW)
    assert np.allclose(logged.interval(), np.exp(plain.interval()), rtol=1e-4)
    expected = stats.lognorm(plain.sd, scale=np.exp(plain.mean))
    assert np.allclose([logged.mean, logged.sd], [expected.mean(), expected.std()], rtol=1e-3)
    assert np.allclose(np.diag(logged.covariance()), logged.sd**2)
    with pytest.raises(bf.InputError, match="above zero"):
        quick(X, scalar(X), transform="log")


def test_noise_can_be_left_out_of_the_bands(rng):
    x = design(120, 2)
    emulator = quick(x, scalar(x) + 0.1 * rng.normal(size=120))
    gap = emulator.predict(NEW).sd ** 2 - emulator.predict(NEW, noise=False).sd ** 2
    assert np.allclose(np.sqrt(gap), 0.1, rtol=0.2)


@pytest.mark.parametrize(
    "ask",
    [
        lambda p: p.interval(95),
        lambda p: p.sample(0),
        lambda p: p.functional("peak"),
        lambda p: p.sample(10**9),
    ],
)
def test_bad_questions_are_refused(ask, curve_emulator):
    with pytest.raises(bf.InputError):
        ask(curve_emulator.predict(NEW))


@given(count=st.integers(0, 10**6))
def test_chunks_hold_each_point_once(curve_emulator, count):
    points = np.arange(count)
    assert np.array_equal(
        np.concatenate([points[at] for at in curve_emulator._posterior.chunks(count)]), points
    )
