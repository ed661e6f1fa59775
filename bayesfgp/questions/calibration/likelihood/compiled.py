"""An experiment's likelihood as a function of its vector p, at many points at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.posterior.sources import Draws, sources_of
from bayesfgp.questions.calibration.likelihood.packing import constant, packed
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE, LIKELIHOODS
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.export import evaluate
from bayesfgp.support.native.packing import pack

# The emulator's points in one call. Their correlations with a few hundred runs then stay in the processor's cache.
_POINTS = 64
_MOST_VALUES = 30_000_000  # in one likelihood's terms: 240 MB, of which packing makes a few copies
_CHUNK_VALUES = 4_000_000  # in what is explained at a time


class Explained(NamedTuple):
    """For each of some p: the log likelihood, and what `native.likelihood.log_likelihood` explains."""

    value: Array
    pull: Array
    precision: Array
    sites: Array
    latent: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The packed `data` of so many of the emulator's `draws`, for `sets` values of p at a time.

    `sizes` are the numbers of rows, pairs, sites and latent rows.
    """

    data: Array
    draws: int
    sets: int
    constant: float
    sizes: tuple[int, int, int, int]

    @classmethod
    def mean_of(cls, problem: Problem, several: Sequence[Draws], between: float) -> "Likelihood":
        """The mean of the likelihoods that each have the moments of some draws."""
        pieces, rows = (packed(problem, draws, between) for draws in several), problem.rows
        data = pack(LIKELIHOODS, *pieces, size=problem.slices.lengths.stop)
        sizes = (
            len(rows),
            len(rows.pairs[0]),
            int(problem.field.is_site.sum()),
            rows.latent.stop - rows.latent.start,
        )
        return cls(data, sum(map(len, several)), _POINTS // len(problem.field.x), constant(problem), sizes)

    @classmethod
    def modular(cls, problem: Problem, count: int | None = None) -> "Likelihood":
        """One with the moments of `count` of the emulator's draws; by default, of as few as are quick."""
        posterior = problem.posterior
        k = len(chosen := posterior.spaced(count or few_draws(posterior)))
        # A sample of the draws understates their spread, and its mean has an error of its own.
        between = 1 / k if k in (1, posterior.n_draws) else (k + 1) / (k * (k - 1))
        return cls.mean_of(problem, [[sources_of(posterior, draw) for draw in chosen]], between)

    def _results(self, p: Array, each: int) -> Array:
        out = np.empty((len(p), each))
        for own in slices(len(p), self.sets):
            results = evaluate(LIKELIHOOD_ROUTINE, p[own].ravel(), self.data, np.zeros(out[own].size))[0]
            out[own] = results.reshape(-1, each)
        out[:, 0] = np.nan_to_num(out[:, 0], nan=-np.inf, neginf=-np.inf) + self.constant
        return out

    def __call__(self, p: Array) -> Array:
        """The log density of the measurements at each row of p."""
        return self._results(p, 1)[:, 0]

    def with_gradient(self, p: Array) -> tuple[float, Array]:
        (value,), gradient = evaluate(LIKELIHOOD_ROUTINE, p, self.data, np.ones(1))
        return value + self.constant, gradient

    def explain(self, p: Array) -> Iterator[tuple[slice, Explained]]:
        """The rows of p a few at a time, with what the likelihood is made of there."""
        rows, pairs, sites, latent = self.sizes
        ends = np.cumsum([1, rows, pairs, 4 * sites, 2 * latent])
        for own in slices(len(p), _CHUNK_VALUES // ends[-1]):
            value, pull, precision, each_site, each_row = np.split(
                self._results(p[own], ends[-1]), ends[:-1], axis=1
            )
            shaped = each_site.reshape(len(value), sites, 4), each_row.reshape(len(value), latent, 2)
            yield own, Explained(value[:, 0], pull, precision, *shaped)


def few_draws(posterior: Posterior) -> int:
    """How many of the emulator's draws show a sampler its way: fewer if each is a sum of many processes."""
    return 16 if len(posterior.draw(0)) <= 3 else 8


def most_draws(problem: Problem) -> int:
    """How many of the emulator's draws fit in memory together."""
    posterior, values = problem.posterior, max(len(problem.rows.pairs[0]), len(problem.field.x) ** 2)
    terms = sum(len(model) * len(model.processes) for model in posterior.models) / posterior.n_draws
    merged = max((len(source) for source in sources_of(posterior, 0)), default=1)
    return min(posterior.n_draws, int(_MOST_VALUES / (values * max(terms * merged, 1))))
