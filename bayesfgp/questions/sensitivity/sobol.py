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
from bayesfgp.questions.sensitivity.indices import ESTIMATES, Sobol, Variances, errors
from bayesfgp.questions.sensitivity.measure import Group
from bayesfgp.questions.sensitivity.noise import noise_variance
from bayesfgp.questions.sensitivity.study import Batch, Study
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


def _parts(study: Study, request: _Request, batch: Batch, repeat: int = 0) -> Array:
    """A batch's partial variances, or with `request.pairs` those of the pairs."""
    is_averaged = request.estimate == "expectation" and request.obstacle is not None
    if is_averaged:  # there is no closed form
        batch = batch._replace(paths=_AVERAGED_PATHS)
    paths = study.paths(batch) if request.estimate == "draws" or is_averaged else study.mean(batch)
    rng = study.rng(batch, repeat)
    if request.obstacle:
        estimator = sampled.pair_variances if request.pairs else sampled.partial_variances
        parts = estimator(study, paths, request.groups, request.points, rng)
        return parts.mean(axis=1, keepdims=True) if is_averaged else parts
    rules = study.measure.rules(rng, max(request.points // 2, 256))
    forms = partial(exact.pair_forms if request.pairs else exact.interaction_forms, request.groups)
    with np.errstate(over="ignore", invalid="ignore"):
        parts, rounding = exact.integrate(paths, rules, forms)
        for component in study.components(batch) if request.estimate == "expectation" else ():
            excess, more = exact.expected_excess(component, rules, forms)
            parts, rounding = parts + excess, rounding + more
    if request.pairs:
        return parts[len(rules) :]
    parts, least = exact.partial_variances(parts, request.groups), (sampled.FLAT * study.magnitude) ** 2
    if not np.all(rounding <= np.maximum(_ROUNDING * parts[0], least)) or not np.isfinite(parts).all():
        raise _Cancellation
    return parts * (parts[0] > least)


def _all_parts(study: Study, request: _Request, batches: list[Batch], executor: Executor | None) -> Array:
    parts = study.each(_parts, batches, executor, request, by_quadrature=request.obstacle is None)
    return np.concatenate(parts, axis=1)


def _repeated(study: Study, request: _Request, batch: Batch) -> Array:
    return np.array([_parts(study, request, batch, repeat) for repeat in range(_REPEATS)])


def _solve(study: Study, request: _Request, executor: Executor | None) -> Variances:
    dofs = (one.dof for s in range(study.posterior.n_draws) for one in study.posterior.draw(s))
    if request.estimate == "expectation" and any(dof <= 2 for dof in dofs):
        raise InputError(
            "With so few runs the expected variance is infinite. Use estimate='draws', or add runs."
        )
    each_draw = [Batch(s, s, 1) for s in range(study.posterior.n_draws)]
    batches = study.batches() if request.estimate == "draws" else each_draw
    parts = _all_parts(study, request, batches, executor)
    repeats = np.zeros((0, len(parts), 1, parts.shape[2]))
    if request.obstacle or study.measure.space.width > len(study.measure.space):
        draws = [batches[k * len(batches) // _REPEATED_DRAWS].draw for k in range(_REPEATED_DRAWS)]
        chosen = [Batch(len(batches) + k, s, 1) for k, s in enumerate(draws)]
        repeats = np.concatenate(study.each(_repeated, chosen, executor, request), axis=2)
    pairs = partial(_all_parts, study, replace(request, pairs=True), batches, None)
    return Variances(parts, repeats, pairs, partial(_noise, study, batches))


def _noise(study: Study, batches: list[Batch]) -> Array:
    return np.concatenate(study.each(noise_variance, batches, None), axis=1)[0]


def _held_fidelity(study: Study, named: dict[str, Group]) -> int | None:
    """The place among the groups of a fidelity that stays at one level, and so is no input to the user."""
    space = study.measure.space
    if space.fidelity is None:
        return None
    k, groups = space.inputs.index(space.fidelity), list(named.values())
    return groups.index((k,)) if (k,) in groups and len(study.measure.marginals[k].grid(2)) == 1 else None


def _notes(study: Study, request: _Request, variances: Variances) -> tuple[str, ...]:
    notes = list(study.notes)
    if len(variances.repeats):
        error = errors(variances.repeats.sum(axis=-1, keepdims=True)).max()
        notes.append(
            f"Since {request.obstacle or 'some inputs are curves'}, integration uses quasi-Monte Carlo. That "
            f"adds a standard error of up to {error:.1g} to each draw of a pooled index. More `points` "
            "lessen it."
        )
    if request.estimate == "expectation" and request.obstacle:
        notes.append(f"Each expectation is the mean over {_AVERAGED_PATHS} draws of the function.")
    if flat := list(compress(study.layout.labels, ~variances.parts[0].any(axis=0))):
        notes.append(f"Output {listing(flat, most=5)} does not vary, so its indices are given as 0.")
    return tuple(notes)


def sobol(study: Study, groups: object, estimate: str, points: object, executor: Executor | None) -> Sobol:
    """The indices of a study's quantity. `Emulator.sobol` describes the options."""
    named = read_groups(study.measure.space, groups)
    check_choice(estimate, "estimate", tuple(ESTIMATES))
    if study.widening is not None and (estimate == "plugin" or study.widening.if_left_out <= NEGLIGIBLE):
        study = replace(study, widening=None)  # which spares the mean its own terms
    request = _Request(tuple(named.values()), estimate, study.points(points, 1024), study.obstacle)
    try:
        variances = _solve(study, request, executor)
    except _Cancellation:
        request = replace(request, obstacle="rounding would spoil the product form's integrals")
        variances = _solve(study, request, executor)
    method = "quadrature" if request.obstacle is None else "quasi-Monte Carlo"
    names = list(named)
    if (held := _held_fidelity(study, named)) is not None:
        variances = variances.without(held)
        del names[held]
    notes = _notes(study, request, variances)
    return Sobol(variances, names, study.layout, estimate, method, notes)
