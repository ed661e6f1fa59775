"""From the user's runs to a training set."""

from dataclasses import replace

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import Runs
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError
from bayesfgp.inference.context import Context
from bayesfgp.inference.first_stage import with_profiles
from bayesfgp.models.build import Training
from bayesfgp.models.options import Options
from bayesfgp.models.terms import check_estimable, make_terms
from bayesfgp.models.trends import FunctionalLinear, Profiles
from bayesfgp.posterior.terms import Terms
from bayesfgp.posterior.transform import Transform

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


def _modelled(runs: Runs, transform: Transform) -> Array:
    if not transform.is_identity and np.any(runs.y <= 0):
        row, column = np.argwhere(runs.y <= 0)[0]
        raise InputError(
            f"transform='log' needs outputs above zero, but {runs.layout.labels[column]!r} is {runs.y[row, column]:g} "
            f"in the run labelled {runs.labels[row]}. Use transform='none'."
        )
    return transform.forward(runs.y)


def make_training(
    runs: Runs, options: Options, transform: Transform, context: Context, notes: list[str]
) -> Training:
    """The training set on the modelled scale, with its trend."""
    trend, space, x, layout = options.trend, runs.space, runs.x, runs.layout
    if isinstance(trend, Profiles | FunctionalLinear) and not len(layout.dims) == len(layout.index_dims) == 1:
        raise InputError(
            f"The trend {type(trend).__name__} needs one curve a run. Give its grid with `index=`."
        )
    varying = (
        trend.varying
        if isinstance(trend, FunctionalLinear)
        else "none"
        if isinstance(trend, Profiles)
        else trend
    )
    terms, effects = make_terms(varying, space, x, notes), Terms(space, ())
    if isinstance(trend, FunctionalLinear) and trend.constant:
        # Named in both places, a term has the one coefficient that was asked for.
        effects = make_terms(trend.constant, space, x, notes, constant=False)
        terms = replace(terms, terms=tuple(term for term in terms.terms if term not in effects.terms))
        check_estimable(terms + effects, x)
    y = _modelled(runs, transform)
    training = Training(
        space, layout, x, y, transform, terms, options, effects, np.ones((len(effects), layout.size))
    )
    if isinstance(trend, FunctionalLinear) and trend.smooth and len(training.varying) < 10:
        raise InputError(
            "Smoothing the coefficients needs at least 10 points on the index. Use smooth=False."
        )
    return with_profiles(training, trend, context, notes) if isinstance(trend, Profiles) else training
