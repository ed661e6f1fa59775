"""From the user's runs to a training set: first its trend, and then its outputs on their scales."""

from dataclasses import replace

import numpy as np

from bayesfgp.auto.censored_values import censored_values
from bayesfgp.auto.noise_surface import known_variances, noise_process
from bayesfgp.auto.plan import Plan
from bayesfgp.auto.profiles import with_profiles
from bayesfgp.auto.slopes import observed_slopes
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.constants import dormant_variance, lone_variance, without_round_off
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.scales import Scales
from bayesfgp.model.known_noise import log_variances
from bayesfgp.model.terms import at_whole_levels, check_estimable, make_terms, tilts
from bayesfgp.model.training import TrainingSet
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_FEWEST_SMOOTHED = 10  # points of an index, for a local linear fit to have any neighbours


def with_trend(training: TrainingSet, notes: list[str]) -> TrainingSet:
    """With the terms of its options' trend. Any that had to be left out are named in `notes`."""
    trend, space, layout = training.options.trend, training.space, training.layout
    x = at_whole_levels(space, training.x, training.y)
    if isinstance(trend, Profiles | FunctionalLinear) and not (layout.is_grid and len(layout.dims) == 1):
        raise InputError(
            f"The trend {type(trend).__name__} needs one curve a run. Give its grid with `index=`."
        )
    varying = trend.varying if isinstance(trend, FunctionalLinear) else trend
    terms, effects = (
        make_terms("none" if isinstance(trend, Profiles) else varying, space, x, notes),
        Terms(space, ()),
    )
    if trend in ("auto", "constant"):
        terms += tilts(space, training.x[~np.isnan(training.y).any(axis=1)])
    if isinstance(trend, FunctionalLinear) and trend.constant:
        # Named in both places, a term has the one coefficient that was asked for.
        effects = make_terms(trend.constant, space, x, notes, constant=False)
        terms = replace(terms, terms=tuple(term for term in terms.terms if term not in effects.terms))
        check_estimable(terms + effects, x)
    if isinstance(trend, FunctionalLinear) and trend.smooth and len(training.varying) < _FEWEST_SMOOTHED:
        raise InputError(
            f"Smoothing the coefficients needs at least {_FEWEST_SMOOTHED} points on the index. Use smooth=False."
        )
    return replace(training, terms=terms, effect_terms=effects, profiles=np.ones((len(effects), layout.size)))


def choose_trend(plan: Plan) -> Plan:
    """The plan with its trend's terms."""
    notes: list[str] = []
    training, why = with_trend(plan.training, notes), "A constant leaves all the variation to the process."
    if plan.runs.space.has_cheap_levels:
        why = "Each fidelity has a constant; and a tilt too, if there are two runs for each coefficient."
    names = training.terms.names + training.effect_terms.names
    chosen = "constant" if names == ["1"] else listing(names)
    return plan.decide("trend", chosen, why, notes, training=training)


def on_scales(training: TrainingSet, runs: Runs, scales: Scales, context: Context) -> TrainingSet:
    """The training set of these runs, with their outputs, slopes and known noise carried to the `scales`."""
    outputs = len(runs.layout.output_names)
    y = without_round_off(runs.y, outputs)
    z = np.array(scales.forward(y))
    variance = np.maximum(dormant_variance(z, outputs), lone_variance(runs.x, z, outputs))
    flattened = np.any(np.abs(y - runs.y) > 0, axis=0)
    variance[flattened] += np.nanmean((scales.forward(runs.y) - z)[:, flattened] ** 2, axis=0)
    censored = censored_values(runs.space, runs.x, y, scales, context.rng("censored"))
    if censored is not None:
        z[censored.cells] = censored.draws[0]
    training = replace(
        training,
        y=z,
        scales=scales,
        censored=censored,
        constant_variance=variance if variance.any() else None,
        slopes=observed_slopes(runs, scales, context.rng("slopes")),
    )
    if runs.sd is not None:
        known = known_variances(runs.y, runs.sd, scales)
        surface = noise_process(runs.space, runs.x, log_variances(known), context.rng("known noise")).surface
        training = replace(training, known_noise=known, noise_surface=surface)
    trend = training.options.trend
    return with_profiles(training, trend, context) if isinstance(trend, Profiles) else training
