"""Runs that repeat each other."""

from dataclasses import replace

import numpy as np

from bayesfgp.models.options import Options
from bayesfgp.runs import Runs
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_SAME_POINT = 1e-7  # of an input's range. No correlation function can tell closer runs apart.
_SAME_OUTPUT = 1e-6


def merge_repeats(runs: Runs, options: Options) -> Runs:
    """Count once the runs that repeat another, in inputs and outputs. Repeats that differ stay, as noise.

    Counted twice, an exact repeat would pass for proof that there is no noise, and would predict itself
    when left out.
    """
    from scipy.spatial import KDTree

    spans = np.nanmax(runs.y, axis=0) - np.nanmin(runs.y, axis=0)
    keep, differing = np.ones(len(runs), dtype=bool), list[int]()
    for i, near in enumerate(KDTree(runs.x).query_ball_point(runs.x, _SAME_POINT, p=np.inf)):
        if keep[i] and (later := [j for j in near if j > i and keep[j]]):
            y = runs.y[later]
            equal = (np.abs(y - runs.y[i]) <= _SAME_OUTPUT * spans) | np.isnan(y)
            if equal.all() and not set(near) & set(differing):
                keep[later] = False
            elif np.any(np.abs(y - runs.y[i]) > _SAME_OUTPUT * spans):
                differing += [i, *later]
    notes = list(runs.notes)
    if differing:
        names = listing(runs.labels[sorted(set(differing))].tolist())
        if options.nugget in ("floor", 0):
            raise InputError(
                f"The runs labelled {names} repeat the same inputs with different outputs, which needs noise. "
                "Use nugget='estimate'."
            )
        notes.append(
            f"The runs labelled {names} repeat the same inputs with different outputs: that is taken as noise."
        )
    if keep.sum() < 2:
        raise InputError("All the runs are repeats of one. At least 2 different runs are needed.")
    if not keep.all():
        notes.append(
            f"Set aside, being repeats of earlier runs: those labelled {listing(runs.labels[~keep].tolist())}."
        )
    return replace(runs.take(keep), notes=tuple(dict.fromkeys(notes)))
