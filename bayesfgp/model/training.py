"""The training set: the runs as a model sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfgp.data.runs import Layout, Runs
from bayesfgp.data.runs.labelled import by_label
from bayesfgp.data.runs.levels import FEW_LEVELS, free_columns, shared_levels
from bayesfgp.data.runs.sites import count_sites
from bayesfgp.data.runs.twins import twin_blocks, twin_groups
from bayesfgp.data.space import Functional, Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Gaussian, Kernel, Matern
from bayesfgp.gp.kernels.noise import NUGGET_FLOOR, Noise
from bayesfgp.gp.kernels.parameters import Parameters
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.model.options import Options
from bayesfgp.model.priors import Normal, ScaledInvChi2
from bayesfgp.model.regimes import Boundary, switched
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.arrays import Array, BoolArray, IntArray, varies
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError

_FLAT = float(np.log(30))  # the log length scale of a linear term


def spread_of(y: Array, outputs: int) -> Array:
    """The sd of each column of so many named outputs. The points of one curve share their units, and so theirs."""
    variance = np.nanvar(y, axis=0).reshape(outputs, -1)
    return np.repeat(np.sqrt(variance.mean(axis=1)), variance.shape[1])


def sizes_by_output(value: object, labels: Sequence[str], what: str) -> Array:
    """A positive number for each of the outputs that have these labels."""
    return as_numbers(by_label(value, {"output": labels}, what), (len(labels),), what, positive=True)


def _steps(first: Product, space: Space) -> list[Product]:
    """What each fidelity adds to ρ times the one before.

    Its runs are few, so one part borrows the first product's length scales. Another has its own, in case the levels
    differ in other ways than the simulator varies.
    """
    plain, steps = replace(first.kernel, warp=False, additive=False, linear=False), []
    for level in range(1, space.finest + 1):
        tied = replace(first, prefix=f"step{level}_", weight=(-6.0, 4.0), level=level, tied=True)
        free = Product(plain, prefix=f"free_step{level}_", shorter=-0.3, spread=1.3, weight=(-8.0, 4.0))
        steps += [tied, replace(free, level=level)]
    return steps


def _linear(space: Space, level: int | None) -> list[Product]:
    """A term that is linear in the curves and maps.

    As ℓ grows, ℓ² exp(−‖g − g′‖²/2ℓ²) tends to ⟨g, g′⟩, plus terms that the flat prior on the trend's constant cancels.
    So a long ℓ with a weight of ℓ² is the linear kernel to within 1/ℓ², and is a product like any other.
    """
    if not (curves := tuple(item.name for item in space if isinstance(item, Functional))):
        raise InputError(
            "A linear kernel needs an input that is a curve or a map. For numbers, use trend='linear'."
        )
    weight = (2 * _FLAT + 3.0, 2.5)
    return [
        Product(Gaussian(), curves, "linear_", shorter=0.5 - _FLAT, spread=0.05, weight=weight, level=level)
    ]


def signal_of(product: Product, space: Space, levels: Mapping[str, Array]) -> Sum:
    """The product, the further terms that its kernel asks for, and the steps between any fidelities.

    A product alone can explain a lack of interactions only by long length scales, and so takes it for smoothness.
    """
    kernel, first = product.kernel, 0 if space.has_cheap_levels else None
    product, further = replace(product, level=first), _linear(space, first) if kernel.linear else []
    if kernel.additive:
        few = tuple(name for name, own in levels.items() if len(own) <= FEW_LEVELS)
        product = replace(product, unwarped=few)
        # Their log length scales are N(−0.3, 0.7²): one input alone has no interactions to be fooled by.
        further += [
            Product(Matern(), (name,), "additive_", shorter=0.8, spread=0.7, level=first)
            for name in free_columns(space)
        ]
    if kernel.detail:
        # Ba and Joseph (2012). With one product, a small effect either shortens the length scales or passes for noise.
        further.append(replace(product, prefix="detail_", shorter=0.5, spread=1.4, weight=(-6.0, 3.0)))
    return Sum(space, (product, *further, *_steps(product, space)))


@dataclass(frozen=True, eq=False)
class Start:
    """Starting values on the unconstrained scale, for the parameters that have them."""

    values: dict[str, Array]

    def theta(self, parameters: Parameters) -> Array:
        theta = parameters.mean
        for name in self.values.keys() & parameters.slices.keys():
            theta[parameters.slices[name]] = self.values[name]
        return theta


@dataclass(frozen=True, eq=False)
class Censored:
    """`draws` (count, censored) of the modelled values that went beyond a limit, at the `cells` (n, m) so marked."""

    cells: BoolArray
    draws: Array


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What processes are built from: encoded runs, outputs on the modelled scale, the trend and the options.

    Each of `terms` has a coefficient for every output. Effect a is effect_terms[a](x) · profiles[a], and has one.
    y holds one of the draws of any `censored` values. `constant_variance` (m,) is the doubt about outputs that
    were constant, where there is any. `known_noise` (n, m) holds variances on the modelled scale. The log of that
    noise, or else of noise that is learnt, varies over the inputs as a sum of the functions of `noise_surface`.
    Each run is given so many `neighbours`, unless the runs are hardly more.
    """

    space: Space
    layout: Layout
    x: Array
    y: Array
    scales: Scales
    terms: Terms
    options: Options
    effect_terms: Terms
    profiles: Array
    start: Start | None = None
    censored: Censored | None = None
    constant_variance: Array | None = None
    slopes: Slopes | None = None
    known_noise: Array | None = None
    noise_surface: Surface | None = None
    boundaries: tuple[Boundary, ...] = ()
    neighbours: int | None = None

    @classmethod
    def of(cls, runs: Runs, options: Options) -> "TrainingSet":
        """The runs as they stand, with no trend yet."""
        none, profiles = Terms(runs.space, ()), np.ones((0, runs.layout.size))
        return cls(runs.space, runs.layout, runs.x, runs.y, Scales(), none, options, none, profiles)

    def values_at(self, rows: IntArray | BoolArray) -> "TrainingSet":
        """Some of the runs, with no slopes, and with censored values taken as they stand."""
        known = None if self.known_noise is None else self.known_noise[rows]
        some = replace(self, x=self.x[rows], y=self.y[rows], censored=None, slopes=None, known_noise=known)
        return replace(some, neighbours=None).with_findings_of(self)

    def with_findings_of(self, whole: "TrainingSet") -> "TrainingSet":
        """With the noise's pattern and the regimes of a training set that has these runs and more."""
        boundaries = tuple(one.without_doubts() for one in whole.boundaries)
        return replace(self, noise_surface=whole.noise_surface, boundaries=boundaries)

    @cached_property
    def size(self) -> int:
        """That of the matrix to be factorised: the distinct sites, and the slopes."""
        return count_sites(self.x) + len(self.slopes or ())

    @property
    def is_approximate(self) -> bool:
        """Whether its processes are under Vecchia's approximation."""
        return self.neighbours is not None and self.size > 2 * self.neighbours

    @cached_property
    def varying(self) -> IntArray:
        """The outputs that are not constant."""
        return np.flatnonzero(varies(self.y))

    @property
    def offset(self) -> Array:
        """The value of each constant output, and zero for the rest."""
        offset = np.nanmax(self.y, axis=0)
        offset[self.varying] = 0
        return offset

    @cached_property
    def spread(self) -> Array:
        return spread_of(self.y, len(self.layout.output_names))

    @cached_property
    def levels(self) -> dict[str, Array]:
        """The levels of the inputs that were run as on a grid."""
        return shared_levels(self.space, self.x)

    @property
    def has_chosen_slopes(self) -> bool:
        """Whether its trend is the linear one that "auto" tries."""
        return self.options.trend == "auto" and not self.space.has_cheap_levels and len(self.terms) > 1

    @cached_property
    def twins(self) -> list[IntArray]:
        """The blocks of runs that must be left out together."""
        return twin_blocks(twin_groups(self.space, self.x))

    def covariance(self, kernel: Kernel) -> Covariance:
        """The runs' covariance, with its default priors."""
        floor = NUGGET_FLOOR if isinstance(self.options.nugget, str) else 0.0
        product, noise = Product(kernel), Noise(floor)
        if isinstance(self.options.trend, FunctionalLinear | Profiles):
            # The trend's coefficients are of interest. Short length scales and much noise keep the process from
            # mimicking it.
            product, noise = replace(product, shorter=1.5, spread=0.8), Noise(floor, -6.0, 5.0)
        if kernel.linear:  # the noise is a share of a variance that is mostly a constant's
            noise = replace(noise, mean=noise.mean - 2 * _FLAT)
        learnt = self.noise_surface if self.known_noise is None else None
        noise = replace(noise, space=self.space, surface=learnt, sloped=self.slopes is not None)
        signal = signal_of(product, self.space, self.levels)
        return Covariance(switched(signal, self.boundaries), noise)

    def conjugate(self, outputs: int) -> Conjugate:
        """The user's conjugate priors, for this many variances."""
        priors, fields, labels = self.options.priors, dict[str, Any](), self.layout.labels[:outputs]
        if isinstance(priors.get("beta"), Normal):
            fields["beta_mean"], fields["beta_covariance"] = priors["beta"].arrays(self.terms.names, labels)
        if isinstance(prior := priors.get("sigma2"), ScaledInvChi2):
            fields["dof"] = float(as_numbers(prior.dof, (), "The dof of sigma2", positive=True))
            fields["squares"] = prior.dof * sizes_by_output(prior.scale, labels, "The scale of sigma2")
        if "sigma2" in self.options.fixed:
            fields["known"] = sizes_by_output(self.options.fixed["sigma2"], labels, "sigma2")
        return Conjugate(**fields)
