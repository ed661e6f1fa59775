"""Weighted draws of a calibration's posterior: by importance sampling, or by NUTS."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from bayesfgp.inference.samplers.driver import distinct_modes, sample
from bayesfgp.inference.samplers.importance import Pool, Proposal, flattened, normalised, resample
from bayesfgp.inference.samplers.laplace import Approximation
from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.inference.samplers.nuts import Schedule
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.modes import find_modes
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.compat import pareto_smooth
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.progress import progress_bar

_ROUND = 512  # points: a power of two, over which a Sobol sequence is balanced
# They show the prior's outermost 2.5%, by which a pile at a bound is judged, with 25 draws.
_PRIOR_DRAWS = 1000
_PRIOR_ROUNDS = 40  # of 16 times the usual size, so constraints may leave about 10⁻⁴ of the prior
# Rounds go on until the points are worth twice as many independent draws as were asked for. The share `_LEAST` will do
# once the points number `_PATIENCE` times so many. At `_MOST` times, the method has failed.
_PATIENCE, _LEAST, _MOST = 3, 0.3, 32
# Effective draws × the length of the full likelihoods' data, which is about a second's work. Beyond it too, `_LEAST`
# will do.
_QUICK_WORK = 2e9
_EVALUATED = 2  # points that get the full likelihood, for each effective one
_FEWEST = 1000  # effective draws to aim for, however few are asked for: the checks below need them
_PARETO = 0.7  # the shape of the weights' tail, beyond which no number of points can be relied on
# Beyond each end of each 95% interval, the points must be worth this share of what the `_LEAST` would put there.
_TAIL, _TAIL_SHARE = 0.025, 0.2
_SLIGHT = 0.004  # a share of the weight that cannot move the end of such an interval far
_MOST_MODES = 12  # that NUTS lays over each other, at the price of a gradient for each


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points z, with the `logs` of their weights, and the log `density` at each.

    From importance sampling, the weights add up to the density's integral. From NUTS, the points are its chains end to
    end, and there are `statistics`.
    """

    z: Array
    logs: Array
    density: Array
    statistics: dict[str, Array] = field(default_factory=dict)

    def take(self, chosen: Array) -> "Weighted":
        statistics = {name: own[chosen] for name, own in self.statistics.items()}
        return Weighted(self.z[chosen], self.logs[chosen], self.density[chosen], statistics)

    def resampled(self, count: int, rng: np.random.Generator) -> "Weighted":
        """So many of equal weight."""
        chosen = self.take(resample(normalised(self.logs), count, rng))
        return replace(chosen, logs=np.full(count, logsumexp(self.logs) - np.log(count)))

    def spread(self, count: int, by: Array, rng: np.random.Generator) -> "Weighted":
        """The same, but chosen evenly across the space of `by` (N, d), to leave less to chance; then shuffled."""
        order = KDTree(by, leafsize=2).indices
        chosen = order[resample(normalised(self.logs)[order], count, rng)]
        shuffled = chosen[np.argsort(rng.random(len(order))[chosen], kind="stable")]
        return replace(self.take(shuffled), logs=np.full(count, logsumexp(self.logs) - np.log(count)))

    @property
    def worth(self) -> float:
        """In independent draws, as far as the weights go."""
        return float(effective(normalised(self.logs)))

    def checked(self, least: float) -> "Weighted | None":
        """With Pareto-smoothed weights, if they are worth so many draws out to the tails of every coordinate."""
        if self.worth < least / 2:
            return None
        logs, shape = pareto_smooth(self.logs)
        # Weights that are nearly even have no tail to speak of, whatever its shape.
        if shape >= _PARETO and normalised(self.logs).max() > _SLIGHT:
            return None
        weights = normalised(logs if shape < _PARETO else self.logs)
        ordered = weights[np.argsort(self.z, axis=0)]
        tails = [
            effective(own * (np.cumsum(own, axis=0) - own < _TAIL)).min() for own in (ordered, ordered[::-1])
        ]
        if effective(weights) < least or min(tails) < _TAIL_SHARE * _TAIL * least:
            return None
        with np.errstate(divide="ignore"):
            return replace(self, logs=np.log(weights) + logsumexp(self.logs))


def draw_prior(priors: Priors, context: Context) -> Weighted:
    """Draws of the prior, whose weights add up to its integral."""
    rng, size = context.rng("prior"), priors.size
    if priors.is_plain:
        z = rng.standard_normal((_PRIOR_DRAWS, size))
        return Weighted(z, np.full(len(z), size / 2 * np.log(2 * np.pi) - np.log(len(z))), priors.at(z)[0])
    pool, proposal = Pool(size), Proposal.about(Normals.standard(size))
    for _ in range(_PRIOR_ROUNDS):
        pool.add(proposal, 16 * _ROUND, lambda z: priors.at(z)[0], rng)
        if (drawn := Weighted(pool.points, pool.logs, pool.density)).worth > 2 * _PRIOR_DRAWS:
            break
        if len(pool.points) > 2 * size:
            proposal = proposal.refitted(pool.points, pool.logs)
    if len(pool.points) < _PRIOR_DRAWS:
        raise InputError(
            f"Only {len(pool.points)} of {len(pool):,} draws of the priors meet the constraints. Check that they "
            "do not contradict each other, or narrow the priors to where they hold."
        )
    return drawn.resampled(_PRIOR_DRAWS, rng)


def start(target: Target, prior: Weighted, context: Context) -> tuple[Normals, list[Approximation]]:
    """Normals about the modes, with a broad one over the better of the prior's draws; and those modes."""
    z = np.unique(prior.z, axis=0)
    z = context.rng("starts").permutation(z)[:_ROUND]
    density = target(z, context)
    z, density = z[np.isfinite(density)], density[np.isfinite(density)]
    modes = find_modes(target, z, density, context)
    roots = np.linalg.cholesky([fit.root @ fit.root.T for fit in modes])
    peaks = Normals(np.full(len(modes), 1 / len(modes)), np.array([fit.mode for fit in modes]), roots)
    broad = Normals.standard(z.shape[1]).refitted(z, flattened(density - target.priors.at(z)[0], len(z) / 8))
    return peaks.joined(broad, 0.3), modes


def _screened(logs: Array, aim: float, rng: np.random.Generator) -> tuple[IntArray, Array]:
    """Which points are worth a dearer evaluation, and the log of the chance that each had.

    A light point is kept by chance, and then weighs more in proportion (Liu, Chen and Wong's rejection control).
    """
    weights = flattened(logs, len(logs) / 20)
    count = min(_EVALUATED * float(effective(weights)), _EVALUATED * aim, len(logs))
    chances = np.ones(len(logs)) if count == len(logs) else weights
    for _ in range(10):
        chances = np.minimum(chances * count / chances.sum(), 1)
    kept = np.flatnonzero(np.diff(np.floor(np.r_[0, np.cumsum(chances)] + rng.random())))
    return kept, np.log(chances[kept])


class Importance:
    """Rounds of importance sampling. The `quick` target shows the way, and the `full` one gives the weights."""

    def __init__(self, quick: Target, full: Target, normals: Normals, wanted: int, context: Context) -> None:
        self._quick, self._full, self._proposal, self._context = quick, full, Proposal.about(normals), context
        self._pool, self._rng, self._wanted = (
            Pool(normals.means.shape[1]),
            context.rng("importance"),
            max(wanted, _FEWEST),
        )
        self._least, self._cost = _LEAST * self._wanted, sum(len(one.data) for one in full.likelihoods)
        self._aim = float(np.clip(_QUICK_WORK / self._cost, self._least, 2 * self._wanted))
        # At each point: the full density, over the chance that it was evaluated; and by how much it exceeds the quick.
        self._weighed, self._gaps = np.zeros((2, 0))

    def _latest(self, density: Array) -> Weighted:
        chosen, logs = self._pool.latest(density)
        return Weighted(self._pool.points[chosen], logs, density[chosen])

    def _round(self, advance: Callable[[int], None]) -> IntArray:
        """Draw more points, and return their places."""
        pool, old, known = self._pool, len(self._pool.points), np.isfinite(self._gaps)
        if old > 1:
            gaps = np.where(known, self._gaps, np.median(self._gaps[known]) if known.any() else 0)
            self._proposal = self._proposal.refitted(pool.points, pool.logs + gaps)
        count = _ROUND * 2 ** int(np.log2(max(len(pool) / (3 * _ROUND), 1)))
        pool.add(
            self._proposal,
            count,
            partial(self._quick, context=self._context, advance=advance),
            self._rng,
        )
        new = np.arange(old, len(pool.points))
        self._weighed, self._gaps = (
            np.r_[own, np.full(len(new), -np.inf)] for own in (self._weighed, self._gaps)
        )
        return new

    def _weigh(self, new: IntArray, advance: Callable[[int], None]) -> None:
        pool = self._pool
        if self._full is self._quick:
            self._weighed = pool.density
        elif len(new):
            kept, chances = _screened((pool.density - pool.own)[new], self._aim, self._rng)
            density = self._full(pool.points[new[kept]], self._context, advance)
            self._weighed[new[kept]], self._gaps[new[kept]] = (
                density - chances,
                density - pool.density[new[kept]],
            )

    def run(self) -> tuple[Weighted, Weighted, bool]:
        """Weighted points for each of the two targets, and whether they pass their checks."""
        pool, is_weighing, done = self._pool, False, 0.0
        dearer = self._cost / sum(len(one.data) for one in self._quick.likelihoods)
        ahead = _EVALUATED * self._aim * dearer * (self._full is not self._quick)
        with progress_bar(
            "Importance sampling", int(2 * self._aim + ahead), self._context.progress, logged=True
        ) as advance:

            def count(points: int, each: float = 1.0) -> None:
                nonlocal done
                done += int(points * each)
                advance(int(points * each))

            while len(pool) < _MOST * self._wanted:
                new, rough = self._round(count), self._latest(pool.density)
                if not is_weighing and len(pool.rounds) > 1 and rough.checked(self._least):
                    is_weighing, new, ahead = True, pool.latest(pool.density)[0], 0
                if is_weighing:
                    self._weigh(new, partial(count, each=dearer))
                drawn = self._latest(self._weighed).checked(self._least)
                if drawn and (drawn.worth >= self._aim or len(pool) >= _PATIENCE * self._wanted):
                    return rough, drawn, True
                advance(0, int(done * np.clip(self._least / max(rough.worth, 1), 1.3, 3) + ahead))
            if not is_weighing:
                self._weigh(pool.latest(pool.density)[0], partial(count, each=dearer))
        return rough, self._latest(self._weighed), False


def nuts(target: Target, modes: list[Approximation], schedule: Schedule, context: Context) -> Weighted:
    """Each chain moves among all the modes, and so gives each its mass."""
    modes = distinct_modes(modes)[:_MOST_MODES]
    try:
        chains = sample({0: (target, modes)}, schedule, context, together=True, logged=True)[0]
    finally:
        if (error := target.compiled.error) is not None:
            raise error
    z = chains.points.reshape(-1, chains.points.shape[-1])
    statistics = {name: own.ravel() for name, own in chains.statistics.items()}
    return Weighted(z, np.zeros(len(z)), target(z, context), statistics)


def reweighted(drawn: Weighted, target: Target, context: Context) -> Weighted:
    """The same points for another `target`."""
    with progress_bar(
        "Weighing by all the emulator's draws", len(drawn.z), context.progress, logged=True
    ) as advance:
        density = target(drawn.z, context, advance)
    return replace(drawn, logs=drawn.logs + density - drawn.density, density=density)
