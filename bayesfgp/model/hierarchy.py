"""The default hyperpriors of the hierarchical structure."""

from typing import NamedTuple

import numpy as np

from bayesfgp.gp.kernels.parameters import Parameter, Parameters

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


def hyperparameter_names(parameters: Parameters) -> list[str]:
    """The names under which the upper level takes priors."""
    return [name for level in (*map(Level.of, parameters), SIGMA2, BETA) for name in level.names]
