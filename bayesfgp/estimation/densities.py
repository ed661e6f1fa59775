"""The posterior of a submodel as samplers see it: under the default priors, or as a PyMC model of the user's."""

import threading
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfgp.models.submodel import Submodel
from bayesfgp.sampling.laplace import Approximation, approximate
from bayesfgp.sampling.modes import Mode, maximise
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

_USED = "_used"  # the suffix of the PyMC variables that a component reads
_GENEROUS_SD = 5.0
_compiled: "weakref.WeakKeyDictionary[Submodel, Any]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays (chain, draw, …): a process's `samples`, the other variables of a user's priors, and `statistics`."""

    samples: dict[str, Array]
    others: dict[str, Array] = field(default_factory=dict)
    statistics: dict[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples["theta"].shape[:2]

    def flat(self, positions: Array) -> dict[str, Array]:
        """The samples at positions in the chains laid end to end."""
        return {name: values[np.divmod(positions, self.shape[1])] for name, values in self.samples.items()}


@dataclass(frozen=True)
class LogPosterior(ABC):
    """A function of an unconstrained point."""

    submodel: Submodel

    @abstractmethod
    def __call__(self, point: Array) -> tuple[float, Array]:
        """The value, up to a constant, and the gradient."""

    @property
    @abstractmethod
    def compiled(self) -> Any:
        """The `Density` of its PyMC model."""

    @abstractmethod
    def peak(self, mode: Mode, rng: np.random.Generator) -> Array:
        """Its mode, given that under the default priors."""

    @abstractmethod
    def widest(self, size: int) -> Array:
        """The largest sd that each coordinate can have."""

    @abstractmethod
    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        """Draws from points (chain, draw, size)."""

    def approximation(self, mode: Mode, rng: np.random.Generator) -> Approximation:
        peak = self.peak(mode, rng)
        return approximate(self, peak, self.widest(len(peak)))


class _UnderDefaultPriors(LogPosterior):
    """Over the free entries of θ. It needs PyMC only for NUTS."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        return self.submodel.log_posterior(point)

    @property
    def compiled(self) -> Any:
        from bayesfgp.models.pymc_model import default_density

        return default_density(self.submodel)

    def peak(self, mode: Mode, rng: np.random.Generator) -> Array:
        return mode.point

    def widest(self, size: int) -> Array:
        return self.submodel.prior.sd

    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        return Draws({"theta": self.submodel.limits.theta(points)}, {}, statistics)


class _UnderOwnPriors(LogPosterior):
    """Over the value variables of a PyMC model."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        return self.compiled(point)

    @property
    def compiled(self) -> Any:
        from bayesfgp.models.pymc_model import build_model
        from bayesfgp.sampling.density import ModelDensity

        with _lock:
            if self.submodel not in _compiled:
                _compiled[self.submodel] = ModelDensity(build_model([self.submodel]))
            return _compiled[self.submodel]

    def peak(self, mode: Mode, rng: np.random.Generator) -> Array:
        start = self.compiled.start
        starts = start + 0.7 * rng.standard_normal((4, len(start)))
        starts[0] = start
        found = maximise(self.compiled, starts, start - 30, start + 30, tolerance=1e-4)
        if not np.isfinite(found.value):
            raise InputError(
                "The posterior is zero where the priors are centred. Check that each prior allows only values "
                "that its parameter can take: length scales, nuggets and variances are above zero."
            )
        return found.point

    def widest(self, size: int) -> Array:
        return np.full(size, _GENEROUS_SD)  # nothing more is known of a user's priors

    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        values, known = self.compiled.expand(points), self.submodel.process.parameters.slices
        samples = {
            name.removesuffix(_USED): v
            for name, v in values.items()
            if name == "theta" or name.endswith(_USED)
        }
        shown = {*samples, *known, *(f"{link}_{name}" for name in known for link in ("log", "logit"))}
        others = {name: v for name, v in values.items() if name.removesuffix(_USED) not in shown}
        return Draws(samples, others, statistics)


def log_posterior_of(submodel: Submodel, method: str) -> LogPosterior:
    """A sampler needs PyMC's transforms to keep within bounds, where an optimiser does not."""
    if submodel.sampled or (method in ("nuts", "laplace") and submodel.limits.is_bounded):
        return _UnderOwnPriors(submodel)
    return _UnderDefaultPriors(submodel)
