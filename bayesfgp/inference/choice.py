"""The automatic choice of transform, structures and kernels, by leaving runs out before any costly sampling."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import Runs
from bayesfgp.errors import InputError
from bayesfgp.inference.blend import blend, scored
from bayesfgp.inference.context import Context
from bayesfgp.inference.member import as_posterior, at_modes
from bayesfgp.inference.plan import Plan, make_plan
from bayesfgp.inference.prepare import make_training
from bayesfgp.kernels.families import Gaussian, Kernel, Matern
from bayesfgp.models.build import Training
from bayesfgp.models.options import Options
from bayesfgp.models.structures import Basis, Independent, Kronecker, Shared
from bayesfgp.models.trends import FunctionalLinear
from bayesfgp.posterior.transform import Transform
from bayesfgp.solvers.likelihood import correlation_cost

KERNELS = (Matern(2.5, warp=True), Gaussian(warp=True), Matern(1.5, warp=True), Matern(2.5))
_FEWEST_RUNS = 8  # with fewer, leaving one out cannot tell models apart
_LOG_GAIN = 0.9  # the log must cut the loss this much: it costs the exact Sobol indices and moments
_PILOT_RUNS = 600  # with more runs than this, the model is chosen on half as many
_MOST_MODELS = 3  # and one more where there are several structures
_INDEPENDENT_SECONDS = 2  # for one gradient of every output's own emulator


def is_tailored(options: Options) -> bool:
    """Whether the user said anything about parameters, whose meaning a choice of model would change."""
    return bool(options.priors or options.fixed or options.bounds) or not options.is_bayesian


def plan_for(
    training: Training, structure: Any, kernel: Kernel, context: Context, warm: dict[str, Array] | None = None
) -> Plan:
    """A plan. The basis needs whole curves, so a simpler emulator fills their holes first."""
    if not (isinstance(structure, Basis) and np.isnan(training.y).any()):
        return make_plan(training, structure, kernel, context, warm=warm)
    plain = replace(training, options=Options(method="map", nugget=training.options.nugget))
    filler = make_plan(
        plain, Kronecker(varying_scale=True) if training.layout.is_curve else Shared(), KERNELS[0], context
    )
    imputer = replace(
        as_posterior(training, [at_modes(filler, context.rng("imputer"), 40)]), transform=Transform()
    )
    plan = make_plan(training, structure, kernel, context, imputer=imputer, warm=warm)
    note = (
        f"For the basis, {plan.filled.sum():,} missing values were filled in by a simpler emulator "
        f"({filler.structure}). Each posterior draw has its own filling, so their uncertainty reaches the bands."
    )
    return replace(plan, notes=(note,))


def _first_structure(training: Training) -> Any:
    """The user's structure, or else the cheapest that the trend allows."""
    return training.options.structure or (Kronecker() if len(training.effect_terms) else Shared())


def _other_structures(training: Training, shared: Plan, runs: int) -> list[Any]:
    options, m = training.options, len(training.varying)
    if m == 1 or options.structure or len(training.effect_terms) or is_tailored(options):
        return []
    missing, others = np.isnan(training.y).mean(), list[Any]()
    if training.layout.is_curve and missing:
        others.append(Kronecker(varying_scale=True))
    if isinstance(options.trend, FunctionalLinear) and options.trend.smooth:
        return others
    # Filled-in values are smoother than real ones, and would flatter the basis if there were many.
    others += [Basis()] * bool(missing < 0.02)
    affordable = m * correlation_cost(shared.parts[0].product, runs) < _INDEPENDENT_SECONDS
    return others + [Independent(pooled=True)] * (affordable and m <= 500 and not training.layout.is_curve)


def _may_take_logs(runs: Runs, options: Options) -> bool:
    if options.transform != "auto" or options.kernel or options.trend != "constant" or is_tailored(options):
        return False
    low, high = np.nanmin(runs.y, axis=0), np.nanmax(runs.y, axis=0)
    return bool(low.min() > 0 and np.max(high / low) > 2)


def _contest(
    runs: Runs, training: Training, whole: Runs, context: Context, notes: list[str]
) -> list[tuple[Plan, float]]:
    """The best plans on these runs, among those that the `whole` set of runs allows."""
    options, first = training.options, _first_structure(training)
    default = KERNELS[0] if options.is_bayesian else Matern(2.5)
    single = options.kernel or is_tailored(options) or (isinstance(first, Independent) and first.smooth)
    kernels = [options.kernel or default] if single else list(KERNELS)
    plan = plan_for(training, first, kernels[0], context)
    others = _other_structures(training, plan, len(whole))
    if len(runs) < _FEWEST_RUNS or (len(kernels) == 1 and not others):
        return [(plan, 1.0)]

    if plan.seconds(100) > 20:  # the user's own costly structure: one more kernel at most
        kernels = kernels[: 1 + (plan.seconds(100) < 60)]
    score = partial(scored, judge=training, context=context)
    field = sorted(
        map(score, [plan, *(plan_for(training, first, kernel, context) for kernel in kernels[1:])])
    )
    if _may_take_logs(whole, options):
        logged = make_training(runs, options, Transform("log"), context, [])
        rivals = sorted(score(plan_for(logged, first, kernel, context)) for kernel in kernels)
        if rivals[0].loss < _LOG_GAIN * field[0].loss:
            notes.append("The outputs are modelled on a log scale, which predicted the runs left out better.")
            training, field = logged, rivals
    best = [one.plan for one in field[:2]]
    for structure in others:
        for shared in best:  # the best kernel so far, and the runner-up too where that is cheap
            warm = {shared.parts[0].name: shared.thetas[0]} if not isinstance(structure, Kronecker) else None
            try:
                field.append(
                    score(plan_for(training, structure, shared.parts[0].product.kernel, context, warm))
                )
            except (InputError, np.linalg.LinAlgError):
                notes.append(f"Not a candidate, since these runs do not allow it: {structure}.")
                break
            if field[-1].plan.seconds(300) > 4:
                break
    return blend(field, 1 if options.method == "map" else _MOST_MODELS + bool(others))


def _pilot(some: Runs, whole: Runs, training: Training, context: Context, notes: list[str]) -> Plan | None:
    """The best plan on a subset; None if that lacks a rare level or output, or every run in which one moves."""
    if np.isnan(some.y).all(axis=0).any():
        return None
    try:
        small = make_training(some, training.options, training.transform, context, [])
        same = len(small.varying) == len(training.varying)
        return _contest(some, small, whole, context, notes)[0][0] if same else None
    except InputError:
        return None


def choose(runs: Runs, training: Training, context: Context, notes: list[str]) -> list[tuple[Plan, float]]:
    """The plans to sample, with their weights, the heaviest first.

    For many runs the choice is made on some of them, and the winner is fitted to all from where it stood.
    """
    options = training.options
    if len(runs) <= _PILOT_RUNS or options.method == "cv":
        return _contest(runs, training, runs, context, notes)
    some = runs.take(np.sort(context.rng("subset").permutation(len(runs))[: _PILOT_RUNS // 2]))
    pilot = _pilot(some, runs, training, context, notes)
    if pilot is None:
        return _contest(runs, training, runs, context, notes)
    notes.append(
        f"The model, or its starting values, were chosen on {len(some)} of the runs and then fitted to all."
    )
    if pilot.training.transform != training.transform:
        training = make_training(runs, options, pilot.training.transform, context, [])
    warm = {part.name: theta for part, theta in zip(pilot.parts, pilot.thetas, strict=True)}
    return [(plan_for(training, pilot.structure, pilot.parts[0].product.kernel, context, warm), 1.0)]
