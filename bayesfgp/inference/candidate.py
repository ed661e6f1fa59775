"""A candidate model with its modes found: what the automatic choice compares, and what sampling starts from."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.gp.processes.process import Process
from bayesfgp.inference import gibbs
from bayesfgp.inference.point import find_mode
from bayesfgp.inference.pooling import NormalLikelihood, inherited_priors
from bayesfgp.inference.samplers.modes import Mode
from bayesfgp.model.build import anchored, build_processes, inheriting
from bayesfgp.model.options import Options
from bayesfgp.model.stack import Stack
from bayesfgp.model.structures import Shared, Structure
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.training import TrainingSet
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array, BoolArray
from bayesfgp.support.context import Context
from bayesfgp.support.parallel import run_tasks

_EM_STEPS = 8  # each costs a climb. Predictions draw the holes again, so the filling has only to settle θ.
# The first uses normals about modes that the hierarchy has not yet moved; the second mends that.
_POOLING_ROUNDS = 2
_NEARLY_INDEPENDENT = 0.8  # a power so near one is not worth two stages of sampling
_CALL_SECONDS = 6e-5  # Python's share of a gradient, which is most of a small one

_Solved = tuple[Submodel, Mode]


@dataclass(frozen=True, eq=False)
class Candidate:
    """`submodels` have the holes marked in `filled` already filled in.

    For predictions those are drawn again: from the `imputer` if there is one, and otherwise by Gibbs sweeps.
    """

    training: TrainingSet
    structure: Structure
    submodels: tuple[Submodel, ...]
    modes: tuple[Mode, ...]
    filled: BoolArray
    imputer: Posterior | None = None
    notes: tuple[str, ...] = ()

    @property
    def processes(self) -> tuple[Process, ...]:
        return tuple(submodel.process for submodel in self.submodels)

    @property
    def stack(self) -> Stack:
        return Stack(self.submodels, self.structure, self.training.layout.labels)

    @property
    def thetas(self) -> list[Array]:
        return [p.limits.theta(mode.point) for p, mode in zip(self.submodels, self.modes, strict=True)]

    @property
    def kernel(self) -> Kernel:
        return self.processes[0].covariance.kernel

    @property
    def estimates(self) -> dict[str, Array]:
        """θ at the modes, by the process's name."""
        return {process.name: theta for process, theta in zip(self.processes, self.thetas, strict=True)}

    def seconds(self, gradients: int, processes: list[int] | None = None) -> float:
        """A rough time on one core for this many gradients of every process, or of some, from the sizes alone."""
        submodels = self.submodels if processes is None else [self.submodels[k] for k in processes]
        return gradients * sum(submodel.likelihood.cost + _CALL_SECONDS for submodel in submodels)

    def __str__(self) -> str:
        parts = [self.structure] * (self.training.layout.size > 1) + [self.kernel]
        return "; ".join([*map(str, parts), *["linear trend"] * self.training.has_chosen_slopes])


def _solve(
    process: Process,
    training: TrainingSet,
    y: Array,
    rng: np.random.Generator,
    start: Array | None,
    search: bool = True,
    processes: int = 1,
    executor: Executor | None = None,
) -> _Solved:
    """Without a `search`, a mode is looked for only if the model depends on it. Otherwise the prior's stands in."""
    options, x = training.options, training.x

    def climb(submodel: Submodel, start: Array | None, options: Options = options) -> Mode:
        shared_out = replace(submodel, executor=executor) if executor else submodel
        return find_mode(shared_out, options, rng, start, processes=processes)

    if start is None and training.start is not None:
        start = training.start.theta(process.parameters)
    if training.neighbours is not None and training.is_approximate:
        if start is None:  # which runs are near depends on the length scales
            guessed = process.with_neighbours(training.neighbours, x, y, process.prior[0])
            rough = Submodel.of(guessed, x, y, options)
            start = rough.limits.theta(climb(rough, None).point)
        process = process.with_neighbours(training.neighbours, x, y, start)
    submodel = Submodel.of(process, x, y, options)
    if not (options.is_bayesian and process.needs_tempering):
        return submodel, climb(submodel, start) if search else Mode(submodel.prior.mean, np.nan)
    # The weight depends on the residuals and so on θ: it is judged at a first mode, which is then refined.
    if start is None:
        start = submodel.limits.theta(climb(submodel, None).point)
    tempered = process.tempered(x, y, start)
    if not submodel.has_coefficient_priors or tempered.power < _NEARLY_INDEPENDENT:
        submodel = Submodel.of(tempered, x, y, options)
    return submodel, climb(submodel, start, replace(options, starts=None))


def _stochastic_em(process: Process, training: TrainingSet, rng: np.random.Generator) -> _Solved:
    """Alternate a draw of the holes with a climb in θ (Hung, Joseph and Melkote, with draws for means)."""
    holes, y, theta = process.holes(training.y), process.first_fill(training.y), None
    for step in range(_EM_STEPS + 1):
        submodel, mode = _solve(process, training, y, rng, theta)
        theta = submodel.limits.theta(mode.point)
        if step < _EM_STEPS:
            y = gibbs.redraw(process, training.x, y, holes, {"theta": theta}, rng, sweeps=15)
    return submodel, mode


def fit_candidate(
    training: TrainingSet,
    structure: Structure,
    kernel: Kernel,
    context: Context,
    *,
    imputer: Posterior | None = None,
    warm: Mapping[str, Array] | None = None,
    search: bool = True,
) -> Candidate:
    """Build the processes and `search` for their modes. `warm` has starting values of θ, by the process's name."""
    holes, completed, notes = np.zeros(training.y.shape, dtype=bool), training, []
    if imputer is not None:
        holes = np.isnan(training.y)
        completed = replace(training, y=np.where(holes, imputer.mean(training.x).mean(axis=0), training.y))
    processes = build_processes(structure, completed, kernel)
    # A hierarchy starts from such priors too, unless it has a start already.
    is_started = all(_start(warm, process) is not None for process in processes)
    is_anchored = structure.borrows_strength or (structure.is_hierarchy and search and not is_started)
    if is_anchored and len(processes) > 1 and training.options.is_bayesian:
        (shared,) = build_processes(Shared(), completed, kernel)
        submodel, mode = _solve(shared, completed, completed.y, context.rng("anchor"), _start(warm, shared))
        processes = anchored(processes, submodel.limits.theta(mode.point))
    if len(processes) == 1 and _needs_gibbs(processes[0], structure, completed):
        holes = processes[0].holes(training.y)
        solved = [_stochastic_em(processes[0], training, context.rng("em"))]
        notes.append(
            f"{holes.sum():,} missing values were filled by stochastic EM for the correlation parameters. They are "
            "drawn again by Gibbs sweeps for each posterior draw, so their uncertainty reaches the bands."
        )
    else:
        tasks = [
            (
                process,
                completed,
                completed.y,
                context.rng("mode", k),
                _start(warm, process),
                search,
                len(processes),
            )
            for k, process in enumerate(processes)
        ]
        if len(tasks) == 1 and training.is_approximate:  # its blocks are the tasks
            solved = [_solve(*tasks[0], context.executor)]
        else:
            solved = run_tasks(_solve, tasks, context.executor)
    if structure.is_hierarchy and search and len(solved[0][0].limits.free):
        solved = _pooled(solved, training, context)
    submodels, modes = zip(*solved, strict=True)
    if submodels[0].has_two_stages:
        notes.append(
            "The outputs depend on each other, so the correlation was learnt from their effective number, under the "
            "default priors on beta and sigma2. Your priors on those were applied given the correlation."
        )
    return Candidate(training, structure, submodels, modes, holes, imputer, tuple(notes))


def _pooled(solved: list[_Solved], training: TrainingSet, context: Context) -> list[_Solved]:
    """The processes of a hierarchy, each under the prior that the others give it."""
    options = replace(training.options, starts=None)
    for _ in range(_POOLING_ROUNDS):
        at_modes = [(submodel, mode.point) for submodel, mode in solved]
        priors = inherited_priors(solved[0][0], run_tasks(NormalLikelihood.at, at_modes, context.executor))
        tasks = []
        for k, (submodel, point) in enumerate(at_modes):
            heir = replace(submodel, process=inheriting(submodel.process, priors[k]))
            tasks.append((heir, options, context.rng("pooled", k), submodel.limits.theta(point)))
        modes = run_tasks(find_mode, tasks, context.executor)
        solved = [(task[0], mode) for task, mode in zip(tasks, modes, strict=True)]
    return solved


def _needs_gibbs(process: Process, structure: Structure, training: TrainingSet) -> bool:
    has_holes = bool(process.holes(training.y).any())
    return has_holes and (structure.is_sampled or not process.integrates_holes(training.x, training.y))


def _start(warm: Mapping[str, Array] | None, process: Process) -> Array | None:
    """The starting value for a process, unless it came from one with other parameters."""
    theta = (warm or {}).get(process.name)
    return theta if theta is not None and len(theta) == process.parameters.size else None
