"""What a run is expected to gain, when its result is a mixture of Student-t. Mixtures have one output."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from bayesfgp.gp.scales import Scale
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.support.arrays import Array
from bayesfgp.support.student import t_log_density

# Of a trapezoid rule that converges geometrically, and that is paid for at every point and draw.
_SCALE_NODES = 40
_KNOTS = 24  # in each stretch of an objective, which follow the log scale to about 2%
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


def hypervolume_improvement(
    boxes: Array, signs: Sequence[int], scales: Sequence[Scale]
) -> Callable[[Sequence[Mixture]], Array]:
    """From independent laws of k objectives to the volume (N,) of some boxes (B, k, 2) that a run is expected to beat.

    The boxes are in the objectives times their signs. In one box that volume is the product of ∫ P(Y ≤ y) dy along each
    side. Each law is taken as the logistic with its mean and squared scale, whose integral is cheap and has long tails.
    Between knots, a curved scale is taken to be straight.
    """
    sides = []
    for ends, sign, scale in zip(boxes.transpose(1, 0, 2), signs, scales, strict=True):
        known = ends[np.isfinite(ends)]
        width = np.ptp(known) or abs(known[0]) or 1.0
        # The knots close in on the least value so far from above, and leave it in ever longer steps below.
        more = known.min() + width * np.r_[-np.geomspace(1e-3, 1e3, _KNOTS), np.linspace(0, 1, _KNOTS) ** 2]
        if np.isfinite(floor := sign * (scale.lower if sign > 0 else scale.upper)):
            more = np.r_[more, floor + (known.min() - floor) * np.r_[0, np.geomspace(1e-6, 1, _KNOTS)]]
        y = np.unique(np.r_[known, more])
        z = sign * scale.forward(sign * y)
        y, z = y[np.isfinite(z)], z[np.isfinite(z)]
        slopes = np.divide(np.diff(y), np.diff(z), out=np.zeros(len(y[1:])), where=np.diff(z) > 0)
        sides.append((sign, z, slopes, np.minimum(np.searchsorted(y, ends.T), len(y) - 1)))

    def expected(laws: Sequence[Mixture]) -> Array:
        volumes = np.ones((1, len(boxes)))
        for law, (sign, z, slopes, (low, high)) in zip(laws, sides, strict=True):
            sd = law.spread()
            gap, size = z - sign * law.loc.mean(axis=0), np.maximum(sd * np.sqrt(3) / np.pi, 1e-150)
            steps = np.diff(size * np.logaddexp(0, _standardised(gap, size)), axis=1) * slopes
            below = np.hstack([np.zeros((len(steps), 1)), np.cumsum(steps, axis=1)])
            volumes = volumes * (below[:, high] - below[:, low])
        return np.maximum(volumes.sum(axis=1), 0)

    return expected
