import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.inference.samplers.native.normal_prior import posterior_function
from tests import oracles
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

X = np.linspace(0, 1, 9)[:, None]
Y, NEW = np.sin(7 * X[:, 0]) + 3, np.array([[0.31]])
LOG_LENGTHS = np.linspace(-6, 6, 1201)


def quadrature(log_prior):
    """The posterior's weights on a grid of log length scales, and at each the means of β, 1/σ² and a prediction's t."""
    logs, rows, ones = [], [], np.ones((9, 1))
    for log_length in LOG_LENGTHS:
        h = np.sqrt(3) * np.abs(np.vstack([X, NEW]) - np.vstack([X, NEW]).T) / np.exp(log_length)
        k = (1 + h) * np.exp(-h) + 1e-4 * np.eye(10)
        logs.append(oracles.jeffreys(k[:9, :9], ones, Y) + log_prior(log_length))
        mean, c = oracles.kriging(k[:9, :9], ones, Y, k[9:, :9], ones[:1], k[9:, 9:])
        squares, beta = (
            oracles.restricted(k[:9, :9], ones, Y)[1],
            oracles.kriging(k[:9, :9], ones, Y, 0 * ones.T, ones[:1], k[9:, 9:])[0],
        )
        rows.append([beta[0], 8 / squares, mean[0], np.sqrt(c[0, 0] * squares / 8)])
    weights = np.exp(logs - np.max(logs))
    return weights / weights.sum(), np.array(rows).T


@pytest.mark.long
@pytest.mark.parametrize(
    "method, priors, log_prior",
    [
        ("nuts", {}, stats.norm(0.5, 1.7).logpdf),
        ("laplace", {}, stats.norm(0.5, 1.7).logpdf),
        (
            "nuts",
            {"length_scale": pm.Gamma.dist(3, 20)},
            lambda v: stats.gamma(3, scale=0.05).logpdf(np.exp(v)) + v,
        ),
    ],
    ids=["nuts", "laplace", "own prior"],
)
def test_draws_agree_with_quadrature(method, priors, log_prior):
    emulator = quick(
        X,
        Y,
        method=method,
        kernel="matern32",
        nugget=1e-4,
        priors=priors,
        draws=1000 if method == "nuts" else 3000,
    )
    weights, (beta, precision, mean, scale) = quadrature(log_prior)
    posterior = emulator.trace["posterior"]
    draws = np.log(posterior["length_scale"].values.ravel())
    assert (
        stats.kstest(draws, lambda v: np.interp(v, LOG_LENGTHS + 0.005, np.cumsum(weights))).statistic < 0.05
    )
    assert np.mean(1 / posterior["sigma2"].values) == pytest.approx(weights @ precision, rel=0.1)
    assert np.mean(posterior["beta"].values) == pytest.approx(
        weights @ beta, abs=0.1 * float(posterior["beta"].std())
    )
    for end, probability in zip(emulator.predict(NEW).interval(0.9), (0.05, 0.95), strict=True):
        assert weights @ stats.t(8, mean, scale).cdf(end.item()) == pytest.approx(probability, abs=0.015)


@pytest.fixture(scope="module")
def damped_sine():
    example = bf.load_example("damped_sine")
    return bf.fit(example.inputs, example.outputs, seed=1)


def test_the_default_fit_passes_through_the_runs_and_tracks_the_curve(damped_sine):
    assert damped_sine.method == "nuts"
    assert damped_sine.diagnostics.converged
    assert "converged" in repr(damped_sine)
    assert np.allclose(damped_sine.predict(damped_sine.inputs).mean, damped_sine.outputs, atol=1e-3)
    x = np.linspace(0, 1, 201)
    prediction, truth = damped_sine.predict(x), np.exp(-4 * x) * np.sin(6 * np.pi * x)
    lower, upper = prediction.interval()
    assert np.abs(prediction.mean - truth).max() < 0.02
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.9


def test_arviz_reads_the_trace_in_memory_and_on_disk(damped_sine, tmp_path):
    damped_sine.save(tmp_path / "model.nc")
    in_memory = az.from_datatree(damped_sine.trace) if az.__version__ < "1" else damped_sine.trace
    for trace in (in_memory, az.from_netcdf(tmp_path / "model.nc")):
        table = az.summary(trace, var_names=["beta", "sigma2", "length_scale"])
        assert list(table.index) == ["beta[1]", "sigma2", "length_scale[x]"]
        assert trace["sample_stats"]["diverging"].shape == (4, 125)


def test_one_seed_gives_one_result_and_a_second_fit_compiles_nothing(capsys):
    x, options = design(12, 2), {"method": "nuts", "draws": 100, "tune": 100, "chains": 3}
    first, compiled = quick(x, scalar(x), **options), posterior_function.cache_info().misses
    assert not capsys.readouterr().err
    assert quick(x, scalar(x), **options, progress=True).trace.equals(first.trace)
    assert "Sampling with NUTS" in capsys.readouterr().err
    assert not quick(x, scalar(x), **options, seed=2).trace.equals(first.trace)
    wider = design(15, 3)
    assert quick(wider, scalar(wider), **options, kernel="gaussian+warp").method == "nuts"
    assert posterior_function.cache_info().misses == compiled


@pytest.mark.parametrize(
    "structure, pattern",
    [
        ("shared", "both"),
        ("separable", "holes"),
        ("kronecker", "both"),
        (bf.structures.Basis(2), "cut"),
        ("independent", "cut"),
        pytest.param("lkj", "holes", marks=pytest.mark.compiles),
        (bf.structures.Kronecker("matern32", white_noise=True), "holes"),
    ],
    ids=str,
)
@pytest.mark.long
def test_nuts_works_with_every_structure(structure, pattern):
    x, new, t = design(18, 2), design(20, 2, seed=3), INDEX[::2]
    noise = np.random.default_rng(0).normal(0, 0.01, (38, 4))
    y = with_gaps(curves(x, t) + noise[:18], pattern)
    y[5, 0] = curves(x, t)[5, 0]
    emulator = quick(x, y, index=t, structure=structure, method="nuts", draws=300)
    scores = emulator.validate(new, curves(new, t) + noise[18:])
    assert emulator.diagnostics.rhat < 1.1
    assert emulator.trace["posterior"]["beta"].shape == (4, 300, 1, 4)
    assert scores.q2 > 0.99
    assert scores.coverage > 0.8


@pytest.mark.compiles
def test_pooled_length_scales_and_a_sampled_variance_reach_the_trace_and_the_bands():
    x = design(15, 3)
    priors = {"length_scale": "pooled", "sigma2": pm.LogNormal.dist(np.log(4), 0.01)}
    emulator = quick(x, scalar(x), priors=priors, method="laplace", draws=100, widen=False)
    posterior = emulator.trace["posterior"]
    assert posterior["log_length_scale_sd"].min() > 0
    assert np.allclose(posterior["sigma2"], 4, rtol=0.06)
    with pytest.warns(bf.EmulatorWarning, match="extrapolation"):
        assert 2 < emulator.predict([[500, 500, 500]]).sd.item() < 2.9  # σ, and as much again at most for β


def test_auto_turns_to_laplace_when_nuts_would_be_slow_and_says_so(monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.methods._DEFAULT_SECONDS", 0.01)
    emulator = quick(X, Y, method="auto")
    assert emulator.method == "laplace"
    assert "Laplace draws stand in" in repr(emulator)


def test_diagnostics_explain_what_went_wrong(rng):
    good, apart = rng.normal(size=(4, 300)), rng.normal(size=(4, 300)) + np.arange(4)[:, None]
    calm, rough = np.zeros((4, 300), dtype=bool), rng.random((4, 300)) < 0.1
    assert Diagnostics.of({"a": good}, calm).converged
    assert "disagree about b" in str(Diagnostics.of({"a": good, "b": apart}, calm))
    assert "diverged" in str(Diagnostics.of({"a": good}, rough))
    assert not Diagnostics.of({"stuck": np.ones((4, 300))}, calm).converged
    with pytest.warns(bf.EmulatorWarning, match="more draws"):
        quick(X, Y, method="nuts", draws=10, tune=20)


def autocorrelation(emulator):
    """Of ranks, so that one long stay in a tail cannot decide it."""
    density = emulator.trace["sample_stats"]["lp"].values.argsort().argsort()
    return np.corrcoef(density[:, 1:].ravel(), density[:, :-1].ravel())[0, 1]


def test_a_part_that_mixes_poorly_is_sampled_for_longer_unless_the_draws_were_set(monkeypatch, capsys):
    monkeypatch.setattr("bayesfgp.inference.chains.mixes_poorly", lambda *_: True)
    monkeypatch.setattr("bayesfgp.inference.chains._ROUNDS", 1)
    longer = quick(X, Y, method="nuts", progress=True)
    assert "for longer" in capsys.readouterr().err
    plain = quick(X, Y, method="nuts", draws=500, progress=True)
    assert "for longer" not in capsys.readouterr().err
    assert longer.trace["posterior"].sizes == plain.trace["posterior"].sizes
    # Four steps between draws take the autocorrelation from ρ to ρ⁴.
    assert autocorrelation(longer) < autocorrelation(plain) / 2
    assert autocorrelation(plain) > 0.2
