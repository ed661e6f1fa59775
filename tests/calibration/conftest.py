"""Small emulators of every structure, measurements of them, and the model written out as one dense normal."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesfgp as bf
from bayesfgp.gp.scales import Scales
from bayesfgp.posterior.interpolation import on_index
from bayesfgp.questions.calibration.field.measurements import read_field
from bayesfgp.questions.calibration.likelihood.problem import Problem

GRID = np.linspace(0, 2, 9)
SPACE = {"load": (0, 2), "a": (0, 1), "b": (1, 3)}


def simulate(x, t):
    load, a, b = (np.asarray(x[name], dtype=float)[:, None] for name in SPACE)
    return 3 + np.sin(2 * load + 3 * a * t) + np.cos(b * (1 + t)) * (1 + load) / 2


@cache
def fitted(kind):
    # These runs with transform="log" and structure="basis". Its draws come from a chain of NUTS, whose path turns on
    # the last bit of a sum, so it is stored to be the same on every machine.
    if kind == "log curves":
        return bf.load(Path(__file__).with_name("log_curves.nc"))
    rng = np.random.default_rng(1)
    x = pd.DataFrame(
        {name: low + (high - low) * rng.permutation(14) / 13 for name, (low, high) in SPACE.items()}
    )
    y, options = (
        simulate(x, GRID),
        {"index": GRID, "space": SPACE, "transform": "none", "kernel": "matern52+warp"},
    )
    if kind in ("scalar", "log", "trend", "function", "constant"):
        y, options["index"] = y[:, 4] * (kind != "constant") + (kind == "constant"), None
    if kind == "several":
        y, options["index"] = pd.DataFrame(y[:, [1, 4, 7]] * [1, 100, 0.01], columns=["u", "v", "w"]), None
    if kind == "truncated":
        y[:4, 6:], y[4:6, 8:] = np.nan, np.nan
    if kind == "map":
        y, options["index"] = y.reshape(-1, 3, 3), {"s": [0.0, 1, 2], "t": [0.0, 1, 2]}
    options |= {
        "log": {"transform": "log"},
        "trend": {"trend": ["a", "load*b", "b^2"], "nugget": 0.01},
        "function": {"trend": {"wave": lambda frame: np.sin(frame["load"])}},
        "several": {"structure": "separable"},
        "basis": {"structure": "basis"},
        "shared": {"structure": "shared"},
        "independent": {"structure": "independent"},
        "white noise": {"structure": bf.structures.Kronecker("matern52", white_noise=True)},
        **{name: {"structure": "kronecker"} for name in ("kronecker", "truncated", "map")},
    }.get(kind, {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.EmulatorWarning)
        return bf.fit(x, y, method="laplace", draws=4, starts=1, seed=1, **options)


def measure(emulator, *, loads=(0.3, 1.1, 1.1, 1.8), times=(0.1, 0.5, 0.5, 1.3, 1.9)):
    """A table with replicates, a blank, and points off the grid."""
    layout, rng = emulator._layout, np.random.default_rng(2)
    frame = pd.DataFrame({"load": loads})
    if layout.is_curve:
        frame = frame.merge(pd.DataFrame({layout.index_dims[-1]: times}), how="cross")
        frame = frame.assign(**{dim: rng.choice([0.2, 1.5], len(frame)) for dim in layout.index_dims[:-1]})
    size = np.nanmean(
        emulator._runs.y.reshape(len(emulator._runs), len(layout.output_names), -1), axis=(0, 2)
    )
    frame[layout.output_names] = size * (1 + 0.1 * rng.standard_normal((len(frame), len(size))))
    if layout.size > 1:
        frame.iloc[0, -1] = np.nan
    return frame


def pose(emulator, frame, *, discrepancy=True, pooled=False, parameters=("a", "b"), **options):
    field = read_field(frame, emulator.space, emulator._layout, [], parameters=parameters, **options)
    return Problem(emulator._posterior, emulator._layout, field, discrepancy, pooled)


def matern(distance):
    h = np.sqrt(5) * np.abs(distance)
    return (1 + h + h * h / 3) * np.exp(-h)


def dense_emulator(posterior, layout, x, output, index):
    """The mean and covariance on the modelled scale of values given one by one, with the draws together."""
    posterior, target = replace(posterior, scales=Scales()), layout
    axes, places = [], []
    for axis in index.T:
        points, place = np.unique(axis, return_inverse=True)
        axes, places = [*axes, points], [*places, place]
    if layout.is_curve:
        target = layout.with_index(dict(zip(layout.index_dims, axes, strict=True)))
        posterior = on_index(posterior, layout, target)
    points, point = np.unique(x, axis=0, return_inverse=True)
    flat = np.ravel_multi_index(
        (point, output, *places), (len(points), len(layout.output_names), *map(len, axes))
    )
    mean, covariance = posterior.mean(points).mean(axis=0).ravel(), posterior.covariance(points, noise=True)
    return mean[flat], covariance[np.ix_(flat, flat)]


def dense_discrepancy(problem, p, x, output, index):
    if not problem.with_discrepancy:
        return np.zeros((len(x), len(x)))
    sd, lengths = problem.discrepancy_sd(p)[output], np.exp(p[problem.slices.lengths])
    covariance = np.outer(sd, sd) * (output[:, None] == output)
    for column, length in zip(problem.field.roles.control_part(x).T, lengths, strict=False):
        covariance = covariance * matern((column[:, None] - column) / length)
    if not index.shape[1]:
        return covariance
    ladder = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
    weights = np.exp(-0.5 * (np.log(ladder / lengths[-1]) / 0.6) ** 2)
    distance = cdist(index, index) / 2  # every index here runs from 0 to 2
    return covariance * np.average([matern(distance / length) for length in ladder], axis=0, weights=weights)


def dense_noise(problem, p):
    field = problem.field
    if field.noise is None:
        return np.diag(problem.noise_sd(p)[field.output] ** 2)
    return field.noise if field.noise.ndim == 2 else np.diag(field.noise**2)


def dense_systematic(problem, mean):
    offsets, factors = problem.field.systematic
    return (offsets + factors * mean[:, None]) @ (offsets + factors * mean[:, None]).T


def dense_model(problem, p):
    """The latent values' mean and covariance, less the noise, for an emulator on its own scale."""
    field = problem.field
    places = field.roles.at(field.x, p[problem.slices.theta])[field.setting], field.output, field.index
    mean, covariance = dense_emulator(problem.posterior, problem.layout, *places)
    return mean, covariance + dense_discrepancy(problem, p, *places) + dense_systematic(problem, mean)


def assert_gradient(function, p, tolerance=1e-4):
    steps = 1e-5 * np.eye(len(p))
    numeric = [(function(p + step)[0] - function(p - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(function(p)[1], numeric, rtol=tolerance, atol=tolerance)


@cache
def exact(function, space=(("u", (0, 1)), ("a", (0, 1)), ("b", (0, 1))), runs=40):
    """An emulator that is all but exact, of a function whose arguments are the inputs."""
    inputs = [one if not isinstance(one, tuple) else bf.Continuous(one[0], *one[1]) for one in space]
    x = bf.design.create(inputs, runs, seed=1)
    options = {"method": "map", "kernel": "gaussian", "transform": "none", "regimes": False, "seed": 1}
    with warnings.catch_warnings(action="ignore", category=bf.EmulatorWarning):
        return bf.fit(x, {"y": function(*(x[name].to_numpy() for name in x))}, space=inputs, **options)


def plane(u, a, b):
    return 1 + 2 * a * u + b


def linear_posterior(design, y, noise):
    """The mean and covariance of the coefficients under a flat prior, given the noise's covariance."""
    covariance = np.linalg.inv(design.T @ np.linalg.solve(noise, design))
    return covariance @ design.T @ np.linalg.solve(noise, y), covariance


def some_p(problem, seed):
    rng = np.random.default_rng(seed)
    p = rng.uniform(-2, 0, problem.slices.lengths.stop)
    p[problem.slices.theta] = rng.uniform(0.1, 0.9, problem.slices.theta.stop)
    return p


@pytest.fixture(scope="session")
def kit():
    """These helpers, for test modules, which cannot import a conftest."""
    return SimpleNamespace(**{name: value for name, value in globals().items() if not name.startswith("_")})
