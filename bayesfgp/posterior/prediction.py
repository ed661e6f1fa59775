"""Predictions at new inputs, labelled and in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfgp.data.files.writing import check_name, check_writable, write_table
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.labelled import by_label
from bayesfgp.data.space import Continuous, Points
from bayesfgp.posterior.functionals import as_functional, reduced_layout
from bayesfgp.posterior.gradients import mean_slopes, numeric_inputs, slope_mixture
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.posterior.saving import MESHES, NETCDF, mesh_writer, write_netcdf
from bayesfgp.posterior.thinning import for_quantiles
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import as_numbers, band_tail, check_count, check_probability, make_rng
from bayesfgp.support.errors import InputError
from bayesfgp.support.memory import check_memory
from bayesfgp.support.names import count, joined
from bayesfgp.support.parallel import limited_to, run_tasks
from bayesfgp.support.types import PathLike, Seed, Summary

# Each of these takes about a gigabyte: a matrix over the points, the few matrices of a covariance, and the draws.
_JOINT_POINTS, _COVARIANCE_VALUES, _SAMPLE_VALUES = 10_000, 6_000, 200_000_000
_BAND_PATHS = 1000  # 50 then fall outside a 95% band, whose true level is within about 0.7% of that
_MANY_POINTS = 50_000  # at which choosing a few draws for the bands costs a twentieth of using them all
_THREADS = 4  # each holds a chunk in memory, so more would multiply that

Summariser = Callable[[Mixture], ArrayLike]


def _summarise(summary: Summariser, posterior: Posterior, x: Array, noise: bool) -> Array:
    return np.asarray(summary(posterior.mixture(x, noise=noise)))


def _slope_quantiles(posterior: Posterior, x: Array, item: Continuous, probabilities: list[float]) -> Array:
    mixture = slope_mixture(posterior, x, item)
    is_absent = np.isnan(mixture.loc[0])
    known = replace(mixture, loc=np.nan_to_num(mixture.loc), scale=np.nan_to_num(mixture.scale))
    return np.where(is_absent, np.nan, known.quantiles(probabilities))


def _cdf(levels: Array, mixture: Mixture) -> Array:
    return mixture.cdf(levels[None])[None]


class Prediction:
    """The predictive distribution at some inputs: a mixture of Student-t over the posterior draws.

    Results are xarray objects whose first dimension is "run", followed by those of the output.
    They are computed when first asked for, a chunk of points at a time. `notes` says if any were approximated.
    """

    def __init__(
        self,
        posterior: Posterior,
        points: Points,
        layout: Layout,
        *,
        noise: bool,
        seed: int,
        executor: Executor | None = None,
        cores: int | None = None,
        may_thin: bool = False,
    ) -> None:
        self._posterior, self._points, self._layout = posterior, points, layout
        self._noise, self._seed, self._executor = noise, seed, executor
        self._cores = None if cores is None else check_count(cores, "cores")
        self._may_thin = may_thin
        self.notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self._points.x)

    def __repr__(self) -> str:
        return f"<Prediction of {self._layout.name!r} at {count(len(self), 'run')}>"

    def _repr_html_(self) -> str:
        head = Points(self._points.x[:5], self._points.labels[:5])
        table = Prediction(self._posterior, head, self._layout, noise=self._noise, seed=self._seed).to_frame()
        return f"<p>Prediction at {count(len(self), 'run')}, with 95% bands</p>{table.to_html(max_rows=10)}"

    def _run(self, function: Callable[..., Array], tasks: Sequence[tuple[object, ...]]) -> list[Array]:
        with limited_to(self._cores):
            return run_tasks(function, tasks, self._executor, threads=_THREADS)

    @cached_property
    def _whole(self) -> Mixture:
        with limited_to(self._cores):
            return self._posterior.mixture(self._points.x, noise=self._noise)

    def _check_room(self, copies: int) -> None:
        """For so many arrays with a value for each point and output."""
        what = f"A prediction of {count(self._layout.size, 'output')} at {count(len(self), 'point')}"
        cure = (
            "Predict some of the points at a time"
            + ", or fewer points of the curves with `index=`" * self._layout.is_curve
        )
        check_memory(copies * len(self) * self._layout.size, what, f"{cure}.")

    def _each_chunk(self, summary: Summariser, results: int = 2, few: Posterior | None = None) -> Array:
        """A summary (`results`, N, m) of the mixtures. One that fits in one chunk is kept for the next question."""
        self._check_room(2 * results)  # the pieces, and then the whole
        chunks = (few or self._posterior).chunks(len(self))
        if len(chunks) == 1 and few is None:
            return np.asarray(summary(self._whole))
        tasks = [(summary, few or self._posterior, self._points.x[chunk], self._noise) for chunk in chunks]
        return np.concatenate(self._run(_summarise, tasks), axis=1)

    def _label(self, values: Array, **leading: Array) -> xr.DataArray:
        return self._layout.in_units(values, leading | {"run": self._points.labels})

    def _label_chances(self, values: Array) -> xr.DataArray:
        return self._layout.wrap(values, {"run": self._points.labels})

    def _quantiles(self, probabilities: ArrayLike) -> Array:
        levels = np.asarray(probabilities, dtype=float)
        return self._each_chunk(methodcaller("quantiles", levels), len(levels), self._few_draws(levels))

    def _few_draws(self, levels: Array) -> Posterior | None:
        """Those that stand for all in the quantiles at very many points."""
        if not self._may_thin or len(self) < _MANY_POINTS or not len(levels):
            return None
        self._check_room(2 * len(levels))
        with limited_to(self._cores):
            few, error = for_quantiles(
                self._posterior, self._points.x, levels, noise=self._noise, rng=self._rng(None)
            )
        if few is self._posterior:
            return None
        note = (
            f"At so many points, the quantiles at {joined(f'{one:.4g}' for one in levels)} come from "
            f"{few.n_draws} of the {self._posterior.n_draws} draws. That typically moves them by {error:.1%} of the "
            f"95% band's width. draws={self._posterior.n_draws} uses them all."
        )
        self.notes = tuple(dict.fromkeys([*self.notes, note]))
        return few

    @cached_property
    def _moments(self) -> Array:
        return self._each_chunk(Mixture.moments)

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs, one row a run."""
        labels = pd.Index(self._points.labels, name="run")
        return self._posterior.space.decode(self._points.x).set_axis(labels)

    @property
    def mean(self) -> xr.DataArray:
        """The predictive mean."""
        return self._label(self._moments[0])

    @property
    def sd(self) -> xr.DataArray:
        """The predictive standard deviation. It is infinite with two degrees of freedom or fewer."""
        return self._label(self._moments[1])

    def quantile(self, probability: ArrayLike) -> xr.DataArray:
        """The values that the output falls below with these probabilities.

        Parameters
        ----------
        probability : float or list

        Returns
        -------
        DataArray
            Laid out as `mean`. A list of probabilities adds a first dimension, "quantile".
        """
        levels = np.array([check_probability(p, "probability") for p in np.ravel(probability)])
        result = self._label(self._quantiles(levels), quantile=levels)
        return result if np.ndim(probability) else result.isel(quantile=0, drop=True)

    def interval(self, level: float = 0.95) -> tuple[xr.DataArray, xr.DataArray]:
        """The lower and upper ends of central bands that each hold one value with probability `level`.

        Parameters
        ----------
        level : float
            The probability of the bands.

        Returns
        -------
        lower, upper : DataArray
            Laid out as `mean`.

        Examples
        --------
        >>> pred = em.predict({"height": [0.3, 0.7], "drag": 0.5})
        >>> lower, upper = pred.interval(0.9)
        >>> bool(((lower < pred.mean) & (pred.mean < upper)).all())
        True
        """
        tail = band_tail(level)
        lower, upper = map(self._label, self._quantiles([tail, 1 - tail]))
        return lower, upper

    def exceedance(self, threshold: ArrayLike | Mapping[str, float]) -> xr.DataArray:
        """The probability of a value above a threshold.

        Parameters
        ----------
        threshold : float, array or dict
            In your units: one number, or one for each of a run's outputs. Any labels say which is which.

        Returns
        -------
        DataArray
            Laid out as `mean`.
        """
        ordered = by_label(threshold, self._layout.coords, "`threshold`")
        if np.shape(ordered) == self._layout.shape:  # it may be blank where a map is
            ordered = np.where(np.isnan(self._layout.shaped(np.zeros(self._layout.size))), 0, ordered)
        levels = self._layout.flattened(as_numbers(ordered, self._layout.shape, "`threshold`"))
        return self._label_chances(1 - self._each_chunk(partial(_cdf, levels), 1)[0])

    @property
    def on_limit(self) -> xr.DataArray:
        """The probability of lying exactly on a limit of the output's support, such as zero."""
        return self._label_chances(self._each_chunk(methodcaller("on_limits")).sum(axis=0))

    def _chunks(self) -> list[Array]:
        """The points in pieces, for the questions that only an emulator answers."""
        if not isinstance(self._posterior, Posterior):
            raise InputError(
                "A calibrated prediction has no slopes and no noise of the simulator's. Ask `cal.emulator.predict`."
            )
        return [self._points.x[chunk] for chunk in self._posterior.chunks(len(self))]

    @property
    def noise_sd(self) -> xr.DataArray:
        """The standard deviation of runs repeated at the same inputs."""
        self._check_room(2)
        tasks = [(self._posterior, x) for x in self._chunks()]
        return self._label(np.concatenate(self._run(Posterior.noise_sd, tasks)))

    def _along_inputs(self, slopes: Callable[..., Array]) -> list[xr.DataArray]:
        """Each of the results (…, N, m) of `slopes(posterior, x, input)`, with the dimension "input" after "run"."""
        chunks, items = self._chunks(), numeric_inputs(self._posterior.space)
        self._check_room(4 * len(items))
        tasks = [(self._posterior.dense, x, item) for item in items for x in chunks]
        found = iter(self._run(slopes, tasks))
        values = np.stack([np.concatenate([next(found) for _ in chunks], axis=-2) for _ in items], axis=-2)
        leading = {"run": self._points.labels, "input": [item.name for item in items]}
        return [self._layout.wrap(own, leading) for own in (values if values.ndim > 3 else [values])]

    @cached_property
    def gradient(self) -> xr.DataArray:
        """The slope of `mean` in each numeric input, along a dimension "input", in your units.

        It is a central difference over 0.1% of the input's range to either side.
        """
        return self._along_inputs(partial(mean_slopes, noise=self._noise))[0]

    def gradient_interval(self, level: float = 0.95) -> tuple[xr.DataArray, xr.DataArray]:
        """Central bands for the slopes of the function under the noise.

        Parameters
        ----------
        level : float
            The probability of the bands.

        Returns
        -------
        lower, upper : DataArray
            Laid out as `gradient`.
        """
        tail = band_tail(level)
        lower, upper = self._along_inputs(partial(_slope_quantiles, probabilities=[tail, 1 - tail]))
        return lower, upper

    def simultaneous_interval(
        self, level: float = 0.95, *, seed: Seed = None
    ) -> tuple[xr.DataArray, xr.DataArray]:
        """Bands that hold all of a run's outputs at once with probability `level`.

        For a single output they hold all the runs at once. The pointwise bands are stretched about the
        median until they hold that share of 1000 joint draws.

        Parameters
        ----------
        level : float
        seed : int, optional
            By default the emulator's, so the same call gives the same result.

        Returns
        -------
        lower, upper : DataArray
            Laid out as `mean`.
        """
        tail, scales = band_tail(level), self._posterior.scales
        rng, scalar, ends = self._rng(seed), self._layout.size == 1, []
        marks = scales.finite_forward(self._quantiles([tail, 0.5, 1 - tail]))
        for at in self._pieces(len(self) if scalar else 20_000 // self._layout.size):
            low, median, high = marks[:, at]
            gaps = scales.finite_forward(self._paths(self._points.x[at], _BAND_PATHS, rng)) - median
            half = np.where(gaps > 0, high - median, median - low)
            excess = np.divide(np.abs(gaps), half, out=np.zeros(gaps.shape), where=half > 0)
            worst = excess.max(axis=(1, 2) if scalar else 2, keepdims=True, initial=0)
            stretch = np.maximum(np.quantile(worst, level, axis=0), 1)
            ends.append(median + stretch * (np.array([low, high]) - median))
        lower, upper = scales.inverse(np.concatenate(ends, axis=1))
        return self._label(lower), self._label(upper)

    def _pieces(self, size: int) -> list[slice]:
        return slices(len(self), size) or [slice(0)]

    def _rng(self, seed: Seed) -> np.random.Generator:
        return make_rng(self._seed if seed is None else seed)

    def _paths(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        values = check_count(count, "count") * len(x) * self._layout.size
        if len(x) > _JOINT_POINTS or values > _SAMPLE_VALUES:
            raise InputError(
                f"{count} joint draws of {self._layout.size} outputs at {len(x)} points would not fit in memory. "
                f"Ask for at most {_JOINT_POINTS:,} points and {_SAMPLE_VALUES:,} values at a time."
            )
        with limited_to(self._cores):
            return self._posterior.sample(x, count, rng, noise=self._noise)

    def sample(self, count: int = 1, *, seed: Seed = None) -> xr.DataArray:
        """Joint draws over all runs and outputs.

        Parameters
        ----------
        count : int
        seed : int, optional
            By default the emulator's, so the same call gives the same result.

        Returns
        -------
        DataArray
            With the dimension "draw", followed by those of `mean`.

        Examples
        --------
        >>> pred = em.predict({"height": [0.3, 0.7], "drag": 0.5})
        >>> pred.sample(100).dims
        ('draw', 'run')
        """
        return self._label(self._paths(self._points.x, count, self._rng(seed)), draw=np.arange(count))

    def functional(self, functional: Summary, *, draws: int = 1000, seed: Seed = None) -> xr.DataArray:
        """Posterior draws of one number from each curve, such as its peak.

        Parameters
        ----------
        functional : str or function
            "max", "min", "argmax", "argmin", "integral", "mean", or a function of a curve's values.
        draws : int
        seed : int, optional
            By default the emulator's, so the same call gives the same result.

        Returns
        -------
        DataArray
            With the dimensions ("draw", "run"). Draws of runs far apart in the table may be independent of each other.
        """
        reduce, rng, x = as_functional(functional, self._layout), self._rng(seed), self._points.x
        size = min(500, 20_000_000 // (check_count(draws, "draws") * self._layout.size))
        reduced, what = (
            reduced_layout(self._layout, functional),
            f"{draws:,} draws at {count(len(x), 'point')}",
        )
        check_memory(
            2 * draws * len(x) * reduced.size, f"Keeping {what}", "Ask for fewer of either at a time."
        )
        values = [reduce(self._paths(x[at], draws, rng)) for at in self._pieces(size)]
        leading = {"draw": np.arange(draws), "run": self._points.labels}
        return reduced.in_units(np.concatenate(values, axis=1), leading)

    def covariance(self) -> xr.DataArray:
        """The covariance between all the predicted values.

        Returns
        -------
        DataArray
            Its dimensions are those of `mean`, then the same with "_2" added.
        """
        if len(self) * self._layout.size > _COVARIANCE_VALUES:
            raise InputError(
                f"The covariance of {len(self)} runs × {self._layout.size} outputs is too large. "
                f"Ask for at most {_COVARIANCE_VALUES:,} values, or use `sample`."
            )
        first = {"run": self._points.labels, **self._layout.coords}
        coords = first | {f"{dim}_2": values for dim, values in first.items()}
        with limited_to(self._cores):
            matrix = self._posterior.covariance(self._points.x, noise=self._noise)
        shape = (len(self), self._layout.size)
        for _ in range(2):
            matrix = self._layout.shaped(matrix.reshape(len(matrix), *shape)).reshape(len(matrix), -1).T
        return xr.DataArray(matrix.reshape(2 * (len(self), *self._layout.shape)), coords, tuple(coords))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A long table of the mean, sd and band.

        Parameters
        ----------
        level : float
            The probability of the bands.

        Returns
        -------
        DataFrame
            One row for each run and output.

        Examples
        --------
        >>> pred = em.predict({"height": [0.3, 0.7], "drag": 0.5})
        >>> list(pred.to_frame())
        ['mean', 'sd', 'lower', 'upper']
        """
        self._check_room(10)  # the four results, the table's copy of them, and its index
        results = self._results(level)
        table = results.to_dataframe(dim_order=list(results["mean"].dims))
        return table[[*table.columns.drop(list(results)), *results]]

    def _results(self, level: float) -> xr.Dataset:
        lower, upper = self.interval(level)
        notes = {"comment": " ".join(self.notes)} if self.notes else {}
        return xr.Dataset({"mean": self.mean, "sd": self.sd, "lower": lower, "upper": upper}, attrs=notes)

    def save(self, path: PathLike, level: float = 0.95) -> None:
        """Write the mean, the sd and the band to a file, in the format that its name says.

        Parameters
        ----------
        path : path
            It ends in ".nc" for xarray; in ".vtu" or ".vtk" for ParaView, if the outputs are fields or maps; or as a
            table does, such as in ".csv".
        level : float
            The probability of the bands.

        Examples
        --------
        >>> em.predict({"height": [0.3, 0.7], "drag": 0.5}).save("predicted.nc")
        """
        check_writable(path)
        if (suffix := Path(path).suffix.lower()) in NETCDF:
            write_netcdf(self._results(level), self.inputs, level, path)
        elif suffix in MESHES:
            mesh_writer(self._layout, len(self), path)(self._results(level))
        else:
            check_name(path, "table")
            write_table(self.to_frame(level).reset_index(), path)
