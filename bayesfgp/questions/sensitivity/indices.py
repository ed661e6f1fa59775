"""Sobol indices as users hold them."""

from collections.abc import Callable
from functools import cached_property, partial
from html import escape
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.runs import Layout
from bayesfgp.questions.sensitivity.sampled import shares
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail, check_probability

# The ratio of an interval's distances from 0, or from 1. An idle input's index is a variance of pure error, and an
# interval that spans more than a factor of seven is taken for one of those.
_UNRESOLVED = 0.15
_NOTABLE_NOISE = 0.01  # the note gives whole percents, and below this would say none
ESTIMATES = {
    "draws": "draws of the function",
    "expectation": "expected variances at each draw of the hyperparameters",
    "plugin": "the mean function at each draw of the hyperparameters",
}


def interval(draws: xr.DataArray, level: float) -> xr.Dataset:
    """The "mean" over "draw", and the "lower" and "upper" ends of a central interval."""
    tail, template = band_tail(level), draws.isel(draw=0, drop=True)
    # The k-th of N draws has k/(N + 1) of the distribution below it, on average. NumPy's default would give too little.
    ends = np.quantile(draws.values, [tail, 1 - tail], axis=draws.get_axis_num("draw"), method="weibull")
    lower, upper = (template.copy(data=end) for end in ends)
    return xr.Dataset({"mean": draws.mean("draw", skipna=False), "lower": lower, "upper": upper})


def _share_interval(draws: xr.DataArray, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """The central interval of a share, carried on to 0 or 1 if it comes near enough not to be told from that.

    Each draw has some error, whose variance counts towards every index. So an idle input's draws are all above
    zero, and a central interval could never hold its index.
    """
    ends = interval(draws, level)
    lower, upper = ends["lower"], ends["upper"]
    return lower.where(lower > _UNRESOLVED * upper, 0), upper.where(1 - upper > _UNRESOLVED * (1 - lower), 1)


class Variances(NamedTuple):
    """Draws of the variance, then of each input's first-order and total parts: (1 + 2 inputs, draws, m).

    `repeats` (repeats, 1 + 2 inputs, paths, m) holds a few paths integrated again with other points.
    `pairs` gives the pairs' parts (pairs, draws, m), and `noise` the noise's variance (draws, m). Each is called only
    if it is wanted.
    """

    parts: Array
    repeats: Array
    pairs: Callable[[], Array]
    noise: Callable[[], Array]

    def without(self, k: int) -> "Variances":
        """Those of all the inputs but one."""
        d = len(self.parts) // 2
        own, others = [1 + k, 1 + d + k], [k not in pair for pair in combinations(range(d), 2)]
        pairs = partial(_some, self.pairs, np.array(others))
        parts, repeats = np.delete(self.parts, own, axis=0), np.delete(self.repeats, own, axis=1)
        return Variances(parts, repeats, pairs, self.noise)


def _some(values: Callable[[], Array], kept: Array) -> Array:
    return values()[kept]


def errors(repeats: Array) -> Array:
    """The larger standard error of each input's two indices, shape (inputs, m), from `Variances.repeats`."""
    if not len(repeats):
        return np.zeros((repeats.shape[1] // 2, repeats.shape[3]))
    variances = shares(repeats[:, 1:], repeats[:, :1]).var(axis=0, ddof=1).mean(axis=1)
    return np.sqrt(np.maximum(*np.split(variances, 2)))


class Sobol:
    """The posterior of Sobol indices: each input's share of the variance that uncertain inputs cause.

    Arrays have the dimensions "draw" and "input", then those of the output. An output with no variance has
    indices of zero.

    Attributes
    ----------
    estimate : {"draws", "expectation", "plugin"}
    method : {"quadrature", "quasi-Monte Carlo"}
    notes : tuple of str
        Whatever was assumed or approximated.
    """

    def __init__(
        self,
        variances: Variances,
        names: list[str],
        layout: Layout,
        *,
        estimate: str,
        method: str,
        notes: tuple[str, ...],
    ) -> None:
        self._variances, self._names, self._layout = variances, names, layout
        self.estimate, self.method, self.notes = estimate, method, notes

    def _label(self, values: Array) -> xr.DataArray:
        leading = {"draw": np.arange(values.shape[1]), "input": self._names}
        return self._layout.wrap(values.swapaxes(0, 1).copy(), leading)

    def _by_draw(self, values: Array) -> xr.DataArray:
        return self._layout.wrap(values, {"draw": np.arange(len(values))})

    def _part(self, total: bool) -> Array:
        return np.split(self._variances.parts[1:], 2)[total]

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the output, which has no dimension "input"."""
        return self._by_draw(self._variances.parts[0].copy())

    @property
    def first_variance(self) -> xr.DataArray:
        """The variance of each input's main effect."""
        return self._label(self._part(False))

    @property
    def total_variance(self) -> xr.DataArray:
        """The variance that would be left, on average, if all other inputs were known."""
        return self._label(self._part(True))

    @property
    def first(self) -> xr.DataArray:
        """First-order indices: the share of each input alone."""
        return self._label(shares(self._part(False), self._variances.parts[0]))

    @property
    def total(self) -> xr.DataArray:
        """Total indices: the share of each input with all its interactions."""
        return self._label(shares(self._part(True), self._variances.parts[0]))

    @cached_property
    def _noise(self) -> Array:
        return self._variances.noise()

    @property
    def noise_share(self) -> xr.DataArray:
        """The noise's share of the variance of a run. The indices divide up the rest, which is `variance`."""
        return self._by_draw(shares(self._noise, self._noise + self._variances.parts[0]))

    @property
    def _shown_notes(self) -> tuple[str, ...]:
        mean, lower, upper = map(float, interval(self.pooled.noise_share, 0.95).values())
        note = f"Noise makes {mean:.0%} ({lower:.0%} to {upper:.0%}) of the variance of a run."
        if mean > _NOTABLE_NOISE:
            return (*self.notes, f"{note} The indices are shares of the rest.")
        return self.notes

    @cached_property
    def _pairs(self) -> Array:
        """No pair has more than either input's interactions, though another set of points may say so."""
        left, d = self._part(True) - self._part(False), len(self._names)
        out = np.full((d, d, *left.shape[1:]), np.nan)
        parts = self._variances.pairs() if d > 1 else ()
        for (i, j), part in zip(combinations(range(d), 2), parts, strict=True):
            out[i, j] = out[j, i] = np.clip(part, 0, np.minimum(left[i], left[j]))
        return out

    @property
    def second_variance(self) -> xr.DataArray:
        """The variance of each pair's interaction, along "input" and "input_2". It is NaN on the diagonal."""
        leading = {"draw": np.arange(self._pairs.shape[2]), "input": self._names, "input_2": self._names}
        return self._layout.wrap(np.moveaxis(self._pairs, 2, 0).copy(), leading)

    @property
    def second(self) -> xr.DataArray:
        """Second-order indices, laid out as `second_variance`. They are computed when first asked for."""
        variance = self.variance
        return self.second_variance / variance.where(variance > 0, 1)

    @property
    def error(self) -> xr.DataArray:
        """The standard error that integration adds to one draw of an input's indices: the larger of the two.

        It is part of the draws' spread, and shrinks with more `points`. Quadrature counts as exact.
        """
        return self._layout.wrap(errors(self._variances.repeats), {"input": self._names})

    @cached_property
    def pooled(self) -> "Sobol":
        """The indices of all outputs together: the sum of their partial variances over that of their own."""
        if not self._layout.dims:
            return self
        parts, repeats = (values.sum(axis=-1, keepdims=True) for values in self._variances[:2])
        summed = Variances(parts, repeats, self._summed_pairs, self._summed_noise)
        layout = Layout(self._layout.name)
        return Sobol(
            summed, self._names, layout, estimate=self.estimate, method=self.method, notes=self.notes
        )

    def _summed_noise(self) -> Array:
        return self._noise.sum(axis=-1, keepdims=True)

    def _summed_pairs(self) -> Array:
        return self._pairs[np.triu_indices(len(self._names), 1)].sum(axis=-1, keepdims=True)

    def probability(self, threshold: float = 0.01) -> xr.DataArray:
        """The posterior probability that each input's total index exceeds `threshold`.

        Parameters
        ----------
        threshold : float
            The share of the variance above which an input matters.

        Returns
        -------
        DataArray
            Along "input" and the output's dimensions.
        """
        return (self.total > check_probability(threshold, "threshold")).mean("draw")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A long table with a row for each input and output: the mean and interval of both indices.

        Intervals are central, but reach 0 or 1 where the index cannot be told from that.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            With "first" and "total", and the same followed by "_lower" and "_upper".
        """
        columns: dict[str, xr.DataArray] = {}
        for name, draws in (("first", self.first), ("total", self.total)):
            lower, upper = _share_interval(draws, level)
            columns |= {name: draws.mean("draw"), f"{name}_lower": lower, f"{name}_upper": upper}
        return xr.Dataset(columns).to_dataframe(dim_order=["input", *self._layout.dims])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The pooled indices' means and intervals, one row an input, with the largest total first.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            With the columns of `to_frame`.

        Examples
        --------
        >>> list(em.sobol(draws=20).summary().index)
        ['height', 'drag']
        """
        return self.pooled.to_frame(level).sort_values("total", ascending=False, kind="stable")

    def _heading(self) -> str:
        pooled = f", pooled over {self._layout.size} outputs" * (self._layout.size > 1)
        return f"Sobol indices of {self._layout.name!r}{pooled}, from {ESTIMATES[self.estimate]}"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format)
        notes = (f"Note: {note}" for note in self._shown_notes)
        return "\n".join([f"{self._heading()}, with 95% intervals", table, *notes])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.3f}".format)
        notes = "".join(f"<p>Note: {escape(note)}</p>" for note in self._shown_notes)
        return f"<p>{escape(self._heading())}, with 95% intervals</p>{table}{notes}"
