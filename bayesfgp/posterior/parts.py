"""Parts: the pieces of a model that are fitted apart. A part and one posterior draw make a component."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.kernels.parameters import Parameters
from bayesfgp.kernels.product import Product
from bayesfgp.posterior.component import Component
from bayesfgp.posterior.terms import Terms
from bayesfgp.solvers.conjugate import Conjugate
from bayesfgp.solvers.likelihood import Likelihood

# One draw for one part. It always has "theta". Where they are sampled rather than integrated out, it has
# "beta" (p, outputs), "sigma2" (outputs,) or "covariance" (outputs, outputs), and "effects".
Sample = Mapping[str, Array]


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
class Part:
    """A Gaussian process for some `columns` of the outputs."""

    name: str
    product: Product
    terms: Terms
    conjugate: Conjugate
    columns: IntArray

    @property
    def parameters(self) -> Parameters:
        return self.product.parameters

    @property
    def prior(self) -> tuple[Array, Array]:
        """The mean and sd of the default prior on θ."""
        return self.parameters.mean, self.parameters.sd

    def likelihood(self, x: Array, y: Array, *, profiled: bool = False) -> Likelihood:
        """The likelihood of θ, given all the emulator's runs and outputs."""
        raise NotImplementedError

    def component(self, x: Array, y: Array, sample: Sample) -> Component:
        """The component at one draw. `y` has this part's holes filled."""
        raise NotImplementedError

    def count_unknowns(self, y: Array) -> int:
        """The number of holes and effects that must be drawn before there is a component."""
        raise NotImplementedError

    def unknowns(self, x: Array, y: Array, sample: Sample, normals: Array) -> Unknowns:
        """Their posterior, with the draw that these standard `normals` give. Its `y` is this part's columns."""
        raise NotImplementedError

    def coefficients(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator | None) -> Sample:
        """β and σ² given θ: a draw, or with no `rng` the estimates."""
        raise NotImplementedError

    def known_variance(self, sample: Sample) -> Array | None:
        """σ², unless it is integrated out."""
        return sample.get("sigma2", self.conjugate.known)

    def variance(self, sample: Sample, squares: Array, dof: Array, rng: np.random.Generator | None) -> Array:
        """A draw of σ², or its estimate."""
        known = self.known_variance(sample)
        if known is not None:
            return known
        return squares / (dof if rng is None else rng.chisquare(np.broadcast_to(dof, squares.shape)))
