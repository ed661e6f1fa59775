"""The families of scales that an output's values allow, each with a ladder of values for its parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfgp.gp.scales import Log, Logit, Power, Scale
from bayesfgp.support.arrays import Array

# Each rung is a fit. With a half step to either side of the best, four find a shift as well as it matters.
_RUNGS = 4
_LEAST_RATIO = 1.2  # over a narrower range every curve is nearly straight
_SHIFT_RATIO = 10  # over a narrower range a shift does nothing that a power cannot
# That a shift may lie below the largest value. Any further, it is no different from a plain logarithm.
_MOST_DECADES = 8


@dataclass(frozen=True)
class Family:
    """`make` gives the scale at a value of the parameter. `rungs` are evenly spaced values to try first."""

    make: Callable[[float], Scale]
    rungs: tuple[float, ...] = (0.0,)


def _ladder(least: float, most: float) -> tuple[float, ...]:
    """Logarithms between those of two sizes."""
    least = np.clip(least, most * 10.0**-_MOST_DECADES, most / 30)
    return tuple(np.linspace(np.log(least), np.log(most), _RUNGS).tolist())


def _anchor(y: Array, lower: float, upper: float) -> tuple[float, int] | None:
    """The origin from which a log or a power measures, and on which side of it the values lie."""
    if np.isfinite(lower):
        return lower, 1
    if np.isfinite(upper):
        return upper, -1
    if np.nanmin(y) >= 0 or np.nanmax(y) <= 0:
        return 0.0, 1 if np.nanmin(y) >= 0 else -1
    return None


def _one_sided(y: Array, lower: float, upper: float) -> dict[str, Family]:
    if (anchor := _anchor(y, lower, upper)) is None:
        return {}
    origin, sign = anchor
    anchored: dict[str, Any] = (
        {"lower": origin, "upper": upper} if sign > 0 else {"lower": lower, "upper": origin}
    )
    distances = sign * (y[~np.isnan(y)] - origin)
    least, most = float(distances[distances > 0].min()), float(distances.max())
    touches = bool(distances.min() == 0)
    # A run on the origin has no logarithm. It is taken to lie somewhere below the least of the others.
    plain = Log(origin, sign, least / 2 if touches else 0.0, censored=touches, **anchored)
    return {
        "log": Family(lambda _: plain),
        "shifted_log": Family(
            lambda shift: Log(origin - sign * float(np.exp(shift)), sign, lower=lower, upper=upper),
            _ladder(least, most / 4),
        ),
        "power": Family(lambda exponent: Power(exponent, origin, sign, **anchored), (0.25, 0.5, 0.75)),
    }


def _two_sided(y: Array, lower: float, upper: float) -> dict[str, Family]:
    lower, upper = 0.0 if np.isinf(lower) else lower, 1.0 if np.isinf(upper) else upper
    if not lower <= np.nanmin(y) < np.nanmax(y) <= upper:
        return {}
    places = (y[~np.isnan(y)] - lower) / (upper - lower)
    edges = np.minimum(places, 1 - places)
    if edges.min() > 0:
        return {"logit": Family(lambda _: Logit(lower=lower, upper=upper))}
    rungs = _ladder(float(edges[edges > 0].min(initial=0.1)), 0.1)
    return {"logit": Family(lambda margin: Logit(float(np.exp(margin)), lower=lower, upper=upper), rungs)}


def families(y: Array, lower: float, upper: float) -> dict[str, Family]:
    """By name, for values (n, cells) that vary within these limits."""
    own = {"none": Family(lambda _: Scale(lower=lower, upper=upper))}
    return own | _one_sided(y, lower, upper) | _two_sided(y, lower, upper)


def worth_trying(y: Array, lower: float, upper: float) -> dict[str, Family]:
    """Those that "auto" compares."""
    found = families(y, lower, upper)
    if len(np.unique(y[~np.isnan(y)])) <= 2:  # any scale makes two values a straight line
        return {"none": found["none"]}
    distances = np.abs(y - (_anchor(y, lower, upper) or (0.0, 1))[0])
    if np.nanmax(distances) < _LEAST_RATIO * np.nanmin(distances):
        found = {name: found[name] for name in found.keys() & {"none", "logit"}}
    if np.nanmax(distances) < _SHIFT_RATIO * np.nanmin(distances):
        found.pop("shifted_log", None)
    if np.isinf(upper) and np.nanmax(y) < 0.5:  # nothing suggests a limit at one
        found.pop("logit", None)
    if y.shape[1] > 1 and "log" in found and found["log"].make(0).censored:  # curves touch zero at every turn
        del found["log"]
    return dict(sorted(found.items()))
