"""The prior of q, as a function of coordinates z that are about standard normal under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_ndtr

from bayesfgp.questions.calibration.field.roles import natural
from bayesfgp.questions.calibration.priors.kinds import Choice, OwnPrior
from bayesfgp.questions.calibration.priors.unknowns import Unknowns, convert
from bayesfgp.support.arrays import Array, IntArray

if TYPE_CHECKING:
    from bayesfgp.questions.calibration.priors.own import OwnVariables


@dataclass(frozen=True, eq=False)
class Priors:
    """By default q = offset + width · u + slope · logit(u), where u = Φ(z) is uniform.

    So an entry is uniform if it has a width. With a slope, its exponential s is log-logistic, and is then kept
    below the exponential c of its `ceiling` as s / (1 + s / c). Other places have `choices`, or priors of the user's
    `own`, whose coordinates come last. All that is then weighed by the pooled parameters' populations, and cut off
    where the `constraints` (A, b) fail: they say A θ ≤ b in the user's units.
    """

    unknowns: Unknowns
    offset: Array
    width: Array
    slope: Array
    ceiling: Array
    choices: dict[int, Choice]
    own: tuple[OwnPrior, ...]
    constraints: tuple[Array, Array]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_variables"}

    @cached_property
    def defaults(self) -> IntArray:
        """The places that have no prior of the user's."""
        return np.setdiff1d(np.arange(len(self.offset)), [place for own in self.own for place in own.places])

    @cached_property
    def _variables(self) -> "OwnVariables | None":
        if not self.own:
            return None
        from bayesfgp.questions.calibration.priors.own import OwnVariables  # imports PyMC

        return OwnVariables(self.own)

    @property
    def size(self) -> int:
        return len(self.defaults) + (self._variables.size if self._variables else 0)

    @property
    def is_plain(self) -> bool:
        """Whether z is exactly standard normal."""
        return not (self.own or self.unknowns.pooled or len(self.constraints[1]))

    def _weight(self, q: Array) -> Array:
        unknowns, total = self.unknowns, np.zeros(len(q))
        for one in unknowns.populations:
            mean, log_sd = q[:, one.place], q[:, one.place + 1]
            for k in one.members:
                total -= (
                    log_sd
                    + ((convert(q[:, k], unknowns.parameters[k].item, one.item) - mean) / np.exp(log_sd)) ** 2
                    / 2
                )
        a, b = self.constraints
        sums = sum(
            np.outer(natural(unknowns.parameters[k].item, q[:, k]), a[:, k])
            for k in np.flatnonzero(a.any(axis=0))
        )
        return np.where(np.all(sums + np.zeros((len(q), len(b))) <= b, axis=1), total, -np.inf)

    def at(self, z: Array) -> tuple[Array, Array]:
        """The log density, less a constant, and q, for points z (N, size)."""
        free, q = self.defaults, np.empty((len(z), len(self.offset)))
        scores = z[:, : len(free)]
        below, above = log_ndtr(scores), log_ndtr(-scores)
        values = self.offset[free] + self.width[free] * np.exp(below) + self.slope[free] * (below - above)
        q[:, free] = -np.logaddexp(-values, -self.ceiling[free])
        for place, (few, chances) in self.choices.items():
            q[:, place] = few[np.searchsorted(np.cumsum(chances)[:-1], q[:, place])]
        logs = -np.sum(scores**2, axis=1) / 2
        if self.is_plain:
            return logs, q
        with np.errstate(all="ignore"):
            if self._variables:
                own, q[:, np.concatenate([one.places for one in self.own])] = self._variables.at(
                    z[:, len(free) :]
                )
                logs += own
            logs += self._weight(q)
        return np.where(np.isfinite(logs + q.sum(axis=1)), logs, -np.inf), q

    def others(self, z: Array) -> dict[str, Array]:
        """Any further variables that the user's priors made, at points z (..., size)."""
        return self._variables.others(z[..., len(self.defaults) :]) if self._variables else {}
