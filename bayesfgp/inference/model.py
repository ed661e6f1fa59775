"""The draws that predictions use, with whatever must be drawn besides θ."""

from dataclasses import replace

import numpy as np

from bayesfgp.gp.processes.process import Sample, sample_at
from bayesfgp.gp.solvers.holes import balanced_normals
from bayesfgp.inference import gibbs
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.smoothing import safe_bandwidth, smoother
from bayesfgp.model.regimes import switch_draws
from bayesfgp.model.training import Censored, TrainingSet
from bayesfgp.model.trends import FunctionalLinear
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.support.arrays import Array

# The first filling starts from the one used for fitting. Each later one starts from the last, and so needs few sweeps.
_BURN_IN, _SWEEPS = 30, 3
_ERRORS = 64  # draws of a coefficient curve's error, which give the trace of its covariance to a few percent


def _smooths(candidate: Candidate) -> bool:
    trend = candidate.training.options.trend
    return isinstance(trend, FunctionalLinear) and trend.smooth


def _draw_exactly(model: Model, x: Array, y: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Draw the holes into the model's `fill`, in pairs on either side of their mean; and return any effects."""
    (process,), (samples,), fill, holes = model.processes, model.samples, model.fill, model.holes
    filled, effects = y.copy(), []
    for pair, normals in enumerate(balanced_normals(len(fill) // 2, process.count_unknowns(y), rng)):
        sample = sample_at(samples, 2 * pair)
        unknown, known = process.unknowns(x, y, sample, normals), process.known_variance(sample)
        # The normal that has the variance of their Student-t.
        sd = np.sqrt(unknown.squares / np.maximum(unknown.dof - 2, 1) if known is None else known)
        for side, sign in enumerate((1, -1)):
            filled[:, process.columns], effect = unknown.at(sign * sd)
            fill[2 * pair + side] = filled[holes]
            effects.append(effect)
    return {"effects": np.array(effects)} if len(effects[0]) else {}


def _redrawn(candidate: Candidate, samples: Sample, count: int, rng: np.random.Generator) -> Array:
    """Draws of the holes that the candidate had filled for fitting."""
    (x, holes), y = (candidate.training.x, candidate.filled), candidate.submodels[0].y
    if candidate.imputer is not None:
        paths = candidate.imputer.sample(x, count // 2, rng, noise=True)[:, holes]
        return np.stack([paths, 2 * y[holes] - paths], axis=1).reshape(count, -1)
    (process,), fill = candidate.processes, np.empty((count, holes.sum()))
    for s in range(count):
        y = gibbs.redraw(process, x, y, holes, sample_at(samples, s), rng, _SWEEPS if s else _BURN_IN)
        fill[s] = y[holes]
    return fill


def _smoothed(candidate: Candidate, model: Model, rng: np.random.Generator) -> Model:
    """The model with each draw's coefficient curves drawn and smoothed, and the rest conditioned on them."""
    training, (process,), p = candidate.training, candidate.processes, len(candidate.training.terms)
    t, smoothers, curves = training.layout.coords[training.layout.dims[0]][process.columns], [], []
    step = np.zeros(0)
    for s in range(len(model)):
        (component,) = model.components(training.x, training.y, s)
        step = component.beta_deviation(rng) if s % 2 == 0 else -step
        curves.append(np.stack([component.beta, step])[:, :p, process.columns])
    errors = np.array([component.beta_deviation(rng) for _ in range(_ERRORS)])[:, :p, process.columns]
    for estimate, own in zip(
        np.mean(curves, axis=0)[0], errors.swapaxes(0, 1) / np.sqrt(_ERRORS), strict=True
    ):
        smoothers.append(smoother(t, training.options.trend.bandwidth or safe_bandwidth(t, estimate, own)))
    beta = np.einsum("kij,skj->ski", np.array(smoothers), np.sum(curves, axis=1))
    return replace(model, samples=({**model.samples[0], "beta": beta},))


def _with_censored(model: Model, censored: Censored, rng: np.random.Generator) -> Model:
    """The model with a filling of the censored cells for each draw, beside that of its holes."""
    holes = model.holes | censored.cells
    fill = np.empty((len(model), holes.sum()))
    fill[:, model.holes[holes]] = model.fill
    picks = np.resize(rng.permutation(len(censored.draws)), len(model))
    fill[:, censored.cells[holes]] = censored.draws[picks]
    return replace(model, holes=holes, fill=fill)


def make_model(candidate: Candidate, draws: list[Draws], count: int, rng: np.random.Generator) -> Model:
    """`count` evenly spaced draws; a point estimate with nothing else to draw has just one."""
    training, processes, total = candidate.training, candidate.processes, draws[0].count
    x, y, boundaries, refill = training.x, training.y, training.boundaries, bool(candidate.filled.any())
    paired = refill or _smooths(candidate) or any(process.count_unknowns(y) for process in processes)
    distinct = max(count // 2, 1) if paired else count
    if not paired and training.censored is None and not boundaries:  # there is nothing to draw but θ
        distinct = min(count, total)
    positions = np.repeat(((np.arange(distinct) + 0.5) * total / distinct).astype(int), 2 if paired else 1)
    switches = {"switches": switch_draws(boundaries, len(positions), rng)} if boundaries else {}
    samples = [own.flat(positions) | switches for own in draws]

    if refill:
        holes, fill = candidate.filled, _redrawn(candidate, samples[0], len(positions), rng)
    else:
        holes = np.logical_or.reduce([process.holes(y) for process in processes])
        fill = np.empty((len(positions), holes.sum()))
    model = Model(processes, tuple(samples), holes, fill, candidate.structure, str(candidate), filled=refill)
    process, first = processes[0], samples[0]  # only a model of one process has holes or effects of its own
    if not refill and process.count_unknowns(y):
        first |= _draw_exactly(model, x, y, rng)
    elif process.count_unknowns(candidate.submodels[0].y):
        drawn = [
            process.coefficients(x, model.outputs(y, s), sample_at(first, s), rng) for s in range(len(fill))
        ]
        first["effects"] = np.array([one["effects"] for one in drawn])
    if training.censored is not None:
        model = _with_censored(model, training.censored, rng)
    return _smoothed(candidate, model, rng) if _smooths(candidate) else model


def at_every_draw(model: Model, draws: list[Draws]) -> Model:
    """The model at all the draws of its chains. Each has the filling and the effects of the nearest that was kept."""
    positions = np.arange(draws[0].count)
    nearest = model.take(positions * len(model) // len(positions))
    samples = [{**kept, **own.flat(positions)} for kept, own in zip(nearest.samples, draws, strict=True)]
    return replace(nearest, samples=tuple(samples))


def at_modes(candidate: Candidate, rng: np.random.Generator, count: int = 6) -> Model:
    """The candidate as a point estimate, with `count` draws if it has holes."""
    draws = [Draws({"theta": theta[None, None]}) for theta in candidate.thetas]
    return make_model(candidate, draws, count, rng)


def as_posterior(training: TrainingSet, models: list[Model]) -> Posterior:
    runs = training.space, training.x, training.y, training.offset, training.scales
    variance, boundaries = training.constant_variance, training.boundaries
    return Posterior(*runs, tuple(models), view_variance=variance, boundaries=boundaries)
