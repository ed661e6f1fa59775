"""Predictions set against the truth."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.runs import Layout
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.support.arrays import Array, root_mean_square
from bayesfgp.support.checks import band_tail
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, match_name

_RESAMPLES = 400  # ten lie beyond each end of a 95% interval, which is itself only a guide
_FIELDS = ("observed", "mean", "sd", "lower", "upper", "probability", "crps")


def assess(mixture: Mixture, y: Array, level: float) -> Array:
    """The `_FIELDS`, each (N, m)."""
    tail = band_tail(level)
    probability = mixture.share_below(y)
    band = mixture.quantiles([tail, 1 - tail])
    return np.array([y, *mixture.moments(), *band, probability, mixture.crps(y, probability)])


class Validation:
    """Scores of predictions, pooled over every value that is known.

    Attributes
    ----------
    rmse : the root mean squared error
    q2 : the share of the outputs' variance that is predicted; 1 is perfect, 0 no better than the mean
    coverage : the share of values inside their bands, which should be near `level`
    crps : the continuous ranked probability score, in the outputs' units; lower is better
    interval_score : the bands' width, plus 2/(1 − level) times how far values fall outside; lower is better
    values : a Dataset of "observed", "mean", "sd", "lower", "upper", "crps" and "probability". That is the chance of
        a smaller value, plus half that of an equal one.
    notes : whatever should be known of the scores
    """

    def __init__(
        self,
        pieces: Iterable[Array],
        layout: Layout,
        labels: Array,
        level: float,
        kind: str,
        notes: tuple[str, ...] = (),
    ) -> None:
        self._table, self._layout = np.concatenate(list(pieces), axis=1), layout
        self.level, self.kind, self.notes = level, kind, notes
        fields = zip(_FIELDS, self._table, strict=True)
        self.values = xr.Dataset(
            {
                name: (layout.wrap if name == "probability" else layout.in_units)(values, {"run": labels})
                for name, values in fields
            }
        )
        if not np.isfinite(self._table[0] + self._table[1]).any():
            raise InputError("There is no known output to score. Give runs that have outputs.")
        scores = self._scores(slice(None))
        self.rmse, self.q2, self.coverage, self.crps, self.interval_score = scores.values()

    @cached_property
    def _errors(self) -> tuple[Layout, Array]:
        """The root mean square error (m,) of each value, and the layout of those."""
        gaps = self._table[0] - self._table[1]
        return self._layout, np.where(np.isnan(gaps).all(axis=0), np.nan, root_mean_square(gaps, 0))

    def _scores(self, columns: slice) -> dict[str, float]:
        y, mean, _, lower, upper, _, crps = self._table[:, :, columns]
        known = ~np.isnan(y + mean)
        if not known.any():
            return dict.fromkeys(("rmse", "q2", "coverage", "crps", "interval_score"), np.nan)
        held = np.ma.masked_array(y, ~known)
        spread = float(np.sum(((held - held.mean(axis=0)) * (np.ma.ptp(held, axis=0) > 0)) ** 2))
        miss, errors = (np.maximum(lower - y, 0) + np.maximum(y - upper, 0))[known], (mean - y)[known]
        return {
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "q2": 1 - float(np.sum(errors**2)) / spread if spread else np.nan,
            "coverage": float(np.mean(miss <= 1e-14 * np.abs(y[known]))),
            "crps": float(np.mean(crps[known])),
            "interval_score": float(np.mean((upper - lower)[known] + 2 / (1 - self.level) * miss)),
        }

    def q2_interval(self, output: str | None = None) -> tuple[float, float]:
        """A central interval of probability `level` for Q², by resampling the runs.

        It allows for the luck of which runs were scored. It does not allow for a fit that has seen them.

        Parameters
        ----------
        output : str, optional
            The output to score. By default, all together.

        Returns
        -------
        lower, upper : float
            NaN if the output does not vary.
        """
        names, columns = self._layout.output_names, np.arange(self._layout.size)
        if output is not None:
            columns = columns.reshape(len(names), -1)[names.index(match_name(output, names, what="output"))]
        y, mean = self._table[:2][:, :, columns]
        known = ~np.isnan(y + mean)
        errors = np.where(known, y - mean, 0) ** 2
        first = y[known.argmax(axis=0), np.arange(len(columns))]
        y = np.where(known, y - first, 0)  # a constant becomes exactly zero
        weights = np.random.default_rng(0).exponential(size=(_RESAMPLES, len(y)))  # the Bayesian bootstrap
        squared_means = (weights @ y) ** 2 / np.maximum(weights @ known, 1e-300)
        spread = weights @ np.sum(y**2, axis=1) - squared_means.sum(axis=1)
        if not np.all(spread > 0):
            return np.nan, np.nan
        tail = band_tail(self.level)
        lower, upper = np.quantile(1 - weights @ errors.sum(axis=1) / spread, [tail, 1 - tail])
        return float(lower), float(upper)

    @property
    def residuals(self) -> xr.DataArray:
        """Standardised residuals, (observed − mean)/sd. NaN where an output is constant."""
        sd = self.values["sd"]
        return (self.values["observed"] - self.values["mean"]) / sd.where(sd > 0)

    def to_frame(self) -> pd.DataFrame:
        """The scores of each output, or of each curve.

        Returns
        -------
        DataFrame
            One row an output.

        Examples
        --------
        >>> list(em.loo().to_frame())
        ['rmse', 'q2', 'coverage', 'crps', 'interval_score']
        """
        names, size = self._layout.output_names, self._layout.size // len(self._layout.output_names)
        rows = [self._scores(slice(k * size, (k + 1) * size)) for k in range(len(names))]
        return pd.DataFrame(rows, index=pd.Index(names, name="output"))

    def __repr__(self) -> str:
        lower, upper = self.q2_interval()
        scores = (
            f"Validation on {count(self._table.shape[1], 'run')} ({self.kind}): RMSE {self.rmse:.4g}, Q² {self.q2:.4f} "
            f"({lower:.4f} to {upper:.4f}), {self.level:.0%} bands cover {self.coverage:.1%}, CRPS {self.crps:.4g}"
        )
        return f"<{'. '.join([scores, *self.notes])}>"

    def _repr_html_(self) -> str:
        caption = f"Scores on {count(self._table.shape[1], 'run')} ({self.kind}), with {self.level:.0%} bands"
        return f"<p>{'. '.join([caption, *self.notes])}</p>{self.to_frame().to_html()}"


def rank(results: Mapping[Hashable, Validation]) -> pd.DataFrame:
    """See `bf.compare`."""
    observed = [result._table[0] for result in results.values()]
    if not observed or not all(np.array_equal(y, observed[0], equal_nan=True) for y in observed):
        raise InputError(
            "To be compared, emulators must have been fitted to the same outputs of the same runs."
        )
    scores = {name: result._scores(slice(None)) for name, result in results.items()}
    table = pd.DataFrame(scores).T.sort_values("crps")
    table["difference"] = table["crps"] - table["crps"].iloc[0]
    crps = [results[name]._table[-1] for name in table.index]
    gaps = [np.ma.masked_invalid(own - crps[0]).mean(axis=1).compressed() for own in crps]
    table["difference_se"] = [gap.std(ddof=1) / np.sqrt(len(gap)) for gap in gaps]
    return table.rename_axis("emulator")
