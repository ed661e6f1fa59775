"""The distribution of the output when the inputs are uncertain."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfgp.auto.fit import Fit
from bayesfgp.data.files.cells import number_text
from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.sensitivity.analysis import Analysis, Batch
from bayesfgp.questions.sensitivity.noise import with_noise
from bayesfgp.questions.sensitivity.ranking import interval
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import check_probability
from bayesfgp.support.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Propagation:
    """Posterior draws of summaries of the output's distribution.

    In each array "draw" comes first, and the output's dimensions last.

    Attributes
    ----------
    mean, variance : DataArray
    quantiles : DataArray with a dimension "probability"
    exceedance : DataArray with a dimension "threshold"
        The probability that the output is above each threshold.
    notes : tuple of str
    """

    mean: xr.DataArray
    variance: xr.DataArray
    quantiles: xr.DataArray
    exceedance: xr.DataArray
    notes: tuple[str, ...]
    # As `Rare.unseen`, below and above each quantile and probability: shape (2, their number, m).
    _unseen: Array | float = 0.0

    @property
    def sd(self) -> xr.DataArray:
        """The standard deviation."""
        return (self.variance**0.5).assign_attrs(self.mean.attrs)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior mean and a credible interval of each statistic, for each output.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            One row for each statistic and output, with "mean", "lower" and "upper".

        Examples
        --------
        >>> result = em.propagate({"drag": (0.3, 0.6)}, quantiles=0.9, thresholds=4, draws=20)
        >>> list(result.summary().index)
        ['mean', 'variance', 'sd', 'quantile 0.9', 'above 4']
        """
        rows = {"mean": self.mean, "variance": self.variance, "sd": self.sd}
        for label, draws in (("quantile", self.quantiles), ("above", self.exceedance)):
            dim = draws.dims[1]
            for k, value in enumerate(draws[dim].values):
                rows[f"{label} {number_text(value)}"] = draws.isel({dim: k}, drop=True)
        table = interval(xr.concat(list(rows.values()), pd.Index(list(rows), name="statistic")), level)
        mean, lower, upper = (one.values.reshape(len(rows), -1) for one in table.values())
        below, above = unseen = np.zeros((2, *mean.shape))
        unseen[:, 3:] = -np.log1p(-level) * self._unseen
        lower = np.where(below > 0, np.minimum(lower, mean - below), lower)
        upper = np.where(above > 0, np.maximum(upper, mean + above), upper)
        chances = slice(3 + self.quantiles.shape[1], None)
        for name, end in (("lower", lower), ("upper", upper)):
            end[chances] = end[chances].clip(0, 1)
            table[name] = table[name].copy(data=end.reshape(table[name].shape))
        return table.to_dataframe(dim_order=list(table["mean"].dims))

    def _heading(self) -> str:
        return f"The distribution of {self.mean.name!r}, with 95% intervals"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format, max_rows=40)
        return "\n".join([self._heading(), table, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {escape(note)}</p>" for note in self.notes)
        return f"<p>{escape(self._heading())}</p>{self.summary().to_html(max_rows=40)}{notes}"


def _statistics(
    analysis: Analysis, levels: Array, limits: Array, points: int, noise: bool, batch: Batch
) -> Array:
    paths, rng, analysis = analysis.paths(batch), analysis.rng(batch), analysis.resampled(batch)
    x = analysis.measure.space.mask_absent(analysis.measure.sample(points, rng))
    pieces = [
        analysis.quantity(with_noise(analysis, batch, some, paths(some), rng))
        if noise
        else analysis.at(paths, some)
        for some in (x[at] for at in slices(points, analysis.rows(paths)))
    ]
    values = np.sort(np.concatenate(pieces).transpose(1, 2, 0).copy(), axis=-1)
    # Hazen's quantiles: the k-th smallest value stands for the probability (k + ½)/points.
    ranks = np.clip(levels * points - 0.5, 0, points - 1)
    low, high = values[..., np.floor(ranks).astype(int)], values[..., np.ceil(ranks).astype(int)]
    quantiles, above = low + ranks % 1 * (high - low), [np.mean(values > limit, axis=-1) for limit in limits]
    spread = np.var(values - values[..., :1], axis=-1)
    return np.stack([values.mean(axis=-1), spread, *np.moveaxis(quantiles, -1, 0), *above], axis=1)


def propagate(
    fit: Fit,
    analysis: Analysis,
    quantiles: ArrayLike,
    thresholds: ArrayLike,
    noise: bool,
    points: object,
    executor: Executor | None,
) -> Propagation:
    """The distribution of an analysis's quantity. `Emulator.propagate` describes the options."""
    from bayesfgp.questions.risk.tails import resolved  # imports SciPy's optimisers and statistics

    if clash := {"probability", "threshold", "statistic"}.intersection(analysis.layout.dims):
        raise InputError(
            f"The results need the name {clash.pop()!r} for themselves. Fit with another name for the index."
        )
    levels = np.array([check_probability(p, "quantiles") for p in np.ravel(quantiles).tolist()])
    limits, count = np.ravel(thresholds), analysis.points(points, 4096)
    if limits.dtype.kind not in "fiu" or not np.isfinite(limits).all():
        raise InputError(
            f"`thresholds` must be finite numbers in the output's units, not {thresholds!r:.60}."
        )
    analysis.check_room(max(4 * count, 3 * analysis.draws * (2 + len(levels) + len(limits))))
    pieces = analysis.each(_statistics, analysis.batches(), executor, levels, limits, count, bool(noise))
    mean, variance, found = np.split(np.concatenate(pieces), [1, 2], axis=1)
    found, unseen, more = resolved(fit, analysis, found, levels, limits, count, bool(noise), executor)
    (at_levels, above), notes = np.split(found, [len(levels)], axis=1), (*analysis.notes, *more)
    if not noise and not analysis.scales.is_identity and analysis.posterior.noise_moves_mean:
        notes += (
            "These describe the mean of repeated runs, which on this scale is not the typical run. For the spread, "
            "quantiles and exceedance of single runs, give noise=True.",
        )
    layout, leading = analysis.layout, {"draw": np.arange(len(mean))}
    squared = replace(
        layout,
        units=layout.units
        | {name: f"({layout.units[name]})²" for name in layout.output_names if name in layout.units},
    )
    by_level = layout.in_units(at_levels, leading | {"probability": levels})
    by_limit = layout.wrap(above, leading | {"threshold": limits})
    return Propagation(
        layout.in_units(mean[:, 0], leading),
        squared.in_units(variance[:, 0], leading),
        by_level,
        by_limit,
        notes,
        layout.shaped(unseen).reshape(*unseen.shape[:-1], np.prod(layout.shape, dtype=int)),
    )
