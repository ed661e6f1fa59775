"""The calibration that users hold."""

from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.space import Points
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.storage.file import write
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions.summaries import quantile_table, scalars
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.checks import band_tail, check_choice, check_count
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import IndexLike, PathLike, TableLike

if TYPE_CHECKING:
    from bayesfgp.posterior.posterior import Posterior
    from bayesfgp.questions.calibration.field.cells import Columns
    from bayesfgp.questions.calibration.results.predictive import Predictive
    from bayesfgp.questions.calibration.results.result import Result

EMULATOR_GROUPS = "emulator_"  # the prefix of the emulator's trace in a file
_ALL = slice(None)


class _Traced(Protocol):
    @property
    def trace(self) -> xr.DataTree: ...


# Emulators make calibrations, so this module cannot import their class.
AnEmulator = TypeVar("AnEmulator", bound=_Traced)


class Calibration(Generic[AnEmulator]):
    """A simulator calibrated against measurements. `Emulator.calibrate` and `bf.load` make one."""

    def __init__(self, result: "Result", emulator: AnEmulator) -> None:
        self._result = result
        self._emulator = emulator

    @property
    def emulator(self) -> AnEmulator:
        """The emulator, as it was before it met the measurements."""
        return self._emulator

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws in the user's units, as ArviZ reads them, with the groups `posterior` and `prior`.

        They hold each parameter and, where the model has them, "noise_sd", "discrepancy_sd",
        "discrepancy_length" and "discrepancy_index_length". Lengths are fractions of a range. A "/" in a name
        is written "∕". `observed_data` has the measurements, `log_likelihood` the density of each given the others,
        and `posterior_predictive` a repeat of them all.
        """
        from bayesfgp.questions.calibration.results.result import make_trace

        return make_trace(self._result)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the calibrated inputs."""
        return self._result.field.roles.parameters

    @property
    def has_discrepancy(self) -> bool:
        """Whether reality may differ from the calibrated simulator."""
        return self._result.with_discrepancy

    @property
    def field(self) -> pd.DataFrame:
        """The measurements as read, one a row: the controls, "output", the index, and "measured"."""
        return self._result.field.table(self._result.problem.layout)

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was assumed or approximated, and any doubt about the result."""
        return self._result.notes

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size and divergences. Print it for plain words."""
        return self._result.diagnostics

    @property
    def seed(self) -> int:
        """The seed of the calibration, which also serves any later step that is given none."""
        return self._result.seed

    @cached_property
    def _scalars(self) -> dict[str, Array]:
        from bayesfgp.questions.calibration.results.result import posterior_variables

        result = self._result
        return scalars(posterior_variables(result.problem, result.p, result.others))

    def _warn_of_modes(self) -> None:
        if self._result.modes.any():
            warn("This pools chains that settled in different modes. See `modes` and `notes`.")

    def _quantiles(self, level: float, chains: slice | BoolArray = _ALL) -> pd.DataFrame:
        return quantile_table({name: values[chains] for name, values in self._scalars.items()}, level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The median and a central interval of each parameter, and of the noise and the discrepancy.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            One row a quantity, with its "median", "lower" and "upper".
        """
        self._warn_of_modes()
        return self._quantiles(level)

    def modes(self, level: float = 0.95) -> pd.DataFrame:
        """The summary for each group of chains that agree. Usually there is one.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            The rows of `summary` for each "mode", with the number of its "chains".
        """
        groups = {k: self._result.modes == k for k in np.unique(self._result.modes)}
        tables = {k: self._quantiles(level, own).assign(chains=own.sum()) for k, own in groups.items()}
        return pd.concat(tables, names=["mode"])

    def _predictive(self, target: str, columns: "Columns", draws: int | None = None) -> "Predictive":
        from bayesfgp.questions.calibration.results.predictive import Predictive

        self._warn_of_modes()
        result, kept = self._result, len(self._result.kept)
        used = kept if draws is None else min(kept, check_count(draws, "draws"))
        some = (2 * np.arange(used) + 1) * kept // (2 * used)
        p = result.p.reshape(-1, result.p.shape[-1])[result.kept[some]]
        return Predictive(result.problem, p, result.owners[some], result.factors, target, columns)

    def predict(
        self,
        controls: TableLike | None = None,
        *,
        target: str = "reality",
        index: IndexLike | None = None,
        draws: int | None = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Prediction:
        """Predict at new controls, with the uncertainty of the parameters, the emulator and the discrepancy.

        Parameters
        ----------
        controls : path, DataFrame, dict or array, optional
            One row a point. By default, the distinct settings of the measurements. A control that was given
            to `calibrate` as one value keeps it, unless it is given here.
        target : {"reality", "simulator", "discrepancy", "measurement"}
            Reality is the calibrated simulator plus the discrepancy. A new measurement adds noise to that.
        index : array, or dict of arrays for a map, optional
            Where to read the curves, if not on the simulator's grid.
        draws : int, optional
            Use only this many of the 400 draws that are kept for predictions, which is quicker.
        executor : concurrent.futures.Executor, optional
            Where to work on the chunks of a large prediction.
        cores : int, optional
            The most cores of this machine to use.

        Returns
        -------
        Prediction
            As from `Emulator.predict`, but without slopes or the simulator's noise.
        """
        from bayesfgp.questions.calibration.field.cells import Columns
        from bayesfgp.questions.calibration.results.predictive import TARGETS

        if check_choice(target, "target", TARGETS) == "discrepancy" and not self.has_discrepancy:
            raise InputError("This calibration has no discrepancy. Calibrate again with discrepancy=True.")
        problem, field = self._result.problem, self._result.field
        points = Points(field.x, np.arange(len(field.x)))
        if controls is not None:
            notes: list[str] = []
            points = field.roles.read(controls, notes)
            for note in notes:
                warn(note)
            self._result.fit.warn_of(points.x, ignoring=self.parameters)
        layout = problem.layout if index is None else problem.layout.with_index(index)
        columns = Columns.of(problem.posterior, problem.layout, layout)
        mixed = cast("Posterior", self._predictive(target, columns, draws))
        return Prediction(mixed, points, layout, noise=True, seed=self.seed, executor=executor, cores=cores)

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """A posterior predictive check: each measurement beside what the model expects of a repeat of it.

        The measurements were used in the fit, so a sound model has at least `level` of them inside their bands.

        Parameters
        ----------
        level : float
            The probability of the bands.

        Returns
        -------
        DataFrame
            `field`, with the repeat's "mean" and "sd", the "lower" and "upper" ends of its band, the "probability" that
            it falls below the measurement, and whether the measurement is "inside" the band.
        """
        tail, problem = band_tail(level), self._result.problem
        with one_blas_thread():
            field, repeat = problem.field, self._predictive("reality", problem.cells.columns).repeats()
        (mean,), (sd,), (lower,), (upper,) = *repeat.moments(), *repeat.quantiles([tail, 1 - tail])
        below, inside = repeat.cdf(field.y[None])[0], (lower <= field.y) & (field.y <= upper)
        band = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        return field.table(problem.layout, **band, probability=below, inside=inside)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with the emulator in it too, which `bf.load` and ArviZ both read.

        Parameters
        ----------
        path : path
        """
        from bayesfgp.questions.calibration.results.result import make_trace

        traces = {"": make_trace(self._result, for_file=True), EMULATOR_GROUPS: self.emulator.trace}
        write(path, "calibration", self._result, traces)

    def report(self, path: PathLike, *, title: str | None = None, draws: int | None = None) -> None:
        """Write one self-contained HTML page on the calibration and its emulator.

        Parameters
        ----------
        path : path
        title, draws
            As for `Emulator.report`.
        """
        from bayesfgp.output import report

        report.write(self, path, title, draws)

    def _repr_html_(self) -> str:
        from bayesfgp.output import report

        return report.display(self)

    def __repr__(self) -> str:
        result, field = self._result, self._result.field
        lines = [
            f"Calibration of {result.named.problem.layout.name!r} against {count(len(field.y), 'measurement')} at "
            f"{count(len(field.x), 'setting')}: "
            f"{'with' if self.has_discrepancy else 'no'} discrepancy, "
            f"{'estimated' if field.noise is None else 'known'} noise, "
            f"{'joint' if result.joint else 'modular'} inference by {result.sampler.upper()}"
        ]
        for (mode, name), (median, lower, upper, _) in self.modes().iterrows():
            if name in self.parameters:
                where = f"mode {mode}, " if result.modes.any() else ""
                lines.append(f"  {where}{name}: {median:.4g} (95% from {lower:.4g} to {upper:.4g})")
        return "\n".join([*lines, str(self.diagnostics), *(f"Note: {note}" for note in self.notes)])
