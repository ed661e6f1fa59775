"""Scales and limits in words."""

from collections.abc import Sequence

import numpy as np

from bayesfgp.gp.scales.outputs import Scales
from bayesfgp.gp.scales.scale import Scale
from bayesfgp.support.names import listing

# The scales that a note spells out. More would not fit in a sentence, so only their families are then named.
_MOST_KINDS = 4


def _limits(scale: Scale) -> str:
    if np.isinf(scale.upper):
        return "not negative" if scale.lower == 0 else f"at least {scale.lower:g}"
    if np.isinf(scale.lower):
        return f"at most {scale.upper:g}"
    return f"between {scale.lower:g} and {scale.upper:g}"


def _grouped(names: Sequence[str], texts: Sequence[str | None]) -> dict[str, str]:
    """From each text to the outputs that have it."""
    return {
        text: listing(name for name, own in zip(names, texts, strict=True) if own == text)
        for text in dict.fromkeys(texts)
        if text
    }


def in_brief(scales: Scales) -> str:
    """To follow the outputs' name. It is empty if they are all on their own scales."""
    kinds = {scale.name for scale in scales.each}
    if len(kinds) > 1:
        return " on scales of their own"
    return "" if kinds == {"none"} else f" on the {kinds.pop()} scale"


def described(scales: Scales, names: Sequence[str]) -> tuple[dict[str, str], ...]:
    """The outputs that have each curved scale; those with each pair of limits; and those that are censored."""
    each = scales.each if len(scales.each) > 1 else scales.each * len(names)
    curves = _grouped(names, [str(scale) if scale.is_curved else None for scale in each])
    if len(curves) > _MOST_KINDS:
        curves = _grouped(names, [f"a {scale.name} scale" if scale.is_curved else None for scale in each])
    limits = _grouped(names, [_limits(one) if np.isfinite(one.ends).any() else None for one in each])
    return curves, limits, _grouped(names, ["censored" if scale.censored else None for scale in each])
