"""The priors of a calibration: the defaults, and what the user puts in their place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit

from bayesfgp.data.space import Continuous
from bayesfgp.questions.calibration.field.measurements import unused_name
from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import match_name

# Times an output's scale, and its spread: from below what an instrument resolves, to where it would show nothing.
_NOISE_RANGE = 1e-4, 10.0
# Times its scale: a measurement that is worth making has noise well below the output's spread.
_NOISE_MEDIAN = 0.1
_LENGTH_WIDTH = 0.4  # 90% of a length's prior lies within a factor of 3.2 of its median
# 90% from 0.026 to 0.88, which spans most of the discrepancy's ladder.
_INDEX_LENGTH, _INDEX_WIDTH = 0.15, 0.6


@dataclass(frozen=True, eq=False)
class UserPrior:
    """A PyMC `prior` of the user's on some `places` of p.

    It is on the parameter `item`, or on `units` × exp(p).
    """

    name: str
    places: slice
    prior: object
    item: Continuous | None
    units: Array


@dataclass(frozen=True, eq=False)
class Priors:
    """By default p = offset + width · sigmoid(z) + slope · z, with standard logistic z.

    So an entry is uniform if it has a width. With a slope, its exponential is log-logistic.
    """

    offset: Array
    width: Array
    slope: Array
    own: tuple[UserPrior, ...]

    def from_logistic(self, z: Array) -> Array:
        return self.offset + self.width * expit(z) + self.slope * z


def block_names(problem: Problem) -> dict[str, str]:
    """What each quantity beside θ is called, given that a parameter may have taken its name."""
    usual = ("noise_sd", "discrepancy_sd", "discrepancy_length", "discrepancy_index_length")
    return {name: unused_name(name, problem.field.roles.parameters) for name in usual}


def blocks(problem: Problem) -> dict[str, tuple[slice, Array]]:
    """The places in p, and the units, of those quantities that the problem has."""
    slices, controls = problem.slices, len(problem.discrepancy.names) * problem.with_discrepancy
    split, scale = slices.lengths.start + controls, problem.scale[problem.measured]
    lengths = slice(slices.lengths.start, split), slice(split, slices.lengths.stop)
    places = [slices.noise, slices.discrepancy, *lengths]
    sizes = [scale, scale, np.ones(controls), np.ones(1)]
    found = zip(block_names(problem).values(), places, sizes, strict=True)
    return {name: (where, units) for name, where, units in found if where.stop > where.start}


def _range(item: Continuous, ends: Sequence[float]) -> Array:
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise InputError(f"A range for {item.name!r} must be two numbers, but is {ends!r:.60}.")
    if not item.bound < ends[0] < ends[1] < np.inf:
        wanted = "finite ends above zero" if item.log else "finite ends"
        raise InputError(f"The range of {item.name!r} needs {wanted}, lower first, not {ends!r}.")
    return item.to_unit(ends)


def make_priors(problem: Problem, given: Mapping[str, object]) -> Priors:
    """The defaults, with the ranges and PyMC priors that are `given` by name."""
    slices, roles, others = problem.slices, problem.field.roles, blocks(problem)
    offset, width, slope = np.zeros((3, slices.lengths.stop))
    width[slices.theta] = 1
    if not problem.with_discrepancy:  # 1/σ, between wide bounds
        ends = np.log([_NOISE_RANGE[0], _NOISE_RANGE[1] * np.max(problem.spread / problem.scale)])
        offset[slices.noise], width[slices.noise] = ends[0], ends[1] - ends[0]
    else:
        # A discrepancy can pass through every measurement, and 1/σ would then put most weight on no noise.
        offset[slices.noise], slope[slices.noise] = np.log(_NOISE_MEDIAN), 1
        offset[slices.discrepancy], slope[slices.discrepancy] = np.log(problem.discrepancy_scale), 1
        # Distances in the unit cube grow like √d.
        offset[slices.lengths] = np.log(0.5 * np.sqrt(max(len(problem.discrepancy.names), 1)))
        slope[slices.lengths] = _LENGTH_WIDTH
        if problem.layout.is_curve:
            offset[-1], slope[-1] = np.log(_INDEX_LENGTH), _INDEX_WIDTH
    own = []
    for key, prior in given.items():
        name = match_name(key, [*roles.parameters, *others], what="quantity in this calibration")
        if name in others:
            if isinstance(prior, Real | tuple | list):
                raise InputError(
                    f"The prior on {name!r} must be a distribution, such as pm.HalfNormal.dist(1), not "
                    f"{prior!r:.60}. Noise that is known goes in `noise`."
                )
            own.append(UserPrior(name, others[name][0], prior, None, others[name][1]))
            continue
        k, item = roles.parameters.index(name), roles.unknowns[roles.parameters.index(name)]
        if isinstance(prior, tuple | list):
            lower, upper = _range(item, prior)
            offset[k], width[k] = lower, upper - lower
        elif isinstance(prior, Real):
            raise InputError(f"The prior on {name!r} is a number. To hold it there, give it in `controls`.")
        else:
            own.append(UserPrior(name, slice(k, k + 1), prior, item, np.ones(1)))
    return Priors(offset, width, slope, tuple(own))
