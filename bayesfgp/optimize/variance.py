"""How much one more run would lower the predictive variance, averaged over the domain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import Layout
from bayesfgp.posterior.component import Component
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.solvers.process import Process

_LATENTS = 4


def output_weights(y: Array, layout: Layout) -> Array:
    """Weights (m,) of variances that make each named number, curve or map count equally, in any units."""
    variances = np.ma.masked_invalid(y).var(axis=0).filled(0).reshape(len(layout.output_names), -1)
    totals = variances.sum(axis=1)
    return np.repeat(np.divide(1, totals, out=np.zeros(totals.shape), where=totals > 0), variances.shape[1])


def _processes(component: Component, weights: Array) -> tuple[Process, Array]:
    """The component's distinct latent processes, and the weighted variance of the outputs that each carries.

    Truncated curves and white noise can have hundreds. A few then stand for the rest, at even steps through
    their cumulative variance.
    """
    process = component.process
    if (count := process.gain.shape[1]) == 1:
        return process, np.array([component.diagonal @ weights])
    blocks = (np.eye(min(256, count - start), count, start) for start in range(0, count, 256))
    shares = np.concatenate([component.spread(block) @ weights for block in blocks])
    _, kept, groups = np.unique(process.gain.sum(axis=0), return_index=True, return_inverse=True)
    shares = np.bincount(groups, shares)
    if len(kept) > _LATENTS:
        steps = (np.arange(_LATENTS) + 0.5) / _LATENTS * shares.sum()
        kept, shares = (
            kept[np.searchsorted(np.cumsum(shares), steps)],
            np.full(_LATENTS, shares.sum() / _LATENTS),
        )
    return replace(process, gain=process.gain[:, kept], noise=process.noise[kept]), shares


def _reduction(component: Component, weights: Array, reference: Array) -> Callable[[Array], Array]:
    """Σ_j share_j · mean_z c_j(x, z)² / (c_j(x, x) + noise_j), over the reference points z."""
    process, shares = _processes(component, weights)

    def features(x: Array) -> tuple[Array, Array]:
        r, f = component.regressors(x)
        return process.features(r, f[:, : process.f.shape[1]])

    v_far, u_far = features(reference)

    def reduction(x: Array) -> Array:
        v, u = features(x)
        gained = v * process.gain.T[:, None, :]
        cross = process.correlation(x, reference) - gained @ v_far.T + u @ u_far.mT
        own = np.maximum(1 - np.sum(gained * v, axis=2) + np.sum(u * u, axis=2), 0) + process.noise[:, None]
        return shares @ (np.mean(cross * cross, axis=2) / np.maximum(own, 1e-12))

    return reduction


def variance_reduction(posterior: Posterior, weights: Array, reference: Array) -> Callable[[Array], Array]:
    """A function from points to the fall (N,) in the weighted squared scale at the reference points."""
    components = (one for s in range(posterior.n_draws) for one in posterior.draw(s))
    terms = [_reduction(one, weights, reference) for one in components if one.diagonal @ weights > 0]
    return lambda x: sum((term(x) for term in terms), np.zeros(len(x))) / posterior.n_draws
