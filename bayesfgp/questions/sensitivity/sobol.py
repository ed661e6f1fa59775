"""Compute Sobol indices: by quadrature where the product form holds, and otherwise by quasi-Monte Carlo."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.sensitivity import exact, sampled
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.indices import ESTIMATES, Sobol, Variances, errors
from bayesfgp.questions.sensitivity.measure import Group
from bayesfgp.questions.sensitivity.noise import noise_variance
from bayesfgp.questions.sensitivity.widening import NEGLIGIBLE
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_choice
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

# The share of the variance that rounding may reach: less than the last digit that a table shows.
_ROUNDING = 1e-4
# For an expectation with no closed form; sharing their anchors, they cost little more than one.
_AVERAGED_PATHS = 8
# Nine degrees of freedom, which give the integration's error to the one digit shown.
_REPEATS, _REPEATED_DRAWS = 4, 3


class _Cancellation(ArithmeticError):
    """Rounding would spoil the product form's integrals."""


def read_groups(space: Space, groups: object) -> dict[str, Group]:
    """The user's groups by name, and then each input that is in none."""
    if not isinstance(groups, Mapping | None):
        raise InputError(f"`groups` must be a dict from a name to a list of inputs, not {groups!r:.60}.")
    found = {}
    for name, members in (groups or {}).items():
        if not (members := as_list(members)):
            raise InputError(f"The group {name!r} is empty. List its inputs.")
        found[str(name)] = tuple(space.names.index(space[member].name) for member in members)
    taken = [k for group in found.values() for k in group]
    if twice := [name for k, name in enumerate(space.names) if taken.count(k) > 1]:
        raise InputError(
            f"{listing(twice)} is listed more than once in `groups`. Ask for overlapping groups in turn."
        )
    alone = {name: (k,) for k, name in enumerate(space.names) if k not in taken}
    if clash := [name for name in found if name in alone]:
        raise InputError(f"The group {listing(clash)} has the name of an input outside it. Rename the group.")
    return found | alone


@dataclass(frozen=True)
class _Request:
    groups: tuple[Group, ...]
    estimate: str
    points: int
    obstacle: str | None  # to the product form
    pairs: bool = False


def _parts(analysis: Analysis, request: _Request, batch: Batch, repeat: int = 0) -> Array:
    """A batch's partial variances, or with `request.pairs` those of the pairs."""
    is_averaged = request.estimate == "expectation" and request.obstacle is not None
    if is_averaged:  # there is no closed form
        batch = batch._replace(paths=_AVERAGED_PATHS)
    paths = analysis.paths(batch) if request.estimate == "draws" or is_averaged else analysis.mean(batch)
    rng = analysis.rng(batch, repeat)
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
    parts, least = exact.partial_variances(parts, request.groups), (sampled.FLAT * analysis.magnitude) ** 2
    if not np.all(rounding <= np.maximum(_ROUNDING * parts[0], least)) or not np.isfinite(parts).all():
        raise _Cancellation
    return parts * (parts[0] > least)


def _all_parts(
    analysis: Analysis, request: _Request, batches: list[Batch], executor: Executor | None
) -> Array:
    parts = analysis.each(_parts, batches, executor, request, by_quadrature=request.obstacle is None)
    return np.concatenate(parts, axis=1)


def _repeated(analysis: Analysis, request: _Request, batch: Batch) -> Array:
    return np.array([_parts(analysis, request, batch, repeat) for repeat in range(_REPEATS)])


def _solve(analysis: Analysis, request: _Request, executor: Executor | None) -> Variances:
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
    return Variances(parts, repeats, pairs, partial(_noise, analysis, batches))


def _noise(analysis: Analysis, batches: list[Batch]) -> Array:
    return np.concatenate(analysis.each(noise_variance, batches, None), axis=1)[0]


def _held_fidelity(analysis: Analysis, named: dict[str, Group]) -> int | None:
    """The place among the groups of a fidelity that stays at one level, and so is no input to the user."""
    space = analysis.measure.space
    if space.fidelity is None:
        return None
    k, groups = space.inputs.index(space.fidelity), list(named.values())
    return groups.index((k,)) if (k,) in groups and len(analysis.measure.marginals[k].grid(2)) == 1 else None


def _notes(analysis: Analysis, request: _Request, variances: Variances) -> tuple[str, ...]:
    notes = list(analysis.notes)
    if len(variances.repeats):
        error = errors(variances.repeats.sum(axis=-1, keepdims=True)).max()
        notes.append(
            f"Since {request.obstacle or 'some inputs are curves'}, integration uses quasi-Monte Carlo. That "
            f"adds a standard error of up to {error:.1g} to each draw of a pooled index. More `points` "
            "lessen it."
        )
    if request.estimate == "expectation" and request.obstacle:
        notes.append(f"Each expectation is the mean over {_AVERAGED_PATHS} draws of the function.")
    if flat := list(compress(analysis.layout.labels, ~variances.parts[0].any(axis=0))):
        notes.append(f"Output {listing(flat, most=5)} does not vary, so its indices are given as 0.")
    return tuple(notes)


def sobol(
    analysis: Analysis, groups: object, estimate: str, points: object, executor: Executor | None
) -> Sobol:
    """The indices of an analysis's quantity. `Emulator.sobol` describes the options."""
    named = read_groups(analysis.measure.space, groups)
    check_choice(estimate, "estimate", tuple(ESTIMATES))
    if analysis.widening is not None and (
        estimate == "plugin" or analysis.widening.if_left_out <= NEGLIGIBLE
    ):
        analysis = replace(analysis, widening=None)  # which spares the mean its own terms
    request = _Request(tuple(named.values()), estimate, analysis.points(points, 1024), analysis.obstacle)
    try:
        variances = _solve(analysis, request, executor)
    except _Cancellation:
        request = replace(request, obstacle="rounding would spoil the product form's integrals")
        variances = _solve(analysis, request, executor)
    method = "quadrature" if request.obstacle is None else "quasi-Monte Carlo"
    names = list(named)
    if (held := _held_fidelity(analysis, named)) is not None:
        variances = variances.without(held)
        del names[held]
    notes = _notes(analysis, request, variances)
    return Sobol(variances, names, analysis.layout, estimate=estimate, method=method, notes=notes)
