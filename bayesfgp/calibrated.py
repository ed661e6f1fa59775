"""The calibration that users hold."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.data.runs import Layout
from bayesfgp.data.space import Categorical, Continuous, Points
from bayesfgp.data.space.constraints import LinearConstraints
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.storage.file import write
from bayesfgp.posterior.interpolation import target_of
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions.summaries import quantile_table
from bayesfgp.support.arrays import BoolArray
from bayesfgp.support.checks import check_choice, check_count, make_rng, make_seed
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, joined, listing, match_name, tidy
from bayesfgp.support.parallel import limited_to, one_blas_thread
from bayesfgp.support.types import IndexLike, NoiseLike, PathLike, Seed, TableLike

if TYPE_CHECKING:
    from bayesfgp.auto.fit import Fit
    from bayesfgp.output.export import Exported
    from bayesfgp.posterior.posterior import Posterior
    from bayesfgp.questions.calibration.results.predictive import Predictive
    from bayesfgp.questions.calibration.results.result import Result
    from bayesfgp.questions.risk.result import Probability

_ALL = slice(None)
_SAMPLERS = {"importance": "importance sampling", "given": "your sampler"}


def trace_prefixes(result: "Result") -> list[str]:
    """For each experiment, what begins the names of its emulator's groups in a file. Shared emulators share one."""
    firsts = [[other.fit is part.fit for other in result.parts].index(True) for part in result.parts]
    return [f"emulator{k + 1}_" if k else "emulator_" for k in firsts]


class _Emulator(Protocol):
    _fit: "Fit"

    @property
    def trace(self) -> xr.DataTree: ...

    @property
    def update(self) -> Callable[..., Self]: ...


# Emulators make calibrations, so this module cannot import their class.
AnEmulator = TypeVar("AnEmulator", bound=_Emulator)


class Calibration(Generic[AnEmulator]):
    """A simulator calibrated against measurements. `Emulator.calibrate`, `bf.calibrate` and `bf.load` make one."""

    def __init__(self, result: "Result", emulators: Sequence[AnEmulator]) -> None:
        self._result = result
        self._emulators = tuple(emulators)

    def _part(self, experiment: object) -> int:
        """The position of an experiment, which need not be named if it is the only one."""
        names = [part.name for part in self._result.parts]
        if experiment is None and len(names) > 1:
            raise InputError(
                f"There are several experiments. Say which with `experiment=`: one of {listing(names)}."
            )
        return (
            0
            if experiment is None
            else names.index(match_name(tidy(experiment), filter(None, names), what="experiment"))
        )

    @property
    def emulator(self) -> AnEmulator:
        """The emulator, as it was before it met the measurements. If the experiments have several, see `emulators`."""
        if any(one is not self._emulators[0] for one in self._emulators):
            raise InputError(
                "The experiments have different emulators. Take one from `emulators`, by its experiment's name."
            )
        return self._emulators[0]

    @property
    def emulators(self) -> dict[str, AnEmulator]:
        """Each experiment's emulator, by the experiment's name."""
        return {part.name: one for part, one in zip(self._result.parts, self._emulators, strict=True)}

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws in the user's units, as ArviZ reads them, with the groups `posterior` and `prior`.

        They hold each parameter and, where the model has them, "noise_sd", "discrepancy_sd",
        "discrepancy_length" and "discrepancy_index_length". Lengths are fractions of a range, and a level is its
        position in the attribute "levels". A "/" in a name is written "∕". `observed_data` has the measurements,
        `log_likelihood` the density of each given the others, and `posterior_predictive` a repeat of them all.
        """
        from bayesfgp.questions.calibration.results.trace import make_trace

        return make_trace(self._result)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the calibrated inputs. One that each experiment has its own of is called "velocity[name]"."""
        return self._result.unknowns.names

    @property
    def draws(self) -> pd.DataFrame:
        """Joint draws of the parameters in your units: one column a parameter, and the chains end to end."""
        unknowns = self._result.unknowns
        values = unknowns.natural(self._result.flat)
        for name, item, _ in unknowns.parameters:
            if isinstance(item, Continuous) and item.is_whole_circle:
                values[name] = item.wrapped(values[name])
        table = pd.DataFrame(values).rename_axis("draw")
        # As a distribution of the inputs, the table may lack these.
        inputs = dict.fromkeys(name for part in self._result.parts for name in part.fit.runs.space.names)
        calibrated = {one.item.name for one in unknowns.parameters}
        table.attrs["controls"] = [name for name in inputs if name not in calibrated]
        return table

    @property
    def has_discrepancy(self) -> bool:
        """Whether reality may differ from the calibrated simulator, in any experiment."""
        return any(part.with_discrepancy for part in self._result.parts)

    @property
    def field(self) -> pd.DataFrame:
        """The measurements as read, one a row: the "experiment", the controls, "output", the index, and "measured"."""
        return self._result.table([{} for _ in self._result.parts])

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

    def _warn_of_modes(self) -> None:
        if self._result.modes.any():
            warn("This pools chains that settled in different modes. See `modes` and `notes`.")

    def _quantiles(self, level: float, chosen: slice | BoolArray = _ALL) -> pd.DataFrame:
        return quantile_table({name: values[chosen] for name, values in self._result.numbers.items()}, level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The median and a central interval of each parameter, and of the noise and the discrepancy.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            One row a quantity, with its "median", "lower" and "upper". The interval of an angle may run on past the
            end of its range. A parameter with levels has no row: count them in `draws`.
        """
        self._warn_of_modes()
        return self._quantiles(level)

    def modes(self, level: float = 0.95) -> pd.DataFrame:
        """The summary for each separate mode of the posterior. Usually there is one.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        DataFrame
            The rows of `summary` for each "mode", with the number of "chains" that visit it and its "weight": its share
            of the draws.
        """
        labels = self._result.mode_of_draw
        groups = {k: labels == k for k in np.unique(labels)}
        tables = {
            k: self._quantiles(level, own).assign(chains=own.any(axis=1).sum(), weight=own.mean())
            for k, own in groups.items()
        }
        return pd.concat(tables, names=["mode"])

    def _asked(
        self,
        experiment: object,
        controls: TableLike | None,
        target: str,
        index: IndexLike | None,
        noise: object,
        draws: int | None,
    ) -> tuple["Predictive", Points, Layout]:
        from bayesfgp.questions.calibration.field.cells import Columns
        from bayesfgp.questions.calibration.field.measurements import by_output
        from bayesfgp.questions.calibration.results.predictive import TARGETS, Predictive

        part = self._result.parts[k := self._part(experiment)]
        if check_choice(target, "target", TARGETS) == "discrepancy" and not part.with_discrepancy:
            raise InputError("This calibration has no discrepancy. Calibrate again with discrepancy=True.")
        problem, field = part.problem, part.field
        points = Points(field.x, np.arange(len(field.x)))
        if controls is not None:
            notes: list[str] = []
            points = field.roles.read(controls, notes)
            for note in notes:
                warn(note)
            part.fit.warn_of(points.x, ignoring=field.roles.parameters)
        self._warn_of_modes()
        layout = target_of(problem.layout, index)
        columns = Columns.of(problem.posterior, problem.layout, layout)
        with one_blas_thread():
            predictive = Predictive.of(
                self._result, k, target, columns, None if draws is None else check_count(draws, "draws")
            )
        if noise is not None:
            sd = by_output(noise, layout, "`noise`", columns.output)
            if target != "measurement" or not np.all(sd > 0):
                raise InputError(
                    "`noise` is the sd of a new measurement: above zero, and for target='measurement' only."
                )
            predictive = replace(predictive, noise=sd)
        return predictive, points, layout

    def predict(
        self,
        controls: TableLike | None = None,
        *,
        target: str = "reality",
        experiment: object = None,
        index: IndexLike | None = None,
        noise: float | Mapping[str, float] | None = None,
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
        experiment : str, optional
            Whose emulator, discrepancy and noise to use, if there are several.
        index : array, dict of arrays for a map, table of coordinates or mesh file, optional
            Where to read the curves or fields, if not at the simulator's own points.
        noise : float, or dict by output, optional
            That of a new measurement. By default it is as estimated, or as given for the measurements at that place.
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
        predictive, points, layout = self._asked(experiment, controls, target, index, noise, draws)
        mixed = cast("Posterior", predictive)
        return Prediction(mixed, points, layout, noise=True, seed=self.seed, executor=executor, cores=cores)

    def check(self, level: float = 0.95) -> pd.DataFrame:
        """Each measurement beside its prediction from all the others, which is made as if it had never been seen.

        Parameters
        ----------
        level : float
            The probability of the bands.

        Returns
        -------
        DataFrame
            `field`, with the prediction's "mean" and "sd"; "z", the miss in those sds, or for a count or a
            log-normal its normal score; the "lower" and "upper" ends of
            its band; the "probability" that it falls below the measurement; and whether the measurement is "inside" the
            band. `attrs` has the test of the whole misfit: "misfit", the root mean square of z; the "p_value" of that;
            and whether the model "matches", which it does if it passes that test and those for outliers and patterns.
        """
        misfit = self._result.misfit
        with one_blas_thread():
            table = self._result.table([one.columns(level) for one in misfit.each])
            table.attrs = {"misfit": misfit.size, "p_value": misfit.p_value, "matches": not misfit.doubts}
        return table

    def uncertainty_budget(
        self,
        controls: TableLike | None = None,
        *,
        experiment: object = None,
        index: IndexLike | None = None,
        noise: float | Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """Where the doubt about a new measurement comes from, and so what would reduce it.

        Parameters
        ----------
        controls, experiment, index, noise
            As for `predict`.

        Returns
        -------
        DataFrame
            One row a predicted value, with the variances from the "parameters", the "emulator", the "discrepancy" and
            the "noise". They add up to the variance of a measurement, and the first three to that of reality.
        """
        from bayesfgp.questions.calibration.results.budget import SOURCES, budget

        predictive, points, layout = self._asked(experiment, controls, "measurement", index, noise, None)
        with one_blas_thread():
            parts = [layout.wrap(own, {"run": points.labels}) for own in budget(predictive, points.x)]
        return xr.Dataset(dict(zip(SOURCES, parts, strict=True))).to_dataframe(dim_order=list(parts[0].dims))

    def identifiability(self) -> pd.DataFrame:
        """What was learnt of each parameter, and of the combinations that are pinned down when no single one is.

        Returns
        -------
        DataFrame
            One row a parameter, and then one a combination, such as "push - pull" or "width * depth^2". Each has its
            "median" and "sd", its "prior_sd", and its "shrinkage": the share of the prior's variance that is gone.
            "learnt" says "well", "partly", "hardly" or "in combination". `attrs["combinations"]` has each
            combination's weights, or its powers.
        """
        from bayesfgp.questions.calibration.results.identifiability import identifiability

        return identifiability(self._result)

    def suggest_measurements(
        self,
        candidates: TableLike,
        count: int = 1,
        *,
        parameters: Sequence[str] | str | None = None,
        prediction: TableLike | None = None,
        experiment: object = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Choose the further measurements that would teach most.

        Parameters
        ----------
        candidates : path, DataFrame, dict or array
            The controls of measurements that could be made. A row measures all that was measured before, unless there
            is a column "output", or one for the index.
        count : int
            How many to choose. Each is chosen as if those before it had been made.
        parameters : sequence of str, optional
            Those to learn about. By default, all.
        prediction : path, DataFrame, dict or array, optional
            Learn about reality at these controls instead. It may have those further columns too.
        experiment : str, optional
            In which they would be made, if there are several.
        seed : int, optional
            By default, the calibration's.

        Returns
        -------
        DataFrame
            The chosen candidates, the best first. `attrs["score"]` lists the share of today's variance that each would
            remove, on average over the parameters or the predicted values.
        """
        from bayesfgp.questions.calibration.results.candidates import suggest

        self._warn_of_modes()
        own = self.seed if seed is None else make_seed(seed)
        with one_blas_thread():
            return suggest(
                self._result, self._part(experiment), candidates, count, parameters, prediction, own
            )

    def _using(self, experiment: object) -> int:
        """The position of an experiment, which need not be named if they all share one emulator."""
        is_shared = all(one is self._emulators[0] for one in self._emulators)
        return 0 if experiment is None and is_shared else self._part(experiment)

    def suggest(
        self,
        runs: int = 1,
        *,
        pending: TableLike | None = None,
        experiment: object = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Choose the further runs of the simulator that would sharpen this calibration most. Add them with `update`.

        They are spread over the posterior and a little beyond it, at the measurements' settings of the controls.

        Parameters
        ----------
        runs : int
            How many. Each is chosen in the knowledge of those before it.
        pending : table or path, optional
            The inputs of runs that are under way.
        experiment : str, optional
            Whose simulator to run, if the experiments have different emulators.
        seed : int, optional
            By default, the calibration's.

        Returns
        -------
        DataFrame
            One row a run, with all the simulator's inputs. `attrs["score"]` has the share of the emulator's variance,
            where the posterior lies, that each should remove.
        """
        from bayesfgp.questions.calibration.results.runs import suggest

        fit, own = (
            self._result.parts[self._using(experiment)].fit,
            self.seed if seed is None else make_seed(seed),
        )
        with one_blas_thread():
            return suggest(
                self._result, fit, check_count(runs, "runs"), pending, make_rng(own, len(fit.tried))
            )

    def update(
        self,
        inputs: TableLike,
        outputs: TableLike | None = None,
        *,
        experiment: object = None,
        priors: Mapping[Any, object] | None = None,
        constraints: LinearConstraints | None = None,
        noise: NoiseLike | None = None,
        gradients: TableLike | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> "Calibration[AnEmulator]":
        """Add runs of the simulator to the emulator, and calibrate again with the same measurements and options.

        Parameters
        ----------
        inputs, outputs, noise, gradients
            Those of the new runs, as for `Emulator.update`.
        experiment : str, optional
            Whose simulator made them, if the experiments have different emulators. All that share its emulator gain.
        priors, constraints
            By default they stay. A calibration that was loaded needs its priors again, unless they were all ranges.
        seed : int, optional
            By default, the calibration's.
        progress, executor, cores
            As for `Emulator.calibrate`.

        Returns
        -------
        Calibration
            A new one, whose `emulator` has the old runs and the new. This one is left as it is.
        """
        from bayesfgp.questions.calibration.again import redescribed, restated
        from bayesfgp.questions.calibration.calibrate import calibrate
        from bayesfgp.questions.calibration.options import Sampling
        from bayesfgp.questions.calibration.posing import pose

        result, k = self._result, self._using(experiment)
        stated, old = restated(result, priors, constraints), self._emulators[k]
        context = Context(self.seed if seed is None else make_seed(seed), executor, progress)
        new = old.update(
            inputs,
            outputs,
            noise=noise,
            gradients=gradients,
            progress=progress,
            executor=executor,
            cores=cores,
        )
        with limited_to(cores):
            posed = pose(redescribed(result, result.parts[k].fit, new._fit), stated, context)
            again = calibrate(posed, result.asked.sampling if result.asked else Sampling(), context)
        return Calibration(again, [new if one is old else one for one in self._emulators])

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with the emulators in it too, which `bf.load` and ArviZ both read.

        Parameters
        ----------
        path : path
        """
        from bayesfgp.questions.calibration.results.trace import make_trace

        traces = {
            prefix: one.trace
            for prefix, one in zip(trace_prefixes(self._result), self._emulators, strict=True)
        }
        write(path, "calibration", self._result, {"": make_trace(self._result, for_file=True), **traces})

    def export(
        self, path: PathLike, *, level: float = 0.95, experiment: object = None, draws: int | None = None
    ) -> "Exported":
        """Write the prediction of reality at any controls, as a file that needs nothing of this package.

        Parameters
        ----------
        path, level, draws
            As for `Emulator.export`.
        experiment : str, optional
            Whose emulator and discrepancy to use, if there are several.

        Returns
        -------
        Exported
        """
        from bayesfgp.output.export import export
        from bayesfgp.output.export.reality import Reality

        self._warn_of_modes()
        return export(Reality(self._result, self._part(experiment)), path, level, draws)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        draws: int | None = None,
        risks: "Probability | Sequence[Probability]" = (),
        focus: Sequence[str] | str = (),
        text: Mapping[str, str | Sequence[str]] | None = None,
        tables: PathLike | None = None,
        rivals: "Mapping[str, Calibration[Any]] | None" = None,
    ) -> None:
        """Write one self-contained HTML page on the calibration and its emulators.

        Parameters
        ----------
        path : path
        title, draws, risks, focus, text, tables
            As for `Emulator.report`.
        rivals : dict, optional
            Other calibrations against the same measurements, by name, to rank this one among as `bf.compare` does.
        """
        from bayesfgp.output import report

        report.write(
            self,
            path,
            title=title,
            draws=draws,
            focus=focus,
            text=text,
            tables=tables,
            risks=risks,
            rivals=rivals,
        )

    def _repr_html_(self) -> str:
        from bayesfgp.output import report

        return report.display(self)

    def _levels(self) -> dict[str, str]:
        """The likeliest levels of each parameter that has them, in words."""
        names = [one.name for one in self._result.unknowns.parameters if isinstance(one.item, Categorical)]
        shares = {name: self.draws[name].value_counts(normalize=True) for name in names}
        return {
            name: joined(f"{level} ({share:.0%})" for level, share in own.items())
            for name, own in shares.items()
        }

    def __repr__(self) -> str:
        result, parts = self._result, self._result.parts
        method = (
            f"{'joint' if result.joint else 'modular'} inference by "
            f"{_SAMPLERS.get(result.sampler, result.sampler.upper())}"
        )
        if parts[0].name:
            lines = [f"Calibration against {count(len(parts), 'experiment')}: {method}"]
            lines += [f"  {part.name!r}: {part.description}" for part in parts]
        else:
            lines = [f"Calibration of {parts[0].description}, {method}"]
        table = self.modes() if result.numbers else pd.DataFrame()
        for (mode, name), (median, lower, upper, _, weight) in table.iterrows():
            if name in self.parameters:
                where = f"mode {mode} ({weight:.0%}), " if weight < 1 else ""
                lines.append(f"  {where}{name}: {median:.4g} (95% from {lower:.4g} to {upper:.4g})")
        lines += [f"  {name}: {text}" for name, text in self._levels().items()]
        return "\n".join([*lines, str(self.diagnostics), *(f"Note: {note}" for note in self.notes)])
