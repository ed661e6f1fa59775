"""Whether the inputs of the runs move together."""

import numpy as np
from scipy.special import fdtrc

from bayesfgp.data.space import Categorical, Space
from bayesfgp.support.arrays import Array

# The adjusted R² at which most of an input is fixed by the others; and how often chance may pass for that, which is
# seldom since the result is a warning.
_STRONG, _CHANCE = 0.6, 1e-3


def centred(columns: Array) -> Array:
    """Columns less their means. A constant one becomes exactly zero."""
    columns = columns - columns[0]
    return columns - columns.mean(axis=0)


def regressors(space: Space, x: Array) -> list[Array]:
    """Each input's centred columns (n, ·): its encoded ones, or an indicator of each level."""
    blocks = []
    for item in space:
        block = x[:, space.slices[item.name]]
        if isinstance(item, Categorical):
            block = (block == np.unique(block)).astype(float)
        blocks.append(centred(block))
    return blocks


def unexplained(columns: Array, targets: Array) -> tuple[Array, int]:
    """The residuals of centred `targets` (n, m) on centred `columns` (n, k), and the rank of the columns."""
    coefficients, _, rank, _ = np.linalg.lstsq(columns, targets, rcond=1e-10)
    return targets - columns @ coefficients, int(rank)


def _is_explained(target: Array, columns: Array, tests: int) -> bool:
    target = target[:, target.any(axis=0)]
    residual, rank = unexplained(columns, target)
    if not rank or (dof := len(target) - 1 - rank) < 1:
        return False
    left = np.maximum(np.sum(residual**2, axis=0) / np.sum(target**2, axis=0), 1e-30)
    chance = fdtrc(rank, dof, (1 - left) / rank / (left / dof))
    return bool(np.any((1 - left * (len(target) - 1) / dof > _STRONG) & (chance < _CHANCE / tests)))


def dependent_inputs(space: Space, x: Array) -> list[str]:
    """The inputs that one other input, or all the others, predict well in encoded runs x.

    Branching inputs depend on their parents by definition, and are left out.
    """
    space, x = space.plain, space.plain_part(x)
    blocks = {item.name: b for item, b in zip(space, regressors(space, x), strict=True) if not item.when}
    found = []
    for name, block in blocks.items():
        if others := [other for key, other in blocks.items() if key != name]:
            tests = space.width * len(blocks)
            found += [name] * any(_is_explained(block, c, tests) for c in [np.hstack(others), *others])
    return found
