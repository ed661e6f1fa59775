"""The limits of an output: given by the user, or plain from the runs."""

import numpy as np

from bayesfgp.auto.quick import QuickModel
from bayesfgp.gp.scales import Scale
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError

# Of the way from a limit to the farthest run: near enough for a band to cross the limit.
_NEAR = 0.05
_PILE, _FEWEST = 0.12, 4  # an even spread would have under half that share so near
# Fewer values on a limit do no harm as they stand, and fewer runs off it could not show the smooth value's shape.
_MANY, _FEWEST_ON_LIMIT, _FEWEST_FREE = 0.08, 3, 4
# Of the fourth nearest run's gap. Where an output crosses the limit, the nearest lies between these nine times in ten.
_TOUCHING, _LEVEL = 0.01, 2 / 3
_PROBES, _BEYOND = 256, 1.0  # points, at one of which the model lies so many sds beyond the limit


def _piles_up(distances: Array) -> bool:
    """Whether values (n, cells) crowd towards zero and never pass it. A signed output would have spilt over."""
    known = ~np.isnan(distances)
    near = distances <= _NEAR * np.nanmax(distances)
    return bool(
        np.nanmin(distances) >= 0 and near.sum() >= _PILE * known.sum() and near.any(axis=1).sum() >= _FEWEST
    )


def plain_limits(y: Array) -> tuple[float, float]:
    """For values (n, cells) that vary: (0, ∞) or (0, 1) where the runs make it plain, and otherwise no limits."""
    if np.nanmin(y) >= 0 and _piles_up(1 - y):
        return 0.0, 1.0
    if not _piles_up(y):
        return -np.inf, np.inf
    # Values that start at zero and all but reach one are a fraction too.
    return 0.0, 1.0 if np.nanmax(y) == 1 else np.inf


def is_overrun(scale: Scale, model: QuickModel, y: Array) -> bool:
    """Whether the model of values (n, cells) passes a limit that they do not come to, somewhere in the space.

    Skew alone makes values crowd towards zero. They come to it if the nearest run is far nearer than the next few, and
    they level off short of it if it is hardly nearer.
    """
    ends = []
    for side, limit, end in zip((-1, 1), (scale.lower, scale.upper), scale.ends, strict=True):
        gaps = np.sort(np.fmin.reduce(np.abs(y - limit), axis=1, initial=np.inf))[:_FEWEST]
        if np.isfinite(end) and _TOUCHING * gaps[-1] < gaps[0] < _LEVEL * gaps[-1]:
            ends.append((side, end))
    if not ends or not y.size:
        return False
    # Half of each input's values are at its ends, so the points take in faces, edges and corners.
    u = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (_PROBES, model.space.width)), 0, 1)
    try:
        mean, sd = model.predict(scale.forward(y), model.space.at_finest(model.space.from_uniform(u)))
    except (InputError, np.linalg.LinAlgError):  # the fit itself will say what is wrong with these runs
        return False
    return any(np.any(side * (mean - end) > _BEYOND * sd) for side, end in ends)


def is_censored(scale: Scale, y: Array, insists: bool = False) -> bool:
    """Whether many values (n, cells), or any if the user `insists`, sit on a limit, and enough are left free."""
    on_limit, known = scale.on_limit(y), ~np.isnan(y)
    many = on_limit.sum() >= _MANY * known.sum() and on_limit.any(axis=1).sum() >= _FEWEST_ON_LIMIT
    return bool(
        (on_limit.any() if insists else many) and (known & ~on_limit).any(axis=1).sum() >= _FEWEST_FREE
    )
