"""The study that users hold: it runs the simulator, and chooses its own runs."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.api import fit
from bayesfgp.calibrated import Calibration
from bayesfgp.data.files import read_table
from bayesfgp.data.space import SpaceLike, as_space
from bayesfgp.emulator import Emulator
from bayesfgp.matched import HistoryMatch
from bayesfgp.model.options import Options
from bayesfgp.questions.distribution.reading import read_distribution
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.questions.risk.result import Probability
from bayesfgp.study import aims
from bayesfgp.study.aims import Aim, Answer
from bayesfgp.study.fitting import Fitter
from bayesfgp.study.loop import Loop
from bayesfgp.study.rounds import as_table
from bayesfgp.study.running import Command, Logbook, check_simulator
from bayesfgp.support.checks import as_numbers, check_count, make_seed
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import count, match_name
from bayesfgp.support.types import Constraints, Distributions, EventLike, PathLike, Seed, Summary, TableLike

Names = Sequence[str] | str


def _check_names(options: Mapping[str, object], function: Callable[..., object], what: str) -> None:
    """A misspelt option is refused before any run is paid for."""
    known = [name for name, one in signature(function).parameters.items() if one.kind == one.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            meant = match_name(name, known, what=f"option of {what}")
            raise InputError(f"{name!r} is not an option of {what}. Write {meant!r}.")


def _check_readable(field: TableLike) -> None:
    if isinstance(field, str | os.PathLike):
        read_table(field)


class Study:
    """Runs of one simulator, which are made as your questions need them. Runs made for one question serve the next.

    Each question goes in rounds: fit an emulator, ask it, and run the simulator where that helps most. It stops once
    its doubt has been within the tolerance in two rounds running, or else with a warning when the budget is spent.

    Parameters
    ----------
    simulator : Command or function
        A function takes one dict of inputs and returns the outputs, as for `bf.design.run`.
    space : Space, dict, list of inputs, or path of a TOML file
        The inputs, with their ranges and levels.
    folder : path, optional
        Where each run is recorded as it ends. A study with the same folder goes on from there. A `Command` needs one.
    executor : concurrent.futures.Executor, optional
        Where to run the simulator. By default here, one run after another.
    batch : int, optional
        How many runs are chosen in a round: as a rule, as many as can run at once. By default, it follows the budget.
    seed : int, optional
        One seed gives one study, however often it is interrupted. By default, that of the folder's last round, or a
        new one.
    progress : bool, optional
        False silences the line that each round writes to standard error, and the progress bars.
    **options
        Those of `bf.fit`, such as `method` and `transform`.

    Examples
    --------
    >>> study = bf.Study(lambda x: (x["a"] - 0.3) ** 2, {"a": (0, 1)}, method="map", seed=1, progress=False)
    >>> best = study.optimize(budget=12, tolerance=0.01)
    >>> best.inputs["a"].round(2).item(), study.stopped
    (0.3, 'settled')
    """

    def __init__(
        self,
        simulator: Command | Callable[[dict[str, Any]], object],
        space: SpaceLike,
        *,
        folder: PathLike | None = None,
        executor: Executor | None = None,
        batch: int | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        **options: Any,
    ) -> None:
        inputs = as_space(space)
        check_simulator(simulator, inputs.decode(np.zeros((0, inputs.width))).columns, executor)
        if isinstance(simulator, Command) and folder is None:
            raise InputError(
                "A Command makes a folder for each run, so the study needs a `folder` to hold them."
            )
        _check_names(options, fit, "a study or of bf.fit")
        Options(**{one.name: options[one.name] for one in fields(Options) if one.name in options})
        batch = None if batch is None else check_count(batch, "batch")
        logbook = Logbook(folder, {"inputs": sorted(inputs.names)})
        own = logbook.notes[-1]["seed"] if seed is None and logbook.notes else make_seed(seed)
        fitter = Fitter(logbook, inputs, own, options | {"progress": progress})
        self._loop = Loop(simulator, logbook, fitter, executor, batch, progress)
        self._answers: dict[str, object] = {}  # by question, the latest last

    # What has been done

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs of every run so far, the failed ones too."""
        return self._loop.logbook.inputs.drop(self._loop.logbook.unmade)

    @property
    def outputs(self) -> pd.DataFrame:
        """Their outputs, NaN where a run failed."""
        return self._loop.fitter.outputs

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed run failed, by its number."""
        return dict(self._loop.logbook.failures)

    @property
    def emulator(self) -> Emulator:
        """The emulator of all the runs."""
        if not len(self.inputs):
            raise InputError("The study has made no runs yet. Ask it a question, such as `emulate`.")
        return self._loop.fitter.emulator()

    @property
    def rounds(self) -> pd.DataFrame:
        """One row a round: the "question", the "runs" so far and how many "failed", and the answer as it then stood.

        "doubt" is what was set against the "tolerance", and "stopped" says why a question ended there.
        """
        return as_table(self._loop.rounds)

    @property
    def stopped(self) -> str | None:
        """Why the last question ended: "settled", "budget spent" or "nothing left to run". None if it has not."""
        return next((one.stopped or None for one in self._loop.rounds[-1:]), None)

    # Questions

    def _pursue(self, aim: Aim[Answer], budget: int, tolerance: float) -> Answer:
        if (own := float(as_numbers(tolerance, (), "`tolerance`"))) < 0:
            raise InputError(
                f"`tolerance` must be zero or more, but is {tolerance!r}. Zero spends the whole budget."
            )
        self._answers.pop(aim.question, None)
        answer = self._answers[aim.question] = self._loop.pursue(aim, check_count(budget, "budget"), own)
        return answer

    def emulate(
        self, budget: int, *, tolerance: float = 0.01, constraints: Constraints | None = None
    ) -> Emulator:
        """Make an emulator that is good throughout the space.

        Parameters
        ----------
        budget : int
            The most runs that the study may have made in all, the earlier and the failed ones too.
        tolerance : float
            For the emulator's typical error, as a share of the output's spread. The worst output counts.
        constraints : str or list of str, optional
            Limits on the inputs, as for `bf.design.create`.

        Returns
        -------
        Emulator
        """
        return self._pursue(aims.emulation(constraints), budget, tolerance)

    def calibrate(
        self,
        field: TableLike,
        parameters: Names | None = None,
        *,
        budget: int,
        tolerance: float = 0.2,
        **options: Any,
    ) -> Calibration[Emulator]:
        """Learn unknown inputs from measurements, with runs where the posterior lies.

        Parameters
        ----------
        field, parameters, **options
            As for `Emulator.calibrate`.
        budget : int
            As for `emulate`.
        tolerance : float
            For how far the emulator's error could move the posterior, in the posterior's own sds.

        Returns
        -------
        Calibration
        """
        _check_names(options, Emulator.calibrate, "calibrate")
        _check_readable(field)
        options = {"progress": self._loop.progress, **options}
        return self._pursue(
            aims.calibration(field=field, parameters=parameters, **options), budget, tolerance
        )

    def history_match(
        self,
        field: TableLike,
        parameters: Names | None = None,
        *,
        budget: int,
        tolerance: float = 0.1,
        **options: Any,
    ) -> HistoryMatch:
        """Rule out the values of the parameters that cannot match the measurements, in waves.

        Parameters
        ----------
        field, parameters, **options
            As for `Emulator.history_match`.
        budget : int
            As for `emulate`.
        tolerance : float
            For the share of the plausible region that is kept only because the emulator is unsure.

        Returns
        -------
        HistoryMatch
        """
        _check_names(options, Emulator.history_match, "history_match")
        _check_readable(field)
        return self._pursue(aims.matching(field=field, parameters=parameters, **options), budget, tolerance)

    def probability(
        self,
        event: EventLike,
        distributions: Distributions | None = None,
        *,
        budget: int,
        tolerance: float = 0.01,
        **options: Any,
    ) -> Probability:
        """Find the chance of an event, with runs where it begins to happen. Those may lie beyond the space's ranges.

        Parameters
        ----------
        event, distributions, **options
            As for `Emulator.probability`.
        budget : int
            As for `emulate`.
        tolerance : float
            For the standard error that the emulator leaves, as a share of the probability.

        Returns
        -------
        Probability
        """
        _check_names(options, Emulator.probability, "probability")
        read_distribution(self._loop.fitter.space, distributions, options.get("correlation"))
        return self._pursue(aims.risk(event=event, distributions=distributions, **options), budget, tolerance)

    def optimize(
        self, objective: Summary | None = None, *, budget: int, tolerance: float = 1e-5, **options: Any
    ) -> Optimum:
        """Find the best setting of the inputs, with runs where an improvement is expected.

        Parameters
        ----------
        objective, **options
            As for `Emulator.optimize`.
        budget : int
            As for `emulate`.
        tolerance : float
            For how much one more run is expected to better the answer, as a share of the objective's sd over the runs.

        Returns
        -------
        Optimum
        """
        _check_names(options, Emulator.optimize, "optimize")
        return self._pursue(aims.optimum(self._loop.fitter.space, objective, **options), budget, tolerance)

    def pareto(
        self, objectives: Sequence[Summary], *, budget: int, tolerance: float = 1e-3, **options: Any
    ) -> Front:
        """Find the settings that trade two or three objectives best, with runs that push the front forward.

        Parameters
        ----------
        objectives, **options
            As for `Emulator.pareto`.
        budget : int
            As for `emulate`.
        tolerance : float
            For how much one more run is expected to better the answer, as a share of the front's hypervolume.

        Returns
        -------
        Front
        """
        _check_names(options, Emulator.pareto, "pareto")
        return self._pursue(aims.front(self._loop.fitter.space, objectives, **options), budget, tolerance)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        draws: int | None = None,
        focus: Sequence[str] | str = (),
        text: Mapping[str, str | Sequence[str]] | None = None,
        tables: PathLike | None = None,
    ) -> None:
        """Write one self-contained HTML page on the rounds, the failed runs, and the answers that this object gave.

        A study that was opened again has only its emulator, until you ask its questions again.

        Parameters
        ----------
        path : path
        title, draws, focus, text, tables
            As for `Emulator.report`.
        """
        from bayesfgp.output import report

        answers = list(self._answers.values())[::-1]
        fitted = [one for kind in (Calibration, HistoryMatch) for one in answers if isinstance(one, kind)]
        risks = [one for one in answers[::-1] if isinstance(one, Probability)]
        report.write(
            fitted[0] if fitted else self.emulator,
            path,
            title=title,
            draws=draws,
            focus=focus,
            text=text,
            tables=tables,
            risks=risks,
            study=self,
        )

    def __repr__(self) -> str:
        loop = self._loop
        sizes = [count(len(loop.fitter.space.plain), "input"), count(len(self.inputs), "run")]
        sizes += [f"{len(self.failures)} failed"] * bool(self.failures)
        sizes += [f"{len(loop.logbook.unmade)} still to make"] * bool(loop.logbook.unmade)
        latest = {one.question: one for one in loop.rounds}
        return "\n".join([f"Study: {', '.join(sizes)}", *(f"  {one}" for one in latest.values())])
