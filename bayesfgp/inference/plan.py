"""A model with its modes found: what the automatic choice compares, and what sampling starts from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesfgp.arrays import Array, BoolArray
from bayesfgp.errors import InputError
from bayesfgp.inference import gibbs
from bayesfgp.inference.context import Context
from bayesfgp.inference.modes import Mode
from bayesfgp.inference.point import find_mode
from bayesfgp.kernels.families import Kernel
from bayesfgp.models.build import Training, dense_parts, tempered
from bayesfgp.models.build_grid import grid_part
from bayesfgp.models.problem import Problem
from bayesfgp.models.structures import Basis, Independent, Kronecker, Separable, Shared
from bayesfgp.parallel import run_tasks
from bayesfgp.posterior.dense_part import DensePart
from bayesfgp.posterior.parts import Part
from bayesfgp.posterior.posterior import Posterior

_EM_STEPS = 8
_CALL_SECONDS = 6e-5


@dataclass(frozen=True, eq=False)
class Plan:
    """`problems` have the holes marked in `filled` already filled in.

    For predictions those are drawn again: from the `imputer` if there is one, and otherwise by Gibbs sweeps.
    """

    training: Training
    structure: Any
    problems: tuple[Problem, ...]
    modes: tuple[Mode, ...]
    filled: BoolArray
    imputer: Posterior | None = None
    notes: tuple[str, ...] = field(default=())

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(problem.part for problem in self.problems)

    @property
    def thetas(self) -> list[Array]:
        return [p.limits.theta(mode.point) for p, mode in zip(self.problems, self.modes, strict=True)]

    def seconds(self, gradients: int, parts: list[int] | None = None) -> float:
        """A rough time on one core for this many gradients of every part, or of some, from the sizes alone."""
        problems = self.problems if parts is None else [self.problems[k] for k in parts]
        return gradients * sum(problem.likelihood.cost + _CALL_SECONDS for problem in problems)

    def __str__(self) -> str:
        kernels = " or ".join(dict.fromkeys(str(part.product.kernel) for part in self.parts))
        return kernels if self.training.layout.size == 1 else f"{self.structure}; {kernels}"


def _parts(training: Training, structure: Any, kernel: Kernel) -> list[Part]:
    if isinstance(structure, Kronecker):
        if not training.layout.is_curve:
            raise InputError("The Kronecker structure needs curves. Give their grid with `index=`.")
        return [grid_part(structure, training, kernel)]
    if len(training.effect_terms):
        raise InputError("A trend with one coefficient for a whole curve needs structure='kronecker'.")
    return [*dense_parts(structure, training, kernel)]


def _solve(
    part: Part, training: Training, y: Array, rng: np.random.Generator, start: Array | None
) -> tuple[Problem, Mode]:
    options, x = training.options, training.x
    problem = Problem.of(part, x, y, options)
    if start is None and training.start is not None:
        start = training.start.theta(part.parameters)
    # Tempering is for θ, which the outputs share. It would wrongly widen an output's own sampled β or σ².
    tempers = options.is_bayesian and not {"beta", "sigma2"} & {*problem.sampled}
    if tempers and isinstance(part, DensePart) and part.joint and len(part.columns) > 1:
        # The weight depends on the residuals and so on θ: it is judged at a first mode, which is then refined.
        theta = problem.limits.theta(find_mode(problem, options, rng).point) if start is None else start
        problem = Problem.of(tempered(part, replace(training, y=y), theta), x, y, options)
        return problem, find_mode(problem, replace(options, starts=None), rng, theta)
    return problem, find_mode(problem, options, rng, start)


def _stochastic_em(part: Part, training: Training, rng: np.random.Generator) -> tuple[Problem, Mode]:
    """Alternate a draw of the holes with a climb in θ (Hung, Joseph and Melkote, with draws for means)."""
    holes, y, theta = gibbs.holes_of(part, training.y), gibbs.first_fill(part, training.y), None
    for step in range(_EM_STEPS + 1):
        problem, mode = _solve(part, training, y, rng, theta)
        theta = problem.limits.theta(mode.point)
        if step < _EM_STEPS:
            y = gibbs.redraw(part, training.x, y, holes, {"theta": theta}, rng, sweeps=15)
    return problem, mode


def make_plan(
    training: Training,
    structure: Any,
    kernel: Kernel,
    context: Context,
    *,
    imputer: Posterior | None = None,
    warm: dict[str, Array] | None = None,
) -> Plan:
    """Build the parts and find their modes. `warm` has starting values of θ, by the part's name."""
    holes, completed, notes = np.zeros(training.y.shape, dtype=bool), training, []
    if imputer is not None:
        holes = np.isnan(training.y)
        completed = replace(training, y=np.where(holes, imputer.mean(training.x).mean(axis=0), training.y))
    parts = _parts(completed, structure, kernel)
    pools = isinstance(structure, Basis) or (isinstance(structure, Independent) and structure.pooled)
    if pools and len(parts) > 1 and training.options.is_bayesian:
        (shared,) = _parts(completed, Shared(), kernel)
        problem, mode = _solve(
            shared, completed, completed.y, context.rng("anchor"), (warm or {}).get(shared.name)
        )
        parts = [replace(part, anchor=problem.limits.theta(mode.point)) for part in parts]  # type: ignore[call-arg]
    sampled = isinstance(structure, Separable) and structure.is_sampled
    if len(parts) == 1 and gibbs.needs_gibbs(parts[0], training.x, completed.y, sampled_covariance=sampled):
        holes, solved = (
            gibbs.holes_of(parts[0], training.y),
            [_stochastic_em(parts[0], training, context.rng("em"))],
        )
        notes.append(
            f"{holes.sum():,} missing values were filled by stochastic EM for the correlation parameters. They are "
            "drawn again by Gibbs sweeps for each posterior draw, so their uncertainty reaches the bands."
        )
    else:
        starts = [_fitting((warm or {}).get(part.name), part) for part in parts]
        tasks = [
            (part, completed, completed.y, context.rng("mode", k), starts[k]) for k, part in enumerate(parts)
        ]
        solved = run_tasks(_solve, tasks, context.executor)
    problems, modes = zip(*solved, strict=True)
    return Plan(training, structure, problems, modes, holes, imputer, tuple(notes))


def _fitting(theta: Array | None, part: Part) -> Array | None:
    return theta if theta is not None and len(theta) == part.parameters.size else None
