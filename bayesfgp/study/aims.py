"""What a study may want to know. Aims differ only in their answer, their measure of its doubt, and their next runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from bayesfgp.calibrated import Calibration
from bayesfgp.data.space import Space
from bayesfgp.data.space.constraints import is_limit_on
from bayesfgp.emulator import Emulator
from bayesfgp.matched import HistoryMatch
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.questions.risk.result import Probability
from bayesfgp.study.design.methods import create
from bayesfgp.support.errors import NothingLeft

Answer = TypeVar("Answer")
Figures = dict[str, Iterable[float]]
"""By name, a value, or a value and the ends of its 95% interval."""

_PROBES = 512  # points over which a predicted error is averaged, to about 3%


@dataclass(frozen=True)
class Review(Generic[Answer]):
    """An `answer`, its chief `figures`, the `doubt` to set against the tolerance, and how to choose so many runs."""

    answer: Answer
    figures: Figures
    doubt: float
    suggest: Callable[[int], pd.DataFrame]


@dataclass(frozen=True)
class Aim(Generic[Answer]):
    """A `question` in words, and how to `review` an emulator's answer to it.

    The first design takes a share of the budget, and the rest is by default spent in so many `rounds`. The design
    keeps to the `constraints`.
    """

    question: str
    review: Callable[[Emulator], Review[Answer]]
    first_share: float
    rounds: int
    constraints: object = None


def _on_inputs(space: Space, constraints: object) -> list[str] | None:
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    return [one for one in given if isinstance(one, str) and is_limit_on(one, space.names)] or None


def emulation(constraints: Any) -> Aim[Emulator]:
    def review(em: Emulator) -> Review[Emulator]:
        probes = create(em.space, _PROBES, method="random", seed=em.seed, constraints=constraints)
        weights = em._fit.chance_of_success(em.space.encode(probes))
        prediction, shape = em.predict(probes, noise=False), (_PROBES, len(em._layout.output_names), -1)
        # The bands, since a variance can be infinite on a curved scale. They span about four sds.
        lower, upper = (end.to_numpy().reshape(shape) for end in prediction.interval(0.95))
        middles = (lower + upper) / 2
        error, spread = (
            np.average(own**2, 0, weights).mean(axis=1)
            for own in ((upper - lower) / 4, middles - np.average(middles, 0, weights))
        )
        doubt = float(np.sqrt(np.max(error[spread > 0] / spread[spread > 0], initial=0)))
        return Review(em, {}, doubt, partial(em.suggest, criterion="variance", constraints=constraints))

    return Aim("emulate", review, 0.4, 6, constraints)


def calibration(**options: Any) -> Aim[Calibration[Emulator]]:
    from bayesfgp.questions.calibration.results.runs import reach_of_error

    def review(em: Emulator) -> Review[Calibration[Emulator]]:
        cal = em.calibrate(**options)
        table = cal._quantiles(0.95)
        figures: Figures = {name: table.loc[name] for name in cal.parameters if name in table.index}
        return Review(cal, figures, reach_of_error(cal._result), cal.suggest)

    return Aim("calibrate", review, 0.4, 6)


def matching(**options: Any) -> Aim[HistoryMatch]:
    def review(em: Emulator) -> Review[HistoryMatch]:
        match = em.history_match(**options)
        return Review(match, {"share": [match.share]}, 1 - match.settled, match.suggest)

    return Aim("history_match", review, 0.4, 4)


def risk(**options: Any) -> Aim[Probability]:
    def review(em: Emulator) -> Review[Probability]:
        p = em.probability(**options)
        nearer = min(p.median, 1 - p.median)
        # Where most draws of the function have no such event, the answer is a bound, and in doubt if some do.
        doubt = p.errors["emulator"] / nearer if nearer else float(np.mean(p.draws != p.median))
        return Review(p, {"probability": [p.median, *p.interval()]}, doubt, p.suggest)

    return Aim(f"probability {_words(options['event'])}", review, 0.35, 10)


def _words(given: object) -> str:
    """An objective or an event, in words that are the same in another process."""
    if isinstance(given, list | tuple | dict):
        return ", ".join(map(_words, given))
    return given if isinstance(given, str) else getattr(given, "__name__", "")


def _gaining(
    em: Emulator, answer: Optimum | Front, objective: Any, options: dict[str, Any]
) -> tuple[float, Callable[[int], pd.DataFrame]]:
    """The most by which a run is expected to better the answer, as a share; and how to choose the next runs."""
    shared = {name: value for name, value in options.items() if name != "draws"}
    # As if the answer had been run: what the emulator foresees is no gain. With an environment it is no one run.
    known = answer.inputs if answer.feasible and options.get("environment") is None else None
    try:
        gain = em.suggest(1, objective=objective, pending=known, **shared).attrs["share"][0]
    except NothingLeft:
        gain = 0.0
    return gain, lambda runs: em.suggest(runs, objective=objective, **shared)


def optimum(space: Space, objective: Any, **options: Any) -> Aim[Optimum]:
    def review(em: Emulator) -> Review[Optimum]:
        best = em.optimize(objective, **options)
        figures: Figures = {"optimum": [best.value, *best.interval(0.95)]}
        return Review(best, figures, *_gaining(em, best, objective, options))

    return Aim(
        f"optimize {_words(objective)}".strip(),
        review,
        0.25,
        30,
        _on_inputs(space, options.get("constraints")),
    )


def front(space: Space, objectives: Any, **options: Any) -> Aim[Front]:
    def review(em: Emulator) -> Review[Front]:
        found = em.pareto(objectives, **options)
        return Review(found, {}, *_gaining(em, found, objectives, options))

    return Aim(
        f"pareto {_words(objectives)}", review, 0.25, 15, _on_inputs(space, options.get("constraints"))
    )
