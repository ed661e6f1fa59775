"""Compute Sobol indices: by quadrature where the product form holds, and otherwise by quasi-Monte Carlo."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.questions.distribution.joint import Group
from bayesfgp.questions.sensitivity import exact, sampled
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.indices import Sobol
from bayesfgp.questions.sensitivity.measure import Measure
from bayesfgp.questions.sensitivity.ranking import ESTIMATES, Variances
from bayesfgp.questions.sensitivity.request import (
    AVERAGED_PATHS,
    Request,
    answer,
    noise_of,
    read_groups,
    unspoilt,
)
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_choice
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

# Nine degrees of freedom, which give the integration's error to the one digit shown.
_REPEATS, _REPEATED_DRAWS = 4, 3


def _parts(analysis: Analysis, request: Request, batch: Batch, repeat: int = 0) -> Array:
    """A batch's partial variances, or with `request.pairs` those of the pairs."""
    is_averaged = request.estimate == "expectation" and request.obstacle is not None
    if is_averaged:  # there is no closed form
        batch = batch._replace(paths=AVERAGED_PATHS)
    paths = analysis.paths(batch) if request.estimate == "draws" or is_averaged else analysis.mean(batch)
    rng, analysis = analysis.rng(batch, repeat), analysis.resampled(batch)
    if request.obstacle:
        estimator = sampled.pair_variances if request.pairs else sampled.partial_variances
        parts = estimator(analysis, paths, request.groups, request.points, rng)
        return parts.mean(axis=1, keepdims=True) if is_averaged else parts
    rules = analysis.measure.rules(rng, max(request.points // 2, 256))
    forms = partial(exact.pair_forms if request.pairs else exact.interaction_forms, request.groups)
    with np.errstate(over="ignore", invalid="ignore"):
        parts, rounding = exact.integrate(paths, rules, forms)
        for component in analysis.components(batch) if request.estimate == "expectation" else ():
            excess, more = exact.expected_excess(component, rules, forms)
            parts, rounding = parts + excess, rounding + more
    if request.pairs:
        return parts[len(rules) :]
    return unspoilt(analysis, exact.partial_variances(parts, request.groups), rounding)


def _all_parts(
    analysis: Analysis, request: Request, batches: list[Batch], executor: Executor | None
) -> Array:
    parts = analysis.each(_parts, batches, executor, request, by_quadrature=request.obstacle is None)
    return np.concatenate(parts, axis=1)


def _repeated(analysis: Analysis, request: Request, batch: Batch) -> Array:
    return np.array([_parts(analysis, request, batch, repeat) for repeat in range(_REPEATS)])


def _solve(analysis: Analysis, request: Request, executor: Executor | None) -> Variances:
    dofs = (one.dof for s in range(analysis.posterior.n_draws) for one in analysis.posterior.draw(s))
    if request.estimate == "expectation" and any(dof <= 2 for dof in dofs):
        raise InputError(
            "With so few runs the expected variance is infinite. Use estimate='draws', or add runs."
        )
    each_draw = [Batch(s, s, 1) for s in range(analysis.posterior.n_draws)]
    batches = analysis.batches() if request.estimate == "draws" else each_draw
    parts = _all_parts(analysis, request, batches, executor)
    repeats = np.zeros((0, len(parts), 1, parts.shape[2]))
    if request.obstacle or analysis.measure.space.width > len(analysis.measure.space):
        draws = [batches[k * len(batches) // _REPEATED_DRAWS].draw for k in range(_REPEATED_DRAWS)]
        chosen = [Batch(len(batches) + k, s, 1) for k, s in enumerate(draws)]
        repeats = np.concatenate(analysis.each(_repeated, chosen, executor, request), axis=2)
    pairs = partial(_all_parts, analysis, replace(request, pairs=True), batches, None)
    return Variances(parts, repeats, partial(noise_of, analysis, batches), pairs)


def _check_independent(measure: Measure, named: dict[str, Group]) -> None:
    for together in measure.dependent:
        if not any(set(together) <= set(group) for group in named.values()):
            names = [measure.space.names[k] for k in together]
            raise InputError(
                f"{listing(names)} depend on each other, so Sobol indices cannot tell their shares apart. Use "
                f"`shapley`, which can; or count them as one, with groups={{'together': {names!r}}}."
            )


def sobol(
    analysis: Analysis, groups: object, estimate: str, points: object, executor: Executor | None
) -> Sobol:
    """The indices of an analysis's quantity. `Emulator.sobol` describes the options."""
    named = read_groups(analysis.measure.space, groups)
    _check_independent(analysis.measure, named)
    check_choice(estimate, "estimate", tuple(ESTIMATES))
    solve = partial(_solve, executor=executor)
    return answer(Sobol, solve, analysis, named, estimate, analysis.points(points, 1024))
