"""What the measurements taught of each parameter, and of combinations in which parameters trade off."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfgp.data.space import Categorical
from bayesfgp.questions.calibration.results.result import Result
from bayesfgp.support.arrays import Array

# Shrinkages at which the sd is a half, and nine tenths, of the prior's.
_WELL, _PARTLY = 0.75, 0.19
_PINNED = 0.05  # the share of its variance left, with which a parameter needs no combination to pin it down
# A combination's variance must have shrunk so many times more than that of any parameter in it.
_TIGHTER = 4.0
_NEEDED = 1.25  # a term stays if the combination's variance would be so many times larger without it; so does a digit
_SIMPLER = 1.25  # a product must be so many times tighter than the sum, to be shown in its place


class Combination(NamedTuple):
    """A sum of parameters times their `weights`, or a product of them to those powers, with its draws."""

    weights: dict[str, float]
    is_product: bool
    after: Array
    before: Array
    ratio: float

    @property
    def text(self) -> str:
        (first, _), *rest = self.weights.items()
        for name, weight in rest:
            size = f"{abs(weight):.8g}"
            if self.is_product:
                first += f" {'*' if weight > 0 else '/'} {name}" + f"^{size}" * (size != "1")
            else:
                first += f" {'+' if weight > 0 else '-'} " + f"{size} * " * (size != "1") + name
        return first


def _tightest(target: int, others: list[int], correlation: Array) -> tuple[list[int], Array]:
    """The regression of one parameter on those of the others that it needs."""
    while True:
        own = [target, *others]
        precision = np.linalg.inv(correlation[np.ix_(own, own)] + 1e-12 * np.eye(len(own)))
        partial = precision[0, 1:] ** 2 / precision[0, 0] / np.diag(precision)[1:]
        if not others or 1 / max(1 - partial.min(), 1e-300) > _NEEDED:
            return own, precision[0] / precision[0, 0]
        others = [k for k in others if k != others[partial.argmin()]]


def _about(
    names: list[str], after: Array, before: Array, target: int, is_product: bool
) -> Combination | None:
    """The combination that pins down one parameter given the others, if it is much tighter than each of them."""
    usable = np.flatnonzero((np.minimum(after.min(axis=0), before.min(axis=0)) > 0) | (not is_product))
    if target not in usable or len(usable) < 2:
        return None
    a, b = (np.log(own[:, usable]) if is_product else own[:, usable] for own in (after, before))
    first = int(np.searchsorted(usable, target))
    needed, weights = _tightest(first, [k for k in range(len(usable)) if k != first], np.corrcoef(a.T))
    own, weights = np.sort(needed), (weights / a.std(axis=0)[needed])[np.argsort(needed)]
    weights /= weights[0]
    rounded = [
        np.round(2 * weights) / 2,
        *(np.array([float(f"{one:.{k}g}") for one in weights]) for k in range(2, 9)),
    ]
    weights = next(
        (one for one in rounded if np.var(a[:, own] @ one) <= _NEEDED * np.var(a[:, own] @ weights)), weights
    )
    x, y = a[:, own] @ weights, b[:, own] @ weights
    ratio = float(x.var() / y.var())
    alone = a.var(axis=0)[own] / b.var(axis=0)[own]
    if np.sum(alone > _PINNED) < 2 or not weights.all() or ratio > min(1 - _WELL, alone.min() / _TIGHTER):
        return None
    terms = {names[k]: float(weight) for k, weight in zip(usable[own], weights, strict=True)}
    x, y = (np.exp(x), np.exp(y)) if is_product else (x, y)
    return Combination(terms, is_product, x, y, ratio)


def combinations(result: Result) -> list[Combination]:
    """The tightest first. Each one found uses up a parameter, so that none is made of the others."""
    unknowns, found = result.unknowns, []
    after, before = unknowns.natural(result.flat), unknowns.natural(result.prior)
    numbers = [one.name for one in unknowns.parameters if not isinstance(one.item, Categorical)]
    names = [name for name in numbers if np.ptp(after[name]) > 0 and np.ptp(before[name]) > 0]
    while len(names) > 1:
        a, b = (np.column_stack([own[name] for name in names]) for own in (after, before))
        tried = [
            (_about(names, a, b, k, is_product), k) for k in range(len(names)) for is_product in (False, True)
        ]
        if not (kept := [(one, k) for one, k in tried if one]):
            break
        best, used = min(
            kept, key=lambda pair: pair[0].ratio * _SIMPLER ** (pair[0].is_product + len(pair[0].weights))
        )
        found.append(best)
        del names[used]
    return found


def _impurity(levels: Array) -> float:
    """The chance that two draws have different levels, which stands for their variance."""
    return float(1 - np.sum((np.unique(levels, return_counts=True)[1] / len(levels)) ** 2))


def identifiability(result: Result) -> pd.DataFrame:
    """See `Calibration.identifiability`."""
    unknowns, rows = result.unknowns, {}
    natural = unknowns.natural(result.prior), unknowns.natural(result.flat)
    for k, (name, item, _) in enumerate(unknowns.parameters):
        is_level = isinstance(item, Categorical)
        before, after = ((_impurity if is_level else np.var)(q[:, k]) for q in (result.prior, result.flat))
        sds = (
            [np.nan] * 3
            if is_level
            else [np.median(natural[1][name]), *(np.std(own[name]) for own in natural[::-1])]
        )
        rows[name] = [*sds, 1 - after / before if before else 0.0]
    pinned = combinations(result)
    rows |= {
        one.text: [np.median(one.after), one.after.std(), one.before.std(), 1 - one.ratio] for one in pinned
    }
    table = pd.DataFrame(rows, ["median", "sd", "prior_sd", "shrinkage"]).T.rename_axis("quantity")
    together = table.index.isin([name for one in pinned for name in one.weights])
    verdicts = {
        "well": table["shrinkage"] >= _WELL,
        "in combination": together,
        "partly": table["shrinkage"] >= _PARTLY,
    }
    table["learnt"] = np.select([*verdicts.values()], [*verdicts], "hardly")
    table.attrs["combinations"] = {one.text: one.weights for one in pinned}
    return table
