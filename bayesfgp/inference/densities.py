"""The posterior of a submodel as samplers see it: under the default priors, or as a PyMC model of the user's."""

import math
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesfgp.inference.point import starting_points
from bayesfgp.inference.samplers.compiled import Density
from bayesfgp.inference.samplers.driver import distinct_modes
from bayesfgp.inference.samplers.laplace import Approximation, approximate
from bayesfgp.inference.samplers.modes import Mode, climb, maximise
from bayesfgp.model.options import POINT_METHODS
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import SAMPLE_DIMS, Array
from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    from bayesfgp.inference.samplers.density import ModelDensity
    from bayesfgp.model.graph.build import Graph

_GENEROUS_SD = 5.0  # above that of any default prior
FAR = 30.0  # how far a climb may go. Most coordinates are logarithms, and e³⁰ is past any sense but short of overflow.
# One for each of the default chains; each costs a gradient at every step once they are overlaid.
_MOST_MODES = 4
_APART = 1.5  # sds. A climb that ends nearer than this to a mode has found that mode again.
# How far a mode's log density, and its log mass, may lie below the best one's. Below e⁻⁵ it would get under 1% of the
# draws. The first is looser, since a lower mode may be wider.
_LOWER, _LIGHTER = 9.0, 5.0
_compiled: "weakref.WeakKeyDictionary[UnderOwnPriors, tuple[Graph, ModelDensity]]" = (
    weakref.WeakKeyDictionary()
)
_lock = threading.Lock()
# A candidate's normal serves its trial, and then its draws.
_normals: "weakref.WeakKeyDictionary[Mode, Approximation]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays (chain, draw, …): a process's `samples`, the other variables of a user's priors, and `statistics`.

    `walk` holds the chains from which θ was taken, if these draws have only some of their steps. `free` has the free
    variables of the PyMC model that was sampled, if any. Where processes were sampled together, only the first's draws
    hold those, the statistics, and the variables that are `shared` by all.
    """

    samples: dict[str, Array]
    others: dict[str, Array] = field(default_factory=dict)
    statistics: dict[str, Array] = field(default_factory=dict)
    walk: "Draws | None" = None
    shared: dict[str, xr.DataArray] = field(default_factory=dict)
    free: dict[str, Array] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples["theta"].shape[:2]

    def has(self, statistic: str) -> bool:
        """Whether that holds at any draw."""
        return bool(np.any(self.statistics.get(statistic, False)))

    def excused(self) -> "Draws":
        """With any that are "unreliable" marked as only "rough"."""
        if "unreliable" not in self.statistics:
            return self
        marks = {"rough": self.statistics["unreliable"], "unreliable": np.zeros(self.shape, dtype=bool)}
        return replace(self, statistics=self.statistics | marks)

    def flat(self, positions: Array) -> dict[str, Array]:
        """The samples at positions in the chains laid end to end."""
        return {name: values[np.divmod(positions, self.shape[1])] for name, values in self.samples.items()}


def draws_of(values: Array, coords: Mapping[str, Sequence[str]]) -> xr.DataArray:
    """Values (chain, draw, …), whose further dimensions have these names and labels."""
    return xr.DataArray(values, dict(coords), (*SAMPLE_DIMS, *coords))


def named_draws(graph: "Graph", values: Mapping[str, Array], statistics: dict[str, Array]) -> Draws:
    """Draws from the values of a PyMC model's variables."""
    samples = {key: values[name] for key, name in graph.reads.items()}
    others = {name: own for name, own in values.items() if graph.is_shown(name)}
    free = {one.name: values[one.name] for one in graph.model.free_RVs if one.name in values}
    return Draws(samples, others, statistics, free=free)


@dataclass(frozen=True, eq=False)
class LogPosterior(ABC):
    """A function of an unconstrained point."""

    stack: Stack

    @cached_property
    def submodel(self) -> Submodel:
        return self.stack.first

    @abstractmethod
    def __call__(self, point: Array) -> tuple[float, Array]:
        """The value, up to a constant, and the gradient."""

    @property
    @abstractmethod
    def compiled(self) -> Density:
        """The same, for NUTS."""

    @abstractmethod
    def peak(self, mode: Mode, rng: np.random.Generator) -> Mode:
        """Its mode, given that under the default priors."""

    @abstractmethod
    def widest(self, size: int) -> Array:
        """The largest sd that each coordinate can have."""

    @abstractmethod
    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        """Draws from points (chain, draw, size)."""

    @abstractmethod
    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        """Further points from which to look for modes."""

    def value(self, point: Array) -> float:
        return self(point)[0]

    @property
    def is_near_normal(self) -> bool:
        """Whether draws about its peak are worth having, if they cannot be repaired."""
        return True

    def about(self, mode: Mode) -> Approximation:
        return approximate(self, mode.point, self.widest(len(mode.point)))

    def approximations(self, found: Sequence[Mode]) -> list[Approximation]:
        """Normals about those of the modes that are distinct and hold any mass, the heaviest first."""
        ranked = sorted(found, key=lambda mode: -mode.value)
        fits: list[Approximation] = []
        for mode in ranked:
            is_new = all(np.linalg.norm(fit.whiten(mode.point[None])) > _APART for fit in fits)
            if is_new and mode.value > ranked[0].value - _LOWER and len(fits) < _MOST_MODES:
                fits.append(self.about(mode))
        return distinct_modes(fits, _LIGHTER)

    def modes(self, mode: Mode, searches: int, rng: np.random.Generator) -> list[Approximation]:
        """The modes from the fit's own search, given as `mode`, and from so many more."""
        peak = self.peak(mode, rng)
        found = [peak, *peak.rivals]
        for start in self.scattered(searches, rng):
            found.append(climb(self, start, start - FAR, start + FAR, tolerance=1e-2, known=found))
        return self.approximations(found)


class UnderDefaultPriors(LogPosterior):
    """Over the free entries of θ. It needs no PyMC."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        return self.submodel.log_posterior(point)

    def value(self, point: Array) -> float:
        submodel = self.submodel
        return submodel.likelihood.value(submodel.limits.theta(point)) + submodel.prior.log_density(point)[0]

    @property
    def compiled(self) -> Density:
        from bayesfgp.inference.default_density import default_density

        return default_density(self.submodel)

    def peak(self, mode: Mode, rng: np.random.Generator) -> Mode:
        return mode

    def about(self, mode: Mode) -> Approximation:
        if mode not in _normals:
            _normals[mode] = super().about(mode)
        return _normals[mode]

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        return starting_points(self.submodel, self, count + 1, rng)[1:] if count else np.zeros((0, 0))

    def widest(self, size: int) -> Array:
        return self.submodel.prior.sd

    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        return Draws({"theta": self.submodel.limits.theta(points)}, {}, statistics)


class UnderOwnPriors(LogPosterior):
    """Over the value variables of a PyMC model."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        return self.compiled(point)

    def _built(self) -> tuple["Graph", "ModelDensity"]:
        """The model and its density, made once in each process that asks."""
        from bayesfgp.inference.samplers.density import ModelDensity, compiling
        from bayesfgp.model.graph.build import build_graph

        with _lock:
            if self not in _compiled:
                with compiling():
                    graph = build_graph(self.stack)
                _compiled[self] = graph, ModelDensity(graph.model)
            return _compiled[self]

    @property
    def graph(self) -> "Graph":
        return self._built()[0]

    @property
    def compiled(self) -> "ModelDensity":
        return self._built()[1]

    def peak(self, mode: Mode, rng: np.random.Generator) -> Mode:
        start = self.compiled.start
        starts = self.scattered(4, rng)
        starts[0] = start
        found = maximise(self.compiled, starts, start - FAR, start + FAR, tolerance=1e-4)
        if not np.isfinite(found.value):
            raise InputError(
                "The posterior is zero where the priors are centred. Check that each prior allows only values "
                "that its parameter can take: length scales, nuggets and variances are above zero."
            )
        return found

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        return self.compiled.start + 0.7 * rng.standard_normal((count, self.compiled.size))

    def widest(self, size: int) -> Array:
        return np.full(size, _GENEROUS_SD)  # nothing more is known of a user's priors

    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        return named_draws(self.graph, self.compiled.expand(points), statistics)


def log_posterior_of(submodel: Submodel, method: str) -> LogPosterior:
    """A sampler needs PyMC's transforms to keep within bounds, where an optimiser does not."""
    if submodel.sampled or (method not in POINT_METHODS and submodel.limits.is_bounded):
        return UnderOwnPriors(Stack([submodel]))
    return UnderDefaultPriors(Stack([submodel]))
