"""How much one more run would lower the predictive variance, averaged over the domain."""

from collections.abc import Callable

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.solvers.kriging import Kriging
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array

# Each costs a covariance with the reference points, and neighbouring ones would choose much the same runs.
_LATENTS = 4


def _processes(component: Component, weights: Array) -> tuple[Kriging, Array]:
    """The component's distinct latent processes, and the weighted variance of the outputs that each carries.

    Truncated curves and white noise can have hundreds. A few then stand for the rest, at even steps through
    their cumulative variance.
    """
    kriging = component.kriging
    if (count := kriging.n_kinds) == 1:
        return kriging, np.array([component.diagonal @ weights])
    blocks = (np.eye(min(256, count - start), count, start) for start in range(0, count, 256))
    shares = np.concatenate([component.spread(block) @ weights for block in blocks])
    _, kept, groups = np.unique(kriging.information, return_index=True, return_inverse=True)
    shares = np.bincount(groups, shares)
    if len(kept) > _LATENTS:
        steps = (np.arange(_LATENTS) + 0.5) / _LATENTS * shares.sum()
        kept = kept[np.searchsorted(np.cumsum(shares), steps)]
        shares = np.full(_LATENTS, shares.sum() / _LATENTS)
    return kriging.take(kept), shares


def _reduction(
    component: Component, weights: Array, reference: Array, emphasis: Array | float
) -> Callable[[Array], Array]:
    """Σ_j share_j · mean_z emphasis(z) w(z)² c_j(x, z)² / (c_j(x, x) + noise_j), over the reference points z."""
    kriging, shares = _processes(component, weights)
    far = kriging.features(*component.regressors(reference))
    w = component.widening_at(reference)[:, 0] * np.sqrt(emphasis)

    def reduction(x: Array) -> Array:
        near = kriging.features(*component.regressors(x))
        cross = w * kriging.conditional(kriging.correlation(x, reference), near, far)
        own = (kriging.variance(x, near) + kriging.noise(x)).T
        return shares @ (np.mean(cross * cross, axis=2) / np.maximum(own, 1e-12))

    return reduction


def variance_reduction(
    posterior: Posterior, weights: Array, reference: Array, emphasis: Array | float = 1.0
) -> Callable[[Array], Array]:
    """A function from points to the fall (N,) in the weighted squared scale at the reference points.

    `weights` are those of the outputs, and `emphasis` those of the points.
    """
    components = (one for s in range(posterior.n_draws) for one in posterior.draw(s))
    terms = [
        _reduction(one, weights, reference, emphasis) for one in components if one.diagonal @ weights > 0
    ]
    return lambda x: sum((term(x) for term in terms), np.zeros(len(x))) / posterior.n_draws
