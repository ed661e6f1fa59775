"""What the user should know of a calibration's draws before trusting them."""

from collections.abc import Sequence

import numpy as np

from bayesfgp.data.space import Continuous
from bayesfgp.questions.calibration.checks.misfit import Doubt, emulator_error
from bayesfgp.questions.calibration.likelihood.part import about
from bayesfgp.questions.calibration.results.identifiability import combinations
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import joined, listing

# A pile is this much of the posterior in the outermost part of the prior: eight times its share, and so no chance.
_EDGE, _PILE = 0.025, 0.2
# The largest gap between the distribution functions of prior and posterior. It is about what chance alone can give
# between a few hundred effective draws of one distribution.
_UNMOVED = 0.12
# This far beyond the design's range, where `predict` warns too, with more of the posterior than a tail would hold.
_OUTSIDE, _MUCH = 0.05, 0.1
_MATTERS = 0.5  # the emulator's sd over the noise's, at which it is a fifth of the variance


def modes_doubt(result: Result) -> list[Doubt]:
    """Where the modes are, if there are several."""
    labels, numbers = result.mode_of_draw.ravel(), result.unknowns.natural(result.flat)
    if not labels.any():
        return []
    values = {name: own for name, own in numbers.items() if own.dtype.kind == "f"} or {"p": result.flat[:, 0]}
    groups = [labels == k for k in range(labels.max() + 1)]

    def separation(name: str) -> float:
        spread = np.mean([np.std(values[name][own]) for own in groups])
        return float(
            np.diff(np.sort([np.median(values[name][own]) for own in groups])).min() / max(spread, 1e-300)
        )

    name = max(values, key=separation)
    places = " or ".join(f"{np.median(values[name][own]):.4g} ({own.mean():.0%})" for own in groups)
    if not result.modes.any():
        text = (
            f"The posterior has {len(groups)} different modes, each weighed by its evidence: {name!r} is near "
            f"{places}."
        )
        return [
            Doubt(text, "Rule one out with a prior, or with further measurements (`modes` describes each).")
        ]
    text = (
        f"The chains settled in {len(groups)} different modes: {name!r} is near {places}. Results that pool the chains "
        "weigh the modes by their numbers of chains, not by the evidence."
    )
    return [
        Doubt(
            text,
            "Weigh them by the default sampler (`sampler='auto'`), "
            "or rule one out with a prior (`modes` describes each).",
        )
    ]


def _gap(a: Array, b: Array) -> float:
    """The Kolmogorov distance between two samples."""
    both = np.r_[a, b]
    first, second = (np.searchsorted(np.sort(own), both) / len(own) for own in (a, b))
    return float(np.abs(first - second).max())


def _at_the_ends(name: str, item: Continuous, after: Array, before: Array) -> list[Doubt]:
    found, ends = [], np.quantile(before, [_EDGE, 1 - _EDGE])
    is_free = (
        len(np.unique(before)) > len(before) / 2
    )  # of a few values, the last has a fair share of the prior
    for side, share in (("lower", np.mean(after < ends[0])), ("upper", np.mean(after > ends[1]))):
        if share > _PILE and is_free:
            pile = f"{share:.0%} of the posterior lies in the last {_EDGE:.1%} of it"
            cure = (
                f"The best {name!r} may lie beyond, or it may be making up for a fault of the simulator. Widen the "
                "design and the prior, or check the measurements."
            )
            found.append(Doubt(f"{name!r} piles up at the {side} end of its prior: {pile}.", cure))
    if (share := np.mean(np.abs(after - 0.5) > 0.5 + _OUTSIDE)) > _MUCH:
        where = f"beyond the design's {item.lower:g} to {item.upper:g}, where the emulator extrapolates"
        found.append(
            Doubt(
                f"{share:.0%} of the posterior of {name!r} lies {where}.",
                f"Add runs at those values of {name!r}, or bound its prior.",
            )
        )
    return found


def parameter_doubts(result: Result, among: Sequence[str] | None = None) -> list[Doubt]:
    """Of parameters that pile up on a bound or go beyond the design; and of any `among` some that hardly moved."""
    found, unmoved, unknowns = [], [], result.unknowns
    for k, (name, item, _) in enumerate(unknowns.parameters):
        if isinstance(item, Continuous) and not item.is_whole_circle:
            found += _at_the_ends(name, item, result.flat[:, k], result.prior[:, k])
        unmoved += [name] * (
            _gap(result.flat[:, k], result.prior[:, k]) < _UNMOVED and name in (among or [name])
        )
    pinned = [one for one in combinations(result) if set(one.weights) & set(unmoved)] if unmoved else []
    if pinned:
        names = listing(dict.fromkeys(name for one in pinned for name in one.weights), most=50)
        text = (
            f"The parameters {names} trade off, and are known only together: as "
            f"{joined(one.text for one in pinned)}."
        )
        found.append(
            Doubt(
                text,
                "Use whole sets of values, and never each one's interval alone (the rows of `cal.draws`).",
            )
        )
    if unmoved := [name for name in unmoved if not any(name in one.weights for one in pinned)]:
        text = f"The measurements say little about {listing(unmoved, most=50)}: the posterior is nearly the prior."
        found.append(
            Doubt(
                text,
                f"Measure where the simulator depends on {listing(unmoved, most=3)}, "
                "or hold it at a value (`controls`).",
            )
        )
    return found + ([] if result.misfit.doubts else result.misfit.oversized())


def emulator_doubts(result: Result) -> list[Doubt]:
    """Of emulators whose own error is what limits the calibration."""

    def typical(k: int, between: bool) -> float:
        p = result.unknowns.own(k, result.flat)
        return float(np.median(emulator_error(result.parts[k], p, between=between)))

    found, ratios = [], [typical(k, True) for k in range(len(result.parts))]
    for k, (part, ratio) in enumerate(zip(result.parts, ratios, strict=True)):
        if ratio > 1:
            text = (
                f"The emulator's error exceeds the noise: at a typical measurement it is {float(f'{ratio:.2g}'):g} "
                "times as large. So the emulator limits what is learnt, and another emulator could move the "
                "parameters."
            )
            cure = (
                "Add runs of the simulator where the posterior lies (`cal.suggest`, and then `cal.update`)."
            )
            if typical(k, False) < _MATTERS * ratio:
                cure = "It is mostly from reading curves between their points. Have the runs give the measured ones."
            found.append(Doubt(about(part.name, text), cure))
    matter = [part for part, ratio in zip(result.parts, ratios, strict=True) if ratio > _MATTERS]
    if sharing := [part.name for part in matter if sum(part.fit is other.fit for other in matter) > 1]:
        text = (
            f"The experiments {listing(sharing)} share an emulator whose error matters, and that error is counted "
            "as if each had its own. The intervals may be too narrow."
        )
        found.append(Doubt(text, "Put their measurements in one table, or add runs."))
    return found
