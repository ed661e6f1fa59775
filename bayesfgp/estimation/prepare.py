"""From the user's runs to a training set."""

from dataclasses import replace

import numpy as np

from bayesfgp.estimation.first_stage import with_profiles
from bayesfgp.models.options import Options
from bayesfgp.models.terms import check_estimable, make_terms
from bayesfgp.models.training import Training
from bayesfgp.models.trends import FunctionalLinear, Profiles
from bayesfgp.processes.terms import Terms
from bayesfgp.runs import Runs
from bayesfgp.scales import Scales
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError


def _modelled(runs: Runs, scales: Scales) -> Array:
    z = scales.forward(runs.y)
    if np.isinf(z).any():
        row, column = np.argwhere(np.isinf(z))[0]
        raise InputError(
            f"transform='log' needs outputs above zero, but {runs.layout.labels[column]!r} is {runs.y[row, column]:g} "
            f"in the run labelled {runs.labels[row]}. Use transform='none'."
        )
    return z


def make_training(
    runs: Runs, options: Options, scales: Scales, context: Context, notes: list[str]
) -> Training:
    """The training set on the modelled scale, with its trend."""
    trend, space, x, layout = options.trend, runs.space, runs.x, runs.layout
    if isinstance(trend, Profiles | FunctionalLinear) and not len(layout.dims) == len(layout.index_dims) == 1:
        raise InputError(
            f"The trend {type(trend).__name__} needs one curve a run. Give its grid with `index=`."
        )
    varying = trend
    if isinstance(trend, FunctionalLinear):
        varying = trend.varying
    elif isinstance(trend, Profiles):
        varying = "none"
    terms, effects = make_terms(varying, space, x, notes), Terms(space, ())
    if isinstance(trend, FunctionalLinear) and trend.constant:
        # Named in both places, a term has the one coefficient that was asked for.
        effects = make_terms(trend.constant, space, x, notes, constant=False)
        terms = replace(terms, terms=tuple(term for term in terms.terms if term not in effects.terms))
        check_estimable(terms + effects, x)
    y = _modelled(runs, scales)
    training = Training(
        space, layout, x, y, scales, terms, options, effects, np.ones((len(effects), layout.size))
    )
    if isinstance(trend, FunctionalLinear) and trend.smooth and len(training.varying) < 10:
        raise InputError(
            "Smoothing the coefficients needs at least 10 points on the index. Use smooth=False."
        )
    return with_profiles(training, trend, context, notes) if isinstance(trend, Profiles) else training
