"""Compute Sobol indices: by quadrature where the product form holds, and otherwise by quasi-Monte Carlo."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.checks import check_choice
from bayesfgp.data import Space
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError
from bayesfgp.sensitivity import exact, sampled
from bayesfgp.sensitivity.indices import ESTIMATES, Sobol, Variances
from bayesfgp.sensitivity.measure import Group
from bayesfgp.sensitivity.study import Batch, Study

_ROUNDING = 1e-4  # the share of the variance that rounding may reach
_REPEATS, _REPEATED_DRAWS = 4, 3


class _Cancellation(ArithmeticError):
    """Rounding would spoil the product form's integrals."""


def read_groups(space: Space, groups: Any) -> dict[str, Group]:
    """The user's groups by name, and then each input that is in none."""
    if not isinstance(groups, Mapping | None):
        raise InputError(f"`groups` must be a dict from a name to a list of inputs, not {groups!r:.60}.")
    found = {}
    for name, members in (groups or {}).items():
        members = list(members) if np.iterable(members) and not isinstance(members, str) else [members]
        if not members:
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
class _Plan:
    groups: tuple[Group, ...]
    estimate: str
    points: int
    is_exact: bool
    pairs: bool = False


def _parts(study: Study, plan: _Plan, batch: Batch, repeat: int = 0) -> Array:
    """A batch's partial variances, or with `plan.pairs` those of the pairs."""
    paths, rng = (
        study.paths(batch) if plan.estimate == "draws" else study.mean(batch),
        study.rng(batch, repeat),
    )
    if not plan.is_exact:
        estimator = sampled.pair_variances if plan.pairs else sampled.partial_variances
        return estimator(study, paths, plan.groups, plan.points, rng)
    rules = [study.measure.rule([k], rng, plan.points // 2) for k in range(len(study.measure.space))]
    forms = partial(exact.pair_forms if plan.pairs else exact.interaction_forms, plan.groups)
    with np.errstate(over="ignore", invalid="ignore"):
        parts, rounding = exact.integrate(paths, rules, forms)
        for component in study.posterior.draw(batch.draw) if plan.estimate == "expectation" else ():
            excess, more = exact.expected_excess(component, rules, forms)
            parts, rounding = parts + excess, rounding + more
    if plan.pairs:
        return parts[len(rules) :]
    parts = exact.partial_variances(parts, plan.groups)
    if not np.all(rounding <= _ROUNDING * parts[0]) or not np.isfinite(parts).all():
        raise _Cancellation
    return parts


def _all_parts(study: Study, plan: _Plan, batches: list[Batch], executor: Executor | None) -> Array:
    return np.concatenate(study.each(_parts, batches, executor, plan), axis=1)


def _repeated(study: Study, plan: _Plan, batch: Batch) -> Array:
    return np.array([_parts(study, plan, batch._replace(paths=1), repeat) for repeat in range(_REPEATS)])


def _check_expectation(study: Study, obstacle: str | None) -> None:
    if obstacle is not None:
        cure = " or scale='modelled'" * (not study.transform.is_identity)
        raise InputError(
            f"The expectation has no closed form here, since {obstacle}. Use estimate='draws'{cure}."
        )
    if any(c.dof <= 2 for s in range(study.posterior.n_draws) for c in study.posterior.draw(s)):
        raise InputError(
            "With so few runs the expected variance is infinite. Use estimate='draws', or add runs."
        )


def sobol(study: Study, groups: Any, estimate: str, points: Any, executor: Executor | None) -> Sobol:
    """The indices of a study's quantity. `Emulator.sobol` describes the options."""
    named, obstacle = read_groups(study.measure.space, groups), study.obstacle
    plan = _Plan(tuple(named.values()), estimate, study.points(points, 1024), is_exact=obstacle is None)
    batches = study.batches()
    if check_choice(estimate, "estimate", tuple(ESTIMATES)) != "draws":
        batches = [Batch(s, s, 1) for s in range(study.posterior.n_draws)]
    if estimate == "expectation":
        _check_expectation(study, obstacle)
    if plan.is_exact and points is None:
        plan = replace(plan, points=1024)
    try:
        parts = _all_parts(study, plan, batches, executor)
    except _Cancellation:
        obstacle, plan = (
            "rounding would spoil the closed form",
            replace(plan, is_exact=False, points=study.points(points, 1024)),
        )
        if estimate == "expectation":
            _check_expectation(study, obstacle)
        parts = _all_parts(study, plan, batches, executor)

    repeats = np.zeros((0, len(parts), 1, parts.shape[2]))
    if obstacle or study.measure.space.width > len(study.measure.space):
        chosen = [batches[k * len(batches) // _REPEATED_DRAWS] for k in range(_REPEATED_DRAWS)]
        chosen = [batch._replace(number=len(batches) + k) for k, batch in enumerate(chosen)]
        repeats = np.concatenate(study.each(_repeated, chosen, executor, plan), axis=2)
    pairs = partial(_all_parts, study, replace(plan, pairs=True), batches, None)
    method = "quadrature" if plan.is_exact else "quasi-Monte Carlo"
    result = Sobol(
        Variances(parts, repeats, pairs),
        list(named),
        study.layout,
        estimate=estimate,
        method=method,
        notes=study.notes,
    )
    if len(repeats):
        result.notes += (
            f"Since {obstacle or 'some inputs are curves'}, integration is by quasi-Monte Carlo. That adds a standard "
            f"error of up to {float(result.pooled.error.max()):.1g} to each draw of a pooled index; more `points` lessen it.",
        )
    if flat := [label for label, v in zip(study.layout.labels, parts[0].T, strict=True) if not v.any()]:
        result.notes += (
            f"The output does not vary at {listing(flat, most=5)}, where every index is given as 0.",
        )
    result.pooled.notes = result.notes
    return result
