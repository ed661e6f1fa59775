"""Draws of each part's hyperparameters, by any method."""

import threading
import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.errors import InputError
from bayesfgp.inference.context import Context
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.inference.laplace import Approximation, approximate, laplace_draws
from bayesfgp.inference.modes import Mode, Objective, maximise
from bayesfgp.inference.nuts import Chain, run_chain
from bayesfgp.inference.plan import Plan
from bayesfgp.models.options import Options
from bayesfgp.models.problem import Problem
from bayesfgp.parallel import run_tasks
from bayesfgp.progress import progress_bar

_USED = "_used"  # the suffix of the PyMC variables that a component reads
_densities: "weakref.WeakKeyDictionary[Problem, Any]" = weakref.WeakKeyDictionary()
_lock = threading.Lock()
_LONGER, _LONGER_SECONDS = 5, 20


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays (chain, draw, …): the part's `samples`, the other variables of a user's priors, and `statistics`."""

    samples: dict[str, Array]
    others: dict[str, Array] = field(default_factory=dict)
    statistics: dict[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples["theta"].shape[:2]

    def flat(self, positions: Array) -> dict[str, Array]:
        """The samples at positions in the chains laid end to end."""
        return {name: values[np.divmod(positions, self.shape[1])] for name, values in self.samples.items()}


@dataclass(frozen=True)
class Target:
    """A problem's posterior: under the default priors, or as a PyMC model of its `own`."""

    problem: Problem
    own: bool

    @classmethod
    def of(cls, problem: Problem, method: str) -> "Target":
        return cls(
            problem, bool(problem.sampled) or (method in ("nuts", "laplace") and problem.limits.is_bounded)
        )

    @property
    def _model(self) -> Any:
        from bayesfgp.models.density import ModelDensity
        from bayesfgp.models.pymc_model import build_model

        with _lock:
            if self.problem not in _densities:
                _densities[self.problem] = ModelDensity(build_model([self.problem]))
            return _densities[self.problem]

    @property
    def quick(self) -> Objective:
        """The log density, without PyMC if it can be."""
        return self._model if self.own else self.problem.log_posterior

    @property
    def compiled(self) -> Any:
        """The log density of the compiled PyMC model."""
        from bayesfgp.models.density import default_density

        return self._model if self.own else default_density(self.problem)

    def peak(self, mode: Mode, rng: np.random.Generator) -> Array:
        """The mode, given that under the default priors."""
        if not self.own:
            return mode.point
        start = self._model.start
        starts = start + 0.7 * rng.standard_normal((4, len(start))) * (np.arange(4) > 0)[:, None]
        found = maximise(self._model, starts, start - 30, start + 30, tolerance=1e-4)
        if not np.isfinite(found.value):
            raise InputError(
                "The posterior is zero where the priors are centred. Check that each prior allows only values "
                "that its parameter can take: length scales, nuggets and variances are above zero."
            )
        return found.point

    def approximation(self, mode: Mode, rng: np.random.Generator) -> Approximation:
        peak = self.peak(mode, rng)
        # The default priors bound the posterior's width. Of a user's, nothing is known but a generous limit.
        return approximate(self.quick, peak, np.full(len(peak), 5.0) if self.own else self.problem.prior[1])

    def draws(self, points: Array, statistics: dict[str, Array] | None = None) -> Draws:
        """Draws from unconstrained points (chain, draw, size)."""
        if not self.own:
            return Draws({"theta": self.problem.limits.theta(points)}, {}, statistics or {})
        values, known = self._model.expand(points), self.problem.part.parameters.slices
        samples = {
            name.removesuffix(_USED): v
            for name, v in values.items()
            if name == "theta" or name.endswith(_USED)
        }
        shown = {*samples, *known, *(f"{link}_{name}" for name in known for link in ("log", "logit"))}
        return Draws(
            samples, {n: v for n, v in values.items() if n.removesuffix(_USED) not in shown}, statistics or {}
        )


def has_freedom(problem: Problem) -> bool:
    """Whether there is anything to sample."""
    return bool(len(problem.limits.free) or problem.sampled)


def _point(target: Target, mode: Mode, rng: np.random.Generator) -> Draws:
    return target.draws(target.peak(mode, rng)[None, None])


def _laplace(target: Target, mode: Mode, count: int, rng: np.random.Generator) -> Draws:
    if not has_freedom(target.problem):
        return target.draws(np.zeros((1, count, 0)))
    points, share = laplace_draws(target.quick, target.approximation(mode, rng), count, rng)
    return target.draws(points[None], {"importance_share": np.full((1, count), share)})


def _chain(
    target: Target, fit: Approximation, rng: np.random.Generator, draws: int, tune: int, tick: Any
) -> Chain:
    # Starts are spread more widely than the posterior, so that R-hat can tell; but never on a cliff.
    step, peak = 1.5 * fit.root @ rng.standard_normal(len(fit.mode)), target.quick(fit.mode)[0]
    while not target.quick(fit.mode + step)[0] > peak - 10 - 3 * len(step):
        step /= 2
    seed = int(rng.integers(2**32))
    return run_chain(target.compiled, fit.mode + step, seed, draws=draws, tune=tune, root=fit.root, tick=tick)


def _chains(
    fits: dict[int, tuple[Target, Approximation]], options: Options, draws: int, thin: int, context: Context
) -> dict[int, Chain]:
    """For each numbered part, its chains stacked on a first axis, with one draw in `thin` kept."""
    local, chains = context.executor is None, range(options.chains)
    total = len(fits) * len(chains) * (draws * thin + options.tune if local else 1)
    with progress_bar("Sampling with NUTS" + ", for longer" * (thin > 1), total, context.progress) as advance:
        jobs = [
            (
                *fits[k],
                context.rng("chain", k, c, thin),
                draws * thin,
                options.tune,
                advance if local else None,
            )
            for k in fits
            for c in chains
        ]
        done = iter(run_tasks(_chain, jobs, context.executor, done=(lambda: None) if local else advance))
    return {k: Chain.stacked([next(done) for _ in chains], thin) for k in fits}


def _mixes_poorly(chain: Chain) -> bool:
    scalars = {str(k): values for k, values in enumerate(np.moveaxis(chain.points, -1, 0))}
    return not Diagnostics.of(scalars, np.zeros(chain.points.shape[:2], dtype=bool)).converged


def _nuts(plan: Plan, targets: list[Target], draws: int, context: Context) -> list[Draws]:
    options = plan.training.options
    with progress_bar("Compiling the model", None, context.progress):
        tasks = [(targets[k], mode, context.rng("peak", k)) for k, mode in enumerate(plan.modes)]
        fits = dict(
            enumerate(zip(targets, run_tasks(Target.approximation, tasks, context.executor), strict=True))
        )
        if context.executor is None:
            targets[0].compiled(fits[0][1].mode)
    chains = _chains(fits, options, draws, 1, context)
    if (
        options.draws is None
    ):  # the length was ours to choose, so parts that need more get it where that is quick
        slow = {k: fits[k] for k, chain in chains.items() if _mixes_poorly(chain)}
        seconds = sum(plan.seconds(_LONGER * chains[k].statistics["n_steps"].sum(), [k]) for k in slow)
        if slow and seconds < _LONGER_SECONDS:
            chains |= _chains(slow, options, draws, _LONGER, context)
    return [targets[k].draws(chain.points, chain.statistics) for k, chain in chains.items()]


def draw(plan: Plan, method: str, count: int, context: Context) -> list[Draws]:
    """Each part's draws: `count` a chain for NUTS, `count` for Laplace, and otherwise one."""
    targets = [Target.of(problem, method) for problem in plan.problems]
    if method == "nuts" and all(has_freedom(problem) for problem in plan.problems):
        return _nuts(plan, targets, count, context)
    pairs = list(enumerate(zip(targets, plan.modes, strict=True)))
    if method not in ("nuts", "laplace"):
        return [_point(target, mode, context.rng("peak", k)) for k, (target, mode) in pairs]
    with progress_bar("Drawing about the mode", len(targets), context.progress) as advance:
        tasks = [(target, mode, count, context.rng("laplace", k)) for k, (target, mode) in pairs]
        return run_tasks(_laplace, tasks, context.executor, done=advance)
