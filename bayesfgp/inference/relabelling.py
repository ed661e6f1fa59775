"""One order, sign and scale for the latent processes in every draw.

The model is the same under any of those, so a chain that swaps two latent processes has gone nowhere.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayesfgp.inference.densities import Draws
from bayesfgp.support.arrays import Array

_ROUNDS = 5  # of matching the draws to their mean, which settles in a few since it starts from one of them


def relabelled(stacked: Draws, spreads: Array) -> Draws:
    """The draws of a whole model, with each row of the mixing nearest to its mean. The scores have these `spreads`."""
    mixing, theta = stacked.samples["mixing"], stacked.samples["theta"].copy()
    rows = (mixing * spreads).reshape(-1, *mixing.shape[2:])
    lengths = np.linalg.norm(rows, axis=2)
    units = rows / lengths[..., None]
    reference, draws = units[0], np.arange(len(units))[:, None]
    for _ in range(_ROUNDS):
        likenesses = [(reference @ own.T) ** 2 for own in units]
        orders = np.array([linear_sum_assignment(own, maximize=True)[1] for own in likenesses])
        signs = np.where(np.sum(units[draws, orders] * reference, axis=2) < 0, -1, 1)
        reference = np.mean(units[draws, orders] * signs[..., None], axis=0)
        reference /= np.linalg.norm(reference, axis=1, keepdims=True)
    orders = orders.reshape(*mixing.shape[:3], 1)
    factors = (signs / lengths[draws, orders.reshape(signs.shape)]).reshape(orders.shape)
    theta[:, :, : len(spreads)] = np.take_along_axis(theta, orders, axis=2)
    mixing = np.take_along_axis(mixing, orders, axis=2)
    # The model's own variables are those of a mixing whose diagonal is one.
    diagonal = np.diagonal(mixing, axis1=2, axis2=3)[..., None]
    weights = (mixing / diagonal * np.outer(1 / spreads, spreads))[..., ~np.eye(len(spreads), dtype=bool)]
    shared = {}
    if (loading := stacked.shared.get("loading")) is not None:
        shared["loading"] = loading.copy(data=np.take_along_axis(loading.values, orders, axis=2) * diagonal)
    samples = {"theta": theta, "mixing": mixing * factors}
    return replace(stacked, samples=samples, shared=shared, free={"mixing_weight": weights})
