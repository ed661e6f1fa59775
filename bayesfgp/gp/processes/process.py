"""A model is a sum of independent Gaussian processes, which are fitted apart.

A process and one posterior draw make a component.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.parameters import Parameters
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.holes import Whitening
from bayesfgp.gp.solvers.likelihood import Likelihood
from bayesfgp.support.arrays import Array, BoolArray, IntArray

# One draw for one process. It always has "theta". Where they are sampled rather than integrated out, it has
# "beta" (p, outputs), "sigma2" (outputs,) or "covariance" (outputs, outputs), "effects" and "mixing".
# Where there are regimes, it has their "switches" (boundaries, terms).
Sample = Mapping[str, Array]


def sample_at(samples: Sample, draws: int | IntArray) -> dict[str, Array]:
    """One draw, or some, of samples that have the draw on their first axis."""
    return {name: values[draws] for name, values in samples.items()}


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The posterior of the holes and the effects, given θ.

    `y` has the holes at their means; `y_deviation` and `effects_deviation` are one draw about the means
    at σ² = 1. σ² is `squares` over a χ² with `dof` degrees of freedom.
    """

    y: Array
    y_deviation: Array
    effects: Array
    effects_deviation: Array
    squares: Array
    dof: Array

    def at(self, sd: Array) -> tuple[Array, Array]:
        """The outputs and effects at σ = sd, whose sign picks the side of the mean."""
        return self.y + sd * self.y_deviation, self.effects + sd[:1] * self.effects_deviation


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """A Gaussian process for some `columns` of the outputs. Its methods take all the runs x and all the outputs y."""

    name: str
    covariance: Covariance
    terms: Terms
    conjugate: Conjugate
    columns: IntArray

    # Whether one σ² serves all its columns.
    has_one_variance: ClassVar[bool] = False

    @property
    def parameters(self) -> Parameters:
        return self.covariance.parameters

    @property
    def prior(self) -> tuple[Array, Array]:
        """The mean and sd of the default prior on θ."""
        return self.parameters.mean, self.parameters.sd

    @property
    def is_direction(self) -> bool:
        """Whether it models one combination of its columns."""
        return False

    @property
    def is_remainder(self) -> bool:
        """Whether it models what the directions leave of its columns."""
        return False

    @property
    def is_one_output(self) -> bool:
        """Whether it models a single output as it is."""
        return len(self.columns) == 1 and not self.is_direction

    @property
    def power(self) -> float:
        """The power to which its likelihood is raised."""
        return 1.0

    @property
    def needs_tempering(self) -> bool:
        """Whether its likelihood takes outputs that depend on each other for independent evidence."""
        return False

    def tempered(self, x: Array, y: Array, theta: Array) -> Self:
        """With its likelihood weighted by the effective number of outputs, judged at θ."""
        return self

    def with_switches(self, switches: Array) -> Self:
        """With other boundaries between its regimes."""
        signal = replace(self.covariance.signal, switches=tuple(map(tuple, switches.tolist())))
        return replace(self, covariance=replace(self.covariance, signal=signal))

    @property
    def neighbours(self) -> int | None:
        """How many runs it predicts a point from, if not all."""
        return None

    def with_neighbours(self, count: int, x: Array, y: Array, theta: Array) -> Self:
        """Under Vecchia's approximation, with the runs' neighbours chosen at θ."""
        raise TypeError(f"A {type(self).__name__} needs all the runs at once.")

    def on_runs(self, rows: IntArray) -> Self:
        """The exact process for some of the runs, of one that has neighbours."""
        return self

    def untempered(self) -> Self:
        return self

    def targets(self, y: Array) -> tuple[IntArray, Array]:
        """The runs that it learns from, and the values that it models there."""
        return np.arange(len(y)), y[:, self.columns]

    def trend(self, x: Array, y: Array) -> Array:
        """The trend's terms at each observation."""
        return self.terms(x[self.targets(y)[0]])

    @abstractmethod
    def likelihood(self, x: Array, y: Array, *, profiled: bool = False) -> Likelihood:
        """The likelihood of θ."""

    @abstractmethod
    def counts(self, x: Array, y: Array) -> Array:
        """For each of its variances, how many values it scales once the trend is integrated out."""

    @abstractmethod
    def component(self, x: Array, y: Array, sample: Sample) -> Component:
        """The component at one draw. `y` has this process's holes filled."""

    @abstractmethod
    def evidence(self, densities: Array, observed: BoolArray) -> Array:
        """What each run adds to the log likelihood, from the log densities (n, m) of the `observed` outputs."""

    @abstractmethod
    def holes(self, y: Array) -> BoolArray:
        """The cells (n, m) that must have a value before there is a component."""

    @abstractmethod
    def integrates_holes(self, x: Array, y: Array) -> bool:
        """Whether its likelihood can integrate the holes out, at a fair price."""

    def first_fill(self, y: Array) -> Array:
        """y with rough values in the holes."""
        return np.where(self.holes(y), np.nanmean(y, axis=0), y)

    @abstractmethod
    def count_unknowns(self, y: Array) -> int:
        """The number of holes and effects that must be drawn before there is a component."""

    @abstractmethod
    def unknowns(self, x: Array, y: Array, sample: Sample, normals: Array) -> Unknowns:
        """Their posterior, with the draw that these standard `normals` give. Its `y` is this process's columns."""

    def _draw_unknowns(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator | None) -> Unknowns:
        """`unknowns` with a random draw, or with no `rng` with a draw that is at the means."""
        count = self.count_unknowns(y)
        return self.unknowns(x, y, sample, np.zeros(count) if rng is None else rng.standard_normal(count))

    @abstractmethod
    def whitening(
        self, x: Array, y: Array, sample: Sample, rng: np.random.Generator
    ) -> tuple[Whitening, Array, float]:
        """For Gibbs sweeps over the holes: the whitening, the trend that it expects removed, and σ."""

    @abstractmethod
    def coefficients(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator | None) -> Sample:
        """β and σ² given θ: a draw, or with no `rng` the estimates."""

    def coefficient_draws(
        self, x: Array, y: Array, samples: Sample, rng: np.random.Generator | None, *, profiled: bool
    ) -> dict[str, Array]:
        """`coefficients` for each of some draws, on the scale of its columns."""
        drawn = [self.coefficients(x, y, sample_at(samples, s), rng) for s in range(len(samples["theta"]))]
        return {name: np.array([one[name] for one in drawn]) for name in drawn[0]}

    def prior_component(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator) -> Component:
        """The component before any run, at one draw of the prior. `y` has no holes.

        Flat priors cannot be drawn from, so the runs' own trend and variance stand in for those.
        """
        # Heavy noise makes the runs' matrix safe to factorise. What they teach is then thrown away.
        noisy = sample["theta"].copy()
        for name, entries in self.covariance.parameters.slices.items():
            if name.endswith("nugget"):
                noisy[entries] = 0
        component = self.component(x, y, self._prior_sample(x, y, noisy, rng) | {**sample, "theta": noisy})
        kriging = component.kriging.unobserved(sample["theta"][: len(component.kriging.theta)])
        return replace(component, kriging=kriging, weights=np.zeros(component.weights.shape))

    def _prior_sample(self, x: Array, y: Array, theta: Array, rng: np.random.Generator) -> dict[str, Array]:
        rows, targets = self.targets(y)
        f, prior = self.terms(x[rows]), self.conjugate
        beta = prior.centre(f, targets)
        sigma2 = self._plain_variances(targets - f @ beta)
        if (known := self.known_variance({"theta": theta})) is not None:
            sigma2 = known
        elif prior.squares is not None and prior.dof and not prior.matrix:
            sigma2 = prior.squares / rng.chisquare(prior.dof, len(prior.squares))
        if prior.beta_covariance is not None:
            step = np.linalg.cholesky(prior.beta_covariance) @ rng.standard_normal(beta.shape)
            beta = beta + step * np.sqrt(sigma2)
        if prior.matrix:
            return {"beta": beta, "covariance": np.atleast_2d(np.cov(targets - f @ beta, rowvar=False))}
        return {"beta": beta, "sigma2": sigma2}

    def _plain_variances(self, residuals: Array) -> Array:
        """σ², if the runs were independent."""
        return np.mean(residuals**2, axis=0)

    def known_variance(self, sample: Sample) -> Array | None:
        """σ², unless it is integrated out."""
        if "sigma2" in sample or self.conjugate.known is None:
            return sample.get("sigma2")
        own = sample["theta"][self.covariance.noise_entries]
        return self.conjugate.known * np.exp(self.covariance.noise.log_variance_ratio(own))

    def variance(self, sample: Sample, squares: Array, dof: Array, rng: np.random.Generator | None) -> Array:
        """A draw of σ², or its estimate."""
        known = self.known_variance(sample)
        if known is not None:
            return known
        return squares / (dof if rng is None else rng.chisquare(np.broadcast_to(dof, squares.shape)))
