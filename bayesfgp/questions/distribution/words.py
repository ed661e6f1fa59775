"""One input's distribution in words, as the user gave it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from bayesfgp.data.space import Categorical, Fidelity, Input
from bayesfgp.questions.arguments import as_list
from bayesfgp.support.names import joined

_MOST = 12  # values that are listed


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, Real) else str(value)


def _scipy(given: Any) -> str:
    if not hasattr(given, "dist"):
        return str(given) if hasattr(given, "icdf") else str(getattr(given, "name", type(given).__name__))
    arguments = [*map(_text, given.args), *(f"{key}={_text(value)}" for key, value in given.kwds.items())]
    return f"{given.dist.name}({', '.join(arguments)})"


def in_words(item: Input, given: Any) -> str:
    """For anything that `as_marginal` takes."""
    if given is None and isinstance(item, Fidelity):
        given = item.levels[-1]
    if isinstance(given, Mapping):
        total = sum(given.values())
        return joined(
            (f"{_text(value)} ({100 * weight / total:.3g}%)" for value, weight in given.items()), _MOST
        )
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _scipy(given)
    if given is None:
        listed = item.levels if isinstance(item, Categorical) else getattr(item, "values", None)
    else:
        listed = as_list(given) if isinstance(item, Categorical) or isinstance(given, Real) else None
    if listed:
        values = joined(map(_text, listed), _MOST)
        return f"{values}, equally likely" if len(listed) > 1 else f"held at {values}"
    assert not isinstance(item, Categorical)
    lower, upper = (item.lower, item.upper) if given is None else given
    return f"uniform from {lower:.6g} to {upper:.6g}" + " in the logarithm" * getattr(item, "log", False)
