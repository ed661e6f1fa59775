"""The automatic choice of transform, structures and kernels, by leaving runs out before any costly sampling."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfgp.arrays import Array
from bayesfgp.data import Runs
from bayesfgp.inference.context import Context
from bayesfgp.inference.draws import draw
from bayesfgp.inference.member import at_modes, make_member
from bayesfgp.inference.plan import Plan, make_plan
from bayesfgp.inference.prepare import make_training
from bayesfgp.kernels.families import Gaussian, Kernel, Matern
from bayesfgp.models.build import Training
from bayesfgp.models.options import Options
from bayesfgp.models.structures import Basis, Independent, Kronecker, Shared
from bayesfgp.models.trends import FunctionalLinear
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Member, Posterior
from bayesfgp.posterior.transform import Transform

KERNELS = (Matern(2.5, warp=True), Gaussian(warp=True), Matern(1.5, warp=True))
_FEWEST_RUNS = 8  # with fewer, leaving one out cannot tell models apart
_PILOT_DRAWS = 24
_SCORED_OUTPUTS = 200
_SLOTS = 4
_LOG_GAIN = 0.9  # the log must cut the loss this much: it costs the exact Sobol indices and moments
_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# Pinball losses at these levels, each over its value for a standard normal, so that the tails count as much as the centre.
_LEVEL_WEIGHTS = 1 / np.array([0.0584, 0.3178, 0.3989, 0.3178, 0.0584])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan with its leave-one-out predictions of the scored outputs."""

    plan: Plan
    mixture: Mixture


def as_posterior(training: Training, members: list[Member]) -> Posterior:
    return Posterior(
        training.space, training.x, training.y, training.offset, training.transform, tuple(members)
    )


def is_tailored(options: Options) -> bool:
    """Whether the user said anything about parameters, whose meaning a choice of model would change."""
    return bool(options.priors or options.fixed or options.bounds) or not options.is_bayesian


def plan_for(
    training: Training, structure: Any, kernel: Kernel, context: Context, warm: dict[str, Array] | None = None
) -> Plan:
    """A plan. The basis needs whole curves, so a simpler emulator fills their holes first."""
    if not (isinstance(structure, Basis) and np.isnan(training.y).any()):
        return make_plan(training, structure, kernel, context, warm=warm)
    plain = replace(training, options=Options(method="map", nugget=training.options.nugget))
    filler = make_plan(
        plain, Kronecker(varying_scale=True) if training.layout.is_curve else Shared(), KERNELS[0], context
    )
    imputer = replace(
        as_posterior(training, [at_modes(filler, context.rng("imputer"), 40)]), transform=Transform()
    )
    plan = make_plan(training, structure, kernel, context, imputer=imputer, warm=warm)
    note = (
        f"For the basis, {plan.filled.sum():,} missing values were filled in by a simpler emulator ({filler.structure}). "
        "Each posterior draw has its own filling, so their uncertainty reaches the bands."
    )
    return replace(plan, notes=(note,))


class Contest:
    """Scores candidates on the same runs and outputs."""

    def __init__(self, training: Training, context: Context) -> None:
        varying = training.varying
        self.outputs = varying[np.unique(np.linspace(0, len(varying) - 1, _SCORED_OUTPUTS).astype(int))]
        self.y, self.scale, self.context = training.y[:, self.outputs], training.scale[self.outputs], context

    def enter(self, plan: Plan) -> Candidate:
        rng, options = self.context.rng("pilot"), plan.training.options
        if options.method != "map" and plan.seconds(8 * _PILOT_DRAWS) < 20:
            member = make_member(
                plan,
                draw(plan, "laplace", _PILOT_DRAWS, replace(self.context, progress=False)),
                _PILOT_DRAWS,
                rng,
            )
        else:
            member = at_modes(plan, rng)
        mixture = leave_one_out(as_posterior(plan.training, [member]))
        return Candidate(plan, mixture.take(np.arange(_PILOT_DRAWS) % len(mixture.loc), outputs=self.outputs))

    def loss(self, candidates: list[Candidate]) -> float:
        """The mean pinball loss of the candidates' mixture, in units of each output's spread."""
        gaps = (self.y - Mixture.pooled([one.mixture for one in candidates]).quantiles(_LEVELS)) / self.scale
        losses = np.tensordot(_LEVEL_WEIGHTS, gaps * (_LEVELS[:, None, None] - (gaps < 0)), axes=1)
        return float(np.nanmean(losses)) if np.isfinite(losses).any() else np.inf

    def ranked(self, candidates: list[Candidate]) -> list[Candidate]:
        return sorted(candidates, key=lambda one: self.loss([one]))

    def blend(self, candidates: list[Candidate], slots: int) -> list[tuple[Plan, float]]:
        """Fill equal slots one by one with whichever candidate helps the mixture most."""
        chosen: list[Candidate] = []
        for _ in range(slots):
            chosen.append(min(candidates, key=lambda one: self.loss([*chosen, one])))
        return [(one.plan, count / slots) for one, count in Counter(chosen).most_common()]


def _first_structure(training: Training) -> Any:
    """The user's structure, or else the cheapest that the trend allows."""
    return training.options.structure or (Kronecker() if len(training.effect_terms) else Shared())


def _other_structures(training: Training, shared: Plan) -> list[Any]:
    options, m = training.options, len(training.varying)
    if m == 1 or options.structure or len(training.effect_terms) or is_tailored(options):
        return []
    missing, others = np.isnan(training.y).mean(), list[Any]()
    if training.layout.is_curve and missing:
        others.append(Kronecker(varying_scale=True))
    if isinstance(options.trend, FunctionalLinear) and options.trend.smooth:
        return others
    # Filled-in values are smoother than real ones, and would flatter the basis if there were many.
    others += [Basis()] * bool(missing < 0.02)
    return others + [Independent()] * (
        not training.layout.is_curve and m * shared.seconds(150) / (1 + m / 100) < 600
    )


def _may_take_logs(runs: Runs, options: Options) -> bool:
    if options.transform != "auto" or options.kernel or options.trend != "constant" or is_tailored(options):
        return False
    low, high = np.nanmin(runs.y, axis=0), np.nanmax(runs.y, axis=0)
    return bool(low.min() > 0 and np.max(high / low) > 2)


def choose(runs: Runs, training: Training, context: Context, notes: list[str]) -> list[tuple[Plan, float]]:
    """The plans to sample, with their weights, the heaviest first."""
    options, first = training.options, _first_structure(training)
    default = KERNELS[0] if options.is_bayesian else Matern(2.5)
    single = options.kernel or is_tailored(options) or (isinstance(first, Independent) and first.smooth)
    kernels = [options.kernel or default] if single else list(KERNELS)
    plan = plan_for(training, first, kernels[0], context)
    others = _other_structures(training, plan)
    if len(runs) < _FEWEST_RUNS or (len(kernels) == 1 and not others):
        return [(plan, 1.0)]

    contest = Contest(training, context)
    if plan.seconds(100) > 20:  # the user's own costly structure: one more kernel at most
        kernels = kernels[: 1 + (plan.seconds(100) < 60)]
    plans = [plan, *(plan_for(training, first, kernel, context) for kernel in kernels[1:])]
    field = contest.ranked([contest.enter(one) for one in plans])
    if _may_take_logs(runs, options):
        logged = make_training(runs, options, Transform("log"), context, [])
        rivals = contest.ranked(
            [contest.enter(plan_for(logged, first, kernel, context)) for kernel in kernels]
        )
        if contest.loss(rivals[:1]) < _LOG_GAIN * contest.loss(field[:1]):
            notes.append("The outputs are modelled on a log scale, which predicted the runs left out better.")
            training, field = logged, rivals
    for structure in others:
        # The best kernel so far goes first, and the runner-up too where that is cheap.
        for rank, known in enumerate(field[: min(2, len(kernels))]):
            if rank and field[-1].plan.seconds(300) > 4:
                break
            field.append(
                contest.enter(plan_for(training, structure, known.plan.parts[0].product.kernel, context))
            )
    return contest.blend(field, 1 if options.method == "map" else _SLOTS)
