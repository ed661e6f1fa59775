"""Importance sampling, its checks, and the search that starts it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import bayesfgp as bf
from bayesfgp.inference.samplers.importance import Pool, Proposal, normalised, resample
from bayesfgp.inference.samplers.mixtures import Normals
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.results.modes import label_draws
from bayesfgp.questions.calibration.sampling import methods, rounds
from bayesfgp.questions.calibration.sampling.ridges import beyond_ends
from bayesfgp.questions.calibration.sampling.weighted import Weighted
from bayesfgp.support import progress
from bayesfgp.support.context import Context
from tests.calibration.conftest import exact, plane

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
U = np.linspace(0, 1, 6)
FIELD = {"u": U, "y": plane(U, 0.5, 0.5)}


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_proposal_has_the_density_that_it_claims(seed, size):
    """Then the weights of any density add up to one, whichever of the proposal's parts covers it."""
    rng = np.random.default_rng(seed)
    roots = np.tril(rng.normal(0, 0.1, (2, size, size)), -1) + 0.4 * np.eye(size)
    proposal = Proposal(
        Normals(np.array([0.7, 0.3]), rng.normal(0, 0.5, (2, size)), roots), rng.random(size) < 0.4
    )
    points = proposal.draw(2**14, rng)
    points = points[np.isfinite(points).all(axis=1)]
    logs = stats.norm.logpdf(points, proposal.normals.means[1], 0.55).sum(axis=1) - proposal.log_density(
        points
    )
    assert np.exp(logs).sum() / 2**14 == pytest.approx(1, abs=0.04)


def test_rounds_that_pass_their_checks_have_found_a_bent_ridge(rng):
    def density(z):
        return stats.norm.logpdf(z[:, 0], 1, 0.5) + stats.norm.logpdf(z[:, 1], z[:, 0] ** 2 - 2, 0.03)

    pool, proposal = Pool(2), Proposal.about(Normals.standard(2))
    for _ in range(40):
        pool.add(proposal, 1024, density, rng)
        if Weighted(pool.points, logs := pool.unbiased, logs).checked(600):
            break
        proposal = proposal.refitted(pool.points, pool.logs)
    assert logsumexp(logs) == pytest.approx(0, abs=0.05)
    drawn = pool.points[resample(normalised(logs), 1000, rng), 0]
    assert stats.kstest(drawn, stats.norm(1, 0.5).cdf).statistic < 0.05


def test_a_poor_round_counts_for_little(rng):
    """Its proposal is far too narrow. It seldom draws the points that would show that, but the other round does."""
    pool, standard = Pool(4), Normals.standard(4)
    for normals in (replace(standard, roots=0.3 * standard.roots), standard):
        pool.add(Proposal.about(normals), 2048, lambda z: stats.norm.logpdf(z).sum(axis=1), rng)
    assert logsumexp(pool.unbiased) == pytest.approx(0, abs=0.03)
    assert Weighted(pool.points, pool.unbiased, pool.density).worth > 1700


def test_a_mixture_can_be_fitted_to_a_chain_that_is_stuck(rng):
    points = np.repeat(rng.standard_normal((2, 5)), 200, axis=0)
    normals = Normals.of(points)
    for _ in range(5):
        normals = normals.refitted(points, np.ones(400))
    assert np.isfinite(normals.log_density(points)).all()


def test_a_thin_ridge_needs_no_nuts():
    """Only a + b + c is measured, so each has the marginal of a uniform on a hexagon."""
    emulator = exact(lambda a, b, c: a + b + c, (("a", (0, 1)), ("b", (0, 1)), ("c", (0, 1))))
    cal = emulator.calibrate({"y": [1.5]}, noise=0.003, discrepancy=False)
    assert "importance sampling" in repr(cal)
    np.testing.assert_allclose((np.abs(cal.draws - 0.5) < 0.25).mean(), 7 / 12, atol=0.03)


@pytest.mark.parametrize("is_cut_short", [True, False])
def test_a_ridge_is_followed_beyond_points_that_stop_short(is_cut_short, rng):
    """The points' own weights are even, and pass every check."""

    class Ridge:
        priors = SimpleNamespace(choices={})

        def __call__(self, z, _=None):
            return stats.norm.logpdf(z[:, 0]) + stats.norm.logpdf(z[:, 1] - z[:, 0], 0, 0.01)

        def with_gradient(self, z):
            return self(z[None])[0], np.array([-z[0], 0]) + (z[1] - z[0]) / 0.01**2 * np.array([1, -1])

    along = np.linspace(-3.5, 0.5 if is_cut_short else 3.5, 60)
    roots = np.tile([[0.06, 0], [0.06, 0.01]], (60, 1, 1))
    proposal = Proposal.about(Normals(normalised(-(along**2) / 2), np.c_[along, along], roots))
    (pool := Pool(2)).add(proposal, 4096, lambda z: np.where(z[:, 0] < along[-1], Ridge()(z), -np.inf), rng)
    assert Weighted(pool.points, pool.unbiased, pool.density).checked(600)
    missed = beyond_ends(Ridge(), pool, proposal, Context(1, None, False))
    assert (missed is not None) == is_cut_short
    if is_cut_short:
        assert missed.means.min() > 0.6
        np.testing.assert_allclose(*missed.means.T, atol=0.005)


def test_the_checks_can_fail(rng):
    z = rng.standard_normal((8000, 2))

    def checked(logs):
        return Weighted(z, logs, logs).checked(600)

    assert checked(-0.1 * z[:, 0] ** 2)
    assert not checked(0.48 * z[:, 0] ** 2 + 0.3 * z[:, 1] ** 2)  # a target far wider than the proposal
    assert not checked(np.where(z[:, 0] > 1.6, 0, -50.0))  # too few points count


def test_modes_are_told_from_lumps(rng):
    for one in (
        rng.standard_normal((2000, 2)),
        rng.random((2000, 2)),
        rng.standard_cauchy((2000, 1)),
        rng.beta(0.5, 3, (2000, 1)),
    ):
        assert not label_draws(one).any()
    three = rng.normal(np.repeat([[0, 0], [30, 0], [0, 30]], [1500, 400, 100], axis=0))
    assert np.bincount(label_draws(three)).tolist() == [1500, 400, 100]


def test_nuts_takes_over_when_importance_sampling_fails(monkeypatch):
    options = {"noise": 0.1, "discrepancy": False, "chains": 2, "draws": 300, "tune": 150}
    expected = exact(plane).calibrate(FIELD, **options)
    monkeypatch.setattr(rounds, "_MOST", 0.1)
    cal = exact(plane).calibrate(FIELD, **options)
    assert (
        "by NUTS" in repr(cal) and "so NUTS was used" in repr(cal) and "energy" in cal.trace["sample_stats"]
    )
    np.testing.assert_allclose(cal.summary(0.8), expected.summary(0.8), atol=0.025)
    with pytest.warns(bf.EmulatorWarning, match="tails may be too short"):
        exact(plane).calibrate(FIELD, priors={"a": {0.4: 1, 0.5: 1}}, **options)


def test_an_error_inside_nuts_is_raised(monkeypatch):
    def failing(*_):
        raise MemoryError

    sample = methods.sample
    monkeypatch.setattr(
        methods,
        "sample",
        lambda *given, **named: (
            monkeypatch.setattr(Target, "with_gradient", failing) or sample(*given, **named)
        ),
    )
    with pytest.raises(MemoryError):
        exact(plane).calibrate(FIELD, noise=0.1, discrepancy=False, sampler="nuts", chains=1)


@pytest.mark.parametrize("sampler", ["auto", pytest.param("nuts", marks=pytest.mark.long)])
def test_the_answer_is_that_of_all_the_emulators_draws(kit, sampler):
    emulator = kit.fitted("scalar")
    field, options = (
        {"load": [0.4, 1.0, 1.6], "y": [3.4, 2.4, 1.6]},
        {"controls": {"b": 2.0}, "noise": 0.02, "discrepancy": False},
    )
    grid = np.linspace(0, 1, 201)
    logs = []
    for a in grid:
        new = emulator.predict({"load": field["load"], "a": a, "b": 2.0})
        logs.append(
            stats.multivariate_normal(new.mean.values, new.covariance().values + 4e-4 * np.eye(3)).logpdf(
                field["y"]
            )
        )
    shares = np.cumsum(normalised(np.array(logs))) - normalised(np.array(logs)) / 2
    cal = emulator.calibrate(field, emulator_draws=1, sampler=sampler, **options)
    assert stats.kstest(cal.draws["a"], lambda a: np.interp(a, grid, shares)).statistic < 0.06


@pytest.mark.long
def test_the_guide_has_as_many_of_the_emulators_draws_as_it_needs(tmp_path):
    """With many outputs and little noise, the spread of the draws' means is much of the covariance."""
    x, t = bf.design.create({"a": (0, 1), "b": (0, 1)}, 9, seed=1), np.linspace(1, 5, 12)
    y = pd.DataFrame(np.sin(x[["a"]].to_numpy() * t + t) * np.cos(x[["b"]].to_numpy() * t[::-1])).add_prefix(
        "y"
    )
    emulator = bf.fit(x, y, kernel="matern52", structure="independent", method="laplace", draws=32, seed=1)
    field = (np.sin(0.4 * t + t) * np.cos(0.6 * t[::-1]))[None]
    options = {"parameters": ["a", "b"], "discrepancy": False, "emulator_draws": 2}
    precise, loose = (
        emulator.calibrate(pd.DataFrame(field, columns=y.columns), noise=sd, **options) for sd in (0.01, 3)
    )
    assert precise._result.parts[0].draws > 2 == loose._result.parts[0].draws
    # The recorded density is that of all the draws, whichever guided.
    new = emulator.predict(some := precise.draws[:400:40])
    covariance, logs = new.covariance().values.reshape(10, 12, 10, 12), []
    for k, mean in enumerate(new.mean.values):
        logs.append(stats.multivariate_normal(mean, covariance[k, :, k] + 1e-4 * np.eye(12)).logpdf(field[0]))
    logs -= sum(stats.norm.ppf(item.to_unit(some[item.name].to_numpy())) ** 2 / 2 for item in emulator.space)
    np.testing.assert_allclose(precise.trace["sample_stats"]["lp"][0, :400:40], logs, atol=0.01)
    precise.save(tmp_path / "cal.nc")
    pd.testing.assert_frame_equal(bf.load(tmp_path / "cal.nc").check(), precise.check())


def test_a_narrow_peak_among_close_runs_is_found(rng):
    t, truth = np.linspace(0.1, 3, 12), np.array([0.83, 0.21, 0.55])

    def simulate(x):
        return np.sin((3 + 9 * x[:, [0]]) * t) + x[:, [2]] * np.cos((8 + 8 * x[:, [1]]) * t)

    x = pd.DataFrame(
        np.r_[rng.random((20, 3)), truth + 0.008 * rng.standard_normal((20, 3))], columns=list("abc")
    )
    options = {"method": "map", "kernel": "gaussian", "structure": "shared", "regimes": False, "seed": 1}
    emulator = bf.fit(
        x, simulate(x.to_numpy()), index={"t": t}, space=dict.fromkeys("abc", (0, 1)), **options
    )
    for seed in (1, 2):
        cal = emulator.calibrate(
            {"t": t, "y": simulate(truth[None])[0]}, noise=0.02, discrepancy=False, draws=100, seed=seed
        )
        assert (np.abs(cal.draws - truth) < 0.05).all(axis=1).mean() > 0.95


def test_a_long_calibration_writes_its_progress_to_a_log(monkeypatch, capsys):
    options = {"noise": 0.1, "discrepancy": False, "draws": 50}
    monkeypatch.setattr(progress, "_FIRST_LINE", 1e9)
    exact(plane).calibrate(FIELD, **options)
    monkeypatch.setattr(progress, "_FIRST_LINE", 0)
    exact(plane).calibrate(FIELD, progress=False, **options)
    assert capsys.readouterr().err == ""
    exact(plane).calibrate(FIELD, **options)
    lines = capsys.readouterr().err.splitlines()
    assert any(
        line.startswith("Importance sampling") and line.endswith("left") and "% done" in line
        for line in lines
    )
