"""What a run is expected to gain, by each criterion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.optimize import improvement
from bayesfgp.questions.optimize.best import Minimisation
from bayesfgp.questions.optimize.boundaries import boundary_doubt
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.dominance import free_boxes, hypervolume, spaced, undominated
from bayesfgp.questions.optimize.front import outline
from bayesfgp.questions.optimize.lookahead import Lookahead, law_of
from bayesfgp.questions.optimize.quantities import Quantity
from bayesfgp.questions.optimize.variance import variance_reduction
from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.errors import InputError

Score = Callable[[Array], Array]

_MET = 1e-5  # of a constraint's range: a little more than the search that chose a run may have left
_RIVALS, _ON_FRONT = 16, 150  # the most runs that may be the best at some draw, and that stand for a front
_MEASURED = 64  # runs that show a quantity's spread, which is needed only roughly
# A hypervolume is measured from this share of the front's ranges beyond its worst values, so that its ends count too.
_MARGIN = 0.2


@dataclass(frozen=True, eq=False)
class Task:
    """What stays the same through a batch. `reference` points span the domain, with these `chances` of success."""

    posterior: Posterior
    problem: Minimisation
    domain: Domain
    reference: Array
    chances: Array
    seed: int

    def law(self, posterior: Posterior, quantity: Quantity, sign: int) -> Callable[[Array], Mixture]:
        return law_of(quantity, posterior, self.seed, self.problem.environment, sign)

    def within_limits(self, x: Array) -> tuple[Array, Array]:
        """Those settings that are predicted to meet the limits on outputs, and their objectives times the signs."""
        count = len(self.problem.objectives)
        values = self.problem.goal(self.posterior, x) if len(x) else np.zeros((0, count))
        met = np.all(values[:, count:] <= 0, axis=1)
        return x[met], values[met, :count]

    def settings(self, runs: Array) -> Array:
        """Those that meet the constraints on inputs. Any outside the bounds are moved in, to what can be had."""
        x = self.problem.controls(self.domain).moved_in(runs)
        excess = self.domain.excess(np.vstack([x, self.posterior.x, self.reference]))
        return x[np.all(excess[: len(x)] <= _MET * np.ptp(np.nan_to_num(excess, posinf=0), axis=0), axis=1)]

    @cached_property
    def made(self) -> tuple[Array, Array]:
        """The runs that meet all constraints, as `within_limits` gives them."""
        return self.within_limits(self.settings(self.posterior.x))

    def rivals(self, planned: Array) -> tuple[Array, Array]:
        """The same, with the planned runs. Until one meets the constraints on inputs, a few points that do stand in."""
        if not len(self.settings(np.vstack([self.posterior.x, planned]))):
            return self.within_limits(self.reference[:8])
        x, values = self.within_limits(self.settings(planned))
        return np.vstack([self.made[0], x]), np.vstack([self.made[1], values])

    @cached_property
    def spreads(self) -> list[float]:
        """The sd of each of the problem's quantities over the runs, on the scale of its law."""
        x = self.posterior.x[evenly(np.arange(len(self.posterior.x)), _MEASURED)]
        laws = (
            self.law(self.posterior, *one)(self.domain.space.at_finest(x)) for one in self.problem.quantities
        )
        return [
            float(np.sqrt(np.var(np.median(law.loc, axis=0)) + np.median(law.scale) ** 2)) for law in laws
        ]

    @cached_property
    def corner_and_volume(self) -> tuple[Array, float]:
        """The point from which hypervolumes are measured, and that of the front which the emulator predicts."""
        front = outline(
            self.problem, self.posterior.thinned(2), self.domain, np.random.default_rng(self.seed)
        )
        elsewhere = self.problem.goal(self.posterior, self.reference[:_MEASURED])[:, : front.shape[1]]
        ranges = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), np.std(elsewhere, axis=0))
        corner = front.max(axis=0) + _MARGIN * np.where(
            ranges > 0, ranges, np.abs(front).max(axis=0) + 1e-100
        )
        return corner, hypervolume(front[spaced(front, _ON_FRONT)], corner)


class Gain(NamedTuple):
    """The gain from a run `at` each point, and the function that takes the units out of one."""

    at: Score
    share: Callable[[float], float]


def _over(unit: float) -> Callable[[float], float]:
    """With no unit to measure it by, any gain is infinite."""
    return lambda gain: gain / unit if unit > 0 else np.inf if gain > 0 else 0.0


# Until some run meets the limits, the only aim is one that does.
_ANY_RUN = Gain(lambda x: np.ones(len(x)), lambda _: np.inf)


def improve_optimum(task: Task, posterior: Lookahead) -> Gain:
    """Expected improvement on the best run, made or planned, that is predicted to meet the limits."""
    ((quantity, sign),), (runs, values) = task.problem.objectives, task.rivals(posterior.planned)
    if not len(runs):
        return _ANY_RUN
    law = task.law(posterior, quantity, sign)
    known = law(runs[np.argsort(values[:, 0])[:_RIVALS]])
    # Over an environment, no run reveals a setting's value. What is to be beaten is then the best expected one.
    loc = (
        np.broadcast_to(known.loc.mean(axis=0), known.loc.shape)
        if len(task.problem.environment.columns)
        else known.loc
    )
    best, sd = sign * np.min(sign * loc[..., 0], axis=1), task.spreads[0]
    # The slope is taken just beside the best, since on a limit it may be zero.
    unit = sd * float(known.scales.only.slope(np.median(best) + sign * sd / 100))
    share = _over(unit) if len(task.made[0]) else _ANY_RUN.share
    return Gain(lambda x: improvement.expected_improvement(law(x), best, sign), share)


def improve_front(task: Task, posterior: Lookahead) -> Gain:
    """Expected growth in the hypervolume of the runs, made or planned, that are predicted to meet the limits."""
    runs, values = task.rivals(posterior.planned)
    if not len(runs):
        return _ANY_RUN
    (corner, volume), best = task.corner_and_volume, undominated(values)
    runs = runs[best][spaced(values[best], _ON_FRONT)]
    laws = [task.law(posterior, *one) for one in task.problem.objectives]
    signs = [sign for _, sign in task.problem.objectives]
    known = [law(runs) for law in laws]
    values = np.hstack([one.scales.inverse(one.loc.mean(axis=0)) for one in known]) * signs
    growth = improvement.hypervolume_improvement(
        free_boxes(values, corner), signs, [one.scales.only for one in known]
    )
    return Gain(
        lambda x: growth([law(x) for law in laws]), _over(volume) if len(task.made[0]) else _ANY_RUN.share
    )


def find_contour(threshold: float, task: Task, posterior: Lookahead) -> Gain:
    """Expected closeness to the contour on which the objective equals `threshold`."""
    ((quantity, sign),) = task.problem.objectives
    law = task.law(posterior, quantity, sign)
    scale = law(posterior.x[:1]).scales.only
    level = float(scale.forward(np.array(threshold)))
    if np.isinf(level):
        raise InputError(
            f"{quantity.name!r} is modelled on {scale}, from {scale.lower:g} to {scale.upper:g}, and never "
            f"reaches {threshold:g}. Give one inside, or fit with transform='none' and a wider `support`."
        )
    return Gain(lambda x: improvement.expected_closeness(law(x), level), _over(task.spreads[0]))


def lower_variance(weights: Array, task: Task, posterior: Lookahead) -> Gain:
    """The fall in the outputs' variances, with these `weights`, averaged over the domain. Its share is of an sd."""
    share = _over(weights @ np.nan_to_num(np.nanvar(posterior.y, axis=0)))
    return Gain(
        variance_reduction(posterior, weights, task.reference, task.chances), lambda gain: share(gain) ** 0.5
    )


def find_boundaries(task: Task, posterior: Lookahead) -> Gain:
    """The doubt about where the regimes meet."""
    return Gain(boundary_doubt(posterior.boundaries, posterior.planned), _over(1))


Criterion = Callable[[Task, Lookahead], Gain]
