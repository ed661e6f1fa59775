"""One part's inference problem: its data, what is held, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import match_name
from bayesfgp.errors import InputError
from bayesfgp.models.limits import Limits
from bayesfgp.models.options import Options
from bayesfgp.models.priors import JointlyRobust, Normal, Pooled, ScaledInvChi2
from bayesfgp.models.structures import Separable
from bayesfgp.posterior.parts import Part
from bayesfgp.solvers.likelihood import Likelihood

_BELONGS_TO = {Normal: "beta", ScaledInvChi2: "sigma2", Pooled: "length_scale", JointlyRobust: "length_scale"}


@dataclass(frozen=True, eq=False)
class Problem:
    """`sampled` holds the priors that need a PyMC model of their own, by the name of their parameter.

    Without any, the posterior is `log_posterior`, over the free entries of θ.
    """

    part: Part
    x: Array
    y: Array
    limits: Limits
    sampled: Mapping[str, Any]
    profiled: bool = False

    @classmethod
    def of(cls, part: Part, x: Array, y: Array, options: Options) -> "Problem":
        names = ["beta", "sigma2", *part.parameters.slices]
        priors = {match_name(name, names, what="parameter"): prior for name, prior in options.priors.items()}
        for name, prior in priors.items():
            if _BELONGS_TO.get(type(prior), name) != name:
                raise InputError(
                    f"{type(prior).__name__} is a prior for {_BELONGS_TO[type(prior)]!r}, not {name!r}."
                )
        sampled = {
            name: prior for name, prior in priors.items() if not isinstance(prior, Normal | ScaledInvChi2)
        }
        if isinstance(options.structure, Separable) and options.structure.is_sampled:
            sampled["covariance"] = options.structure
        if unused := sorted(sampled if options.method != "ml" else {*priors, *sampled}) * (
            not options.is_bayesian
        ):
            raise InputError(
                f"method={options.method!r} would ignore the prior on {unused[0]!r}. Use method='map'."
            )
        return cls(part, x, y, Limits.of(part.parameters, options), sampled, options.method == "ml")

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.part.likelihood(self.x, self.y, profiled=self.profiled)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """The mean and sd of the default prior on the free entries."""
        mean, sd = self.part.prior
        return mean[self.limits.free], sd[self.limits.free]

    def log_likelihood(self, free: Array) -> tuple[float, Array]:
        value, gradient = self.likelihood(self.limits.theta(free))
        return value, gradient[self.limits.free]

    def log_posterior(self, free: Array) -> tuple[float, Array]:
        """Up to a constant, under the default priors."""
        (value, gradient), (mean, sd) = self.log_likelihood(free), self.prior
        z = (free - mean) / sd
        return value - 0.5 * float(np.dot(z, z)), gradient - z / sd
