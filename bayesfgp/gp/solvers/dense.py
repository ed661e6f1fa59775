"""The likelihood of outputs that share one correlation matrix."""

from typing import Any

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.likelihood import DENSE_ROUTINE, Likelihood, correlation_cost, normaliser
from bayesfgp.gp.solvers.native import codes
from bayesfgp.gp.solvers.native.layouts import DENSE
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.packing import pack


def shared_likelihood(
    routine: str, own: Array, f: Array, y: Array, prior: Conjugate, *, profiled: bool, **settings: Any
) -> Likelihood:
    """What the dense likelihood and Vecchia's have in common. The `settings` are those of `Likelihood.of`."""
    (n, m), root = y.shape, prior.beta_root(f.shape[1])
    full = n if profiled else n - f.shape[1] + len(root)  # values of a whole output, less the trend's
    counts = full - np.isnan(y).sum(axis=0)
    constant = m * np.sum(np.log(np.diag(root))) - counts @ np.log(prior.units(m))
    if prior.mode == codes.MATRIX and not profiled:
        # The multivariate gamma function is a product of ordinary ones, each with one degree less.
        for j in range(m):
            proper = prior.dof > 0
            constant += normaliser(prior.mode, full - j * (not proper), (prior.dof - j) * proper)
    else:
        constant += normaliser(prior.mode, counts, prior.dof, profiled=profiled)
    centred = np.nan_to_num((y - f @ prior.centre(f, y)) / prior.units(m))
    return Likelihood.of(routine, own, centred.T, prior, count=full, constant=float(constant), **settings)


def dense_likelihood(
    covariance: Covariance,
    x: Array,
    f: Array,
    y: Array,
    prior: Conjugate,
    *,
    profiled: bool = False,
    weight: float = 1.0,
    known: Array | None = None,
) -> Likelihood:
    """The likelihood of y (n, m) at points x with trend f (n, p), raised to the power `weight`.

    β and σ² are integrated out, or with `profiled` set to their maxima. NaN in y is integrated out
    exactly, unless the outputs have a covariance matrix. `known` (n,) is each observation's known noise.
    """
    (n, m), p = y.shape, f.shape[1]
    holes = np.argwhere(np.isnan(y.T))
    assert not (prior.matrix and len(holes)), "fill the holes first"
    # A run with holes is a site of its own, so that the holes are cells of the sites' means.
    site, firsts = number_sites(np.column_stack([x, np.isnan(y).any(axis=1) * np.arange(1, n + 1)]))
    holes[:, 1], sites = site[holes[:, 1]], len(firsts)
    trend, packed = np.vstack([f[firsts], prior.beta_root(p)]).T, covariance.packed(x, site, known)
    own = pack(DENSE, restricted=not profiled, trend=trend, holes=holes, covariance=packed)
    cost = correlation_cost(covariance, sites) + 7e-11 * sites * sites * (m + p) + 3e-9 * n * m
    if len(holes):
        cost += 1e-10 * (sites**3 + np.sum(np.isnan(y).sum(axis=0) ** 3.0)) + 5e-6 * m
    settings = {"size": covariance.parameters.size, "cost": cost, "weight": weight}
    return shared_likelihood(DENSE_ROUTINE, own, f, y, prior, profiled=profiled, **settings)
