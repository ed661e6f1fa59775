"""The posterior density of a calibration, in the coordinates z of its priors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from bayesfgp.inference.samplers.callback import Callback
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks

_STEP = 1e-5  # for differences of the priors, which are cheap and smooth: they then err by about 10⁻¹⁰
_TASKS = 8  # for each batch of points. It is the same on any number of cores, so that the rounding is too.


@dataclass(frozen=True, eq=False)
class Target:
    """Each experiment has one of the `likelihoods`."""

    priors: Priors
    likelihoods: tuple[Likelihood, ...]

    def __getstate__(self) -> dict[str, object]:
        return {"priors": self.priors, "likelihoods": self.likelihoods}

    def log_likelihood(
        self, q: Array, context: Context, advance: Callable[[int], None] = lambda _: None
    ) -> Array:
        """That of each row of q. `advance` is told how many are done, a few at a time."""
        own = [self.priors.unknowns.own(k, q) for k in range(len(self.likelihoods))]
        pieces = np.array_split(np.arange(len(q)), _TASKS)
        tasks, sizes = [(self.likelihoods, [p[at] for p in own]) for at in pieces], map(len, pieces)
        return np.concatenate(run_tasks(_total, tasks, context.executor, done=lambda: advance(next(sizes))))

    def __call__(self, z: Array, context: Context, advance: Callable[[int], None] = lambda _: None) -> Array:
        """The log density at each row of z."""
        logs, q = self.priors.at(z)
        allowed = np.isfinite(logs)
        advance(int(np.sum(~allowed)))
        logs[allowed] += self.log_likelihood(q[allowed], context, advance)
        return logs

    def with_gradient(self, z: Array) -> tuple[float, Array]:
        size = len(z)
        logs, q = self.priors.at(z + _steps(size))
        if not np.isfinite(logs).all():
            return -np.inf, np.zeros(size)
        value = logs[0]
        for k, likelihood in enumerate(self.likelihoods):
            p = self.priors.unknowns.own(k, q)
            own, gradient = likelihood.with_gradient(p[0])
            value, logs = value + own, logs + (p - p[0]) @ gradient
        gradient = (logs[1 : size + 1] - logs[size + 1 :]) / (2 * _STEP)
        return (float(value), gradient) if np.isfinite(value + gradient.sum()) else (-np.inf, np.zeros(size))

    @cached_property
    def compiled(self) -> Callback:
        return Callback(self.with_gradient)


@cache
def _steps(size: int) -> Array:
    return _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])


def _total(likelihoods: tuple[Likelihood, ...], own: list[Array]) -> Array:
    return np.sum([likelihood(p) for likelihood, p in zip(likelihoods, own, strict=True)], axis=0)
