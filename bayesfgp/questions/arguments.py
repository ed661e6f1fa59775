"""Reading the options that several questions share."""

from typing import Any

import numpy as np


def as_list(given: object) -> list[Any]:
    """An option that takes one item or several, as a list. Text is one item."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]
