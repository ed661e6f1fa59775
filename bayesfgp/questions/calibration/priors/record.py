"""Each prior as it was given, in a form that a file can hold and a report can show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.model.words import in_words, value_text
from bayesfgp.questions.calibration.field.roles import Unknown, natural
from bayesfgp.questions.calibration.priors.kinds import Choice, OwnPrior
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.support.arrays import Array
from bayesfgp.support.names import joined

# Probabilities, closer together towards the ends, where a density changes fastest.
SHARES = np.sin(np.linspace(0.03, np.pi / 2 - 0.03, 61)) ** 2
_DRAWS = 400_000  # of one of PyMC's distributions: the narrowest step of `SHARES` gets 800, and is good to 4%
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Assumed:
    """The prior on a quantity, or a constraint, in `words`.

    Where it is known exactly, a number has its `quantiles` at `SHARES`, and a choice its `values` and `chances`.
    """

    name: str
    words: str
    quantiles: Array | None = None
    values: Array | None = None
    chances: Array | None = None


def _span(lower: float, upper: float) -> str:
    return f"from {lower:.6g} to {upper:.6g}"


def _chosen(name: str, item: Unknown, choice: Choice) -> Assumed:
    values = natural(item, choice.values)
    if np.ptp(choice.chances) > 1e-12:
        pairs = zip(values, choice.chances, strict=True)
        words = joined(
            (f"{value_text(value)} ({100 * chance:.3g}%)" for value, chance in pairs), _MOST_LISTED
        )
    elif len(values) > _MOST_LISTED and isinstance(item, Continuous):
        words = f"{len(values):,} values {_span(values[0], values[-1])}, equally likely"
    else:
        words = f"{joined(map(value_text, values), _MOST_LISTED)}, equally likely"
    return Assumed(
        name, words, None, choice.values if isinstance(item, Categorical) else values, choice.chances
    )


def _quantiles(prior: Any, shares: Array) -> Array | None:
    if hasattr(prior, "ppf") or hasattr(prior, "icdf"):
        return np.asarray(prior.ppf(shares) if hasattr(prior, "ppf") else prior.icdf(shares))
    if getattr(prior, "owner", None) is None or prior.ndim:
        return None
    from bayesfgp.questions.calibration.priors.own import many_draws  # imports PyMC

    return np.quantile(many_draws(prior, _DRAWS), shares)


def _own(own: OwnPrior) -> Assumed:
    if isinstance(own.given, pd.DataFrame):
        return Assumed(
            own.name, f"jointly, a mixture of normals fitted to a table of {len(own.given):,} draws"
        )
    if len(own.items) > 1:
        return Assumed(own.name, f"jointly, {in_words(own.given)}")
    if (quantiles := _quantiles(own.prior, np.r_[SHARES, 0.025, 0.975])) is None:
        return Assumed(own.name, in_words(own.prior))
    # Families differ in what their parameters mean, so the reader is also told what they come to.
    words, ends = in_words(own.prior), quantiles[-2:]
    if hasattr(own.prior, "support") and np.isfinite(limits := own.prior.support()).any():
        words += f", {_span(*limits)}".replace("from -inf to", "below").replace(" to inf", " up")
    ends = np.round(ends, 1 - int(np.floor(np.log10(np.ptp(ends))))) + 0.0
    return Assumed(
        own.name, f"{words}, with 95% {_span(*ends).replace('from', 'from about')}", quantiles[:-2]
    )


def _size(name: str, priors: Priors, place: int, scale: float) -> Assumed:
    """The default prior on an sd or a length, which is `scale` × exp(q)."""
    offset, width, slope, ceiling = (
        own[place] for own in (priors.offset, priors.width, priors.slope, priors.ceiling)
    )
    shares = np.r_[SHARES, 0.025, 0.5, 0.975]
    *quantiles, low, median, high = scale * np.exp(
        -np.logaddexp(-offset - width * shares - slope * logit(shares), -ceiling)
    )
    if width:
        words = (
            "uniform in the logarithm, "
            f"{_span(*(float(f'{end:.3g}') for end in scale * np.exp([offset, offset + width])))}"
        )
    else:
        words = f"log-logistic, with the median {median:.3g} and 95% from {low:.3g} to {high:.3g}"
        words += f", bent to stay below {scale * np.exp(ceiling):.3g}" * bool(np.isfinite(ceiling))
    return Assumed(name, f"{words} (the default)", np.array(quantiles))


def _each(priors: Priors) -> Iterator[tuple[Sequence[int], Assumed]]:
    """Each prior by itself, with its places in q."""
    unknowns = priors.unknowns
    own = {int(one.places[0]): one for one in priors.own}
    for name, item, place in unknowns.located:
        if place in own:
            yield own[place].places.tolist(), _own(own[place])
        elif place in priors.choices:
            yield [place], _chosen(name, item, priors.choices[place])
        elif place in priors.defaults and isinstance(item, Continuous):
            ends, quantiles = (
                item.from_unit(priors.offset[place] + priors.width[place] * u) for u in (np.r_[0, 1], SHARES)
            )
            # A range is kept on the unit scale, and comes back rounded.
            ends[np.abs(ends) < 1e-12 * np.ptp(ends)] = 0
            how = f" in the logarithm{f' of the value plus {item.offset:g}' * bool(item.offset)}," * item.log
            yield [place], Assumed(name, f"uniform{how} {_span(*ends)}", quantiles)
    for block in unknowns.blocks:
        if int(block.places[0]) in own:
            yield [], _own(own[int(block.places[0])])
            continue
        for k, (place, scale) in enumerate(zip(block.places, block.units, strict=True)):
            yield (
                [place],
                _size(f"{block.name}[{block.labels[k]}]" if block.dim else block.name, priors, place, scale),
            )


def constraint_words(a: Array, b: Array, names: Sequence[str]) -> list[str]:
    """Each row of A θ ≤ b, with the negative terms moved to the right."""

    def side(factors: Array, constant: float) -> str:
        terms = [
            f"{f'{factor:g} × ' * bool(factor != 1)}{name}"
            for factor, name in zip(factors, names, strict=True)
            if factor > 0
        ]
        return " + ".join([*terms, f"{constant:g}"] if constant > 0 or not terms else terms)

    return [
        f"{side(row, max(-end, 0.0) + 0.0)} ≤ {side(-row, max(end, 0.0) + 0.0)}"
        for row, end in zip(a, b, strict=True)
    ]


def assumed(priors: Priors) -> tuple[Assumed, ...]:
    """All the priors, and then the constraints. Those and the populations change the shapes of what they bind."""
    unknowns, found = priors.unknowns, []
    members = {k: one for one in unknowns.populations for k in one.members}
    bound = {*np.flatnonzero(priors.constraints[0].any(axis=0)), *members}
    bound |= {one.place + k for one in unknowns.populations for k in (0, 1)}
    for places, one in _each(priors):
        if places and (population := members.get(places[0])):
            scale = "log-normal" if population.item.log else "normal"
            words = f"{scale} with {population.mean_name} and {population.sd_name}, times: {one.words}"
            one = Assumed(one.name, words)
        found.append(Assumed(one.name, one.words) if bound.intersection(places) else one)
    return (*found, *(Assumed("", words) for words in constraint_words(*priors.constraints, unknowns.names)))
