"""History matching: which values of the parameters the measurements rule out."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Continuous, Space, read_points
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.questions.calibration.field.measurements import Field, by_output
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers, check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import listing
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import TableLike

_VALUES = 4_000_000  # draws × points × columns at a time: 32 MB an array, as in `predict`


def _noise_variance(cells: Cells, layout: Layout, notes: list[str]) -> Array:
    """The variance of each cell's mean."""
    variance, names = cells.noise.diagonal(), layout.output_names
    if cells.field.noise is not None:
        return variance
    squares, dof = cells.scatter(len(names)).T
    if lacking := [names[k] for k in np.unique(cells.output) if dof[k] < 3]:
        raise InputError(
            f"History matching needs the noise, and {listing(lacking)} has too few replicates to show it. "
            "Give its standard deviation in `noise`."
        )
    notes.append("The noise was estimated from the replicates.")
    return variance * squares[cells.output] / dof[cells.output]


class HistoryMatch:
    """Values of the parameters, spread evenly over their ranges, and how implausible each is.

    For one measurement, or the mean of its replicates, the implausibility is its distance from the emulator's
    mean over the root of the variances of emulator, discrepancy and noise together. A value of the parameters
    has the `rank`-th largest of those, and is ruled out if that exceeds `threshold`.
    """

    def __init__(
        self,
        posterior: Posterior,
        layout: Layout,
        field: Field,
        notes: list[str],
        *,
        discrepancy: object,
        threshold: float,
        rank: int,
        points: int,
        seed: int,
    ) -> None:
        from scipy.stats import qmc

        self.threshold = float(as_numbers(threshold, (), "`threshold`", positive=True))
        self.rank, self._roles = check_count(rank, "rank"), field.roles
        cells = self._cells = Cells.of(field, posterior, layout)
        if rank > len(cells):
            raise InputError(f"`rank` is {rank}, but there are only {len(cells)} distinct measurements.")
        sd = by_output(discrepancy, layout, "`discrepancy`", cells.output)
        if isinstance(discrepancy, bool) or (sd < 0).any():
            raise InputError(
                f"`discrepancy` is here a standard deviation, zero or more, not {discrepancy!r}."
            )
        self._variance = _noise_variance(cells, layout, notes) + sd**2
        assert cells.columns.view is not None
        viewed = posterior.mapped(cells.columns.view)
        self._posterior = replace(viewed, view_variance=cells.columns.variance)
        halton = qmc.Halton(len(field.roles.parameters), rng=make_rng(seed))
        self._unit = field.roles.spread_over(halton.random(check_count(points, "points")))
        self.notes = tuple(notes)

    @one_blas_thread()
    def _at(self, unit: Array) -> Array:
        cells, settings, out = self._cells, self._cells.field.x, np.empty(len(unit))
        side = cells.each(cells.field.side)
        size = _VALUES // (self._posterior.n_draws * len(settings) * len(cells.columns))
        for at in slices(len(unit), size):
            part = unit[at]
            x = self._roles.at(np.tile(settings, (len(part), 1)), np.repeat(part, len(settings), axis=0))
            moments = np.array(self._posterior.mixture(x, noise=True).moments())
            mean, sd = moments.reshape(2, len(part), len(settings), -1)[:, :, cells.setting, cells.column]
            gap = np.where(side == 0, np.abs(cells.y - mean), np.maximum(side * (cells.y - mean), 0))
            with np.errstate(divide="ignore", invalid="ignore"):
                each = gap / np.sqrt(sd**2 + self._variance)
            # Where nothing is known, nothing is ruled out.
            out[at] = np.sort(np.nan_to_num(each, nan=0, posinf=np.inf), axis=1)[:, -self.rank]
        return out

    def at(self, parameters: TableLike) -> pd.Series:
        """The implausibility of your own values of the parameters.

        Parameters
        ----------
        parameters : path, DataFrame, dict or array
            One row for each set of values.

        Returns
        -------
        Series
            The implausibility of each row, in standard deviations.

        Examples
        --------
        >>> match = em.history_match(ball.field, ["drag"], noise=0.2, discrepancy=0.1, points=50)
        >>> (match.at({"drag": [0.0, 0.5]}) > match.threshold).tolist()
        [True, False]
        """
        points = read_points(Space(self._roles.unknowns), parameters)
        return pd.Series(self._at(points.x), points.labels, name="implausibility")

    @property
    def points(self) -> pd.DataFrame:
        """The values that were tried, in the user's units."""
        return pd.DataFrame(self._roles.natural(self._unit))

    @cached_property
    def implausibility(self) -> pd.Series:
        """That of each of the `points`."""
        return pd.Series(self._at(self._unit), name="implausibility")

    @property
    def plausible(self) -> pd.DataFrame:
        """The `points` that are not ruled out: where to run the simulator next."""
        return self.points[self.implausibility <= self.threshold]

    @property
    def share(self) -> float:
        """The share of the parameters' space that is not ruled out."""
        return len(self.plausible) / len(self._unit)

    def summary(self) -> pd.DataFrame:
        """The least and greatest plausible value of each parameter that is a number.

        Returns
        -------
        DataFrame
            One row a parameter, with "lower" and "upper". They are NaN if everything is ruled out.
        """
        numbers = self.plausible[[item.name for item in self._roles.unknowns if isinstance(item, Continuous)]]
        ends = {"lower": numbers.min(), "upper": numbers.max()}
        return pd.DataFrame(ends).rename_axis("parameter")

    def __repr__(self) -> str:
        head = (
            f"History match: {self.share:.1%} of the space is not ruled out ({len(self.plausible)} of "
            f"{len(self._unit)} points have an implausibility of {self.threshold:g} or less)"
        )
        rows = self.summary().dropna().iterrows()
        ranges = [f"  {name}: {low:.4g} to {high:.4g}" for name, (low, high) in rows]
        return "\n".join([head, *ranges, *(f"Note: {note}" for note in self.notes)])


def history_match(
    fit: Fit, field: Field, notes: list[str], emulator_draws: int, **options: Any
) -> HistoryMatch:
    """The match, with a warning if it rules everything out."""
    for note in notes:
        warn(note)
    posterior = fit.posterior.dense.thinned(check_count(emulator_draws, "emulator_draws"))
    match = HistoryMatch(posterior, fit.runs.layout, field, notes, **options)
    if not match.share:
        warn(
            f"All {len(match.implausibility)} values are ruled out; the least implausibility is "
            f"{match.implausibility.min():.3g}. Try more `points`, allow for a `discrepancy`, or check "
            "the measurements and their noise."
        )
    return match
