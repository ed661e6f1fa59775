"""Tell which run a file belongs to from the inputs' values in its path, as in steel_Re100_a-5.csv."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfgp.data.files.cells import is_numeric
from bayesfgp.data.files.units import split_units
from bayesfgp.support.arrays import BoolArray

Words = tuple[str, ...]
_LETTER = r"[^\W\d_]"


def words(text: object) -> Words:
    """Case, separators and leading zeros are ignored, so that "DP 7" is "dp_007"."""
    found = re.findall(rf"{_LETTER}+|\d+", str(text).casefold())
    return tuple(word.lstrip("0") or "0" if word.isdigit() else word for word in found)


def phrases(path: Path) -> set[Words]:
    own = words(path)
    return {own[start:end] for start in range(len(own)) for end in range(start + 1, len(own) + 1)}


def _by_number(name: str, column: pd.Series, paths: list[Path]) -> list[BoolArray | None]:
    """A hyphen is a minus sign only if the input is ever negative. Decimals may be rounded, or follow a "p"."""
    bare = split_units(name)[0]
    spelt = r"[\W_]?".join(map(re.escape, re.findall(r"[^\W_]+", bare)))
    between = ("[_= ]?" if (column < 0).any() else "[-_= ]?") if not bare[-1].isdigit() else "(?:[_= ]|(?=-))"
    pattern = re.compile(rf"(?<!{_LETTER}){spelt}{between}(-?\d+)(?:[.p](\d+))?(e[-+]?\d+)?", re.IGNORECASE)
    values, found = column.to_numpy(dtype=float), list[BoolArray | None]()
    for path in paths:
        if not (matches := pattern.findall(str(path))):
            found.append(None)
            continue
        whole, decimals, exponent = matches[-1]
        value = float(f"{whole}.{decimals}{exponent}")
        gaps = np.abs(values - (value if (column < 0).any() else abs(value)))
        rounding = float(f"0.5{exponent}") / 10 ** len(decimals) if decimals else 0.0
        found.append(
            gaps <= min(np.nanmin(gaps), rounding + 1e-4 * np.ptp(np.nan_to_num(values))) + 1e-12 * abs(value)
        )
    return found


def _by_level(column: pd.Series, paths: list[Path]) -> list[BoolArray | None]:
    """Of levels such as "steel" and "mild steel", the longest that a path has counts."""
    levels, found = column.map(words), list[BoolArray | None]()
    for path in paths:
        named = phrases(path).intersection(levels)
        found.append(levels.isin([max(named, key=len)]).to_numpy() if named else None)
    return found


def rows_by_values(paths: list[Path], inputs: pd.DataFrame) -> tuple[dict[Path, int], list[str]]:
    """The row of each path that fits just one, and the inputs that told. Most paths must fit, or else none does."""
    fits = {}
    for name, column in inputs.items():
        found = _by_number(name, column, paths) if is_numeric(column) else _by_level(column, paths)
        known = [one for one in found if one is not None]
        # What every path has alike, such as a folder's name, tells nothing.
        if 2 * len(known) > len(paths) and (len(paths) == 1 or any((one != known[0]).any() for one in known)):
            fits[name] = [np.zeros(len(inputs), dtype=bool) if one is None else one for one in found]
    together = np.all(list(fits.values()), axis=0) if fits else np.zeros((len(paths), 0))
    rows = {path: int(own.argmax()) for path, own in zip(paths, together, strict=True) if own.sum() == 1}
    return (rows if 2 * len(rows) > min(len(paths), len(inputs)) else {}), list(fits)
