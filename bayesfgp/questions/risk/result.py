"""What `Emulator.probability` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.questions.sensitivity.ranking import interval
from bayesfgp.support.checks import check_count, check_probability
from bayesfgp.support.types import TableLike


def chance_text(probability: float) -> str:
    """Three digits of a probability, or of its distance from one if that is small."""
    return f"1 − {1 - probability:.3g}" if 0.99 < probability < 1 else f"{probability:.3g}"


@dataclass(frozen=True, eq=False, repr=False)
class Probability:
    """The posterior of an event's probability.

    Attributes
    ----------
    event : str
    draws : DataArray
        The probability under each draw of the function, along "draw". Their spread holds all the `errors`.
    errors : Series
        Standard errors of the probability: from the "emulator", which more runs lessen; from "sampling", which more
        `points` lessen; and from a "table" of draws, which more rows lessen.
    likeliest : DataFrame
        For each separate region in which the event happens, its likeliest inputs, in your units.
    regions : DataFrame
        For each of those: its "share" of the probability; its "distance" from the middle of the inputs' distribution,
        in sds; and whether the event is "predicted" there, rather than only possible.
    notes : tuple of str
        Whatever was assumed or approximated, and any doubt about the result.
    """

    event: str
    draws: xr.DataArray
    errors: pd.Series
    likeliest: pd.DataFrame
    regions: pd.DataFrame
    notes: tuple[str, ...]
    _unseen: float  # as `Rare.unseen`, but negative where it is the opposite event that was sought
    _doubts: tuple[str, ...]  # the notes that were warnings
    _is_beyond_table: bool
    _distribution: dict[str, str]
    _suggest: Callable[[int, TableLike | None], pd.DataFrame]

    @property
    def median(self) -> float:
        """The best single figure. It is 0 or 1 if most draws gave no sign of anything else."""
        return float(np.median(self.draws))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A central interval for the probability. It allows for an event that is too rare to have been seen.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        lower, upper : float
        """
        ends = interval(self.draws, level)
        reach = float(np.clip(self.median - self._unseen * np.log1p(-level), 0, 1))
        return min(float(ends["lower"]), reach), max(float(ends["upper"]), reach)

    def describe(self, level: float = 0.95) -> str:
        """The result in one sentence.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        str
        """
        lower, upper = map(chance_text, self.interval(check_probability(level, "level")))
        figure = {0.0: f"below {upper}", 1.0: f"above {lower}"}.get(self.median, chance_text(self.median))
        return f"Probability of {self.event}: {figure} ({100 * level:g}% interval {lower} to {upper})"

    def suggest(self, runs: int = 1, *, pending: TableLike | None = None) -> pd.DataFrame:
        """The runs of the simulator that would do most to settle the probability.

        They lie where the inputs are likely and the emulator is unsure whether the event happens. That may be beyond
        the runs so far, and beyond the ranges of the space.

        Parameters
        ----------
        runs : int
            How many. Each is chosen in the knowledge of those before it.
        pending : table or path, optional
            The inputs of runs that are under way.

        Returns
        -------
        DataFrame
            One row a run, in your units. `attrs["score"]` has the share of the doubt that each should remove.

        Examples
        --------
        >>> em.probability("time > 4", draws=20, points=256).suggest(2).shape
        (2, 2)
        """
        return self._suggest(check_count(runs, "runs"), pending)

    def _lines(self) -> list[str]:
        """The errors in words, and then the notes."""
        nearer = min(self.median, 1 - self.median)
        shown = self.errors if self.errors["table"] else self.errors.drop("table")
        is_relative = shown.max() < 10 * nearer
        sizes = [
            f"{source} " + (f"{error / nearer:.1%}" if is_relative else f"{error:.2g}")
            for source, error in shown.items()
        ]
        errors = f"Standard errors: {', '.join(sizes)}"
        return [errors] * bool(self.errors.any()) + [f"Note: {note}" for note in self.notes]

    def _table(self) -> pd.DataFrame:
        return pd.concat([self.regions, self.likeliest], axis=1)

    def _text(self, level: float) -> str:
        table = [self._table().to_string(float_format="{:.4g}".format)] if len(self.regions) else []
        return "\n".join([self.describe(level), *table, *self._lines()])

    def __repr__(self) -> str:
        return self._text(0.95)

    def _repr_html_(self) -> str:
        table = self._table().to_html(float_format="{:.4g}".format) if len(self.regions) else ""
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._lines())
        # The classes keep MathJax from reading a name such as $x$.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(self.describe())}</p>{table}{lines}</div>'
        )
