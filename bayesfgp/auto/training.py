"""From the user's runs to a training set."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.censored_values import censored_values
from bayesfgp.auto.many_runs import neighbours_for
from bayesfgp.auto.noise_surface import known_variances, noise_process
from bayesfgp.auto.profiles import with_profiles
from bayesfgp.auto.slopes import observed_slopes
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.constants import dormant_variance, without_round_off
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.scales import Scales
from bayesfgp.model.known_noise import log_variances
from bayesfgp.model.options import Options
from bayesfgp.model.terms import check_estimable, make_terms, tilts
from bayesfgp.model.training import Censored, TrainingSet
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError


def _modelled(runs: Runs, scales: Scales, context: Context) -> tuple[Array, Censored | None, Array | None]:
    """The outputs on their scales, their censored values, and the variance of the constant ones."""
    outputs = len(runs.layout.output_names)
    y = without_round_off(runs.y, outputs)
    z = np.array(scales.forward(y))
    variance = dormant_variance(z, outputs)
    flattened = np.any(np.abs(y - runs.y) > 0, axis=0)
    variance[flattened] += np.nanmean((scales.forward(runs.y) - z)[:, flattened] ** 2, axis=0)
    censored = censored_values(runs.space, runs.x, y, scales, context.rng("censored"))
    if censored is not None:
        z[censored.cells] = censored.draws[0]
    return z, censored, variance if variance.any() else None


def make_training(
    runs: Runs, options: Options, scales: Scales, context: Context, notes: list[str]
) -> TrainingSet:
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
    if trend == "constant":
        terms += tilts(space, x[~np.isnan(runs.y).any(axis=1)])
    if isinstance(trend, FunctionalLinear) and trend.constant:
        # Named in both places, a term has the one coefficient that was asked for.
        effects = make_terms(trend.constant, space, x, notes, constant=False)
        terms = replace(terms, terms=tuple(term for term in terms.terms if term not in effects.terms))
        check_estimable(terms + effects, x)
    neighbours = neighbours_for(runs, options)
    if neighbours is not None and any(scale.censored for scale in scales.each):
        scales = scales.uncensored()
        notes.append(
            "Values on a limit were taken as they stand, since censoring needs all the runs at once. Predictions stay "
            "within the limit."
        )
    y, censored, variance = _modelled(runs, scales, context)
    training = TrainingSet(
        space,
        layout,
        x,
        y,
        scales,
        terms,
        options,
        effects,
        np.ones((len(effects), layout.size)),
        None,
        censored,
        variance,
        observed_slopes(runs, scales, context.rng("slopes"), notes),
        neighbours=neighbours,
    )
    if runs.sd is not None:
        known = known_variances(runs.y, runs.sd, scales)
        surface = noise_process(space, x, log_variances(known), context.rng("known noise")).surface
        training = replace(training, known_noise=known, noise_surface=surface)
    if isinstance(trend, FunctionalLinear) and trend.smooth and len(training.varying) < 10:
        raise InputError(
            "Smoothing the coefficients needs at least 10 points on the index. Use smooth=False."
        )
    return with_profiles(training, trend, context, notes) if isinstance(trend, Profiles) else training
