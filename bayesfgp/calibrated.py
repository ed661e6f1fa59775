"""The calibration that users hold, and the emulator's method that makes one."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.calibration.methods import FieldMethods
from bayesfgp.checks import band_tail, check_choice, check_count, make_seed
from bayesfgp.data import Points
from bayesfgp.errors import InputError, warn
from bayesfgp.inference.context import Context
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.parallel import one_blas_thread
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.storage import codec
from bayesfgp.storage.file import PathLike, Stored, write

if TYPE_CHECKING:
    from bayesfgp.calibration.cells import Columns
    from bayesfgp.calibration.predictive import Predictive
    from bayesfgp.calibration.result import Result
    from bayesfgp.emulator import Emulator

_EMULATOR_GROUPS = "emulator_"


def _classes() -> dict[str, Any]:
    from bayesfgp.calibration.field import Field
    from bayesfgp.calibration.result import Result
    from bayesfgp.calibration.roles import Roles

    # These names, and those of the classes' fields, are part of the file format.
    return codec.CLASSES | {"Result": Result, "Field": Field, "Roles": Roles}


class Calibration:
    """A simulator calibrated against measurements. `Emulator.calibrate` and `bf.load` make one."""

    def __init__(self, result: "Result", emulator_trace: Callable[[], xr.DataTree]) -> None:
        self._result, self._emulator_trace = result, emulator_trace

    @classmethod
    def _open(cls, stored: Stored, supplied: Mapping[str, Any]) -> "Calibration":
        return cls(stored.content(supplied, _classes()), partial(stored.trace, _EMULATOR_GROUPS))

    @cached_property
    def emulator(self) -> "Emulator":
        """The emulator, as it was before it met the measurements."""
        from bayesfgp.emulator import Emulator

        return Emulator(self._result.fit, self._emulator_trace)

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws in the user's units, as ArviZ reads them, with the groups `posterior` and `prior`.

        They hold each parameter and, where the model has them, "noise_sd", "discrepancy_sd",
        "discrepancy_length" and "discrepancy_index_length". Lengths are fractions of a range. A "/" in a name
        is written "∕".
        """
        from bayesfgp.calibration.result import make_trace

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
    def _scalars(self) -> dict[str, Any]:
        from bayesfgp.calibration.result import posterior_variables, scalars

        result = self._result
        return scalars(posterior_variables(result.problem, result.p, result.others))

    def _warn_of_modes(self) -> None:
        if self._result.modes.any():
            warn("This pools chains that settled in different modes. See `modes` and `notes`.")

    def _quantiles(self, level: float, chains: Any = slice(None)) -> pd.DataFrame:
        tail = band_tail(level)
        rows = [np.quantile(values[chains], [0.5, tail, 1 - tail]) for values in self._scalars.values()]
        return pd.DataFrame(
            rows, pd.Index(list(self._scalars), name="parameter"), ["median", "lower", "upper"]
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The median and a central interval of each parameter, and of the noise and the discrepancy."""
        self._warn_of_modes()
        return self._quantiles(level)

    def modes(self, level: float = 0.95) -> pd.DataFrame:
        """The summary for each group of chains that agree, with the number of its "chains".

        Usually there is one.
        """
        modes = self._result.modes
        tables = {
            k: self._quantiles(level, modes == k).assign(chains=np.sum(modes == k)) for k in np.unique(modes)
        }
        return pd.concat(tables, names=["mode"])

    def _predictive(self, target: str, columns: "Columns", draws: int | None = None) -> "Predictive":
        from bayesfgp.calibration.predictive import Predictive

        self._warn_of_modes()
        result, count = self._result, len(self._result.kept)
        used = count if draws is None else min(count, check_count(draws, "draws"))
        some = (2 * np.arange(used) + 1) * count // (2 * used)
        p = result.p.reshape(-1, result.p.shape[-1])[result.kept[some]]
        return Predictive(result.problem, p, result.owners[some], result.factors, target, columns)

    def predict(
        self,
        controls: Any = None,
        *,
        target: str = "reality",
        index: Any = None,
        draws: int | None = None,
        executor: Executor | None = None,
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
        """
        from bayesfgp.calibration.cells import Columns
        from bayesfgp.calibration.predictive import TARGETS

        if check_choice(target, "target", TARGETS) == "discrepancy" and not self.has_discrepancy:
            raise InputError("This calibration has no discrepancy. Calibrate again with discrepancy=True.")
        problem, field, notes = self._result.problem, self._result.field, []  # type: ignore[var-annotated]
        points = (
            Points(field.x, np.arange(len(field.x)))
            if controls is None
            else field.roles.read(controls, notes)
        )
        for note in notes:
            warn(note)
        if controls is not None:
            self.emulator._points(field.roles.space.decode(points.x))  # which warns of extrapolation
        layout = problem.layout if index is None else problem.layout.with_index(index)
        predictive = self._predictive(target, Columns.of(problem.posterior, problem.layout, layout), draws)
        return Prediction(
            cast(Any, predictive), points, layout, noise=True, seed=self.seed, executor=executor
        )

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """A posterior predictive check: `field`, with what the model expects of a repeat of each measurement.

        The added columns are its "mean" and "sd", the "lower" and "upper" ends of its band, the "probability"
        that it falls below the measurement, and whether the measurement is "inside" the band. The
        measurements were used in the fit, so a sound model has at least `level` of them inside.
        """
        tail, problem = band_tail(level), self._result.problem
        with one_blas_thread():
            field, repeat = problem.field, self._predictive("reality", problem.cells.columns).repeats()
        mean, sd, lower, upper = (
            v[0] for v in (*repeat.moments(), *repeat.quantiles(np.array([tail, 1 - tail])))
        )
        verdict = {
            "probability": repeat.cdf(field.y[None])[0],
            "inside": (lower <= field.y) & (field.y <= upper),
        }
        return field.table(problem.layout, mean=mean, sd=sd, lower=lower, upper=upper, **verdict)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with the emulator in it too, which `bf.load` and ArviZ both read."""
        from bayesfgp.calibration.result import make_trace

        traces = {"": make_trace(self._result, for_file=True), _EMULATOR_GROUPS: self.emulator.trace}
        write(path, "calibration", self._result, traces, _classes())

    def report(self, path: PathLike, *, title: str | None = None, draws: int | None = None) -> None:
        """Write one self-contained HTML page on the calibration and its emulator. See `Emulator.report`."""
        from bayesfgp import report

        report.write(self, path, title, draws)

    def _repr_html_(self) -> str:
        from bayesfgp import report

        return report.display(self)

    def __repr__(self) -> str:
        result, field = self._result, self._result.field
        lines = [
            f"Calibration of {result.problem.layout.name!r} against {len(field.y)} measurements at "
            f"{len(field.x)} setting{'s' * (len(field.x) > 1)}: {'with' if self.has_discrepancy else 'no'} "
            f"discrepancy, {'estimated' if field.noise is None else 'known'} noise, "
            f"{'joint' if result.joint else 'modular'} inference by {result.sampler.upper()}"
        ]
        for (mode, name), (median, lower, upper, _) in self.modes().iterrows():
            if name in self.parameters:
                where = f"mode {mode}, " * bool(result.modes.any())
                lines.append(f"  {where}{name}: {median:.4g} (95% from {lower:.4g} to {upper:.4g})")
        return "\n".join([*lines, str(self.diagnostics), *(f"Note: {note}" for note in self.notes)])


class CalibrationMethods(FieldMethods):
    def calibrate(
        self,
        field: Any,
        parameters: Sequence[str] | str | None = None,
        *,
        controls: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        noise: Any = None,
        noise_covariance: Any = None,
        discrepancy: bool = True,
        inference: str = "modular",
        sampler: str = "nuts",
        emulator_draws: int | None = None,
        draws: int = 500,
        tune: int = 300,
        chains: int = 4,
        seed: Any = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> Calibration:
        """Learn unknown inputs θ from measurement = simulator(controls, θ) + discrepancy(controls) + noise.

        Parameters
        ----------
        field : path, DataFrame or dict
            The controls and the measured outputs, by name. Curves may be wide, with the index in the header,
            or long, with a column for it. Replicates, blanks and points off the simulator's grid are allowed.
        parameters : sequence of str, optional
            The inputs to learn. By default, all that are neither in `field` nor in `controls`.
        controls : dict, optional
            Controls that had one value throughout, and so need no column.
        priors : dict, optional
            From a parameter's name to a range (lower, upper), a distribution such as `pm.Gamma.dist(2, 1)`,
            or a function of (name, shape), all in your units. The default is uniform over the design's range.
            The names of the noise and discrepancy in `Calibration.trace` take PyMC priors too.
        noise : float, dict, str or array, optional
            The noise's standard deviation in your units: one value, one an output, the name of a column, or
            one a row or cell of the table. By default it is estimated for each output.
        noise_covariance : array, optional
            The noise's covariance instead, over the measurements taken row by row.
        discrepancy : bool
            Whether reality may differ from the simulator, by a Gaussian process over the controls and the
            index.
        inference : {"modular", "joint"}
            Whether the emulator's hyperparameters learn from the runs alone, or from the measurements too.
            "joint" is for an emulator of one number.
        sampler : {"nuts", "smc"}
            SMC is slower, but weighs separate modes.
        emulator_draws : int, optional
            How many of the emulator's draws enter a modular likelihood. By default 16, or 8 with many
            components.
        draws, tune, chains : int
            A chain has `tune` steps of warm-up and `draws` draws. For SMC it has `draws` particles.
        seed : int, optional
            One seed gives one result. By default it is the emulator's.
        progress : bool, optional
            Whether to show progress bars. By default, in a terminal or a notebook.
        executor : concurrent.futures.Executor, optional
            Where to run the chains. By default, on this machine's cores.
        """
        from bayesfgp.calibration.calibrate import Settings, calibrate

        priors, notes = {} if priors is None else priors, []  # type: ignore[var-annotated]
        settings = Settings(priors, discrepancy, inference, sampler, emulator_draws, draws, tune, chains)
        context = Context(self.seed if seed is None else make_seed(seed), executor, progress)
        known = {"noise": noise, "noise_covariance": noise_covariance}
        measured = self._field(field, notes, parameters=parameters, controls=controls, **known)
        with one_blas_thread():
            return Calibration(calibrate(self._fit, measured, settings, context, notes), self._trace)
