"""One input's distribution in words, as the user gave it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from bayesfgp.data.space import Categorical, Fidelity, Input
from bayesfgp.model import words
from bayesfgp.model.words import value_text
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.names import joined

_MOST = 12  # values that are listed


def in_words(item: Input, given: Any) -> str:
    """For anything that `as_marginal` takes."""
    if given is None and isinstance(item, Fidelity):
        given = item.levels[-1]
    if isinstance(given, Mapping):
        total = sum(given.values())
        return joined(
            (f"{value_text(value)} ({100 * weight / total:.3g}%)" for value, weight in given.items()), _MOST
        )
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return words.in_words(given)
    if given is None:
        listed = item.levels if isinstance(item, Categorical) else getattr(item, "values", None)
    else:
        listed = as_list(given) if isinstance(item, Categorical) or isinstance(given, Real) else None
    if listed:
        values = joined(map(value_text, listed), _MOST)
        return f"{values}, equally likely" if len(listed) > 1 else f"held at {values}"
    assert not isinstance(item, Categorical)
    lower, upper = (item.lower, item.upper) if given is None else given
    return f"uniform from {lower:.6g} to {upper:.6g}" + " in the logarithm" * getattr(item, "log", False)
