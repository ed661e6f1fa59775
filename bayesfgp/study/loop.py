"""The one loop of a study: design, run, fit, ask, and choose more runs, until the answer is good enough."""

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfgp.study.aims import Aim, Answer, Review
from bayesfgp.study.design.methods import create
from bayesfgp.study.fitting import Fitter
from bayesfgp.study.rounds import EXHAUSTED, SETTLED, SPENT, Round
from bayesfgp.study.running.logbook import Logbook
from bayesfgp.support.checks import make_rng
from bayesfgp.support.errors import EmulatorWarning, InputError, NothingLeft, warn
from bayesfgp.support.names import count

# The usual size of a first design (Loeppky, Sacks and Welch). Chosen runs do better from there on.
_RUNS_AN_INPUT = 10


@contextmanager
def _held_back() -> Iterator[list[str]]:
    """The package's warnings are listed rather than given, since those of an early round no longer hold at the end."""
    held: list[str] = []
    show = warnings.showwarning

    def hold(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, EmulatorWarning):
            held.append(str(message))
        else:
            show(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.simplefilter("always", EmulatorWarning)
        warnings.showwarning = hold
        yield held


@dataclass(frozen=True)
class Loop:
    """`batch` is the number of runs in a round, or None for the aim's own. Each step depends on the logbook alone."""

    simulator: Any
    logbook: Logbook
    fitter: Fitter
    executor: Executor | None
    batch: int | None
    progress: bool | None

    @property
    def rounds(self) -> list[Round]:
        return [Round.from_dict(record) for record in self.logbook.notes]

    def _make(self, table: pd.DataFrame) -> None:
        self.logbook.plan(table)
        self.logbook.make(self.simulator, self.executor, self.progress)

    def _fill_gaps(self, runs: int, constraints: Any) -> pd.DataFrame:
        """Fewer runs, if the space has no more distinct settings."""
        old = self.logbook.inputs
        rng, existing = make_rng(self.fitter.seed, len(old)), old if len(old) else None
        with _held_back():
            new = create(self.fitter.space, runs, existing=existing, constraints=constraints, seed=rng)
        return new[~pd.concat([existing, new]).duplicated().to_numpy()[len(old) :]]

    def _begin(self, aim: Aim[Any], budget: int) -> int:
        """Finish any runs that were cut short, and make the first design. Returns its size."""
        logbook, width = self.logbook, len(self.fitter.space.plain)
        least = width + 2
        if budget < least > len(logbook.inputs):
            raise InputError(
                f"A budget of {count(budget, 'run')} is too small for {count(width, 'input')}. It takes {least} to fit "
                f"an emulator at all, and about {_RUNS_AN_INPUT * width} for a fair one."
            )
        first = min(max(round(aim.first_share * budget), 2 * least), _RUNS_AN_INPUT * width, budget)
        if len(logbook.inputs) <= budget:
            logbook.make(self.simulator, self.executor, self.progress)
        while True:
            made = len(logbook.inputs)
            good = made - len(logbook.failures) - len(logbook.unmade)
            wanted = min(max(first - made, 2 * (least - good)), budget - made)
            if wanted <= 0 or (new := self._fill_gaps(wanted, aim.constraints)).empty:
                break
            self._make(new)
        if good < least:
            example = "".join(f" The first failed with {why}." for why in list(logbook.failures.values())[:1])
            raise InputError(
                f"Only {good} of the {made} runs gave a result, and it takes {least} to fit an emulator.{example} "
                "Raise the budget, or narrow the space to where the simulator works."
            )
        return first

    def _is_settled(self, aim: Aim[Any], doubt: float, tolerance: float, runs: int) -> bool:
        """An emulator can be too sure of itself. So it must be as sure again, after the runs that it doubted most."""
        earlier = [one for one in self.rounds if one.question == aim.question and one.runs < runs]
        return bool(earlier and tolerance) and max(earlier[-1].doubt, doubt) <= tolerance

    @staticmethod
    def _next_runs(review: Review[Any], runs: int) -> pd.DataFrame | None:
        """As many as can be placed, if any can."""
        while runs:
            try:
                with _held_back():
                    return review.suggest(runs)
            except NothingLeft:
                runs //= 2
        return None

    def _record(self, new: Round) -> None:
        if self.rounds[-1:] != [new]:  # as it does when a question is only asked again
            self.logbook.note(new.to_dict())
        if self.progress is not False and sys.stderr is not None:
            print(new, file=sys.stderr, flush=True)

    def pursue(self, aim: Aim[Answer], budget: int, tolerance: float) -> Answer:
        """The last round's answer, with that round's warnings."""
        logbook = self.logbook
        with logbook.held():
            first = self._begin(aim, budget)
            size = self.batch or max(int(np.ceil((budget - first) / aim.rounds)), 1)
            while True:
                runs = len(logbook.inputs) - len(logbook.unmade)
                wanted = min(size, budget - len(logbook.inputs))
                with _held_back():
                    emulator = self.fitter.emulator()
                with _held_back() as doubts:
                    review = aim.review(emulator)
                new, stopped = None, SPENT
                if self._is_settled(aim, review.doubt, tolerance, runs):
                    stopped = SETTLED
                elif wanted > 0:
                    new = self._next_runs(review, wanted)
                    stopped = EXHAUSTED if new is None else ""
                figures = {name: [*map(float, values)] for name, values in review.figures.items()}
                counts = runs, len(logbook.failures)
                last = Round(
                    aim.question, *counts, figures, float(review.doubt), tolerance, stopped, self.fitter.seed
                )
                self._record(last)
                if new is None:
                    break
                self._make(new)
        for doubt in dict.fromkeys([*emulator._fit.warnings, *doubts, *last.doubts]):
            warn(doubt)
        return review.answer
