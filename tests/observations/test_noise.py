import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.dense import dense_likelihood
from bayesfgp.gp.solvers.kriging import Kriging
from tests import oracles
from tests.simulators import SlopedNoise, design, quick, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
TABLE = pd.DataFrame(
    {"a": [0, 0.3, 0.6, 1], "u": [1, 2, 4, 3.0], "v": [5, 7, 6, 9.0], "sd": [0.1, 0.2, 0.3, 0.4]}
)
SD = TABLE[["sd"]].to_numpy()


def varies(emulator):
    return "noise_shape" in emulator.trace["posterior"]


def loudness(x):
    return 0.02 + 0.6 * x**2


@pytest.mark.long
@pytest.mark.parametrize(
    "x", [np.repeat(np.linspace(0, 1, 25), 6), np.linspace(0, 1, 150)], ids=["replicates", "none"]
)
def test_the_default_follows_noise_that_grows(x, rng):
    emulator = bf.fit(x, np.sin(6 * x) + rng.normal(0, loudness(x)), method="laplace", draws=50, seed=1)
    at = np.array([0.1, 0.5, 0.9])
    assert np.all(np.abs(np.log(emulator.predict(at).noise_sd / loudness(at))) < np.log(1.6))
    new = np.linspace(0.8, 1, 1000)
    assert emulator.validate(new, np.sin(6 * new) + rng.normal(0, loudness(new))).coverage > 0.88
    assert any("noise varies" in note for note in emulator.notes)


def test_the_default_finds_a_loud_patch_among_idle_inputs(rng):
    x = design(200, 3)
    sd = 0.03 + 0.4 * np.exp(-((x[:, 0] - 0.5) ** 2 + (x[:, 1] - 0.5) ** 2) / 0.06)
    emulator = bf.fit(x, scalar(x) + rng.normal(0, sd), method="map", seed=1)
    loud, quiet = emulator.predict([[0.5, 0.5, 0.5], [0.1, 0.9, 0.5]]).noise_sd
    assert loud > 4 * quiet


@pytest.mark.parametrize("sd", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_level_noise_stays_level(sd, seed):
    x = design(60, 2, seed)
    y = scalar(x) + np.random.default_rng(seed).normal(0, sd, 60)
    assert not varies(bf.fit(x, y, method="map", transform="none", seed=1))


def test_constant_noise_can_be_insisted_on_and_planned_replicates_draw_no_warning(rng):
    x = np.repeat(np.linspace(0, 1, 25), 4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not varies(
            bf.fit(x, np.sin(6 * x) + rng.normal(0, loudness(x)), noise="constant", method="map", seed=1)
        )


def test_a_lone_repeat_that_differs_draws_a_warning():
    with pytest.warns(bf.EmulatorWarning, match="labelled 2, 3 repeat the same inputs"):
        quick([0, 0.5, 1, 1], [1, 2, 3, 3.3])


def test_counts_that_repeat_by_chance_are_kept(rng):
    x = np.repeat(np.linspace(0, 1, 20), 2)
    y = rng.poisson(3 + 5 * x)
    assert np.any(y[::2] == y[1::2])
    assert len(quick(x, y).inputs) == 40


def test_known_noise_weighs_the_runs_and_carries_over_to_new_ones(rng):
    x = np.linspace(0, 1, 40)
    y, sd = np.sin(6 * x) + rng.normal(0, loudness(x)), loudness(x)
    at = np.array([0.1, 0.5, 0.9])
    assert np.allclose(quick(x, y, noise=sd).predict(at).noise_sd, loudness(at), rtol=0.2)
    y[5], sd[5] = 40, 100
    emulator = quick(x, y, noise=sd)
    assert emulator.predict(x[5]).mean.item() == pytest.approx(np.sin(6 * x[5]), abs=0.05)
    assert emulator.suspects.empty


def test_known_noise_is_in_the_users_units_on_any_scale(rng):
    x = np.linspace(0, 1, 30)
    z = 5 + 3 * np.sin(5 * x) + rng.normal(0, 0.02, 30)
    logged = quick(x, np.exp(z), noise=0.02 * np.exp(z), transform="log").predict([0.2, 0.7])
    plain = quick(x, z, noise=0.02).predict([0.2, 0.7])
    assert np.allclose(np.log(logged.interval()), plain.interval(), atol=1e-3)
    assert np.allclose(logged.noise_sd / logged.mean, plain.noise_sd, rtol=0.01)


@pytest.mark.long
def test_the_share_of_noise_in_a_functional(rng):
    x = np.repeat(design(20, 2), 3, axis=0)
    y = scalar(x)[:, None] + rng.normal(0, 0.4, (60, 4))
    emulator = quick(x, y, index=np.arange(4), structure="independent", noise=0.4)
    linear, sampled = (
        emulator.sobol(functional=f, draws=40).noise_share.mean().item() for f in ("mean", lambda y: y.mean())
    )
    assert sampled == pytest.approx(0.04 / (0.04 + scalar(design(999, 2)).var()), rel=0.3)
    assert linear == pytest.approx(sampled, rel=0.3)


@given(st.lists(st.integers(0, 5), min_size=4, max_size=12), st.sampled_from(["each", "matrix", "holes"]))
def test_replicates_in_any_pattern_give_the_dense_likelihood_and_precision(sites, kind):
    rng, x = np.random.default_rng(len(sites)), design(6, 2)[[*sites, 0, 1, 2]]
    model = Covariance(Covariance.of(Matern(), oracles.cube(2)).signal, SlopedNoise())
    theta, f, y = np.array([-1, -0.5, -3, 1.5]), np.ones((len(x), 1)), rng.normal(size=(len(x), 2))
    if kind == "holes":
        y[0, 1] = y[2, 0] = np.nan
    k, prior = oracles.covariance(model, theta, x), Conjugate(matrix=kind == "matrix")
    likelihood = dense_likelihood(model, x, f, y, prior)
    apart = dense_likelihood(model, x + 1e-13 * rng.random(x.shape), f, y, prior)
    assert np.allclose(np.r_[likelihood(theta, likelihood.y)], np.r_[apart(theta, apart.y)], atol=1e-7)
    if kind != "matrix":
        seen = ~np.isnan(y.T)
        expected = sum(oracles.jeffreys(k[np.ix_(s, s)], f[s], z[s]) for s, z in zip(seen, y.T, strict=True))
        assert likelihood(theta)[0] == pytest.approx(expected)
    kriging, inverse = Kriging.of(model, theta, x, f), np.linalg.inv(k)
    assert len(kriging.x) == len({*sites, 0, 1, 2}) == len(number_sites(x)[1])
    assert np.allclose(kriging.precision(), inverse - inverse @ f @ f.T @ inverse / inverse.sum())


@pytest.mark.parametrize(
    ("inputs", "outputs", "noise", "expected"),
    [
        (TABLE[["a"]], TABLE[["u", "v"]], 0.5, 0.5),
        (TABLE, ["u", "v"], "sd", SD),
        (TABLE[["a"]], TABLE[["u", "sd", "v"]], "SD", SD),
        (TABLE, ["u", "v"], {"v": "sd", "u": 0}, SD * [0, 1]),
        (TABLE[["a"]], TABLE[["u", "v"]], SD[:, 0], SD),
        (TABLE[["a"]], TABLE[["u", "v"]], [1, 2], [1, 2]),
        (TABLE[["a"]], TABLE[["u", "v"]], SD * [1, 2], SD * [1, 2]),
        (TABLE[["a"]], TABLE[["u", "v"]], TABLE[["v", "u"]], TABLE[["u", "v"]]),
        (TABLE[["a"]].set_axis([*"pqrs"]), TABLE[["u", "v"]], TABLE["sd"].set_axis([*"pqrs"])[::-1], SD),
    ],
)
def test_ways_to_give_known_noise(inputs, outputs, noise, expected):
    runs = load_runs(inputs, outputs, noise=noise)
    assert (runs.space.names, runs.layout.output_names) == (("a",), ["u", "v"])
    assert np.array_equal(runs.sd, np.broadcast_to(expected, (4, 2)))


def test_known_noise_follows_a_curve_whose_columns_are_sorted():
    runs = load_runs(TABLE[["a"]], np.arange(12.0).reshape(4, 3), index=[2, 0, 1], noise=[20, 0, 10])
    assert runs.sd[0].tolist() == [0, 10, 20]


def test_further_runs_bring_their_own_noise():
    assert load_runs(TABLE, ["u", "v"], noise="sd").extended(TABLE[2:]).sd[4:, 0].tolist() == [0.3, 0.4]
    apart = load_runs(TABLE[["a"]], TABLE[["u", "sd"]], noise="sd")
    assert apart.extended(TABLE[["a"]][2:], TABLE[["u", "sd"]][2:]).sd[4:, 0].tolist() == [0.3, 0.4]
    listed = load_runs(TABLE[["a"]], TABLE[["u"]], noise=SD)
    assert listed.extended([0.5], [2.0], noise=0.7).sd[-1] == 0.7
    for runs, noise in ((listed, None), (load_runs(TABLE[["a"]], TABLE[["u"]]), 0.7)):
        with pytest.raises(bf.InputError, match="all the runs or for none"):
            runs.extended([0.5], [2.0], noise=noise)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "varrying"}, "no file, and no column"),
        ({"noise": [0.1, -1, 0.1, 0.1]}, "missing or negative for"),
        ({"noise": [0.1, np.nan, 0.1, 0.1]}, "missing or negative for"),
        ({"noise": [1, 2, 3]}, r"shape \(3,\)"),
        ({"noise": True}, "not True"),
        ({"noise": {"u": 1}}, "says nothing of 'v'"),
        ({"noise": 1, "structure": "shared"}, "cannot take known noise"),
        ({"noise": 1, "method": "cv"}, "cannot take known noise"),
        ({"noise": 1, "fixed": {"sigma2": 1}}, "variance_ratio"),
        ({"noise": "varying", "nugget": "floor"}, "needs nugget='estimate'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(TABLE[["a"]], TABLE[["u", "v"]], **options)
