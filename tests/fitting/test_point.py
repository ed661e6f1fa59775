import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import bayesfgp as bf
from bayesfgp.inference.point import cross_validation, penalised
from bayesfgp.model.submodel import Submodel
from tests import oracles
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

X = design(14, 2)
Y = scalar(X) + np.abs(X[:, 0] - 0.4)


def test_the_damped_sine_of_the_lecture_notes():
    example = bf.load_example("damped_sine")
    emulator = bf.fit(
        example.inputs,
        example.outputs,
        method="ml",
        kernel="gaussian",
        fixed={"length_scale": 200**-0.5},
        nugget=0,
    )
    posterior = emulator.trace["posterior"]
    assert posterior["sigma2"].item() == pytest.approx(0.0762445, abs=5e-8)
    assert posterior["beta"].item() == pytest.approx(-0.0139322, abs=5e-8)
    assert -2 * emulator.log_likelihood == pytest.approx(-31.9437, abs=5e-5)


def test_zhangs_coefficients_for_the_engine_noise():
    example = bf.load_example("engine_noise")
    inputs = example.inputs.drop(columns="dam").assign(
        dam1=example.inputs["dam"] == 1, dam2=example.inputs["dam"] == 2
    )
    options = {"kernel": "gaussian+isotropic", "fixed": {"length_scale": (2 * 0.1585) ** -0.5}, "nugget": 0}
    emulator = bf.fit(
        inputs.astype(float),
        np.diff(np.log(example.outputs.to_numpy())),
        method="ml",
        structure="separable",
        **options,
    )
    assert np.allclose(
        emulator.trace["posterior"]["beta"].squeeze(), [1.4450, 0.9826, 1.1138, 0.9781, 0.5682], atol=5e-5
    )


def criterion(method, log_length):
    k, f = (
        np.exp(-np.abs(X[:, None] - X).sum(axis=2) / np.exp(log_length)) + 1e-3 * np.eye(14),
        np.ones((14, 1)),
    )
    ml = -0.5 * np.linalg.slogdet(k)[1] - 7 * np.log(oracles.restricted(k, f, Y)[1])
    if method == "cv":
        others = [np.arange(14) != i for i in range(14)]
        return -sum(
            (oracles.kriging(k[o][:, o], f[o], Y[o], k[~o][:, o], f[~o], 1)[0] - Y[~o]) ** 2 for o in others
        ).item()
    prior = -0.5 * ((log_length - 0.5 - 0.5 * np.log(2)) / 1.7) ** 2
    penalty = 3 * (np.exp(-2 * log_length) / 2) ** 2
    return {
        "ml": ml,
        "penalised": ml - penalty,
        "reml": oracles.jeffreys(k, f, Y),
        "map": oracles.jeffreys(k, f, Y) + prior,
    }[method]


@pytest.mark.parametrize("method", ["ml", "penalised", "reml", "map", "cv"])
def test_each_estimate_maximises_its_criterion(method):
    options = {"method": "ml", "penalty": 3} if method == "penalised" else {"method": method}
    emulator = quick(X, Y, kernel="matern12+isotropic", nugget=1e-3, **options)
    best = minimize_scalar(lambda v: -criterion(method, v), bounds=(-3, 5), method="bounded").x
    assert np.log(emulator.trace["posterior"]["length_scale"].item()) == pytest.approx(best, abs=0.01)


def test_the_penalised_and_cross_validation_gradients(rng):
    emulator = quick(X, curves(X), kernel="matern52+warp", trend="linear", structure="shared", method="reml")
    submodel = Submodel.of(emulator._posterior.models[0].processes[0], X, curves(X), emulator._fit.options)
    point = np.array([-1, -0.5, 0.3, -0.4, -5])
    for objective in (lambda v: cross_validation(submodel, v), lambda v: penalised(submodel, True, v)):
        assert np.allclose(
            objective(point)[1], oracles.slope(lambda v, f=objective: f(v)[0], point), rtol=1e-5
        )


@pytest.mark.parametrize("method", ["map", "reml", "ml", "cv"])
def test_parameters_can_be_held_and_bounded(method):
    limits = {
        "fixed": {"length_scale": {"x2": 0.9}},
        "bounds": {"length_scale": (None, 0.1), "nugget": (1e-3, 1e-2)},
    }
    posterior = quick(X, Y, method=method, **limits).trace["posterior"]
    assert np.allclose(posterior["length_scale"].squeeze(), [0.1, 0.9])
    assert 1e-3 * 0.999 < posterior["nugget"].item() < 1e-2 * 1.001


@pytest.mark.compiles
def test_bounds_hold_in_every_draw():
    lengths = quick(X, Y, method="laplace", draws=50, bounds={"length_scale": (0.2, 0.5)}).trace["posterior"][
        "length_scale"
    ]
    assert 0.2 <= lengths.min() < lengths.max() <= 0.5


@pytest.mark.long
@pytest.mark.parametrize("method", ["map", "reml", "ml", "cv", "laplace"])
@pytest.mark.parametrize("structure", ["shared", "separable", "kronecker", "basis", "independent"])
def test_every_method_works_with_every_structure(structure, method, rng):
    x, new = design(24, 2), design(20, 2, seed=4)
    y = with_gaps(curves(x) + rng.normal(0, 0.005, (24, 7)), "both")
    emulator = quick(x, y, index=INDEX, structure=structure, method=method, draws=16, starts=1)
    assert emulator.method == method
    assert emulator.validate(new, curves(new)).q2 > 0.99
    assert emulator.loo().q2 > 0.99


@pytest.mark.parametrize(
    "kernel, name, low, high", [("power_exponential", "power", 0.7, 1.4), ("matern", "nu", 0.3, 0.9)]
)
def test_the_roughness_of_a_random_walk_is_estimated(kernel, name, low, high, rng):
    walk = np.cumsum(rng.normal(size=70))
    posterior = quick(np.arange(70), walk, kernel=kernel, nugget="floor").trace["posterior"]
    assert low < posterior[name].item() < high


@pytest.mark.parametrize(
    "kernel", ["cubic", "bohman", bf.kernels.PowerExponential(2), bf.kernels.Matern(1.2)], ids=str
)
def test_the_other_kernels_fit(kernel):
    assert quick(X, scalar(X), kernel=kernel, starts=1).loo().q2 > 0.9


def test_a_warp_straightens_a_function_that_is_steep_at_one_end():
    x, new = np.linspace(0, 1, 15), np.linspace(0.01, 0.99, 50)
    errors = [
        quick(x, np.sin(6 * np.exp(-4 * x)), kernel=k).validate(new, np.sin(6 * np.exp(-4 * new))).rmse
        for k in ("matern52", "matern52+warp")
    ]
    assert errors[1] < errors[0] / 2


def test_trends_recover_their_coefficients():
    table = pd.DataFrame({"a": X[:, 0], "b*c": X[:, 1], "kind": list("pq") * 7})
    y = 1 + 2 * X[:, 0] ** 2 - 3 * X[:, 0] * X[:, 1] + 4 * np.cos(5 * X[:, 1]) + 5 * (table["kind"] == "q")
    trend = {
        "a^2": None,
        "kind": None,
        "wave": lambda t: np.cos(5 * t["b*c"]),
        "both": lambda t: t["a"] * t["b*c"],
    }
    beta = quick(table, y, trend=trend).coefficients()["mean"]
    assert dict(beta.to_series().round(6)) == {"1": 1, "a^2": 2, "kind=q": 5, "wave": 4, "both": -3}
    emulator = quick(table, Y, trend="quadratic")
    assert "kind=q^2" in repr(emulator)
    assert len(emulator.trace["posterior"]["term"]) == 9


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "mcmc"}, "Choose from"),
        ({"nugget": -1}, "not negative"),
        ({"trend": ["x1", "x3"]}, "x3"),
        ({"trend": {"twice": lambda t: 2 * t["x1"], "x1": None}}, "collinear"),
        ({"trend": {"bad": lambda t: [1, 2]}}, "one finite number"),
        ({"fixed": {"length_scale": -1}}, "above zero"),
        ({"fixed": {"length_scale": [1, 2, 3]}}, "2 numbers"),
        ({"bounds": {"length_scale": (2, 1)}}, "lower first"),
        ({"penalty": 1.0}, "ml"),
        ({"method": "reml", "priors": {"length_scale": "pooled"}}, "would ignore"),
        ({"structure": "kronecker"}, "needs curves"),
        ({"kernel": "gaussian", "nugget": 0, "fixed": {"length_scale": 1e4}}, "singular"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X, Y, **options)
