"""Choosing the next runs, one after another, each in the knowledge of those before it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from bayesfgp.data.space.geometry import embed
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.questions.optimize import improvement
from bayesfgp.questions.optimize.best import Minimisation, with_worse_scenarios
from bayesfgp.questions.optimize.criteria import Criterion, Gain, Score, Task
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.fidelities import share_learnt
from bayesfgp.questions.optimize.lookahead import Lookahead, paths_of
from bayesfgp.questions.optimize.search import LEAN, Effort, Goal, search
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, NothingLeft, warn

# A score is computed at thousands of points, and only ranks them, so it has few draws, and the screening fewer. Each
# draw is held twice, with and without the planned runs, and so gets only a third of the posterior's usual memory.
_DRAWS, _ROUGH_DRAWS, _BYTES = 24, 4, 2e8
# In all of a score's draws together, so that outputs with a process each take little longer than one.
_PROCESSES = 32
_EFFORT = Effort(1024, 48, 2, 25, 1e-5)  # a score is needed to a few digits
_OVER_SCENARIOS = Effort(64, 16, 1, 6, 1e-2)  # where each setting needs a joint distribution
_REFERENCE = 256  # points to average a variance over; every candidate needs its covariance with each
SAME = 1e-6  # points this close are one run, since a smooth kernel could not tell them apart
_BATCH_VALUES = 100_000  # points × outputs scored at once: each is held for every draw, or for 192 paths
_PATHS = 2048  # at one setting, which give a squared correlation to about 0.03
# Runs that are under way together keep this share of the ranges apart. A closer one would be worth making only once the
# first is in, and an emulator that is sure of itself would put them all in one place.
_GAP = 0.05
# The chance of success that a run needs, as a share of the best to be had. It may risk more than an answer, since one
# that fails still shows where the failures begin.
FOR_A_RUN = 2 / 3
_STEEP = 1e4  # of the penalties: a tenth too near costs a score 43 decades
# What the logarithm of a score may lose, which is about its own doubt, for a step inwards by these shares of a range.
_INDIFFERENT, _INWARDS = 0.25, np.array([0.5, 0.25])
_NO_GAIN = 1e-9  # a share that is below the rounding of a kriging mean


def affordable_draws(posterior: Posterior) -> int:
    """How many draws a score is computed from."""
    return int(np.clip(_BYTES / (1 + sum(one.nbytes for one in posterior.draw(0))), 2, _DRAWS))


@dataclass(frozen=True, eq=False)
class _Turn:
    """The choice of one run, given those `tried` and `planned`.

    A criterion that is `of_objectives` scores a setting, and the run's scenario is chosen after that. Given the `costs`
    of the fidelities, the task's domain is that of the finest, but a run may be at any.
    """

    task: Task
    criterion: Criterion
    of_objectives: bool
    tried: Array
    planned: Array
    costs: Array | None

    @cached_property
    def domain(self) -> Domain:
        domain = self.task.domain
        return domain if self.costs is None else domain.at_levels(np.arange(len(self.costs), dtype=float))

    def gain(self, posterior: Lookahead) -> Gain:
        """The criterion's, times the probability of meeting each limit."""
        task, problem = self.task, self.task.problem
        gain, size = self.criterion(task, posterior), _BATCH_VALUES // posterior.n_outputs
        laws = [
            (task.law(posterior, one.quantity, one.ends[0][0]), one.lower, one.upper)
            for one in problem.limits
        ]
        columns = [column for quantity, _ in problem.objectives for column in quantity.columns]
        learnt = share_learnt(posterior, np.isin(np.arange(posterior.n_outputs), columns) * 1.0)

        def at(x: Array) -> Array:
            aim = x if self.costs is None else posterior.space.at_finest(x)
            # A cheap run has the finest's gain in an objective, times the share of that which it learns.
            own = gain.at(aim) * learnt(x) if self.costs is not None and self.of_objectives else gain.at(x)
            return np.prod(
                [own, *(improvement.probability_within(law(aim), *ends) for law, *ends in laws)], axis=0
            )

        return Gain(lambda x: np.concatenate([at(x[part]) for part in slices(len(x), size)]), gain.share)

    def cost(self, x: Array) -> Array:
        return np.ones(len(x)) if self.costs is None else self.costs[self.domain.space.level_of(x)]

    def chance(self, x: Array) -> Array:
        return np.ones(len(x)) if self.task.problem.success is None else self.task.problem.success(x)

    def distance(self, x: Array, others: Array | None = None) -> Array:
        """To the nearest of the others, as a share of the bounds' ranges. By default, to the nearest run."""
        others = np.vstack([self.tried, self.planned]) if others is None else others
        spans = np.ptp(self.domain.ends, axis=1)
        spans[[*self.domain.space.fidelity_columns, *np.flatnonzero(spans == 0)]] = 1
        return cdist(*(embed(self.domain.space, one / spans) for one in (x, others))).min(
            axis=1, initial=np.inf
        )

    def penalty(self, x: Array) -> Array:
        """On the logarithm of a score: for a run that may fail, that crowds a planned one, or worst of all a repeat."""
        # Many planned runs in few inputs must leave room for more.
        gap = min(_GAP, 0.25 / (len(self.planned) + 1) ** (1 / max(len(self.domain.free), 1)))
        chance, least = self.chance(x), FOR_A_RUN * self.task.chances.max()
        short = np.maximum([1 - self.distance(x, self.planned) / gap, (least - chance) / (least or 1)], 0)
        return _STEEP * (np.sum(short**2, axis=0) + 3 * (self.distance(x) < SAME)) - np.log(chance + 1e-300)

    def scenarios(self, x: Array) -> Array:
        """The runs that could be made at some settings, with the settings slowest."""
        return self.domain.moved_in(self.task.problem.environment.cross(x))

    def goal(self, score: Score, of_settings: bool, x: Array) -> Array:
        """A score spans hundreds of decades, so its logarithm is searched. A setting has its best run's penalty."""
        x = self.domain.space.mask_absent(x)
        penalty = self.penalty(self.scenarios(x) if of_settings else x).reshape(len(x), -1).min(axis=1)
        return (penalty - np.log(score(x) + 1e-300) + np.log(self.cost(x)))[:, None]

    def telling_scenario(self, posterior: Lookahead, x: Array, rng: np.random.Generator) -> Array:
        """The run at a setting that would remove most doubt about its objectives, and about the limits it is near."""
        problem, runs = self.task.problem, self.scenarios(x[None])
        limits, total = [None] * len(problem.objectives) + problem.limits, np.zeros(len(runs))
        quiet, noisy = (
            np.mean(posterior.mixture(runs, noise=noise).scale ** 2, axis=0) for noise in (False, True)
        )
        for (quantity, sign), limit, spread in zip(
            problem.quantities, limits, self.task.spreads, strict=True
        ):
            paths = paths_of(quantity, posterior, problem.environment, _PATHS, rng)(x[None])[:, :, 0]
            values = problem.environment.summarise(paths, quantity, sign)
            ends = [values.mean()] if limit is None else [end for _, end in limit.ends]
            # A good setting stays a few sds inside the limit that decides it.
            nearness = 1 / (1 + np.min((values.mean() - ends) ** 2) / (9 * values.var() + 1e-100))
            # Within each draw, which is all that believing a planned run changes.
            paths, values = (one - one.mean(axis=1, keepdims=True) for one in (paths, values[..., None]))
            fall = np.mean(paths * values, axis=(0, 1)) ** 2 / (np.mean(paths**2, axis=(0, 1)) + 1e-300)
            signal = quiet[:, quantity.columns].sum(axis=1) / (
                noisy[:, quantity.columns].sum(axis=1) + 1e-300
            )
            total += nearness * signal * fall / (spread**2 or 1)
        return runs[np.argmin(self.penalty(runs) - np.log(total + 1e-300))]

    def take(self, rough: Posterior, rng: np.random.Generator) -> tuple[Array, float, float]:
        """The run, its score and its share. Where nothing is to be gained, it fills the widest gap."""
        task, domain, mask = self.task, self.domain, self.domain.space.mask_absent
        has_scenarios = bool(len(task.problem.environment.columns))
        of_settings, effort = (
            has_scenarios and self.of_objectives,
            _OVER_SCENARIOS if has_scenarios and task.problem.quantities else _EFFORT,
        )
        # Late in a study, the gains lie in small patches beside the runs.
        near = np.vstack([task.posterior.x, self.planned])
        near = near[rng.integers(len(near), size=effort.screened // 4)]
        near = near + 10 ** rng.uniform(-3, -1, (len(near), 1)) * rng.standard_normal(near.shape)
        posterior = Lookahead.of(task.posterior, self.planned)
        gain = self.gain(posterior)
        cheap = gain if rough is task.posterior else self.gain(Lookahead.of(rough, self.planned))
        goal, screening = (partial(self.goal, one.at, of_settings) for one in (gain, cheap))
        searched = task.problem.controls(domain) if of_settings else domain
        x, met = search(searched, goal, near, rng, rough=screening, effort=effort)
        x = _off_the_bounds(searched, goal, x, rng) if self.of_objectives else x
        x = mask((self.telling_scenario(posterior, x, rng) if of_settings else x)[None])
        value = (gain.at(x) * self.chance(x)).item()
        if not (value > 0 and gain.share(value) > _NO_GAIN):
            x, met = search(domain, partial(self.goal, self.distance, False), near, rng, effort=_EFFORT)
            x, value = mask(x[None]), 0.0
        if not met:
            raise InputError("No point within the bounds meets the constraints on the inputs. Check them.")
        return x, value / self.cost(x).item(), float(gain.share(value))


def _off_the_bounds(domain: Domain, goal: Goal, x: Array, rng: np.random.Generator) -> Array:
    """The point, with inputs that lie on a bound moved inwards as far as its score hardly falls.

    The variance of an input that seems idle is greatest on its bounds. If all runs went there, they would never show a
    dip in between, and it would seem idle for good.
    """
    u, most = domain.nearest(x[None])[0], goal(x[None]).item() + _INDIFFERENT
    for axis in rng.permutation(domain.smooth[np.isin(u[domain.smooth], (0, 1))]):
        tried = np.tile(u, (len(_INWARDS), 1))
        tried[:, axis] = np.abs(u[axis] - _INWARDS * rng.uniform(0.8, 1.2))
        points = domain.points(tried)
        will_do = (goal(points)[:, 0] <= most) & np.all(domain.excess(points) <= 0, axis=1)
        if will_do.any():
            u, x = tried[will_do][0], points[will_do][0]
    return x


def _reference(problem: Minimisation, domain: Domain, rng: np.random.Generator) -> Array:
    """Points spread over the settings that are allowed, each in a scenario drawn at random."""
    environment = problem.environment
    x = domain.points(domain.spread(_REFERENCE * (64 if domain.limits.names else 1), rng))
    excess = np.max(domain.excess(x), axis=1, initial=0)
    # Where the region is too thin to hit, the points nearest to it serve.
    x = x[np.argsort(excess, kind="stable")[: np.clip(np.sum(excess <= 0), _REFERENCE // 8, _REFERENCE)]]
    if len(environment.columns) and environment.weights.any():
        x[:, environment.columns] = rng.choice(environment.scenarios, len(x), p=environment.weights)
    return domain.space.mask_absent(x)


def _with_worst_scenarios(task: Task, rng: np.random.Generator) -> Task:
    """With the worst scenarios at the best settings so far, since that is where a worst case must be right."""
    problem, posterior = task.problem, task.posterior
    settings, values = task.made if len(task.made[0]) else (task.reference[:1], np.zeros((1, 1)))
    for x in settings[np.unique(np.argsort(values, axis=0)[:2])]:
        problem = with_worse_scenarios(problem, (posterior, posterior), x, rng, LEAN)[0]
    return replace(task, problem=problem)


def choose(
    posterior: Posterior,
    criterion: Criterion,
    problem: Minimisation,
    domain: Domain,
    *,
    tried: Array,
    pending: Array,
    count: int,
    costs: Array | None,
    rng: np.random.Generator,
) -> tuple[Array, list[float], list[float]]:
    """`count` new points, and the score and the share that each had when it was chosen."""
    draws = min(affordable_draws(posterior), _PROCESSES // max(len(posterior.draw(0)), 1))
    if len(problem.environment.columns) and problem.quantities:
        draws = _ROUGH_DRAWS // len(problem.quantities)
    posterior = posterior.thinned(max(draws, 2))
    reference = _reference(problem, domain, rng)
    chances = np.ones(len(reference)) if problem.success is None else problem.success(reference)
    task = Task(posterior, problem, domain, reference, chances, int(rng.integers(2**32)))
    if problem.objectives and problem.environment.possible is not None:
        task = _with_worst_scenarios(task, rng)
    planned, scores, shares, rough = pending, list[float](), list[float](), posterior.thinned(_ROUGH_DRAWS)
    for _ in range(count):
        turn = _Turn(task, criterion, bool(problem.objectives), tried, planned, costs)
        x, score, share = turn.take(rough, rng)
        if turn.distance(x)[0] < SAME:
            raise NothingLeft(
                f"Only {len(scores)} settings within the bounds have not been run, but {count} were "
                "asked for. Ask for fewer, or widen the bounds."
            )
        planned, scores, shares = np.vstack([planned, x]), [*scores, score], [*shares, share]
    if not any(scores) and not len(pending):
        warn("The emulator expects no gain anywhere, so these runs fill gaps instead.")
    return planned[len(pending) :], scores, shares
