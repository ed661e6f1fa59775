"""One process with its data, its priors, and the parameters that are held."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.gp.kernels.parameters import Parameter
from bayesfgp.gp.processes.process import Process
from bayesfgp.gp.solvers.likelihood import Likelihood
from bayesfgp.model.default_prior import DefaultPrior
from bayesfgp.model.hierarchy import hyperparameter_names
from bayesfgp.model.limits import Limits
from bayesfgp.model.options import Options
from bayesfgp.model.priors import JointlyRobust, Normal, Pooled, ScaledInvChi2
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

RENAMED = "model_"  # begins the name of a PyMC variable whose own name the trace uses for other values
_COEFFICIENTS = {"beta", "sigma2"}
_BELONGS_TO = {Normal: "beta", ScaledInvChi2: "sigma2", Pooled: "length_scale", JointlyRobust: "length_scale"}


def block_coords(block: Parameter) -> dict[str, list[str]]:
    """The name and labels of a block's dimension. A scalar has none."""
    return {block.dim: list(block.labels)} if block.dim and block.labels else {}


@dataclass(frozen=True, eq=False)
class Submodel:
    """`sampled` holds the priors that need a PyMC model of their own, by the name of their parameter.

    Without any, the posterior is `log_posterior`, over the free entries of θ. Its likelihood may share out its work on
    an `executor`, and then cannot itself be sent to one.
    """

    process: Process
    x: Array
    y: Array
    limits: Limits
    sampled: Mapping[str, object]
    profiled: bool = False
    executor: Executor | None = None

    @classmethod
    def of(cls, process: Process, x: Array, y: Array, options: Options) -> "Submodel":
        names = ["beta", "sigma2", *process.parameters.slices]
        if options.structure is not None and options.structure.is_hierarchy:
            names += hyperparameter_names(process.parameters)
        priors = {match_name(name, names, what="parameter"): prior for name, prior in options.priors.items()}
        for name, prior in priors.items():
            if _BELONGS_TO.get(type(prior), name) != name:
                raise InputError(
                    f"{type(prior).__name__} is a prior for {_BELONGS_TO[type(prior)]!r}, not {name!r}."
                )
        sampled = {name: one for name, one in priors.items() if not isinstance(one, Normal | ScaledInvChi2)}
        if options.structure is not None and options.structure.is_sampled:
            sampled["covariance"] = options.structure
        unused = sorted({*priors, *sampled} if options.method == "ml" else sampled)
        if unused and not options.is_bayesian:
            raise InputError(
                f"method={options.method!r} would ignore the prior on {unused[0]!r}. Use method='map'."
            )
        return cls(process, x, y, Limits.of(process.parameters, options), sampled, options.method == "ml")

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.process.likelihood(self.x, self.y, profiled=self.profiled).on(self.executor)

    @cached_property
    def prior(self) -> DefaultPrior:
        """The default prior on the free entries."""
        return DefaultPrior(*self.process.prior).take(self.limits.free)

    def free_entries(self, block: Parameter) -> IntArray:
        """The positions in a block that are not held."""
        return np.flatnonzero(np.isnan(self.limits.held[self.process.parameters.slices[block.name]]))

    def free_coords(self, block: Parameter) -> dict[str, list[str]]:
        """The name and labels of the dimension over those, of which there must be some."""
        free = self.free_entries(block)
        if len(free) == block.size:
            return block_coords(block)
        return {f"free_{block.dim}": [block.labels[k] for k in free]}

    @property
    def has_freedom(self) -> bool:
        """Whether there is anything to sample."""
        return bool(len(self.limits.free) or self.sampled)

    @property
    def has_coefficient_priors(self) -> bool:
        """Whether β or σ² is sampled under a prior of the user's."""
        return bool(_COEFFICIENTS & self.sampled.keys())

    @property
    def has_two_stages(self) -> bool:
        """Whether θ is drawn first, from the `marginal`, and then the coefficients given θ.

        Tempering is for θ, which the outputs share. It would wrongly widen an output's own β or σ².
        """
        return self.has_coefficient_priors and self.process.power < 1

    @cached_property
    def marginal(self) -> "Submodel":
        """With β and σ² integrated out under their default priors."""
        others = {name: one for name, one in self.sampled.items() if name not in _COEFFICIENTS}
        return replace(self, sampled=others)

    def log_likelihood(self, free: Array) -> tuple[float, Array]:
        value, gradient = self.likelihood(self.limits.theta(free))
        return value, gradient[self.limits.free]

    def log_posterior(self, free: Array) -> tuple[float, Array]:
        """Up to a constant, under the default priors."""
        value, gradient = self.log_likelihood(free)
        prior, by_prior = self.prior.log_density(free)
        return value + prior, gradient + by_prior
