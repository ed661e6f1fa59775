"""The distribution of new measurements: latent normals, each with the scatter of its likelihood."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import chi2

from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.calibration.field import likelihoods
from bayesfgp.questions.calibration.native.families import DOF, STUDENT_T
from bayesfgp.support.arrays import Array, IntArray

# Of Student's t, spread evenly over their distribution: a 95% band is then right to about 1%.
_PRECISIONS = 1000
_COUNTS = 8000  # simulated for each value. An end of a 95% band then errs by chance by 0.03 sd.
_AT_ONCE = 256  # values, whose simulated counts take 16 MB


@dataclass(frozen=True, eq=False)
class Scatter(Mixture):
    """`loc` and `scale` are the latent values'. Each has the noise `sd`, and each column a `kind` of likelihood."""

    sd: Array = field(kw_only=True)
    kind: IntArray = field(kw_only=True)

    @classmethod
    def about(cls, mean: Array, variance: Array, sd: Array, kind: IntArray) -> "Scatter":
        dof = np.full((len(mean), len(kind)), np.inf)
        return cls(mean, np.sqrt(variance), dof, sd=np.broadcast_to(sd, mean.shape), kind=kind)

    def each_draw(self) -> tuple[Array, Array]:
        return likelihoods.moments(self.kind, self.sd, self.loc, self.scale**2)

    def cdf(self, y: Array) -> Array:
        return 1 - np.exp(likelihoods.log_chances(self.kind, 1, y, self.sd, self.loc, self.scale**2)).mean(
            axis=0
        )

    def on_limits(self) -> Array:
        return np.zeros((2, *self.loc.shape[1:]))

    def quantiles(self, probabilities: ArrayLike) -> Array:
        probabilities = np.asarray(probabilities, dtype=float)
        out = np.empty((len(probabilities), *self.loc.shape[1:]))
        for kind in np.unique(self.kind):
            own = self.kind == kind
            flat = [values[..., own].reshape(len(values), -1) for values in (self.loc, self.scale, self.sd)]
            pieces = [
                _quantiles(kind, probabilities, *(one[:, at] for one in flat))
                for at in slices(flat[0].shape[1], _AT_ONCE)
            ]
            out[..., own] = np.hstack([np.zeros((len(out), 0)), *pieces]).reshape(out[..., own].shape)
        return out


def _quantiles(kind: int, probabilities: Array, loc: Array, scale: Array, sd: Array) -> Array:
    """Those (probabilities, values) of one kind, from arrays (draws, values)."""
    rng, kinds = np.random.default_rng(0), np.full(loc.shape[1], kind)
    if likelihoods.is_count(kinds[0]):
        draws = np.resize(np.arange(len(loc)), len(loc) * -(-_COUNTS // len(loc)))
        latent = loc[draws] + scale[draws] * rng.standard_normal((len(draws), 1))
        counts = likelihoods.simulate(kinds, sd[draws], latent, rng)
        return np.quantile(counts, probabilities, axis=0, method="inverted_cdf")
    if kind == STUDENT_T:
        draws = np.repeat(np.arange(len(loc)), -(-_PRECISIONS // len(loc)))
        shares = (rng.permutation(len(draws)) + 0.5) / len(draws)
        loc, scale, sd = loc[draws], scale[draws], sd[draws] / np.sqrt(chi2.ppf(shares, DOF) / DOF)[:, None]
    found = Mixture(loc[:, None], np.hypot(scale, sd)[:, None], np.full(loc.shape, np.inf)).quantiles(
        probabilities
    )[:, 0]
    return np.exp(found) if kind == likelihoods.LOGNORMAL else found
