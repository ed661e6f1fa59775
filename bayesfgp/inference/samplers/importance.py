"""Adaptive importance sampling, in coordinates that are about standard normal under the prior.

Each round draws points from a mixture that was fitted to the earlier ones. A point's weight is its density over that of
its proposal. So modes are weighed by their mass, and the mean weight is the density's integral.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, ndtr, ndtri
from scipy.stats import chi2, qmc

from bayesfgp.inference.samplers.mixtures import Normals, effective
from bayesfgp.support.arrays import Array, BoolArray, IntArray

LogDensity = Callable[[Array], Array]
# A fit to points knows nothing of where none fell. So most are drawn from Student's t about the components; some with
# one coordinate from the prior, which finds a long tail in it; and a few from Student's t about the prior.
_SHARES = np.array([0.87, 0.1, 0.03])
_DOF, _WIDER = 10.0, 1.1
_SPAN = np.sqrt(12)  # of a uniform whose variance is one
# What a coordinate's other form must add to the mean log density, so that chance does not decide.
_HABIT = 0.03
_EVEN = 0.7  # the power of the components' shares. A minor mode then gets enough points to be weighed.


def _log_t(squares: Array, size: int) -> Array:
    """The log density of that t at these squared distances, over that of the normal at its centre."""
    constant = gammaln((_DOF + size) / 2) - gammaln(_DOF / 2) - size / 2 * np.log(_DOF / 2 * _WIDER**2)
    return constant - (_DOF + size) / 2 * np.log1p(squares / (_DOF * _WIDER**2))


def _log_sum(logs: Array) -> Array:
    """Along the first axis. SciPy's takes several times as long."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _straightened(z: Array, straight: BoolArray) -> tuple[Array, Array]:
    """The points with some coordinates made uniform under the prior; and the log of each coordinate's stretch."""
    stretches = np.log(_SPAN / np.sqrt(2 * np.pi)) - z**2 / 2
    return np.where(straight, _SPAN * (ndtr(z) - 0.5), z), np.where(straight, stretches, 0)


def _straightest(points: Array, weights: Array, straight: BoolArray) -> BoolArray:
    """Which coordinates to straighten, for one normal to fit best. The search starts from none, all, or as before."""
    size = len(straight)
    uniform, stretches = _straightened(points, np.ones(size, dtype=bool))
    covariance = np.cov(np.hstack([points, uniform]).T, aweights=weights, ddof=0) + 1e-14 * np.eye(2 * size)
    gains = weights @ stretches / weights.sum()

    def fit(chosen: BoolArray) -> float:
        own = np.arange(size) + size * chosen
        return (
            gains @ chosen
            - np.linalg.slogdet(covariance[np.ix_(own, own)])[1] / 2
            - _HABIT * np.sum(chosen != straight)
        )

    best = max([straight, np.zeros(size, dtype=bool), np.ones(size, dtype=bool)], key=fit)
    for flip in np.eye(size, dtype=bool):
        best = max([best, best ^ flip], key=fit)
    return best


@dataclass(frozen=True, eq=False)
class Proposal:
    """Some `normals`, with their defences.

    Where parameters trade off, the posterior is a ridge that is straight in their own units, but bent in their normal
    scores. So the normals describe some coordinates, the `straight` ones, as uniform under the prior.
    """

    normals: Normals
    straight: BoolArray

    @classmethod
    def about(cls, normals: Normals) -> "Proposal":
        return cls(normals, np.zeros(normals.means.shape[1], dtype=bool))

    @cached_property
    def _even(self) -> Normals:
        weights = self.normals.weights**_EVEN
        return replace(self.normals, weights=weights / weights.sum())

    def refitted(self, points: Array, logs: Array, boldness: float = 1.0) -> "Proposal":
        """Fitted to weighted points. The weights are flattened if too few of them count; less so, if it is bold."""
        weights = flattened(logs, (40 + 10 * points.shape[1]) / boldness)
        points, weights = points[(matter := weights > 1e-3 / len(weights))], weights[matter]
        straight = _straightest(points, weights, self.straight)
        normals = self.straightened(straight).normals
        return Proposal(normals.refitted(_straightened(points, straight)[0], weights), straight)

    def straightened(self, straight: BoolArray) -> "Proposal":
        """Much the same, with other coordinates straight."""
        if np.all(straight == self.straight):
            return self
        means = self.normals.means
        centres = np.where(self.straight, ndtri(np.clip(means / _SPAN + 0.5, 1e-9, 1 - 1e-9)), means)
        means, stretches = _straightened(centres, straight)
        factors = np.exp(np.clip(stretches - _straightened(centres, self.straight)[1], -20, 20))
        return Proposal(
            replace(self.normals, means=means, roots=factors[:, :, None] * self.normals.roots), straight
        )

    @property
    def narrowing(self) -> Array:
        """Each coordinate's sd, over its typical sd when all the others are known."""
        weights, means = self.normals.weights, self.normals.means
        variances = weights @ ((means - weights @ means) ** 2 + np.sum(self.normals.roots**2, axis=2))
        return np.sqrt(variances * np.exp(weights @ np.log(np.sum(self.normals.inverses**2, axis=1))))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points in random order. They come from a Sobol sequence, which fills few dimensions more evenly than chance.

        Those that fall beyond the ends of a straight coordinate are NaN.
        """
        normals, size = self._even, len(self.straight)
        u = (
            rng.permutation(qmc.Sobol(size + 3, rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count])
            + 2.0**-31
        )
        cells = np.searchsorted(np.cumsum(np.outer(_SHARES, normals.weights))[:-1], u[:, 0])
        way, k = np.divmod(cells, len(normals.weights))
        white, heavy = ndtri(u[:, 1 : size + 1]), way != 1
        white[heavy] *= _WIDER * np.sqrt(_DOF / chi2.ppf(u[heavy, -1], _DOF))[:, None]
        points = np.where(
            way[:, None] == 2, white, normals.means[k] + np.einsum("nij,nj->ni", normals.roots[k], white)
        )
        points[~heavy, (u[~heavy, -2] * size).astype(int)] = ndtri(u[~heavy, -1])
        return np.where(self.straight, ndtri(points / _SPAN + 0.5), points)

    def log_density(self, points: Array) -> Array:
        normals, size, (points, stretches) = self._even, points.shape[1], _straightened(points, self.straight)
        white, heights = normals.whiten(points), normals.log_heights[:, None]
        squares, prior = np.einsum("knd,knd->kn", white, white), points**2
        # Redrawing coordinate j divides by its density given the rest, and multiplies by its prior's.
        precisions = np.sum(normals.inverses**2, axis=1)[:, None, :]
        redrawn = (white @ normals.inverses) ** 2 / precisions - prior
        redrawn -= squares[:, :, None] + np.log(precisions)
        ways = [
            _log_sum(heights + _log_t(squares, size)),
            _log_sum(heights + _log_sum(np.moveaxis(redrawn / 2, 2, 0))) - np.log(size),
            _log_t(prior.sum(axis=1), size) - size / 2 * np.log(2 * np.pi),
        ]
        return _log_sum(np.log(_SHARES)[:, None] + ways) + stretches.sum(axis=1)


class Pool:
    """The `points` of some rounds, each with its log `density`."""

    def __init__(self, size: int) -> None:
        self.rounds: list[Proposal] = []
        self.points, self.density = np.zeros((0, size)), np.zeros(0)
        # How many points each round drew; the round of each point; and each round's log density at each point.
        self._counts, self._round = np.zeros((2, 0), dtype=np.int64)
        self._proposed = np.zeros((0, 0))

    def __len__(self) -> int:
        return int(self._counts.sum())

    def _each(self, points: Array) -> Array:
        logs = [proposal.log_density(points) for proposal in self.rounds]
        return np.reshape(logs, (len(logs), len(points)))

    def thickness(self, points: Array | None = None) -> Array:
        """The log of how thickly all the rounds together cover these points; by default, their own."""
        logs = self._proposed if points is None else self._each(points)
        return np.logaddexp.reduce(np.log(self._counts)[:, None] + logs, axis=0)

    def add(self, proposal: Proposal, count: int, target: LogDensity, rng: np.random.Generator) -> None:
        """One more round. Points of no density count, but are not kept."""
        new = proposal.draw(count, rng)
        new = new[np.isfinite(new).all(axis=1)]
        density = target(new)
        new, density = new[np.isfinite(density)], density[np.isfinite(density)]
        self.points, self.density = np.vstack([self.points, new]), np.r_[self.density, density]
        earlier = np.hstack([self._proposed, self._each(new)])
        self._proposed = np.vstack([earlier, proposal.log_density(self.points)])
        self._round = np.r_[self._round, np.full(len(new), len(self.rounds))]
        self._counts = np.r_[self._counts, count]
        self.rounds.append(proposal)

    @property
    def logs(self) -> Array:
        """Log weights against all the rounds together (Cornuet, Marin, Mira and Robert, 2012).

        They are the steadiest, and so the best to fit to. But a point has drawn later proposals towards itself, and so
        weighs too little: on real problems that takes a quarter off the tails.
        """
        return self.density - self.thickness()

    @property
    def unbiased(self) -> Array:
        """Log weights, each against the point's own proposal q alone.

        A round counts in inverse proportion to ∫ p² / q, the mean square of its weights. That is judged on the points
        of all the rounds, since a poor round seldom draws the points that would show it up.
        """
        squares = logsumexp(self.logs + self.density - self._proposed, axis=1)
        shares = -squares - logsumexp(-squares, b=self._counts)
        return self.density - self._proposed[self._round, np.arange(len(self.points))] + shares[self._round]


def normalised(logs: Array) -> Array:
    """Weights that add up to one along the first axis."""
    return np.exp(logs - _log_sum(logs)) if len(logs) else logs


def flattened(logs: Array, least: float) -> Array:
    """The weights to the highest power, up to one, that leaves `least` effective points. That tempers the target."""
    least = min(least, len(logs) / 2)

    def spare(log_power: float) -> float:
        return float(effective(normalised(np.exp(log_power) * logs))) - least

    return normalised(logs * (1.0 if spare(0) >= 0 else np.exp(brentq(spare, -700, 0, xtol=0.01))))


def resample(weights: Array, count: int, rng: np.random.Generator) -> IntArray:
    """The positions of draws of equal weight. Repeats stay side by side, where ArviZ sees them."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + rng.random()) / count * edges[-1])
