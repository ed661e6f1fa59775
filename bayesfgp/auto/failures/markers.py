"""Values that a solver probably wrote in place of a result."""

import re

import numpy as np

from bayesfgp.auto.failures.suspect import MARKER, Suspect, accusations
from bayesfgp.auto.quick import QuickModel
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.levels import rounded
from bayesfgp.support.arrays import Array, BoolArray, IntArray, evenly, root_mean_square, varies
from bayesfgp.support.errors import InputError

# Of the range of the rest; and times the widest gaps among them. The tail of a sound output leaves smaller gaps.
_APART, _GAPS = 0.4, 3
_FEWEST_OTHERS = 5  # distinct values, without which the output may simply take a few values
# Just under the fill value 1e20; times the size of the rest, beyond any usual tail; and where squares overflow.
_HUGE, _ABSURD, _OVERFLOWS = 1e19, 1e4, 1e150
# The others predict a true value so much nearer than they lie to it themselves. A failed run might have had any value.
_NEARER = 0.35
_MOST_RUNS, _MOST_CELLS = 300, 8  # which keep that trial to a second


def is_customary(value: float, rest: Array) -> bool:
    """All nines, such as −999; or absurdly large, and either round or the largest number that its type holds."""
    if re.fullmatch(r"-?9{2,}(\.9+)?", f"{value:.7g}") or re.fullmatch(r"-?9\.9+e\+\d+", f"{value:.5g}"):
        return True
    is_round = float(f"{value:.1g}") == float(f"{value:.7g}")
    is_largest = any(
        np.isclose(abs(value), np.finfo(kind).max, rtol=1e-5) for kind in (np.float32, np.float64)
    )
    is_opposite = abs(value) > _HUGE and value * np.sign(np.median(rest)) < 0
    return bool(abs(value) / _ABSURD > np.abs(rest).max() and (is_round or is_largest or is_opposite))


def _is_unexplained_repeat(value: float, marked: BoolArray, rest: Array, x: Array) -> bool:
    """Whether different runs have the very same value, in an output that otherwise hardly repeats itself."""
    rows = np.asarray(marked.any(axis=1))
    sites = np.unique(rounded(x[rows]), axis=0)
    # An input at zero, say, can rightly switch an output off.
    shares_an_input = np.any((np.ptp(sites, axis=0) == 0) & np.all((x == sites[0]) == rows[:, None], axis=0))
    # A curve's rest before a front is in nearly every run.
    is_rare = marked.shape[1] == 1 or rows.mean() <= 0.5
    # A thin tail has other wide gaps, and rounding can make two of its values equal.
    others = np.unique(rest)
    is_alone = np.min(np.abs(others - value)) > _GAPS * np.quantile(np.diff(others), 1 - 1 / len(others))
    return bool(
        len(sites) > 1
        and is_alone
        and not shares_an_input
        and is_rare
        and 2 * len(others) >= min(len(rest), 200)
    )


def _is_lone_negative(value: float, rest: Array) -> bool:
    """Whether −1 or a row of nines is the one negative value, among results that are not whole numbers."""
    return bool(
        value < 0 <= rest.min() and re.fullmatch(r"-(1|9+)", f"{value:.15g}") and np.mean(rest % 1 == 0) < 0.5
    )


def _repeated_nines(values: Array, counts: IntArray) -> float | None:
    """The commonest value, if it is all nines and far commoner than any other. It may lie amid the rest."""
    second, first = np.argsort(counts)[-2:]
    is_nines = re.fullmatch(r"-?9{3,}(\.9+)?", f"{values[first]:.7g}")
    return float(values[first]) if is_nines and counts[first] > 2 * counts[second] else None


def _is_expected(value: float, y: Array, runs: Runs) -> bool:
    """Whether the other runs lead up to this value, in the cells of y (n, cells) that hold it."""
    rows = evenly(np.arange(len(y)), _MOST_RUNS)
    marked, rest = y[rows] == value, np.where(y[rows] == value, np.nan, y[rows])
    cells = np.flatnonzero(
        marked.any(axis=0) & varies(rest) & (np.isfinite(rest).sum(axis=0) > _FEWEST_OTHERS)
    )
    if not len(cells := evenly(cells, _MOST_CELLS)):
        return False
    try:
        mean = QuickModel(runs.space, runs.x[rows]).predict(rest[:, cells], runs.x[rows])[0]
    except (InputError, np.linalg.LinAlgError):
        return False
    misses, others = (mean - value)[marked[:, cells]], rest[:, cells] - value
    return bool(root_mean_square(misses) < _NEARER * root_mean_square(others))


def _marker_in(y: Array, runs: Runs) -> float | None:
    """One of the values (n, cells) that looks like a marker, which is usually the least or the greatest."""
    values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
    if len(values) <= _FEWEST_OTHERS:
        return None
    for value, neighbour in ((values[0], values[1]), (values[-1], values[-2])):
        rest = y[(y != value) & ~np.isnan(y)]
        low, high = np.quantile(rest, [0.05, 0.95], method="nearest")  # the rest may hold another marker
        is_apart = abs(value / 2 - neighbour / 2) > _APART * (high / 2 - low / 2)
        usual = rest[(rest >= low) & (rest <= high)]
        if is_apart and (
            is_customary(value, usual) or _is_unexplained_repeat(value, y == value, rest, runs.x)
        ):
            return float(value)
        if _is_lone_negative(value, rest):
            return float(value)
    nines = _repeated_nines(values, counts)
    return None if nines is None or _is_expected(nines, y, runs) else nines


def find_markers(runs: Runs) -> list[Suspect]:
    """The runs that hold one. A marker that would overflow any fit is refused instead."""
    names, suspects = runs.layout.output_names, []
    for name, y in zip(names, np.split(runs.y, len(names), axis=1), strict=True):
        y = y[:, varies(y)]
        while (marker := _marker_in(y, runs)) is not None:
            suspects += [
                Suspect(int(row), name, marker, MARKER) for row in np.flatnonzero((y == marker).any(axis=1))
            ]
            y = np.where(y == marker, np.nan, y)
    if overflowing := [one for one in suspects if abs(one.value) > _OVERFLOWS]:
        raise InputError(
            accusations(overflowing, runs)[0].replace("They were fitted as results", "No fit can hold that")
        )
    return suspects
