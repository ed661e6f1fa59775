"""The predictive distribution of each value: a mixture of Student-t over the posterior draws."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesfgp.gp.scales import Scales
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.student import t_inflation, t_log_density

# Each costs a quantile of every value, and the integrand is smooth on either side of its kink.
_CRPS_NODES = 24
_ALL = slice(None)
Which = slice | IntArray


@dataclass(frozen=True, eq=False)
class Mixture:
    """Draw s has the location `loc[s]` and `scale[s]`, each (N, m), with `dof[s]` (m,), on the modelled scale.

    The draws count equally. Results are in the user's units.
    """

    loc: Array
    scale: Array
    dof: Array
    scales: Scales = field(default_factory=Scales)

    @classmethod
    def pooled(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """The draws of several mixtures together."""
        loc = np.concatenate([one.loc for one in mixtures])
        scale = np.concatenate([one.scale for one in mixtures])
        return cls(loc, scale, np.concatenate([one.dof for one in mixtures]), mixtures[0].scales)

    @classmethod
    def along_points(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """The points of several mixtures of the same draws together."""
        loc = np.concatenate([one.loc for one in mixtures], axis=1)
        return cls(
            loc, np.concatenate([one.scale for one in mixtures], axis=1), mixtures[0].dof, mixtures[0].scales
        )

    def take(self, draws: Which = _ALL, points: Which = _ALL, outputs: Which = _ALL) -> "Mixture":
        """Some of the draws, points and outputs."""
        loc, scale = (values[draws][:, points][:, :, outputs] for values in (self.loc, self.scale))
        return Mixture(loc, scale, self.dof[draws][:, outputs], self.scales.take(outputs))

    def each_draw(self) -> tuple[Array, Array]:
        """Each draw's mean and variance."""
        inflation = t_inflation(self.dof)[:, None, :]
        heavy = np.isinf(inflation)
        mean, variance = self.scales.moments(self.loc, self.scale**2 * np.where(heavy, 1, inflation))
        if heavy.any():
            unbounded = np.isinf(self.scales.limits(self.loc.shape[2])).any(axis=0)
            variance = np.where(heavy & unbounded & (self.scale > 0), np.inf, variance)
        return mean, variance

    def covariance(self, within: Iterable[Array]) -> Array:
        """The covariance of all N·m values, given that of each draw on the modelled scale."""
        mean, variance = self.each_draw()
        gaps = (mean - mean.mean(axis=0)).reshape(len(mean), -1)
        total = gaps.T @ gaps
        for s, own in enumerate(within):
            total += self.scales.covariance(self.loc[s], own, variance[s])
        return total / len(mean)

    def moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation. That is infinite with two degrees of freedom or fewer."""
        mean, variance = self.each_draw()
        # Differences from one draw keep a constant output exact.
        centre = mean[0] + np.mean(mean - mean[0], axis=0)
        return centre, np.sqrt(np.mean(variance + (mean - centre) ** 2, axis=0))

    def spread(self) -> Array:
        """A rough sd (N, m) on the modelled scale: that of the draws' means, with their scales taken for sds."""
        return np.sqrt(np.mean(self.scale**2, axis=0) + self.loc.var(axis=0))

    def quantiles(self, probabilities: ArrayLike) -> Array:
        """Shape (len(probabilities), N, m)."""
        probabilities = np.asarray(probabilities, dtype=float)
        if len(self.loc) == 1:
            z = special.stdtrit(np.minimum(self.dof[0], 1e12), probabilities[:, None, None])
            return self.scales.inverse(self.loc[0] + self.scale[0] * z)
        from bayesfgp.posterior.quantiles import mixture_quantiles

        return self.scales.inverse(mixture_quantiles(self.loc, self.scale, self.dof, probabilities))

    def _below(self, z: Array) -> Array:
        """The probability of a modelled value at most z."""
        gap = z - self.loc
        with np.errstate(divide="ignore", invalid="ignore"):
            standardised = np.where((gap == 0) & (self.scale == 0), np.inf, gap / self.scale)
        return special.stdtr(np.minimum(self.dof[:, None, :], 1e12), standardised).mean(axis=0)

    def cdf(self, y: Array) -> Array:
        """The probability of a value at most y (N, m)."""
        upper = self.scales.limits(self.loc.shape[2])[1]
        return self._below(np.where(y >= upper, np.inf, self.scales.forward(y)))

    def on_limits(self) -> Array:
        """The probabilities (2, N, m) of lying exactly on the lower limit, and on the upper."""
        low, high = self.scales.forward(self.scales.limits(self.loc.shape[2]))
        mirrored = Mixture(-self.loc, self.scale, self.dof)
        return np.array([self._below(low), mirrored._below(-high)])

    def share_below(self, y: Array) -> Array:
        """`cdf`, but counting half the chance of a limit that y lies on. It is then centred on ½ for sound bands."""
        below = self.cdf(y)
        at_limits = y == self.scales.limits(self.loc.shape[2])[:, None]
        return below - np.sum(self.on_limits() * at_limits, axis=0) / 2 if at_limits.any() else below

    def log_scores(self, y: Array) -> Array:
        """The log density at y in the user's units, or on a limit the log probability. Shape (N, m)."""
        z = self.scales.forward(y)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = t_log_density((z - self.loc) / self.scale, self.dof[:, None, :]) - np.log(self.scale)
            scores = special.logsumexp(logs, axis=0) - np.log(len(logs) * self.scales.slope(z))
            for limit, chance in zip(self.scales.limits(y.shape[1]), self.on_limits(), strict=True):
                scores = np.where(y == limit, np.log(chance), scores)
        return scores

    def crps(self, y: Array, probability: Array) -> Array:
        """The continuous ranked probability score, as twice the pinball loss integrated over the quantiles.

        The integral is split where the loss has its kink, at `probability` = F(y), and each side has Gauss nodes.
        """
        from bayesfgp.posterior.quantiles import mixture_quantiles

        nodes, weights = np.polynomial.legendre.leggauss(_CRPS_NODES // 2)
        nodes, weights = (nodes[:, None, None] + 1) / 2, weights[:, None, None] / 2
        kink = np.clip(np.nan_to_num(probability, nan=0.5), 1e-6, 1 - 1e-6)
        # 3u² − 2u³ crowds the nodes towards both ends, where the quantiles change fastest.
        nodes, weights = nodes**2 * (3 - 2 * nodes), 6 * nodes * (1 - nodes) * weights
        levels = np.concatenate([kink * nodes, 1 - (1 - kink) * nodes])
        widths = np.concatenate([kink * weights, (1 - kink) * weights])
        gap = y - self.scales.inverse(mixture_quantiles(self.loc, self.scale, self.dof, levels))
        return 2 * np.sum(widths * gap * (levels - (gap < 0)), axis=0)
