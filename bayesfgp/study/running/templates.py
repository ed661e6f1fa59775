"""Fill in ``{{ name }}``. It is plain replacement, in one pass: nothing in a template or a value is ever evaluated."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from bayesfgp.data.files.cells import number_text
from bayesfgp.data.space.curves import column_groups
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import find_name, listing

# The innermost pair of braces, so that SPICE's {{{ r }} * 2} works. A list such as C's {{1, 2}} is left alone.
_FIELD = re.compile(r"\{\{(?!\{)(?![-+.,\deE\s]*\d[-+.,\deE\s]*\}\})([^{}\n]+)\}\}")


def check_names(text: str, names: Iterable[str], where: str) -> None:
    """Refuse a field that is none of the columns `names`, nor a curve that they make up."""
    known = list(names)
    known += column_groups(known, "[]")
    for field in _FIELD.finditer(text):
        if find_name(field[1].strip(), known) is None:
            raise InputError(
                f"{where} has {field[0]}, but no input is named {field[1].strip()!r}. "
                f"Choose from {listing(known, most=30)}."
            )


def texts_of(inputs: Mapping[str, object]) -> dict[str, str]:
    """What stands for each name. A curve ``f`` gives all its numbers with spaces between, and ``f[0]`` gives one."""
    texts = {}
    for name, value in inputs.items():
        if isinstance(value, np.ndarray | list) and np.ndim(value):
            parts = [_text(part) for part in np.ravel(value)]
            texts |= {f"{name}[{k}]": part for k, part in enumerate(parts)} | {str(name): " ".join(parts)}
        else:
            texts[str(name)] = _text(value)
    return texts


def _text(value: object) -> str:
    # Whole numbers lose their ".0", which a solver that reads an integer would refuse.
    return number_text(value) if isinstance(value, float | np.floating) else str(value)


def fill(text: str, texts: Mapping[str, str]) -> str:
    """The text with its fields replaced. Their names must have been checked."""
    return _FIELD.sub(lambda field: texts[str(find_name(field[1].strip(), texts))], text)
