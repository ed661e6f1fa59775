"""What computing Sobol indices and Shapley effects have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import TypeVar

import numpy as np

from bayesfgp.data.space import Space
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.distribution.joint import Group
from bayesfgp.questions.distribution.marginals import is_held
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.noise import noise_variance
from bayesfgp.questions.sensitivity.ranking import Indices, Variances
from bayesfgp.questions.sensitivity.sampled import FLAT
from bayesfgp.questions.sensitivity.widening import NEGLIGIBLE
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

Kind = TypeVar("Kind", bound=Indices)

# The share of the variance that rounding may reach: less than the last digit that a table shows.
_ROUNDING = 1e-4
# For an expectation with no closed form; sharing their anchors, they cost little more than one.
AVERAGED_PATHS = 8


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
class Request:
    groups: tuple[Group, ...]
    estimate: str
    points: int
    obstacle: str | None  # to the product form
    pairs: bool = False


def unspoilt(analysis: Analysis, parts: Array, rounding: Array) -> Array:
    """The product form's parts, of which the first is the variance. If rounding spoils them, `answer` samples."""
    least = (FLAT * analysis.magnitude) ** 2
    if not np.all(rounding <= np.maximum(_ROUNDING * parts[0], least)) or not np.isfinite(parts).all():
        raise _Cancellation
    return parts * (parts[0] > least)


def noise_of(analysis: Analysis, batches: list[Batch]) -> Array:
    """For `Variances.noise`."""
    return np.concatenate(analysis.each(noise_variance, batches, None), axis=1)[0]


def _held_fidelity(analysis: Analysis, named: dict[str, Group]) -> int | None:
    """The place among the groups of a fidelity that stays at one level, and so is no input to the user."""
    space = analysis.measure.space
    if space.fidelity is None:
        return None
    k, groups = space.inputs.index(space.fidelity), list(named.values())
    return groups.index((k,)) if (k,) in groups and is_held(analysis.measure.marginals[k]) else None


def _notes(analysis: Analysis, request: Request, indices: Indices) -> tuple[str, ...]:
    notes, variances = list(analysis.notes), indices._variances
    if len(variances.repeats):
        notes.append(
            f"Since {request.obstacle or 'some inputs are curves'}, integration uses quasi-Monte Carlo. That "
            f"adds a standard error of up to {float(indices.pooled.error.max()):.1g} to each draw of a pooled index. "
            f"More `points`{', and more rows in the table,' * bool(analysis.measure.tables)} lessen it."
        )
    if request.estimate == "expectation" and request.obstacle:
        notes.append(f"Each expectation is the mean over {AVERAGED_PATHS} draws of the function.")
    if flat := list(compress(analysis.layout.labels, ~variances.parts[0].any(axis=0))):
        notes.append(f"Output {listing(flat, most=5)} does not vary, so its indices are given as 0.")
    return tuple(notes)


def answer(
    kind: type[Kind],
    solve: Callable[[Analysis, Request], Variances],
    analysis: Analysis,
    named: dict[str, Group],
    estimate: str,
    points: int,
) -> Kind:
    """The indices of the `named` groups: in product form if that holds, and otherwise by sampling."""
    if analysis.widening is not None and (
        estimate == "plugin" or analysis.widening.if_left_out <= NEGLIGIBLE
    ):
        analysis = replace(analysis, widening=None)  # which spares the mean its own terms
    request, names = Request(tuple(named.values()), estimate, points, analysis.obstacle), list(named)
    try:
        variances = solve(analysis, request)
    except _Cancellation:
        request = replace(request, obstacle="rounding would spoil the product form's integrals")
        variances = solve(analysis, request)
    if (held := _held_fidelity(analysis, named)) is not None:
        variances = variances.without(held, len(names))
        del names[held]
    method = "quadrature" if request.obstacle is None else "quasi-Monte Carlo"
    result = partial(kind, variances, names, analysis.layout, estimate=estimate, method=method)
    return result(notes=_notes(analysis, request, result(notes=())))
