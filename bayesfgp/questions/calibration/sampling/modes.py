"""The search for the posterior's modes: climbs from the runs that fit best, and from the best draws of the prior."""

from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from bayesfgp.inference.samplers.driver import distinct_modes
from bayesfgp.inference.samplers.laplace import Approximation, approximate
from bayesfgp.inference.samplers.modes import climb
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.priors.unknowns import convert
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

# How much shorter than usual the steps are that measure a mode's curvature. Measurements can narrow a parameter to
# about a hundredth of its prior.
_FINE = 100.0
_CLIMBS = 3  # of each kind in a search. Another search follows unless there have been so many for each mode.
_SEARCHES = 5  # which bound the time on a posterior with endless modes
# Of one emulator, to be tried. Its last runs are the likeliest to have been chosen for their fit.
_MOST_RUNS = 1000
_NEGLIGIBLE = 12.0  # in the log of a mode's mass, which a normal about its peak gives only roughly
_SAME = 3.0  # sds within which two peaks count as bumps on one mode


def _promising(points: Array, logs: Array) -> IntArray:
    """The better quarter of the points, with those first that lie farthest from any better one."""
    best = np.argsort(-logs)[: max(len(logs) // 4, _CLIMBS)]
    distances = np.where(np.tri(len(best), k=-1, dtype=bool), cdist(points[best], points[best]), np.inf)
    return best[np.argsort(-distances.min(axis=1), kind="stable")]


def _best_runs(target: Target, q: Array, logs: Array, context: Context) -> Array:
    """The parameters of the runs that fit best. Whatever a run lacks is as in the best of the prior's draws q."""
    unknowns, found = target.priors.unknowns, []
    for part, places in zip(unknowns.parts, unknowns.places, strict=True):
        roles = part.field.roles
        runs = np.unique(part.fit.runs.x[-_MOST_RUNS:, roles.parameter_columns], axis=0)
        found.append(np.tile(q[logs.argmax()], (len(runs), 1)))
        for column, item, place in zip(runs.T, roles.unknowns, places, strict=False):
            own = convert(column, item, unknowns.parameters[place].item)
            found[-1][:, place] = np.where(np.isnan(own), q[0, place], own)
    tried = np.clip(np.vstack(found), q.min(axis=0), q.max(axis=0))
    for place, (values, _) in target.priors.choices.items():
        tried[:, place] = values[np.abs(tried[:, [place]] - values).argmin(axis=1)]
    theta = tried[:, : len(unknowns.names)]
    return theta[_promising(theta, target.log_likelihood(tried, context))]


def _reaching(priors: Priors, theta: Array, z: Array, q: Array, best: int) -> Array:
    """Coordinates at which the parameters are θ. The search starts from the prior's `best` draw."""
    start = z[best].copy()
    for place in priors.choices:  # a choice has no slope to follow
        own = np.searchsorted(priors.defaults, place)
        start[own] = z[np.abs(q[:, place] - theta[place]).argmin(), own]

    def gaps(point: Array) -> Array:
        return np.r_[
            np.nan_to_num(priors.at(point[None])[1][0, : len(theta)] - theta), 1e-3 * (point - start)
        ]

    return least_squares(gaps, start, max_nfev=12).x


def peak_above(
    target: Target, start: Array, held: int | None = None, widest: Array | float = 1.5
) -> Approximation:
    """The normal about the mode above `start`, or about the highest point with one coordinate `held`.

    A parameter with few values keeps its own, and spans its share.
    """
    centre, root, free = start.copy(), np.zeros((len(start), len(start))), np.ones(len(start), dtype=bool)
    for place, (_, chances) in target.priors.choices.items():
        own, edges = np.searchsorted(target.priors.defaults, place), np.r_[0, np.cumsum(chances)]
        k = np.searchsorted(edges[1:-1], ndtr(start[own]))
        lower, centre[own], upper = ndtri(edges[k] + chances[k] * np.array([0.16, 0.5, 0.84]))
        root[own, own], free[own] = (upper - lower) / 2, False

    def objective(point: Array, unit: float) -> tuple[float, Array]:
        centre[free] = point * unit
        value, gradient = target.with_gradient(centre)
        return value, gradient[free] * unit

    reach = np.where(np.arange(len(start)) == held, 0, 1e3)
    box = (start - reach)[free], (start + reach)[free]
    mode = climb(partial(objective, unit=1.0), start[free], *box, tolerance=0.02)
    # `approximate` takes steps of a fixed size, and measurements can pin θ down far more finely than that.
    widest = np.broadcast_to(widest, start.shape)[free] * _FINE
    fit = approximate(partial(objective, unit=1 / _FINE), mode.point * _FINE, widest)
    centre[free], root[np.ix_(free, free)] = mode.point, fit.root / _FINE
    return Approximation(centre, root, mode.value)


def far_apart(modes: list[Approximation]) -> list[Approximation]:
    """Without those that are mere bumps on the side of a heavier one."""
    return distinct_modes(modes, _NEGLIGIBLE, _SAME * np.sqrt(len(modes[0].mode)))


def find_modes(target: Target, z: Array, logs: Array, context: Context) -> list[Approximation]:
    """The modes that matter, the heaviest first. `z` are draws of the prior, and `logs` the density there."""
    priors, q, found = target.priors, target.priors.at(z)[1], list[Approximation]()
    if not len(z):
        raise InputError(
            "The measurements are impossible wherever the search began. Check their units, the priors and `noise`."
        )
    with progress_bar("Looking for modes", 2 * _CLIMBS, context.progress, logged=True) as advance:
        runs, draws = (
            _best_runs(target, q, logs, context),
            z[_promising(q[:, : len(priors.unknowns.names)], logs)],
        )
        for search in range(_SEARCHES):
            own = slice(search * _CLIMBS, (search + 1) * _CLIMBS)
            starts = [
                *(_reaching(priors, theta, z, q, int(logs.argmax())) for theta in runs[own]),
                *draws[own],
            ]
            advance(0, len(found) + len(starts))
            found += run_tasks(
                peak_above, [(target, start) for start in starts], context.executor, done=advance
            )
            if _CLIMBS * len(far_apart(found)) <= len(found):
                break
    return distinct_modes(found, _NEGLIGIBLE)
