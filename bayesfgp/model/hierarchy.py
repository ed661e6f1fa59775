"""The default hyperpriors of the hierarchical structure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.gp.processes.process import Process
from bayesfgp.model.structures import Hierarchical, Structure
from bayesfgp.support.arrays import Array, root_mean_square

SPREAD_SD = 0.5  # of log τ. A τ near zero would claim that the outputs are alike, which few runs cannot show.


class Level(NamedTuple):
    """value_jk ~ N(μ_k, τ²), with μ_k ~ N(mean, sd²) and log τ ~ N(log spread, SPREAD_SD²)."""

    name: str
    mean: float
    sd: float
    spread: float

    @classmethod
    def of(cls, block: Parameter) -> "Level":
        """For a block of θ. With μ and τ integrated out, an entry has about the variance of its default prior."""
        return cls(block.unconstrained_name, block.mean, 0.8 * block.sd, 0.5 * block.sd)

    @property
    def names(self) -> tuple[str, str]:
        """Those of μ and τ."""
        return f"{self.name}_mean", f"{self.name}_sd"

    @property
    def log_spread(self) -> float:
        return float(np.log(self.spread))


# These are of outputs with a mean of zero and a variance of one. A smooth process has a σ² far above that.
SIGMA2 = Level("log_sigma2", 2.0, 3.0, 1.5)
BETA = Level("beta", 0.0, 2.0, 1.5)


def levels_drawn(process: Process) -> list[Level]:
    """Those of `BETA` and `SIGMA2` that apply to a process: not one that is fixed or has a conjugate prior."""
    prior = process.conjugate
    has_beta = bool(len(process.terms)) and prior.beta_mean is None
    return [BETA] * has_beta + [SIGMA2] * (prior.known is None and prior.squares is None)


def standards(structure: Structure | None, terms: Sequence[str], targets: list[Array]) -> tuple[Array, Array]:
    """The offset (terms, outputs) of β, and the scale (outputs,), that put the outputs in the hierarchy's units."""
    if not (isinstance(structure, Hierarchical) and structure.standardise):
        return np.zeros((len(terms), len(targets))), np.ones(len(targets))
    centres = [own.mean() if "1" in terms else 0.0 for own in targets]
    scale = [root_mean_square(own - centre) for own, centre in zip(targets, centres, strict=True)]
    return np.outer([name == "1" for name in terms], centres), np.array(scale)


def hyperparameter_names(parameters: Parameters) -> list[str]:
    """The names under which the upper level takes priors."""
    return [name for level in (*map(Level.of, parameters), SIGMA2, BETA) for name in level.names]
