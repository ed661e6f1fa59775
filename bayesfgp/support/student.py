"""Student's t distribution."""

import numpy as np
from scipy import special

from bayesfgp.support.arrays import Array


def t_inflation(dof: Array) -> Array:
    """The variance of a Student-t over its squared scale."""
    return np.where(dof > 2, 1 / (1 - 2 / np.maximum(dof, 2.000001)), np.inf)


def t_log_density(z: Array, dof: Array) -> Array:
    """The log density of the standard Student-t."""
    dof = np.minimum(dof, 1e8)
    return -special.betaln(dof / 2, 0.5) - np.log(dof) / 2 - (dof + 1) / 2 * np.log1p(z * z / dof)
