"""What a run is expected to gain, when its result is a mixture of Student-t. Mixtures have one output."""

import numpy as np
from scipy import special

from bayesfgp.posterior.mixture import Mixture
from bayesfgp.support.arrays import Array
from bayesfgp.support.student import t_log_density

# Of a trapezoid rule that converges geometrically, and that is paid for at every point and draw.
_SCALE_NODES = 40
_BAND = 2  # the half-width of the band about a level, in predictive scales: about a 95% band


def shortfall(gap: Array, scale: Array, dof: Array) -> Array:
    """E max(gap − scale·T, 0) for a standard Student-t T.

    It is gap F(z) + scale (ν + z²)/(ν − 1) f(z), with z = gap/scale.
    A t with ν ≤ 1 has no mean, so it gets ν = 2.
    """
    dof, z = np.where(dof > 1, np.minimum(dof, 1e8), 2), _standardised(gap, scale)
    tail = (dof + z * z) / (dof - 1) * np.exp(t_log_density(z, dof))
    return np.maximum(gap * special.stdtr(dof, z) + scale * tail, 0)


def _standardised(gap: Array, scale: Array) -> Array:
    return np.clip(gap / np.maximum(scale, 1e-100 * np.abs(gap) + 1e-300), -1e100, 1e100)


def relative_shortfall(gap: Array, scale: Array, dof: Array) -> Array:
    """E max(1 − exp(scale·T − gap), 0).

    T is a normal over √w, with w ~ Gamma(ν/2, rate ν/2). Given w there is a closed form, and the trapezoid
    rule in log w converges geometrically. In the far tail only small w count, so the nodes move there.
    """
    dof, z = np.minimum(dof, 1e8)[..., None], _standardised(gap, scale)[..., None]
    extent = 30 / dof + np.sqrt(60 / dof)
    nodes = -extent + (extent + np.log1p(extent)) * np.linspace(0, 1, _SCALE_NODES)
    log_w = nodes - np.log1p(np.minimum(z, 0) ** 2 / dof)
    mass, whole = (np.exp(dof / 2 * (s - np.expm1(s))) for s in (log_w, nodes))
    root = np.exp(log_w / 2)
    z, sd = z * root, scale[..., None] / root
    # exp(sd²/2 − gap) Φ(z − sd), in whichever form cannot overflow.
    steep = np.exp(-z * z / 2) * special.erfcx(np.abs(sd - z) / np.sqrt(2)) / 2
    rest = np.where(sd > z, steep, np.exp(np.minimum(sd * sd / 2 - gap[..., None], 0)) - steep)
    return np.maximum(np.sum(mass * (special.ndtr(z) - rest), axis=-1) / whole.sum(axis=-1), 0)


def _along_secant(mixture: Mixture, best: Array, sign: int) -> Array:
    """The chance of a gain, times the gain in the user's units at the z that a gain would have on average.

    z stops at the output's limits. So this is exact for an output that has limits but no curve.
    """
    scale, spread, dof = mixture.scales.only, mixture.scale[..., 0], mixture.dof
    best = np.clip(best, *scale.ends)
    gap, room = sign * (best - mixture.loc[..., 0]), sign * (best - scale.ends[0 if sign > 0 else 1])
    gain = shortfall(gap, spread, dof)
    if np.isfinite(room).all():
        gain = np.maximum(gain - shortfall(gap - room, spread, dof), 0)
    chance = special.stdtr(np.minimum(dof, 1e8), _standardised(gap, spread))
    step = np.divide(gain, chance, out=np.zeros(gain.shape), where=chance > 0)
    change = np.abs(scale.inverse(best - sign * step) - scale.inverse(best))
    return np.mean(chance * np.minimum(change, 1e100), axis=0)


def expected_improvement(mixture: Mixture, best: Array, sign: int) -> Array:
    """E max(sign × (best − Y), 0) in the user's units, shape (N,). `best` (draws,) is on the modelled scale.

    The exponential of a t has no mean, so a maximum on the log scale has best × E max(log(Y/best), 0)
    instead. The two agree for small gains.
    """
    best, scale = best[:, None], mixture.scales.only
    if not scale.is_identity and not scale.is_whole_log:
        return _along_secant(mixture, best, sign)
    loss = shortfall if scale.is_identity or sign < 0 else relative_shortfall
    gains = loss(sign * (best - mixture.loc[..., 0]), mixture.scale[..., 0], mixture.dof)
    return np.mean(scale.slope(best) * gains, axis=0)


def expected_closeness(mixture: Mixture, level: float) -> Array:
    """E max(ε − |Y − level|, 0) on the modelled scale, shape (N,), where ε is twice each draw's scale.

    It is large where the output may well be at the level, and is uncertain.
    """
    gap, scale = -np.abs(mixture.loc[..., 0] - level), mixture.scale[..., 0]
    # The tent is a second difference of ramps.
    above, middle, below = (shortfall(gap + k * _BAND * scale, scale, mixture.dof) for k in (1, 0, -1))
    return np.maximum(above - 2 * middle + below, 0).mean(axis=0)


def probability_within(mixture: Mixture, lower: float, upper: float) -> Array:
    """P(lower ≤ Y ≤ upper), shape (N,), with small probabilities accurate in either tail."""
    own = mixture.scales.only
    # An end that is on a limit takes in all the z beyond it.
    lower = -np.inf if lower <= own.lower else float(own.forward(np.array(lower)))
    upper = np.inf if upper >= own.upper else float(own.forward(np.array(upper)))
    loc, scale, dof = mixture.loc[..., 0], mixture.scale[..., 0], np.minimum(mixture.dof, 1e8)
    low, high = (_standardised(np.clip(end - loc, -1e150, 1e150), scale) for end in (lower, upper))
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    return np.mean(special.stdtr(dof, high) - special.stdtr(dof, low), axis=0)
