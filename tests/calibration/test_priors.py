"""Priors, constraints, and parameters that are whole numbers, levels or angles."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesfgp as bf
from tests.calibration.conftest import exact, linear_posterior, plane

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
U = np.linspace(0, 1, 6)
FIELD = {"u": U, "y": plane(U, 0.5, 0.5)}
KNOWN = {"noise": 0.2, "discrepancy": False}


def test_priors_are_in_the_users_units(kit):
    priors = {
        "b": (1.5, 2.5),
        "a": lambda name, shape: pm.Normal(name, pm.Normal("centre", 0.5, 0.03), 0.04, shape=shape),
        "noise_sd": pm.HalfNormal.dist([0.1, 20, 0.003]),
        "discrepancy_length": pm.Gamma.dist(4, 8),
    }
    emulator = kit.fitted("several")
    cal = emulator.calibrate(kit.measure(emulator), ["a", "b"], priors=priors, draws=50)
    drawn, problem = cal.trace["prior"], cal._result.parts[0].problem
    for values, distribution in [
        (drawn["a"], stats.norm(0.5, 0.05)),
        (drawn["b"], stats.uniform(1.5, 1)),
        (drawn["noise_sd"].sel(output="v"), stats.halfnorm(scale=20)),
        (drawn["discrepancy_length"], stats.gamma(4, scale=1 / 8)),
        (
            drawn["discrepancy_sd"].sel(output="w"),
            stats.fisk(1, scale=problem.scale[2] * problem.discrepancy_scale[2]),
        ),
    ]:
        assert stats.kstest(values.values.ravel(), distribution.cdf).pvalue > 1e-3
    assert "centre" in cal.summary().index


@pytest.mark.long
@pytest.mark.parametrize("form", ["scipy", "pymc", "draws"])
def test_a_joint_prior(form, rng):
    mean, covariance = np.array([0.6, 0.45]), 0.08**2 * np.array([[1, 0.9], [0.9, 1]])
    prior = {
        "scipy": stats.multivariate_normal(mean[::-1], covariance),
        "pymc": pm.MvNormal.dist(mean[::-1], covariance),
        "draws": pd.DataFrame(rng.multivariate_normal(mean, covariance, 4000), columns=["a", "b"]),
    }[form]
    cal = exact(plane).calibrate(FIELD, priors={("b", "a"): prior}, **KNOWN)
    design, noise = np.vstack([np.column_stack([2 * U, np.ones(6)]), np.eye(2)]), 0.04 * np.eye(8)
    noise[6:, 6:] = covariance
    centre, spread = linear_posterior(design, np.r_[FIELD["y"] - 1, mean], noise)
    np.testing.assert_allclose(cal.draws.mean(), centre, atol=0.006)
    np.testing.assert_allclose(cal.draws.cov(), spread, atol=0.15 * spread[0, 0])


@pytest.mark.parametrize("sampler", ["auto", pytest.param("nuts", marks=pytest.mark.long)])
def test_a_constraint_cuts_the_posterior_and_the_prior(sampler, rng):
    cal = exact(plane).calibrate(FIELD, constraints="a <= b", sampler=sampler, **KNOWN)
    free = rng.multivariate_normal(
        *linear_posterior(np.column_stack([2 * U, np.ones(6)]), FIELD["y"] - 1, 0.04 * np.eye(6)), 50_000
    )
    assert cal.draws.eval("a <= b").all() and (cal.trace["prior"]["a"] <= cal.trace["prior"]["b"]).all()
    np.testing.assert_allclose(cal.draws.mean(), free[free[:, 0] <= free[:, 1]].mean(axis=0), atol=0.015)
    assert cal.diagnostics.converged


def test_a_constraint_may_leave_a_sliver():
    cal = exact(plane).calibrate(FIELD, constraints="0.9995 <= a + b <= 1.0005", draws=100, **KNOWN)
    assert cal.draws.eval("a + b").between(0.9995, 1.0005).all()
    assert cal.draws["a"].std() == pytest.approx(0.2 / np.linalg.norm(2 * U - 1), rel=0.1)


def layered(u, layers, metal):
    return 0.2 * layers + u * pd.Series(metal).map({"tin": 0.0, "lead": 0.3, "zinc": 0.5}).to_numpy(
        dtype=float
    )


@pytest.mark.parametrize(
    ("priors", "weigh"),
    [
        ({}, lambda layers, metal: 1.0),
        (
            {"layers": (2, 3), "metal": ["zinc", "lead"]},
            lambda layers, metal: layers.isin([2, 3]) & (metal != "tin"),
        ),
        (
            {"layers": stats.poisson(1), "metal": {"tin": 9, "lead": 1}},
            lambda layers, metal: stats.poisson.pmf(layers, 1) * metal.map({"tin": 9, "lead": 1, "zinc": 0}),
        ),
    ],
)
def test_whole_numbers_and_levels_have_their_exact_chances(priors, weigh, tmp_path):
    space = (
        ("u", (0, 1)),
        bf.Continuous("layers", 1, 5, values=range(1, 6)),
        bf.Categorical("metal", ["tin", "lead", "zinc"]),
    )
    emulator, y = exact(layered, space, 60), 0.62 + 0.25 * U
    cal = emulator.calibrate({"u": U, "y": y}, priors=priors, noise=0.25, discrepancy=False)
    table = pd.MultiIndex.from_product([range(1, 6), space[2].levels], names=["layers", "metal"]).to_frame()
    logs = [
        -np.sum((layered(U, layers, [metal] * 6) - y) ** 2) / 2 / 0.25**2 for layers, metal in table.index
    ]
    expected = pd.Series(np.exp(logs), table.index) * weigh(table["layers"], table["metal"])
    found = cal.draws.astype({"layers": int}).value_counts(normalize=True).reindex(table.index, fill_value=0)
    np.testing.assert_allclose(found, expected / expected.sum(), atol=0.02)
    assert "metal: " in repr(cal) and not any("piles up" in note for note in cal.notes)
    cal.save(tmp_path / "cal.nc")
    pd.testing.assert_frame_equal(bf.load(tmp_path / "cal.nc").draws, cal.draws)
    assert set(emulator.history_match({"u": U, "y": y}, noise=0.1, points=60).points["layers"]) == {
        1,
        2,
        3,
        4,
        5,
    }


def test_a_discrete_prior_makes_a_whole_number_of_any_input():
    emulator = exact(plane, (("u", (0, 1)), ("a", (0, 1)), ("b", (0, 6))))
    for prior in (range(1, 5), stats.randint(1, 5), pm.DiscreteUniform.dist(1, 4)):
        cal = emulator.calibrate(
            {"u": U, "y": plane(U, 0.5, 2.5)}, priors={"b": prior}, noise=1, discrepancy=False, draws=100
        )
        assert {2, 3} <= set(cal.draws["b"].round(9)) <= {1, 2, 3, 4}


def test_the_two_values_of_a_factorial_are_ends_of_a_range():
    emulator = exact(plane, (("u", (0, 1)), ("a", (0, 1)), bf.Continuous("b", 0.2, 0.8, values=(0.2, 0.8))))
    with pytest.warns(bf.EmulatorWarning, match="two values only"):
        assert emulator.calibrate(FIELD, draws=50, **KNOWN).draws["b"].between(0.3, 0.7).any()


def turning(u, phase):
    return np.cos(3 * u - phase)


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
@pytest.mark.parametrize("truth", [3.12, 0.5])
def test_an_angle_has_no_seam(truth, sampler):
    emulator = exact(turning, (("u", (0, 1)), bf.Continuous("phase", -np.pi, np.pi, period=2 * np.pi)))
    cal = emulator.calibrate({"u": U, "y": turning(U, truth)}, ["phase"], sampler=sampler, **KNOWN)
    median, lower, upper = cal.summary().loc["phase"]
    width = 2 * 1.96 * 0.2 / np.linalg.norm(np.sin(3 * U - truth))
    assert abs(np.angle(np.exp(1j * (median - truth)))) < 0.025 and upper - lower == pytest.approx(
        width, rel=0.15
    )
    assert cal.draws["phase"].abs().max() <= np.pi and cal.notes == () and cal.diagnostics.converged
