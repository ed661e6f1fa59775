"""The draws that predictions use, with whatever must be drawn besides θ."""

from dataclasses import replace

import numpy as np

from bayesfgp.arrays import Array, BoolArray
from bayesfgp.inference import gibbs
from bayesfgp.inference.draws import Draws
from bayesfgp.inference.plan import Plan
from bayesfgp.models.build import Training
from bayesfgp.models.smoothing import plug_in_bandwidth, smoother
from bayesfgp.models.trends import FunctionalLinear
from bayesfgp.posterior.parts import Part, Sample
from bayesfgp.posterior.posterior import Member, Posterior
from bayesfgp.solvers.holes import balanced_normals

_BURN_IN, _SWEEPS = 30, 3


def _at(samples: Sample, draw: int) -> Sample:
    return {name: values[draw] for name, values in samples.items()}


def _smooths(plan: Plan) -> bool:
    trend = plan.training.options.trend
    return isinstance(trend, FunctionalLinear) and trend.smooth


def _exact(
    part: Part,
    x: Array,
    y: Array,
    samples: dict[str, Array],
    holes: BoolArray,
    fill: Array,
    rng: np.random.Generator,
) -> None:
    """Draw a part's holes into `fill` and its effects into `samples`, in pairs on either side of their mean."""
    filled, effects = y.copy(), []
    for pair, normals in enumerate(balanced_normals(len(fill) // 2, part.count_unknowns(y), rng)):
        sample = _at(samples, 2 * pair)
        unknown, known = part.unknowns(x, y, sample, normals), part.known_variance(sample)
        # The normal that has the variance of their Student-t.
        sd = np.sqrt(unknown.squares / np.maximum(unknown.dof - 2, 1) if known is None else known)
        for side, sign in enumerate((1, -1)):
            filled[:, part.columns], effect = unknown.at(sign * sd)
            fill[2 * pair + side] = filled[holes]
            effects.append(effect)
    if len(effects[0]):
        samples["effects"] = np.array(effects)


def _redrawn(plan: Plan, samples: Sample, count: int, rng: np.random.Generator) -> Array:
    """Draws of the holes that the plan had filled for fitting."""
    (x, holes), y = (plan.training.x, plan.filled), plan.problems[0].y
    if plan.imputer is not None:
        paths = plan.imputer.sample(x, count // 2, rng, noise=True)[:, holes]
        return np.stack([paths, 2 * y[holes] - paths], axis=1).reshape(count, -1)
    fill = np.empty((count, holes.sum()))
    for s in range(count):
        y = gibbs.redraw(plan.parts[0], x, y, holes, _at(samples, s), rng, _SWEEPS if s else _BURN_IN)
        fill[s] = y[holes]
    return fill


def _smoothed(plan: Plan, member: Member, rng: np.random.Generator) -> Member:
    """The member with each draw's coefficient curves drawn and smoothed, and the rest conditioned on them."""
    training, (part,), p = plan.training, plan.parts, len(plan.training.terms)
    t, smoothers, curves = training.layout.coords[training.layout.dims[0]][part.columns], [], []
    step = np.zeros(0)
    for s in range(len(member)):
        (component,) = member.components(training.x, training.y, s)
        step = component.beta_deviation(rng) if s % 2 == 0 else -step
        curves.append(np.stack([component.beta, step])[:, :p, part.columns])
    for estimate in np.mean(curves, axis=0)[0]:
        smoothers.append(smoother(t, training.options.trend.bandwidth or plug_in_bandwidth(t, estimate)))
    beta = np.einsum("kij,skj->ski", np.array(smoothers), np.sum(curves, axis=1))
    return replace(member, samples=({**member.samples[0], "beta": beta},))


def make_member(plan: Plan, draws: list[Draws], count: int, rng: np.random.Generator) -> Member:
    """`count` evenly spaced draws; a point estimate with nothing else to draw has just one."""
    x, y, total = plan.training.x, plan.training.y, int(np.prod(draws[0].shape))
    refill = bool(plan.filled.any())
    paired = refill or _smooths(plan) or any(part.count_unknowns(y) for part in plan.parts)
    distinct = max(count // 2, 1) if paired else min(count, total)
    positions = np.repeat(((np.arange(distinct) + 0.5) * total / distinct).astype(int), 1 + paired)
    samples = [own.flat(positions) for own in draws]

    holes = plan.filled if refill else np.logical_or.reduce([gibbs.holes_of(part, y) for part in plan.parts])
    fill = (
        _redrawn(plan, samples[0], len(positions), rng) if refill else np.empty((len(positions), holes.sum()))
    )
    member = Member(plan.parts, tuple(samples), holes, fill)
    part = plan.parts[0]  # only a model of one part has holes or effects of its own
    if not refill and part.count_unknowns(y):
        _exact(part, x, y, samples[0], holes, fill, rng)
    elif part.count_unknowns(plan.problems[0].y):
        drawn = [
            part.coefficients(x, member.outputs(y, s), _at(samples[0], s), rng) for s in range(len(fill))
        ]
        samples[0]["effects"] = np.array([one["effects"] for one in drawn])
    return _smoothed(plan, member, rng) if _smooths(plan) else member


def at_modes(plan: Plan, rng: np.random.Generator, count: int = 6) -> Member:
    """The plan as a point estimate, with `count` draws if it has holes."""
    return make_member(plan, [Draws({"theta": theta[None, None]}) for theta in plan.thetas], count, rng)


def as_posterior(training: Training, members: list[Member]) -> Posterior:
    return Posterior(
        training.space, training.x, training.y, training.offset, training.transform, tuple(members)
    )
