"""Each measurement predicted from all the others, with the unknowns learnt without it too.

Dividing a point's weight by the measurement's density there, given the others, takes that measurement out of the
posterior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from bayesfgp.inference.samplers.importance import normalised, resample
from bayesfgp.inference.samplers.mixtures import effective
from bayesfgp.questions.calibration.checks.pointwise import Cavities, Pointwise
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.field.scatter import Scatter
from bayesfgp.questions.calibration.likelihood.part import Part
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail

_BAND_DRAWS = 400  # as many as predictions mix


def evaluated(unknowns: Unknowns, q: Array) -> list[tuple[Array, Cavities, Array]]:
    """What `Pointwise` gives for each experiment, at each row of q."""
    return [
        Pointwise(part.problem, part.likelihood)(unknowns.own(k, q)) for k, part in enumerate(unknowns.parts)
    ]


def _scores(below: Array, above: Array) -> Array:
    """The normal scores of the log chances of less and of more. The smaller has the more digits."""
    return np.where(below < above, ndtri_exp(np.minimum(below, 0)), -ndtri_exp(np.minimum(above, 0)))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One experiment at points `p` with the posterior log `weights`. `logs` are its measurements' densities there."""

    part: Part
    p: Array
    weights: Array
    cavities: Cavities
    logs: Array

    @classmethod
    def each(cls, unknowns: Unknowns, q: Array, weights: Array) -> list["LeftOut"]:
        found = evaluated(unknowns, q)
        kept = np.isfinite(weights + sum(value for value, _, _ in found))
        weights = weights[kept] - logsumexp(weights[kept])
        return [
            cls(
                part,
                unknowns.own(k, q[kept]),
                weights,
                Cavities(*(own[kept] for own in found[k][1])),
                found[k][2][kept],
            )
            for k, part in enumerate(unknowns.parts)
        ]

    @cached_property
    def log_densities(self) -> Array:
        """That of each measurement given the others, in the user's units."""
        return -logsumexp(self.weights[:, None] - self.logs, axis=0)

    @cached_property
    def without(self) -> Array:
        """The points' log weights (points, n) without each measurement."""
        logs = self.weights[:, None] - self.logs
        return logs - logsumexp(logs, axis=0)

    @property
    def worth(self) -> Array:
        """For each measurement, how many independent draws its prediction rests on."""
        return effective(np.exp(self.without))

    @cached_property
    def _tails(self) -> Array:
        """The log chances (2, points, n) of less than was measured, and of more. They share that of the same."""
        field, (mean, variance, sd) = self.part.field, self.cavities
        tails = np.array(
            [likelihoods.log_chances(field.kind, side, field.y, sd, mean, variance) for side in (-1, 1)]
        )
        same = np.where(likelihoods.is_count(field.kind) | (field.side != 0), self.logs, -np.inf)
        for tail, side in zip(tails, (-1, 1), strict=True):
            with np.errstate(divide="ignore"):
                beyond = np.where(field.side == -side, np.log(-np.expm1(np.minimum(same, 0))), tail)
            tail[:] = np.logaddexp(np.where(field.side == side, -np.inf, beyond), same - np.log(2))
        return tails

    @cached_property
    def _chances(self) -> Array:
        return logsumexp(self._tails + self.without, axis=1)

    @cached_property
    def scores(self) -> Array:
        """The normal score of each measurement given the others. Under the model they are about standard normal."""
        return _scores(*self._chances)

    @property
    def scores_at_points(self) -> Array:
        """The same, shape (points, n), were each point the truth."""
        return _scores(*self._tails)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and sd of each measurement given the others."""
        weights, (mean, variance, sd) = np.exp(self.without), self.cavities
        with np.errstate(over="ignore", invalid="ignore"):
            centres, spreads = likelihoods.moments(self.part.field.kind, sd, mean, variance)
            counted = weights > 0.01 / len(
                weights
            )  # a point far in a tail could otherwise make up the whole variance
            weights = weights * counted / np.sum(weights * counted, axis=0)
            centre = np.sum(weights * centres, axis=0, where=counted)
            return centre, np.sqrt(
                np.sum(weights * (spreads + (centres - centre) ** 2), axis=0, where=counted)
            )

    @cached_property
    def z(self) -> Array:
        """How many sds each lies from its prediction. One that is censored lies as near as its limit allows.

        Counts and log-normals are too skewed for an sd to measure a miss, and so have their normal scores.
        """
        field, (mean, sd) = self.part.field, self.moments
        with np.errstate(invalid="ignore"):
            z = np.where(
                likelihoods.is_log(field.kind), np.clip(self.scores, -1e150, 1e150), (field.y - mean) / sd
            )
        return np.where(field.side * z < 0, 0, z)

    def columns(self, level: float) -> dict[str, Array]:
        """Those that `check` adds to the table of measurements."""
        field, tail, rng = self.part.field, band_tail(level), np.random.default_rng(0)
        order = np.argsort(
            self.cavities.mean, axis=0
        )  # in order, the draws are spread evenly over the predictions
        weights = np.take_along_axis(normalised(self.without), order, axis=0)
        chosen = np.take_along_axis(
            order, np.column_stack([resample(own, _BAND_DRAWS, rng) for own in weights.T]), axis=0
        )
        mean, variance, sd = (np.take_along_axis(own, chosen, axis=0)[:, None] for own in self.cavities)
        (lower,), (upper,) = Scatter.about(mean, variance, sd, field.kind).quantiles([tail, 1 - tail])
        inside = ((lower <= field.y) | (field.side > 0)) & ((field.y <= upper) | (field.side < 0))
        found = {"mean": self.moments[0], "sd": self.moments[1], "z": self.z, "lower": lower, "upper": upper}
        return found | {"probability": np.exp(self._chances[0]), "inside": inside}
