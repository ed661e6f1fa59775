"""Scoring plans by leaving runs out, and weighting them by their scores."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesfgp.inference.context import Context
from bayesfgp.inference.draws import draw
from bayesfgp.inference.member import as_posterior, at_modes, make_member
from bayesfgp.inference.plan import Plan
from bayesfgp.models.build import Training
from bayesfgp.posterior.leave_one_out import leave_one_out

_PILOT_DRAWS = 24
_SCORED_OUTPUTS = 200
_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# Each level's pinball loss is divided by its value for a standard normal, so the tails count as much as the centre.
_NORMAL_LOSSES = np.array([0.0584, 0.3178, 0.3989, 0.3178, 0.0584])
_POWER = 3  # for one output and 50 runs
_LEAST_WEIGHT = 0.1  # beside the best's


@dataclass(frozen=True, order=True)
class Candidate:
    """A plan and its loss. Candidates sort from the best."""

    loss: float
    plan: Plan = field(compare=False)


def _flexibility(plan: Plan) -> float:
    """Hyperparameters for each value that informs them. Leaving one out flatters a model in about that measure."""
    part = plan.parts[0]
    outputs = 1 if len(plan.parts) > 1 else getattr(part, "weight", 1) * len(part.columns)
    return len(plan.problems[0].limits.free) / (len(plan.training.x) * outputs)


def scored(plan: Plan, judge: Training, context: Context) -> Candidate:
    """The mean pinball loss of a plan's leave-one-out quantiles, in units of the spread of the `judge`'s outputs.

    It is raised for the plan's flexibility.
    """
    rng = context.rng("pilot")
    if plan.training.options.method != "map" and plan.seconds(8 * _PILOT_DRAWS) < 20:
        member = make_member(
            plan, draw(plan, "laplace", _PILOT_DRAWS, replace(context, progress=False)), _PILOT_DRAWS, rng
        )
    else:
        member = at_modes(plan, rng)
    outputs = judge.varying[np.unique(np.linspace(0, len(judge.varying) - 1, _SCORED_OUTPUTS).astype(int))]
    quantiles = leave_one_out(as_posterior(plan.training, [member])).take(outputs=outputs).quantiles(_LEVELS)
    gaps = (judge.y[:, outputs] - judge.transform.forward(quantiles)) / judge.scale[outputs]
    losses = np.tensordot(1 / _NORMAL_LOSSES, gaps * (_LEVELS[:, None, None] - (gaps < 0)), axes=1)
    losses *= np.exp(_flexibility(plan) / 2)
    return Candidate(float(np.nanmean(losses)) if np.isfinite(losses).any() else np.inf, plan)


def blend(candidates: list[Candidate], most: int) -> list[tuple[Plan, float]]:
    """Weights that fall as a power of the loss, the heaviest first.

    Leave-one-out losses are too noisy to pick a single winner by, and a blend's bands are safer than any one
    model's. More runs and several outputs give a steadier loss, and so a steeper power. Structures err
    differently from each other, more than kernels do. So each structure has the weight of its best candidate,
    to share among its kernels, and that candidate has the first claim to a place.
    """
    ranked = sorted(candidates)
    best, training = ranked[0], ranked[0].plan.training
    power = _POWER * np.sqrt(len(training.x) / 50) * (2 if len(training.varying) > 1 else 1)
    if not 0 < best.loss < np.inf:
        return [(best.plan, 1.0)]
    own = {one.plan: float((best.loss / one.loss) ** power) for one in ranked}
    leaders = {one.plan.structure: one.plan for one in reversed(ranked)}
    worthy = [plan for plan, weight in own.items() if weight > _LEAST_WEIGHT]
    kept = sorted(worthy, key=lambda plan: plan not in leaders.values())[:most]
    weights = {
        plan: own[leaders[plan.structure]]
        * own[plan]
        / sum(own[p] for p in kept if p.structure == plan.structure)
        for plan in kept
    }
    return sorted(
        ((plan, weight / sum(weights.values())) for plan, weight in weights.items()),
        key=lambda pair: -pair[1],
    )
