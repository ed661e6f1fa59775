"""The runs that stand for very many, in the questions that need one smooth formula."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import IntArray, evenly

_SITES = 1500  # each draw then has a matrix of 18 MB to factorise, and the time grows as the cube of this
# Sites for an output that few runs have, and that a random subset would leave with too few to fit.
_RARE = 100
# Runs at each end of each of a few outputs. Together they add at most about a fifth to the subset.
_EXTREMES, _MOST_OUTPUTS = 40, 4


def spread_runs(posterior: Posterior, rng: np.random.Generator) -> IntArray:
    """Runs at random, with enough for each process and each term of its trend."""
    x, chosen = posterior.x, [at_some_sites(posterior.x, _SITES, rng)]
    for process in posterior.models[0].processes:
        own = process.targets(posterior.y)[0]
        if np.isin(own, chosen[0]).sum() < _RARE:
            chosen.append(own[at_some_sites(x[own], _RARE, rng)])
        if terms := len(process.terms):
            chosen.append(own[qr(process.terms(x[own]).T, mode="r", pivoting=True)[1][:terms]])
    return np.unique(np.concatenate(chosen))


def with_subset(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """With the runs of its dense form, if it needs one.

    An optimum is sought among the extreme runs, so those are added. They are judged by the other runs' prediction of
    them, since their own values would pick out the extremes of the noise.
    """
    if posterior.neighbours is None:
        return posterior
    expected, chosen = leave_one_out(posterior.thinned(2)).loc.mean(axis=0), [spread_runs(posterior, rng)]
    for column in evenly(np.arange(posterior.n_outputs), _MOST_OUTPUTS):
        order = np.argsort(expected[:, column])[: np.isfinite(expected[:, column]).sum()]
        chosen += [order[:_EXTREMES], order[-_EXTREMES:]]
    return replace(posterior, subset=np.unique(np.concatenate(chosen)))


def describe_neighbours(posterior: Posterior) -> list[str]:
    if posterior.subset is None:
        return []
    note = f"Vecchia's approximation was used: each point is predicted from its {posterior.neighbours} nearest runs."
    if len(posterior.subset) < len(posterior.x):
        note += (
            f" Sensitivity, calibration, optimisation, expressions and slopes use {len(posterior.subset):,} of the "
            "runs, and their intervals are wider for that."
        )
    return [note]
