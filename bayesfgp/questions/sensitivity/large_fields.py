"""Indices of a large field. They are worked out for some of its values, and the rest follow those they are like."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.posterior.likeness import Likeness, likeness, representative_cells
from bayesfgp.questions.sensitivity.ranking import Variances
from bayesfgp.questions.sensitivity.request import Kind
from bayesfgp.questions.sensitivity.sampled import shares
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.checks import check_count
from bayesfgp.support.errors import warn
from bayesfgp.support.memory import check_memory

_CHECKED = 100  # further cells, at which the result is set against the real thing
_DRAWS = 40  # by default, since each draw of each index is as large as the field
_NOTABLE = 0.05  # the share at which an input is said to matter


def _spread(alike: Likeness, values: Array) -> Array:
    """Variances (..., draws, k) at all the values.

    Each draw trusts the k at random, as in a bootstrap. Intervals then allow for how far look-alikes disagree.
    """
    out, rng = np.empty((*values.shape[:-1], len(alike.like))), np.random.default_rng(0)
    for draw in range(values.shape[-2]):
        out[..., draw, :] = alike.spread(
            values[..., draw, :], 2, np.square(rng.exponential(size=values.shape[-1]))
        )
    return out


def _later(alike: Likeness, is_known: BoolArray, values: Callable[[], Array]) -> Array:
    return _spread(alike, values()[..., is_known])


def of_whole(fit: Fit, functional: object, draws: int | None, ask: Callable[[Fit, int | None], Kind]) -> Kind:
    """`ask(fit, draws)`, unless that is for every value of a large field."""
    runs, layout, outputs = fit.runs, fit.runs.layout, len(fit.runs.layout.output_names)
    if fit.core is fit or functional is not None:
        return ask(fit, draws)
    draws = _DRAWS if draws is None else check_count(draws, "draws")
    what = f"Keeping {draws} draws of each input's indices at {layout.size:,} values"
    check_memory(
        draws * (2 + 6 * len(runs.space)) * layout.size,
        what,
        "Ask for fewer `draws`, or give a `functional`.",
    )
    known = representative_cells(runs.y, outputs)
    others = np.setdiff1d(np.arange(layout.size // outputs), known)
    cells = np.r_[known, np.random.default_rng(0).choice(others, min(_CHECKED, len(others)), replace=False)]
    columns = layout.columns_at(cells)
    some = ask(replace(fit, runs=runs.at_cells(cells), posterior=fit.posterior.of_columns(columns)), draws)
    is_known, own = np.isin(columns % (layout.size // outputs), known), some._variances
    parts = _spread(alike := likeness(runs.y, outputs, known), own.parts[..., is_known])
    found, right = (
        shares(one[1:], one[0]).mean(axis=1)[:, ~is_known] for one in (parts[..., columns], own.parts)
    )
    error = float(np.quantile(np.abs(found - right).max(axis=0), 0.95)) if found.size else 0.0
    note = (
        f"The indices were worked out at {is_known.sum():,} of the {layout.size:,} values. Each of the others has "
        f"those of the few that vary most like it. Of {found.shape[1]} that were checked, 95% are right to within "
        f"{error:.2g}."
    )
    if error > _NOTABLE:
        warn(f"{note} Where one place matters, give a `functional` that reads it.")
    later = partial(partial, _later, alike, is_known)
    repeats = alike.spread(own.repeats[..., is_known], 2)
    variances = Variances(parts, repeats, later(own.noise), own.pairs and later(own.pairs))
    about = {"estimate": some.estimate, "method": some.method, "notes": (*some.notes, note)}
    return type(some)(variances, some._names, replace(layout, name=some._layout.name), **about)  # type: ignore[arg-type]
