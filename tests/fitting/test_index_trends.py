import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.inference.smoothing import plug_in_bandwidth, smoother
from tests.simulators import design, quick

FunctionalLinear = bf.trends.FunctionalLinear


def test_the_smoother_is_weighted_least_squares_at_each_point(rng):
    t, values = np.sort(rng.random(40)), rng.normal(size=40)
    weights = np.maximum(1 - ((t - t[:, None]) / 0.3) ** 2, 0)
    expected = [np.polyfit(t - at, values, 1, w=np.sqrt(w))[1] for at, w in zip(t, weights, strict=True)]
    assert np.allclose(smoother(t, 0.3) @ values, expected)


def test_the_plug_in_bandwidth_is_near_the_optimal_one(rng):
    t = np.linspace(0, 2, 400)
    # h⁵ = 15 σ²/(m · mean of m″²) on the unit interval, where m″ = −16π² sin 2πu.
    optimal = 2 * (15 * 0.25 / (400 * (16 * np.pi**2) ** 2 / 2)) ** 0.2
    found = [plug_in_bandwidth(t, 4 * np.sin(np.pi * t) + rng.normal(0, 0.5, 400)) for _ in range(5)]
    assert np.median(found) == pytest.approx(optimal, rel=0.15)


def test_smoothing_cuts_the_error_of_zhangs_coefficient_curves(rng):
    u, x = np.arange(1, 201) / 201, rng.normal(size=100)
    truth = np.array([4 * np.sin(2 * np.pi * u), 16 * (u - 0.5) ** 2])
    y, errors = truth[0] + np.outer(x, truth[1]) + rng.normal(0, np.sqrt(2), (100, 200)), []
    for smooth in (False, True):
        options = {"structure": "shared", "space": {"x1": (0, 1)}, "trend": FunctionalLinear(smooth=smooth)}
        with pytest.warns(bf.EmulatorWarning, match="beyond the declared range"):
            curves = quick(x, y, index=u, **options).coefficients()
        errors.append(np.mean((curves["mean"].values - truth) ** 2))
        assert np.mean((curves["lower"] <= truth) & (truth <= curves["upper"])) > 0.8
    assert errors[0] == pytest.approx(0.02, rel=0.35)
    assert errors[1] < 0.004


@pytest.mark.parametrize("smooth", [False, True])
def test_the_partial_model_recovers_its_constant_coefficients(smooth, rng):
    u, x, gamma = np.arange(1, 61) / 61, rng.integers(0, 2, (24, 9)), np.arange(1, 8) / 8
    y = (
        np.sin(2 * np.pi * u)
        + np.outer(x[:, 0], np.cos(2 * np.pi * u))
        + np.outer(x[:, 1], 4 * (u - 0.5) ** 2)
    )
    y = y + (x[:, 2:] @ gamma)[:, None] + rng.normal(0, 0.5, y.shape)
    trend = FunctionalLinear(["x1", "x2"], constant=[f"x{k}" for k in range(3, 10)], smooth=smooth)
    emulator = quick(x, y, index=u, trend=trend, kernel="matern52+isotropic")
    assert np.allclose(emulator.trace["posterior"]["gamma"].squeeze(), gamma, atol=0.12)
    assert np.allclose(emulator.coefficients()["mean"].sel(term="x9"), gamma[-1], atol=0.12)


def test_forward_selection_finds_the_terms_of_both_profiles(rng):
    x, t = design(40, 4), np.linspace(0, 1, 40)
    y = 6 * t**2 + 5 * x[:, 2:3] + rng.normal(0, 0.05, (40, 40)) + 0.05 * np.sin(9 * x[:, :1])
    emulator = quick(x, y, index=t, trend=bf.trends.Profiles(most=2))
    gamma = emulator.trace["posterior"]["gamma"].squeeze(("chain", "draw"))
    assert gamma.sel(effect=["index^2", "x3"]).values == pytest.approx([6, 5], abs=0.3)
    assert "Forward selection chose" in repr(emulator)


def test_the_two_step_fit_makes_theta_and_sigma2_smooth_along_the_index(rng):
    x, t = design(25, 1), np.linspace(0, 1, 30)
    y = (1 + 3 * t) * np.sin((4 + 10 * t) * x) + rng.normal(0, 0.1, (25, 30))
    fits = [
        quick(x, y, index=t, structure=bf.structures.Independent(smooth=smooth), starts=1)
        for smooth in (False, True)
    ]
    for name in ("length_scale", "sigma2"):
        raw, smoothed = (np.log(fit.trace["posterior"][name].values.ravel()) for fit in fits)
        assert np.std(np.diff(smoothed, 2)) < np.std(np.diff(raw, 2)) / 3
        assert np.corrcoef(raw, smoothed)[0, 1] > 0.5
    assert fits[1].loo().q2 > 0.98
