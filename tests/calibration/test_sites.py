"""Measurements that are not normal, against quadrature and against plain Monte Carlo over what they measure."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import bayesfgp as bf
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.field.likelihoods import LIKELIHOODS
from bayesfgp.questions.calibration.field.scatter import Scatter
from bayesfgp.questions.calibration.likelihood import rows
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


def law(name, latent, sd):
    return {
        "normal": lambda: stats.norm(latent, sd),
        "student_t": lambda: stats.t(4, latent, sd),
        "lognormal": lambda: stats.lognorm(sd, scale=np.exp(latent)),
        "poisson": lambda: stats.poisson(np.exp(latent)),
        "negative_binomial": lambda: stats.nbinom(sd**-2, 1 / (1 + np.exp(latent) * sd**2)),
    }[name]()


def log_chance(name, side, y, latent, sd):
    own, is_count = law(name, latent, sd), name in ("poisson", "negative_binomial")
    with np.errstate(all="ignore"):
        return (
            own.logcdf(y - is_count)
            if side < 0
            else own.logsf(y)
            if side
            else own.logpmf(y)
            if is_count
            else own.logpdf(y)
        )


@pytest.mark.parametrize("side", [-1, 0, 1])
@pytest.mark.parametrize("name", LIKELIHOODS)
@settings(max_examples=6)
@given(y=st.integers(1, 60), mean=st.floats(0, 3.5), spread=st.floats(-9, 0.3), sd=st.floats(0.1, 1.5))
def test_one_measurement_matches_quadrature(name, side, y, mean, spread, sd):
    y, z = y if name not in ("normal", "student_t") else y / 10, np.linspace(-30, 30, 12001)
    logs = log_chance(name, side, y, mean + np.exp(spread) * z, sd) + stats.norm.logpdf(z)
    expected = logsumexp(logs) + np.log(z[1] - z[0])
    found = likelihoods.log_chances(
        np.array([LIKELIHOODS.index(name)]), side, np.array([y]), sd, mean, np.exp(2 * spread)
    )
    assert found[0] == pytest.approx(expected, abs=2e-4, rel=1e-4) if expected > -300 else found[0] < -200


@pytest.mark.parametrize("sd", [0, 1e-3, 0.01, 0.3, 1, 100])
@pytest.mark.parametrize("y", [1, 3, 31, 10**5])
def test_both_tails_of_any_count(y, sd):
    name, spread = "negative_binomial" if sd else "poisson", np.sqrt(y + (sd * y) ** 2)
    means = np.r_[y + spread * np.linspace(-4, 4, 17), y + 1, y + 2, y / 3, 3 * y]
    latent, kind = np.log(means[means > 0]), np.array([LIKELIHOODS.index(name)])
    for side in (-1, 1):
        found, expected = (
            likelihoods.log_chances(kind, side, y, sd, latent, 0),
            log_chance(name, side, y, latent, sd),
        )
        np.testing.assert_allclose(np.maximum(found, -300), np.maximum(expected, -300), atol=1e-5)


@pytest.mark.parametrize("name", ["lognormal", "poisson", "negative_binomial"])
def test_one_measurement_under_a_logarithm_leaves_predictions_a_mean(kit, name):
    cal = kit.exact(kit.plane).calibrate({"u": [0.5], "y": [2]}, likelihood=name, draws=100)
    assert np.abs(cal.check()["z"]).item() < 1 and 1 < cal.check()["mean"].item() < 4
    assert 1 < cal.predict([0.9], target="measurement").mean.item() < 4


def test_a_log_normal_miss_is_as_large_below_as_above(kit):
    u = np.linspace(0, 1, 12)
    for factor in (0.1, 10):
        field = {"u": u, "y": kit.plane(u, 0.5, 0.5) * np.where(np.arange(12) == 5, factor, 1)}
        cal = kit.exact(kit.plane).calibrate(
            field, likelihood="lognormal", noise=0.2, discrepancy=False, draws=100
        )
        assert cal.check()["z"][5] == pytest.approx(np.log(factor) / 0.2, rel=0.1)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_new_measurements_have_their_moments_and_quantiles(name, rng):
    kind, mean = np.array([LIKELIHOODS.index(name)]), rng.normal(2.5, 0.2, (50, 1, 1))
    scatter = Scatter.about(mean, np.full(mean.shape, 0.04), np.array(0.4), kind)
    drawn = law(name, rng.normal(np.repeat(mean, 4000), 0.2), 0.4).rvs(random_state=rng)
    ours = likelihoods.simulate(kind, np.array(0.4), rng.normal(np.repeat(mean, 4000), 0.2)[:, None], rng)
    assert stats.ks_2samp(drawn, ours[:, 0]).statistic < 0.01
    np.testing.assert_allclose(np.ravel(scatter.moments()), [drawn.mean(), drawn.std()], rtol=0.03)
    ends = np.quantile(drawn, [0.025, 0.975])
    np.testing.assert_allclose(
        scatter.quantiles([0.025, 0.975]).ravel(),
        ends,
        atol=0.05 * drawn.std() + likelihoods.is_count(kind)[0],
    )
    assert scatter.cdf(np.array([[ends[1]]])).item() == pytest.approx(np.mean(drawn <= ends[1]), abs=0.003)


def posed(kit, name, censored, **options):
    """Four settings, one of them twice. On the log scale, the emulator's error needs no linearising."""
    is_log = name in ("lognormal", "poisson", "negative_binomial")
    y = [3, 2, 4, 9, 3] if name not in ("normal", "student_t") else [4.4, 3.1, 3.4, 4.5, 3.9]
    y = ["<5", *y[1:-1], ">2"] if censored else y
    frame = pd.DataFrame({"load": [0.3, 1.1, 1.1, 1.5, 1.8], "y": y})
    problem = kit.pose(kit.fitted("log" if is_log else "scalar"), frame, likelihood=name, **options)
    return problem, Likelihood.modular(problem, 4)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_likelihood_matches_monte_carlo(kit, name, censored, rng):
    problem, likelihood = posed(kit, name, censored, systematic="5%")
    field, p = problem.field, kit.some_p(problem, 1)
    p[problem.slices.noise.start : problem.slices.discrepancy.stop] = -0.9
    mean, covariance = kit.dense_model(problem, p)
    latent, sd = rng.multivariate_normal(mean, covariance, 100_000, method="eigh"), problem.noise_sd(p)[0]
    logs = sum(
        log_chance(name, *one, own, sd) for *one, own in zip(field.side, field.y, latent.T, strict=True)
    )
    assert np.diag(covariance).min() > 0.01
    assert likelihood(p[None])[0] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.05)
    kit.assert_gradient(likelihood.with_gradient, p, 1e-3)


def test_the_gradient_below_the_knee_of_a_logarithm(kit):
    emulator = kit.exact(kit.plane)
    problem = kit.pose(emulator, pd.DataFrame({"u": [0.2, 0.9], "y": [0, 2]}), likelihood="poisson")
    p = np.array([-0.9, -0.5, -1.0, -0.5])
    assert kit.plane(0.9, *p[:2]) < 0
    kit.assert_gradient(Likelihood.modular(problem).with_gradient, p, 1e-3)


def test_each_output_has_its_own_likelihood_among_rotated_rows(kit, monkeypatch):
    emulator = kit.fitted("several")
    frame = kit.measure(emulator).assign(v=lambda table: table["v"].round())
    options = {"likelihood": {"v": "poisson", "w": "student_t"}}
    whole = kit.pose(emulator, frame, **options)
    p, expected = kit.some_p(whole, 0), Likelihood.modular(whole)
    assert whole.noise_place.tolist() == [2, -1, 3]
    monkeypatch.setattr(rows, "LEADING_ROWS", 2)
    rotated = Likelihood.modular(kit.pose(emulator, frame, **options))
    assert rotated(p[None]) == pytest.approx(expected(p[None]))
    kit.assert_gradient(rotated.with_gradient, p, 1e-3)


def test_student_t_shrugs_off_a_wild_reading_that_a_discrepancy_could_follow(kit, rng):
    u = np.linspace(0, 1, 14)
    y = kit.plane(u, 0.6, 0.3) + 0.1 * np.sin(5 * u) + rng.normal(0, 0.02, 14)
    found = [
        kit.exact(kit.plane).calibrate(
            {"u": u, "y": y + wild * (u == 0)}, noise=0.02, likelihood="student_t", draws=100
        )
        for wild in (0, 3, -1e30)
    ]
    means = [cal.predict([0.0, 0.1], draws=50).mean.values for cal in found]
    np.testing.assert_allclose(means[1:], [means[0]] * 2, atol=0.05)


def test_limits_and_counts_are_read(kit):
    frame = pd.DataFrame({"load": [0.1, 0.2, 0.3, 0.4, 0.5], "y": ["<8", "≤ 8", ">= 3", "5", ""]})
    field = kit.pose(kit.fitted("scalar"), frame, likelihood="poisson").field
    assert (field.y.tolist(), field.side.tolist()) == ([8, 9, 2, 5], [-1, -1, 1, 0])
    for cell, options, message in [
        ("<x", {}, "not a number"),
        ("0", {"likelihood": "lognormal"}, "above zero"),
        ("<0", {"likelihood": "poisson"}, "whole number"),
        ("3", {"likelihood": "poisson", "noise": 1}, "no noise but its own"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            kit.pose(kit.fitted("scalar"), frame.assign(y=cell), **options)


def test_too_many_places_are_refused_at_once(kit):
    with pytest.raises(bf.InputError, match="500 distinct places"):
        kit.exact(kit.plane).calibrate({"u": np.linspace(0, 1, 501), "y": 2}, likelihood="poisson")


def test_counts_predict_counts(kit, rng):
    u = np.repeat([0.0, 1.0], 150)
    y = rng.poisson(kit.plane(u, 0.6, 0.5))
    cal = kit.exact(kit.plane).calibrate({"u": u, "y": y}, likelihood="poisson", discrepancy=False, draws=100)
    new = cal.predict([1.0], target="measurement")
    assert new.mean.item() == pytest.approx(y[150:].mean(), rel=0.03)
    assert new.sd.item() ** 2 == pytest.approx(new.mean.item(), rel=0.02) and np.all(new.sample(50) % 1 == 0)
    assert new.exceedance(4).item() == pytest.approx(stats.poisson.sf(4, new.mean.item()), abs=0.005)
    assert cal.trace["posterior_predictive"]["measured"][..., 150:].mean() == pytest.approx(
        y[150:].mean(), rel=0.03
    )
