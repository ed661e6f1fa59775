"""Runs that repeat each other."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.plan import Plan
from bayesfgp.data.runs import Runs
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_SAME_POINT = 1e-7  # of an input's range. No correlation function can tell closer runs apart.
_SAME_OUTPUT, _ROUND_OFF = 1e-6, 1e-13  # what six printed digits keep of a range, and what arithmetic keeps
_MEANT = 10  # replicates. Fewer may be a slip in copying the runs.


def _tolerances(y: Array, limits: list[float]) -> Array:
    """How far a value may be from each of y's, and still be the same on any scale that the output could have.

    A log or a logit magnifies whatever lies near a limit, so there the tolerance is relative.
    """
    low, high = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
    room = np.broadcast_to(high - low, y.shape)
    for limit in limits:
        room = np.where((low >= limit) | (high <= limit), np.minimum(room, np.abs(y - limit)), room)
    return np.maximum(_SAME_OUTPUT * room, _ROUND_OFF * np.abs(y))


def _adds_no_slope(runs: Runs, first: int, later: list[int]) -> bool:
    if runs.gradients is None:
        return True
    slopes = runs.gradients[later]
    return bool(
        np.all(np.isclose(slopes, runs.gradients[first], rtol=_SAME_OUTPUT, atol=0) | np.isnan(slopes))
    )


def merge_repeats(plan: Plan) -> Plan:
    """Count once the runs that repeat another, in inputs and outputs. Repeats that differ stay, as noise.

    Counted twice, an exact repeat would pass for proof that there is no noise, and would predict itself
    when left out. But a noisy simulator may repeat itself by chance, so all stay if most repeats differ, or if the
    noise is said to be known or to vary. The runs' notes become warnings, and the decision's do not.
    """
    from scipy.spatial import KDTree

    runs, options, remarks = plan.runs, plan.options, list[str]()
    is_noisy = options.noise == "varying" or (runs.sd is not None and runs.sd.any())
    if is_noisy and options.repeats != "merge":
        return plan.decide("repeats", "none set aside", "Noisy runs may repeat each other by chance.")
    tolerances = _tolerances(runs.y, options.possible_limits)
    keep, differing = np.ones(len(runs), dtype=bool), list[int]()
    for i, near in enumerate(KDTree(runs.x).query_ball_point(runs.x, _SAME_POINT, p=np.inf)):
        if keep[i] and (later := [j for j in near if j > i and keep[j]]):
            y = runs.y[later]
            equal = (np.abs(y - runs.y[i]) <= tolerances[i]) | np.isnan(y)
            if equal.all() and _adds_no_slope(runs, i, later) and not set(near) & set(differing):
                keep[later] = False
            elif np.any(np.abs(y - runs.y[i]) > tolerances[i]):
                differing += [i, *later]
    notes = list(runs.notes)
    if options.repeats == "keep" or (options.repeats == "auto" and len(set(differing)) > 2 * np.sum(~keep)):
        keep[:] = True
    if differing:
        names = listing(runs.labels[sorted(set(differing))].tolist())
        if options.nugget in ("floor", 0):
            raise InputError(
                f"The runs labelled {names} repeat the same inputs with different outputs, which needs noise. "
                "Use nugget='estimate'."
            )
        is_meant = options.noise != "auto" or len(set(differing)) >= _MEANT
        (remarks if is_meant else notes).append(
            f"The runs labelled {names} repeat the same inputs with different outputs: that is taken as noise."
        )
    if keep.sum() < 2:
        raise InputError("All the runs are repeats of one. At least 2 different runs are needed.")
    if not keep.all():
        notes.append(
            f"Set aside, being repeats of earlier runs: those labelled {listing(runs.labels[~keep].tolist())}."
        )
    runs, chosen = (
        replace(runs.take(keep), notes=tuple(dict.fromkeys(notes))),
        f"{np.sum(~keep) or 'none'} set aside",
    )
    why = "An exact repeat counts once, unless most repeats differ."
    return plan.decide("repeats", chosen, why, remarks, runs=runs, training=TrainingSet.of(runs, options))
