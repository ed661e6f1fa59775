"""What the user should know of a calibration's draws before trusting them."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesfgp.questions.calibration.likelihood.problem import Problem
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.names import listing

# A pile is this much of the posterior in the outermost part of the prior: eight times its share, and so no chance.
_EDGE, _PILE = 0.025, 0.2
# The largest gap between the distribution functions of prior and posterior. It is about what chance alone can give
# between a few hundred effective draws of one distribution.
_UNMOVED = 0.12
# Times an output's sd over the runs, which is more than any run differs from their mean, as a rule.
_ABSURD = 3.0
# This far beyond the design's range, where `predict` warns too, with more of the posterior than a tail would hold.
_OUTSIDE, _MUCH = 0.05, 0.1


def find_modes(p: Array) -> IntArray:
    """A label for each chain.

    Two chains are apart if, for some entry of p, their central 90% do not overlap.
    """
    lower, upper = np.quantile(p, [0.05, 0.95], axis=1)
    overlap = (lower[:, None] <= upper).all(axis=2)
    return connected_components(overlap & overlap.T, directed=False)[1].astype(np.int64)


def modes_warning(values: dict[str, Array], modes: IntArray, sampler: str) -> str:
    """Where each group of chains settled. `values` has the draws (chain, draw) of each number."""

    def separation(name: str) -> float:
        draws = values[name]
        return float(np.ptp(np.median(draws, axis=1)) / max(np.std(draws, axis=1).mean(), 1e-300))

    name = max(values, key=separation)
    places = [
        f"{np.median(values[name][modes == k]):.4g} (chain {listing(np.flatnonzero(modes == k))})"
        for k in range(modes.max() + 1)
    ]
    cure = "Use sampler='smc', which weighs them, or" if sampler == "nuts" else "Use more draws, or"
    return (
        f"The chains settled in {len(places)} different modes: {name!r} is near {' or '.join(places)}. "
        "Results that pool the chains weigh the modes by their numbers of chains, not by the evidence. "
        f"{cure} rule one out with a prior. `modes` describes each."
    )


def _gap(a: Array, b: Array) -> float:
    """The Kolmogorov distance between two samples."""
    both = np.r_[a, b]
    first, second = (np.searchsorted(np.sort(own), both) / len(own) for own in (a, b))
    return float(np.abs(first - second).max())


def parameter_doubts(problem: Problem, p: Array, prior: Array) -> dict[str, str]:
    """From each trouble to its cure: parameters that pile up on a bound, stay as they were, or go beyond the design."""
    found, unmoved, p = {}, [], p.reshape(-1, p.shape[-1])
    for k, item in enumerate(problem.field.roles.unknowns):
        ends = np.quantile(prior[:, k], [_EDGE, 1 - _EDGE])
        for side, share in (("lower", np.mean(p[:, k] < ends[0])), ("upper", np.mean(p[:, k] > ends[1]))):
            if share > _PILE:
                pile = f"{share:.0%} of the posterior lies in the last {_EDGE:.1%} of it"
                found[f"{item.name!r} piles up at the {side} end of its prior: {pile}."] = (
                    "The best value may lie beyond, or it may be making up for a fault of the simulator. Widen the "
                    "design and the prior, or check the measurements."
                )
        if (share := np.mean(np.abs(p[:, k] - 0.5) > 0.5 + _OUTSIDE)) > _MUCH:
            where = f"beyond the design's {item.lower:g} to {item.upper:g}, where the emulator extrapolates"
            trouble = f"{share:.0%} of the posterior of {item.name!r} lies {where}."
            found[trouble] = "Add runs there, or bound the prior."
        unmoved += [item.name] * (_gap(p[:, k], prior[:, k]) < _UNMOVED)
    if unmoved:
        names = listing(unmoved, most=50)
        trouble = f"The measurements say little about {names}: the posterior is nearly the prior."
        found[trouble] = "Measure where the simulator depends on that, or hold it at a value with `controls`."
    errors = problem.slices.noise, problem.slices.discrepancy
    misfit = [problem.sds(np.median(p[:, own], axis=0)) for own in errors if own.stop > own.start]
    if any((sd > _ABSURD * problem.spread).any() for sd in misfit):
        size = "several times as large as all the variation among the simulator's runs"
        found[f"The noise or discrepancy is {size}."] = (
            "Check that the measurements have the simulator's units."
        )
    return found
