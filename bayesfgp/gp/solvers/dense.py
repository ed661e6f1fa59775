"""The likelihood of outputs that share one correlation matrix."""

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.likelihood import DENSE_ROUTINE, Likelihood, correlation_cost, normaliser
from bayesfgp.gp.solvers.native import codes
from bayesfgp.gp.solvers.native.layouts import DENSE
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.packing import pack


def constant_of(y: Array, terms: int, prior: Conjugate, *, profiled: bool) -> tuple[int, float]:
    """How many values a whole output has once the trend's `terms` are integrated out; and the likelihood's constant."""
    (n, m), root = y.shape, prior.beta_root(terms)
    full = n if profiled else n - terms + len(root)
    counts = full - np.isnan(y).sum(axis=0)
    constant = m * np.sum(np.log(np.diag(root))) - counts @ np.log(prior.units(m))
    if prior.mode == codes.MATRIX and not profiled:
        # The multivariate gamma function is a product of ordinary ones, each with one degree less.
        for j in range(m):
            proper = prior.dof > 0
            constant += normaliser(prior.mode, full - j * (not proper), (prior.dof - j) * proper)
    else:
        constant += normaliser(prior.mode, counts, prior.dof, profiled=profiled)
    return full, float(constant)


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
    root, units = prior.beta_root(p), prior.units(m)
    holes = np.argwhere(np.isnan(y.T))
    assert not (prior.matrix and len(holes)), "fill the holes first"
    # A run with holes is a site of its own, so that the holes are cells of the sites' means.
    site, firsts = number_sites(np.column_stack([x, np.isnan(y).any(axis=1) * np.arange(1, n + 1)]))
    holes[:, 1], sites = site[holes[:, 1]], len(firsts)
    full, constant = constant_of(y, p, prior, profiled=profiled)
    own = pack(
        DENSE,
        restricted=not profiled,
        trend=np.vstack([f[firsts], root]).T,
        holes=holes,
        covariance=covariance.packed(x, site, known),
    )
    centred = np.nan_to_num((y - f @ prior.centre(f, y)) / units)
    cost = correlation_cost(covariance, sites) + 7e-11 * sites * sites * (m + p) + 3e-9 * n * m
    if len(holes):
        cost += 1e-10 * (sites**3 + np.sum(np.isnan(y).sum(axis=0) ** 3.0)) + 5e-6 * m
    return Likelihood.of(
        DENSE_ROUTINE,
        own,
        centred.T,
        prior,
        size=covariance.parameters.size,
        count=full,
        constant=constant,
        cost=cost,
        weight=weight,
    )
