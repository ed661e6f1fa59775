"""The runs that stand for very many, in the questions that need one smooth formula."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from bayesfgp.data.runs.sites import at_some_sites, number_sites
from bayesfgp.gp.processes.patches import Patches
from bayesfgp.gp.solvers.neighbours import scaled
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, IntArray, evenly

_SITES = 1500  # each draw then has a matrix of 18 MB to factorise, and the time grows as the cube of this
# Sites for an output that few runs have, and that a random subset would leave with too few to fit.
_RARE = 100
# Runs at each end of each of a few outputs. Together they add at most about a fifth to the subset.
_EXTREMES, _MOST_OUTPUTS = 40, 4
# A calibration may draw so many more sites towards itself, so many times over. That makes it up to four times as slow.
_DRAWN_IN, FOCUSINGS = 500, 3
_JUDGED = 128  # points, whose mean variance is then steady
# The subset is as good as all the runs where its variance is under so many times theirs, or that share of the output's.
_AS_GOOD, _NEGLIGIBLE = 2.0, 1e-6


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


def lacks_runs(posterior: Posterior, x: Array, negligible: float = _NEGLIGIBLE) -> bool:
    """Whether its dense form knows some output far less well, about these points, than all the runs do."""
    if posterior.subset is None or len(posterior.subset) == len(posterior.x):
        return False
    one, x = posterior.thinned(1), x[evenly(np.arange(len(x)), _JUDGED)]
    own, least = (np.mean(form.mixture(x, noise=False).scale[0] ** 2, axis=0) for form in (one.dense, one))
    spread = one.dense.mean(one.dense.x[:_JUDGED])[0].var(axis=0)
    return bool(np.any(own > np.maximum(_AS_GOOD * least, negligible * spread)))


class PatchedMean:
    """A posterior's mean from all its runs, less its constant. With so many, one draw stands for the others."""

    def __init__(self, posterior: Posterior) -> None:
        self._terms = tuple(map(Patches.of, posterior.thinned(1).fitted_components(0)))

    def __call__(self, x: Array) -> Array:
        """The values (N, m) on the modelled scale, at encoded points."""
        return np.sum([one(x) for one in self._terms], axis=0)


def drawn_to(posterior: Posterior, x: Array) -> Posterior:
    """With more runs in its dense form: the nearest to each of these points, then the next nearest, and so on."""
    assert posterior.subset is not None
    correlation, (site, firsts) = posterior.draw(0)[0].kriging.correlation, number_sites(posterior.x)
    others = np.setdiff1d(site, site[posterior.subset])
    tree = KDTree(scaled(correlation, posterior.x[firsts[others]]))
    nearest = tree.query(scaled(correlation, x), np.arange(min(_DRAWN_IN, len(others))) + 1)[1].T.ravel()
    chosen = others[nearest[np.sort(np.unique(nearest, return_index=True)[1])[:_DRAWN_IN]]]
    return replace(posterior, subset=np.union1d(posterior.subset, np.flatnonzero(np.isin(site, chosen))))


def describe_neighbours(posterior: Posterior) -> list[str]:
    if posterior.subset is None:
        return []
    note = f"Vecchia's approximation was used: each point is predicted from its {posterior.neighbours} nearest runs."
    if len(posterior.subset) < len(posterior.x):
        note += (
            f" Other questions start from {len(posterior.subset):,} of the runs. Sensitivity, "
            "calibration and optimisation draw on the rest where that helps; the others' intervals are wider for it."
        )
    return [note]
