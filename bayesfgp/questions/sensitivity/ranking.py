"""What Sobol indices and Shapley effects have in common: shares of a variance, their intervals, and verdicts."""

from collections.abc import Callable
from functools import cached_property, partial
from html import escape
from itertools import combinations
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.runs import Layout
from bayesfgp.questions.sensitivity.sampled import shares
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail, check_probability
from bayesfgp.support.names import listing

# The customary share at which an input matters, and a fifth of that for one that is idle.
_MATTERS, _IDLE = 0.05, 0.01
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
    return xr.Dataset(
        {"mean": draws.mean("draw", skipna=False, keep_attrs=True), "lower": lower, "upper": upper}
    )


def _share_interval(draws: xr.DataArray, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """The central interval of a share, carried on to 0 or 1 if it comes near enough not to be told from that.

    Each draw has some error, whose variance counts towards every index. So an idle input's draws are all above
    zero, and a central interval could never hold its index.
    """
    ends = interval(draws, level)
    lower, upper = ends["lower"], ends["upper"]
    return lower.where(lower > _UNRESOLVED * upper, 0), upper.where(1 - upper > _UNRESOLVED * (1 - lower), 1)


def shares_of(parts: xr.Dataset, summed: tuple[str, ...] = ()) -> xr.Dataset:
    """Each kind of part over the "whole", both `summed` over some dimensions. NaN where there is no variance."""
    parts = parts.sum([dim for dim in summed if dim in parts.dims])
    return parts.drop_vars("whole") / parts["whole"].where(parts["whole"] > 0)


def averaged(shares: xr.Dataset) -> xr.Dataset:
    """Shares averaged over the outputs that vary. Variances in different units cannot be added."""
    if "output" in shares.dims:
        shares = shares.sum("output") / shares.count("output").clip(min=1)
    return shares.fillna(0)


class Variances(NamedTuple):
    """Draws of the variance, then of each input's part of each kind: (1 + kinds × inputs, draws, m).

    `repeats` (repeats, 1 + kinds × inputs, paths, m) holds a few paths integrated again with other points.
    `noise` gives the noise's variance (draws, m), and `pairs` the pairs' parts (pairs, draws, m). Each is called only
    if it is wanted.
    """

    parts: Array
    repeats: Array
    noise: Callable[[], Array]
    pairs: Callable[[], Array] | None = None

    def without(self, k: int, inputs: int) -> "Variances":
        """Those of all the inputs but one."""
        own, others = slice(1 + k, None, inputs), [k not in pair for pair in combinations(range(inputs), 2)]
        pairs = self.pairs and partial(_some, self.pairs, np.array(others))
        return Variances(
            np.delete(self.parts, own, axis=0), np.delete(self.repeats, own, axis=1), self.noise, pairs
        )


def _some(values: Callable[[], Array], kept: Array) -> Array:
    return values()[kept]


class Indices:
    """The posterior of each input's shares of the variance that uncertain inputs cause."""

    _TITLE: ClassVar[str]
    _KINDS: ClassVar[dict[str, str]]  # of share, with their words in a plot. The last one ranks the inputs.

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

    def _part(self, kind: str) -> Array:
        return np.split(self._variances.parts[1:], len(self._KINDS))[list(self._KINDS).index(kind)]

    def _share(self, kind: str) -> xr.DataArray:
        return self._label(shares(self._part(kind), self._variances.parts[0]))

    @property
    def _ranking(self) -> str:
        return list(self._KINDS)[-1]

    @property
    def _all_parts(self) -> xr.Dataset:
        return xr.Dataset(
            {kind: self._label(self._part(kind)) for kind in self._KINDS} | {"whole": self.variance}
        )

    @property
    def variance(self) -> xr.DataArray:
        """The variance of the output, which has no dimension "input"."""
        return self._by_draw(self._variances.parts[0].copy())

    @cached_property
    def _noise(self) -> Array:
        return self._variances.noise()

    @property
    def noise_share(self) -> xr.DataArray:
        """The noise's share of the variance of a run. The indices divide up the rest, which is `variance`."""
        return self._by_draw(shares(self._noise, self._noise + self._variances.parts[0]))

    @property
    def _shown_notes(self) -> tuple[str, ...]:
        notes, pooled = self.notes, self.pooled
        mean, lower, upper = map(float, interval(pooled.noise_share, 0.95).values())
        if mean > _NOTABLE_NOISE:
            noise = f"Noise makes {mean:.0%} ({lower:.0%} to {upper:.0%}) of the variance of a run."
            notes += (f"{noise} The indices are shares of the rest.",)
        is_small = pooled._share(self._ranking).mean("draw").values < _MATTERS
        if hidden := list(self._verdicts.index[is_small & (self._verdicts == "active")]):
            notes += (
                f"Outputs in large units dominate the pooled shares. Others depend on {listing(hidden)}.",
            )
        return notes

    @property
    def error(self) -> xr.DataArray:
        """The standard error that integration adds to one draw of an input's indices: the largest of them.

        It is part of the draws' spread, and shrinks with more `points`. Quadrature counts as exact.
        """
        repeats, errors = self._variances.repeats, np.zeros((len(self._names), self._layout.size))
        if len(repeats):
            variances = shares(repeats[:, 1:], repeats[:, :1]).var(axis=0, ddof=1).mean(axis=1)
            errors = np.sqrt(np.max(np.split(variances, len(self._KINDS)), axis=0))
        return self._layout.wrap(errors, {"input": self._names})

    @cached_property
    def pooled(self) -> Self:
        """The indices of all outputs together: the sum of their partial variances over that of their own."""
        if not self._layout.dims:
            return self
        parts, repeats = (values.sum(axis=-1, keepdims=True) for values in self._variances[:2])
        summed, layout = (
            Variances(parts, repeats, self._summed_noise, self._summed_pairs),
            Layout(self._layout.name),
        )
        return type(self)(
            summed, self._names, layout, estimate=self.estimate, method=self.method, notes=self.notes
        )

    def _summed_noise(self) -> Array:
        return self._noise.sum(axis=-1, keepdims=True)

    @cached_property
    def _pairs(self) -> Array:
        """No pair has more than either input's interactions, though another set of points may say so."""
        assert self._variances.pairs is not None
        left, (i, j) = self._part("total") - self._part("first"), np.triu_indices(len(self._names), 1)
        return np.clip(self._variances.pairs(), 0, np.minimum(left[i], left[j])) if len(i) else left[:0]

    def _summed_pairs(self) -> Array:
        return self._pairs.sum(axis=-1, keepdims=True)

    @cached_property
    def _verdicts(self) -> pd.Series:
        """Whether each input matters. A curve counts as one output, and outputs count equally."""
        overall = averaged(shares_of(self._all_parts, self._layout.index_dims))[self._ranking]
        highest = interval(self._share(self._ranking), 0.95)["upper"].max(self._layout.dims)
        is_active = (overall.mean("draw") >= _MATTERS) & (_share_interval(overall, 0.95)[0] > _IDLE)
        words = np.select([is_active.values, highest.values < _IDLE], ["active", "inactive"], "undecided")
        return pd.Series(words, self._names)

    def probability(self, threshold: float = 0.01) -> xr.DataArray:
        """The posterior probability that each input's total index, or Shapley effect, exceeds `threshold`.

        Parameters
        ----------
        threshold : float
            The share of the variance above which an input matters.

        Returns
        -------
        DataArray
            Along "input" and the output's dimensions.
        """
        return (self._share(self._ranking) > check_probability(threshold, "threshold")).mean("draw")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A long table with a row for each input and output: the mean and interval of each index.

        Intervals are central, but reach 0 or 1 where the index cannot be told from that.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            With "first" and "total", or with "effect"; and the same followed by "_lower" and "_upper".
        """
        columns: dict[str, xr.DataArray] = {}
        for name in self._KINDS:
            lower, upper = _share_interval(draws := self._share(name), level)
            columns |= {name: draws.mean("draw"), f"{name}_lower": lower, f"{name}_upper": upper}
        return xr.Dataset(columns).to_dataframe(dim_order=["input", *self._layout.dims])

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The pooled indices' means and intervals, one row an input, with the largest first.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            With the columns of `to_frame`, and a "verdict": "active", "inactive" or "undecided".

        Examples
        --------
        >>> list(em.sobol(draws=20).summary().index)
        ['height', 'drag']
        """
        table = self.pooled.to_frame(level).assign(verdict=self._verdicts)
        return table.sort_values(self._ranking, ascending=False, kind="stable")

    def _heading(self) -> str:
        pooled = f", pooled over {self._layout.size} outputs" * (self._layout.size > 1)
        return f"{self._TITLE} of {self._layout.name!r}{pooled}, from {ESTIMATES[self.estimate]}"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.3f}".format)
        notes = (f"Note: {note}" for note in self._shown_notes)
        return "\n".join([f"{self._heading()}, with 95% intervals", table, *notes])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.3f}".format)
        notes = "".join(f"<p>Note: {escape(note)}</p>" for note in self._shown_notes)
        return f"<p>{escape(self._heading())}, with 95% intervals</p>{table}{notes}"
