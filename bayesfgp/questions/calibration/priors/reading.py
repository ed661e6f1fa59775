"""The default priors, and what the user puts in their place."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.data.space.constraints import read_constraints
from bayesfgp.questions.calibration.field.likelihoods import LOGNORMAL, is_log
from bayesfgp.questions.calibration.field.roles import Unknown, discrete_values, natural
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.questions.calibration.priors.kinds import Choice, OwnPrior
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.unknowns import Unknowns
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing, match_name

# Times an output's scale, and its spread: from below what an instrument resolves, to where it would show nothing.
_NOISE_RANGE = 1e-4, 10.0
# Times its scale: a measurement that is worth making has noise well below the output's spread.
_NOISE_MEDIAN = 0.1
# The sd of a logarithm, at which a 95% band spans a factor of 2,500. With no such bound, predictions have no mean.
_MOST_LOG_SD = 2.0
_LENGTH_WIDTH = 0.4  # 90% of a length's prior lies within a factor of 3.2 of its median
# 90% from 0.026 to 0.88, which spans most of the discrepancy's ladder.
_INDEX_LENGTH, _INDEX_WIDTH = 0.15, 0.6
# A population's sd as a share of the range: 90% from 0.017, nearly one shared value, to 0.58, nearly separate ones.
_POPULATION_SD, _POPULATION_WIDTH = 0.1, 0.6
_MOST_WHOLE_NUMBERS = 100_000  # each has its own chance in a table


def _defaults(problem: Problem) -> Array:
    """The offset, width, slope and ceiling of each entry of p."""
    slices, kind, group = problem.slices, problem.kind[problem.measured], problem.group[problem.measured]
    offset, width, slope, ceiling = table = np.zeros((4, slices.lengths.stop))
    width[slices.theta], ceiling[:] = 1, np.inf
    noises = problem.noise_place[group[kind == LOGNORMAL]]
    ceiling[noises[noises >= 0]] = np.log(_MOST_LOG_SD)
    if not problem.with_discrepancy:  # 1/σ, between wide bounds
        ends = np.log([_NOISE_RANGE[0], _NOISE_RANGE[1] * np.max(problem.spread / problem.scale)])
        offset[slices.noise], width[slices.noise] = (
            ends[0],
            np.minimum(ends[1], ceiling[slices.noise]) - ends[0],
        )
        ceiling[:] = np.inf
        return table
    # A discrepancy can pass through every measurement, and 1/σ would then put most weight on no noise.
    offset[slices.noise], slope[slices.noise] = np.log(_NOISE_MEDIAN), 1
    offset[slices.discrepancy], slope[slices.discrepancy] = np.log(problem.discrepancy_scale), 1
    ceiling[problem.discrepancy_place[group[is_log(kind)]]] = np.log(_MOST_LOG_SD)
    # Distances in the unit cube grow like √d.
    offset[slices.lengths] = np.log(0.5 * np.sqrt(max(len(problem.discrepancy.names), 1)))
    slope[slices.lengths] = _LENGTH_WIDTH
    if problem.layout.is_curve:
        offset[-1], slope[-1] = np.log(_INDEX_LENGTH), _INDEX_WIDTH
    return table


def _range(item: Continuous, ends: Sequence[Any]) -> Array:
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise InputError(f"A range for {item.name!r} must be two numbers, but is {ends!r:.60}.")
    if not item.bound < ends[0] < ends[1] < np.inf:
        wanted = "finite ends above zero" if item.log else "finite ends"
        raise InputError(f"The range of {item.name!r} needs {wanted}, lower first, not {ends!r}.")
    return item.to_unit(ends)


def _choice(name: str, values: Array, weights: Array) -> Choice:
    if not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
        raise InputError(
            f"The prior on {name!r} must give some of its values a chance above zero, and none a negative or "
            "endless one."
        )
    order = np.argsort(values)[weights[np.argsort(values)] > 0]
    return Choice(values[order], weights[order] / weights.sum())


def _listed(name: str, item: Unknown, chances: Mapping[Any, Any]) -> Choice:
    if isinstance(item, Categorical):
        values = np.array([item.code(level) for level in chances], dtype=float)
    else:
        numbers = as_numbers([*chances], (len(chances),), f"The values of {name!r}", positive=item.bound == 0)
        values = item.to_unit(numbers)
    return _choice(name, values, as_numbers([*chances.values()], values.shape, f"The chances of {name!r}"))


def _whole_numbers(name: str, item: Continuous) -> Array:
    if not 2 <= np.floor(item.upper) - np.ceil(item.lower) < _MOST_WHOLE_NUMBERS:
        raise InputError(
            f"The prior on {name!r} is not a continuous one. A discrete one needs from 3 to {_MOST_WHOLE_NUMBERS:,} "
            f"whole numbers in its range, {item.lower:g} to {item.upper:g}. Give a continuous one, or a dict from "
            "each value to its chance."
        )
    return item.to_unit(np.arange(np.ceil(item.lower), np.floor(item.upper) + 1))


def _on_parameter(name: str, item: Unknown, prior: Any) -> Choice | Array | None:
    """The prior as a choice, or as a range on the unit scale. None if it is a continuous distribution."""
    if isinstance(prior, Real | str):
        raise InputError(f"The prior on {name!r} is one value. To hold it there, give it in `controls`.")
    if isinstance(prior, range) or (isinstance(item, Categorical) and isinstance(prior, tuple | list)):
        prior = dict.fromkeys(prior, 1)
    if isinstance(prior, Mapping):
        return _listed(name, item, prior)
    if isinstance(item, Categorical):
        raise InputError(
            f"{name!r} has levels, so its prior is a list of some, or a dict from each to its chance."
        )
    values = discrete_values(item)
    if isinstance(prior, tuple | list):
        ends = _range(item, prior)
        return (
            ends
            if values is None
            else _choice(name, values, 1.0 * ((ends[0] <= values) & (values <= ends[1])))
        )
    from bayesfgp.questions.calibration.priors.own import chances_at, is_discrete  # imports PyMC

    if values is None and not is_discrete(prior):
        return None
    values = _whole_numbers(name, item) if values is None else values
    return _choice(name, values, chances_at(name, prior, natural(item, values)))


def _joint(unknowns: Unknowns, key: tuple[str, ...], prior: object, notes: list[str]) -> OwnPrior:
    from bayesfgp.questions.calibration.priors.own import joint_prior

    located = {name: (item, place) for name, item, place in unknowns.located}
    names = [match_name(name, located, what="parameter") for name in key]
    items = [item for item, _ in map(located.__getitem__, names) if isinstance(item, Continuous)]
    if len(items) < len(names) or any(discrete_values(item) is not None for item in items) or len(names) < 2:
        raise InputError(
            f"A joint prior is for two or more numbers that vary freely, not for {listing(names)}."
        )
    places = np.array([located[name][1] for name in names])
    return OwnPrior(
        ", ".join(names), places, joint_prior(names, items, prior, notes), tuple(items), given=prior
    )


def _by_name(unknowns: Unknowns, given: Mapping[Any, object]) -> dict[str, object]:
    """The priors on single quantities. A name without an experiment stands for that of each, unless it has its own."""
    stems = {one.name: one.item.name for one in unknowns.parameters}
    stems |= {one.mean_name: one.item.name for one in unknowns.populations}
    stems |= {block.name: block.stem for block in unknowns.blocks}
    known = dict.fromkeys([*stems, *stems.values()])
    chosen = {match_name(key, known, what="quantity in this calibration"): given[key] for key in given}
    members = {unknowns.names[k] for one in unknowns.populations for k in one.members}
    # A distribution on a pooled parameter describes its population's mean. Only a range binds the members too.
    return {
        name: chosen[name if name in chosen else stem]
        for name, stem in stems.items()
        if name in chosen
        or (stem in chosen and (name not in members or isinstance(chosen[stem], tuple | list)))
    }


def _constraints(unknowns: Unknowns, given: object) -> tuple[Array, Array]:
    """A name without an experiment stands for each one's in turn."""
    names, stems = unknowns.names, [one.item.name for one in unknowns.parameters]
    known = list(dict.fromkeys([*names, *stems]))
    a, b = read_constraints([] if given is None else given, known)
    rows = []
    for row in np.column_stack([a, b]):
        general = [
            name for name, factor in zip(known[len(names) :], row[len(names) : -1], strict=True) if factor
        ]
        for k in range(len(unknowns.parts)):
            own = {
                stems[j]: j
                for j, one in enumerate(unknowns.parameters)
                if k in one.parts and stems[j] in general
            }
            if len(own) == len(general):
                rows.append(np.r_[row[: len(names)], row[-1]])
                for stem, j in own.items():
                    rows[-1][j] += row[known.index(stem)]
    table = np.unique(np.reshape(rows, (-1, len(names) + 1)) + 0.0, axis=0)
    for k, one in enumerate(unknowns.parameters):
        if isinstance(one.item, Categorical) and table[:, k].any():
            raise InputError(
                f"{one.name!r} has levels, so it cannot be in a constraint. Give it a prior instead."
            )
    if any(np.array_equal(row, -other) for row in table for other in table):
        raise InputError(
            "A constraint with == leaves the parameters no room. Give it a tolerance, as in '0.99 <= a + b <= "
            "1.01', or fit the emulator with one input fewer."
        )
    return table[:, :-1], table[:, -1]


def make_priors(
    unknowns: Unknowns, given: Mapping[Any, object], constraints: object, notes: list[str]
) -> Priors:
    """The defaults, with the priors that are `given` by name, or by a tuple of names."""
    offset, width, slope, ceiling = table = np.zeros((4, unknowns.size))
    ceiling[:] = np.inf
    for part, places in zip(unknowns.parts, unknowns.places, strict=True):
        table[:, places] = _defaults(part.problem)
    for one in unknowns.populations:
        table[:3, [one.place, one.place + 1]] = [0, np.log(_POPULATION_SD)], [1, 0], [0, _POPULATION_WIDTH]
    own = [_joint(unknowns, key, prior, notes) for key, prior in given.items() if isinstance(key, tuple)]
    single, choices = _by_name(unknowns, {key: given[key] for key in given if not isinstance(key, tuple)}), {}
    joint = [place for one in own for place in one.places]
    for name, item, place in unknowns.located:
        if joint.count(place) + (name in single) > 1:
            raise InputError(f"{name!r} has two priors. Give it one, alone or jointly with others.")
        if name not in single:
            if (values := discrete_values(item)) is not None:
                choices[place] = _choice(name, values, np.ones(len(values)))
            elif isinstance(item, Continuous) and item.values and place not in joint:
                notes.append(
                    f"{name!r} was run at two values only, and is taken to vary between them. If it can take no "
                    f"others, give priors={{{name!r}: {dict.fromkeys(item.values, 1)}}}."
                )
        elif isinstance(found := _on_parameter(name, item, single[name]), Choice):
            choices[place] = found
        elif found is not None:
            offset[place], width[place] = found[0], found[1] - found[0]
        elif isinstance(item, Continuous):
            own.append(OwnPrior(name, np.array([place]), single[name], (item,)))
    for block in unknowns.blocks:
        if isinstance(prior := single.get(block.name), Real | tuple | list):
            raise InputError(
                f"The prior on {block.name!r} must be a distribution, such as pm.HalfNormal.dist(1), not "
                f"{prior!r:.60}. Noise that is known goes in `noise`."
            )
        if block.name in single:
            own.append(OwnPrior(block.name, block.places, prior, units=block.units))
    return Priors(
        unknowns, offset, width, slope, ceiling, choices, tuple(own), _constraints(unknowns, constraints)
    )
