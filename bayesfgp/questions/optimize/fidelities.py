"""What a run at a cheaper fidelity is worth, for what it costs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesfgp.data.runs.labelled import by_label
from bayesfgp.data.space import Space
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing


def read_costs(space: Space, costs: Sequence[float] | Mapping[Any, float]) -> Array:
    """The cost of a run at each level that is in use, from a list of all in their order or a dict by level."""
    if space.fidelity is None:
        raise InputError(
            "`costs` is for an emulator with several fidelities. Fit with `fidelity=`, or leave it out."
        )
    fidelity = space.fidelity.whole
    if isinstance(costs, Mapping):
        given = {fidelity.code(level): cost for level, cost in costs.items()}
        costs = [given[k] for k in sorted(given)]
    costs = by_label(costs, {"level": fidelity.levels}, "`costs`")
    if np.shape(costs) != (len(fidelity.levels),):
        raise InputError(f"`costs` needs one number for each of the levels {listing(fidelity.levels)}.")
    return as_numbers(costs, (len(fidelity.levels),), "`costs`", positive=True)[len(space.fidelity.unused) :]


def share_learnt(posterior: Posterior, weights: Array) -> Callable[[Array], Array]:
    """From points to how much a run there tells of the finest fidelity at the same inputs, over what a fine run does.

    Each is the fall in that value's variance, summed over the outputs with these `weights` (Huang et al. 2006).
    The widening is the same in both, and cancels.
    """

    def fall(x: Array) -> Array:
        fine, total = posterior.space.at_finest(x), np.zeros(len(x))
        for component in (one for s in range(posterior.n_draws) for one in posterior.draw(s)):
            kriging, here, there = component.kriging, component.features(x), component.features(fine)
            cross = kriging.paired(kriging.correlation.paired(x, fine), here, there)
            own = kriging.variance(x, here) + kriging.noise(x)
            total += component.spread(cross**2 / np.maximum(own, 1e-12)) @ weights
        return total

    return lambda x: np.minimum(fall(x) / np.maximum(fall(posterior.space.at_finest(x)), 1e-300), 1)
