"""A distribution of the user's in words, with the parameters that it was given."""

import inspect
from numbers import Real
from typing import Any

import numpy as np

_MOST_VALUES = 16  # of one parameter that is an array: a 4 × 4 covariance


def value_text(value: object) -> str:
    if isinstance(value, Real):
        return f"{value:.6g}"
    if not isinstance(value, np.ndarray):
        return str(value)
    if value.size > _MOST_VALUES:
        return f"{' × '.join(map(str, value.shape))} values"
    return value_text(value.item()) if value.size == 1 else f"[{', '.join(map(value_text, value))}]"


def _call(name: str, arguments: list[Any], named: dict[str, Any]) -> str:
    texts = [*map(value_text, arguments), *(f"{key}={value_text(value)}" for key, value in named.items())]
    return f"{name}({', '.join(texts)})"


def _pymc(prior: Any) -> str:
    """PyMC keeps a family's parameters in one form, under the names that its `logp` has."""
    import pymc as pm
    from pymc.pytensorf import rvs_in_graph

    op = prior.owner.op
    family = str(getattr(op, "_print_name", [getattr(op, "name", None) or "expression"])[0])
    inputs = op.dist_params(prior.owner) if hasattr(op, "dist_params") else []
    values = [
        in_words(one) if rvs_in_graph(one) else np.asarray(one.eval(mode="FAST_COMPILE")) for one in inputs
    ]
    logp = getattr(getattr(pm, family, None), "logp", None)
    names = list(inspect.signature(logp).parameters)[1:] if logp else []
    if len(names) == len(values):
        return _call(family, [], dict(zip(names, values, strict=True)))
    return _call(family, values, {})


def in_words(prior: Any) -> str:
    """One of PyMC's or SciPy's distributions, or a function that makes one."""
    kind = type(prior).__name__.removesuffix("_frozen")
    if getattr(prior, "owner", None) is not None:
        return _pymc(prior)
    if hasattr(prior, "dist") and hasattr(prior, "kwds"):
        return _call(prior.dist.name, prior.args, prior.kwds)
    if kind == "multivariate_normal":
        return _call(kind, [], {"mean": prior.mean, "cov": prior.cov})
    if kind == "multivariate_t":
        return _call(kind, [], {"loc": prior.loc, "shape": prior.shape, "df": prior.df})
    if hasattr(prior, "icdf") or hasattr(prior, "ppf"):
        return str(prior) if hasattr(prior, "icdf") else str(getattr(prior, "name", kind))
    return f"function {getattr(prior, '__name__', '')}".strip()
