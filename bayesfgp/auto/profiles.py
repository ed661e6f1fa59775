"""Hung, Joseph and Melkote's first stage (their section 3.1): a trend k(t) + g(x) from the marginal profiles."""

import math
from dataclasses import replace

import numpy as np

from bayesfgp.data.space import Continuous, Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Kernel, Matern
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.processes.terms import Term, Terms
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.inference.point import find_mode
from bayesfgp.model.build_grid import unit_index
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Kronecker
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.terms import CONSTANT, independent, polynomial
from bayesfgp.model.training import Start, TrainingSet
from bayesfgp.model.trends import Profiles
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context

_PROFILE_POINTS = 400  # of the index: ample for a polynomial, and quick


def forward_selection(
    covariance: Covariance, x: Array, y: Array, candidates: list[Term], most: int, rng: np.random.Generator
) -> tuple[Terms, Array]:
    """The terms, after a constant, on the forward path whose kriging model has the least BIC; and its θ.

    At each step the candidate that most lowers the generalised residual sum of squares enters, and θ is
    estimated again.
    """
    terms, values = Terms(covariance.space, (CONSTANT,)), Terms(covariance.space, tuple(candidates))(x)
    path, options, theta = [], Options(method="map"), None
    if np.ptp(y) <= 1e-12 * np.abs(y).max():
        return terms, covariance.parameters.mean
    while True:
        process = DenseProcess("profile", covariance, terms, Conjugate(), np.arange(1))
        submodel = replace(Submodel.of(process, x, y[:, None], options), profiled=True)
        mode = find_mode(submodel, options, rng, theta)
        theta, f = mode.point, terms(x)
        path.append((mode.value - len(terms) * np.log(len(x)) / 2, terms, theta))
        new = [k for k in range(len(candidates)) if independent(np.column_stack([f, values[:, k]]))[-1]]
        _, white = Kriging.of(covariance, theta, x, f).regress(
            np.column_stack([y - y.mean(), values[:, new]])
        )
        if not new or len(terms) > min(most, len(x) // 3) or np.ptp(white[:, 0]) < 1e-9 * np.ptp(y):
            return max(path, key=lambda step: step[0])[1:]
        gains = (white[:, 0] @ white[:, 1:]) ** 2 / np.sum(white[:, 1:] ** 2, axis=0)
        terms = terms + Terms(covariance.space, (candidates[new[int(np.argmax(gains))]],))


def with_profiles(training: TrainingSet, trend: Profiles, context: Context) -> TrainingSet:
    """The training set with the chosen terms as effects, and with starting values."""
    options, (dim,), rng = training.options, training.layout.dims, context.rng("profiles")
    kernel: Kernel = options.kernel or Matern()
    along: Kernel = (options.structure or Kronecker()).index_kernel
    t, averages = unit_index(training.layout.coords[dim])[:, None], np.nanmean(training.y, axis=1)
    profile = np.nanmean(training.y - averages[:, None], axis=0)
    some = slice(None, None, math.ceil(len(t) / _PROFILE_POINTS))

    powers = [Term(f"{dim}^{k}" if k > 1 else dim, powers=((0, k),)) for k in range(1, trend.degree + 1)]
    index = Covariance.of(along, Space([Continuous("index", 0, 1)]))
    k, theta_t = forward_selection(index, t[some], profile[some], powers, trend.most, rng)
    # Runs that stop early would otherwise have the average curve's shape in their averages.
    averages = np.nanmean(training.y - profile, axis=1)
    runs = Covariance.of(kernel, training.space)
    g, theta_x = forward_selection(
        runs, training.x, averages, polynomial(training.space, 2)[1:], trend.most, rng
    )

    start = {
        "length_scale": theta_x[runs.parameters.slices["length_scale"]],
        "index_length_scale": theta_t[:1],
    }
    return replace(
        training,
        effect_terms=Terms(training.space, (*(Term(name) for name in k.names), *g.terms[1:])),
        profiles=np.vstack([k(t).T, np.ones((len(g) - 1, len(t)))]),
        start=Start(start),
    )
