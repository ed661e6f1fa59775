"""β and σ² under a user's priors, given draws of θ that were made without them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bayesfgp.inference.densities import Draws, named_draws
from bayesfgp.inference.samplers.laplace import approximate
from bayesfgp.inference.samplers.modes import climb
from bayesfgp.inference.samplers.nuts import Schedule, run_chain
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import run_tasks

if TYPE_CHECKING:
    from bayesfgp.inference.samplers.compiled import Density

_THETAS = 96  # as many as predictions use
_TUNE = 100  # few, since given θ the coefficients are nearly normal, and a chain starts from that normal


def _given(density: "Density", start: Array, count: int, rng: np.random.Generator) -> Array:
    """Points (count, size) from a short chain; or for a count of zero, the mode."""
    mode = climb(density, start, np.full(len(start), -np.inf), np.full(len(start), np.inf), tolerance=1e-4)
    if not np.isfinite(mode.value):
        raise InputError("The posterior is zero where the priors are centred. A variance must be above zero.")
    if not count:
        return mode.point[None]
    fit = approximate(density, mode.point, 5 + np.abs(mode.point))
    return run_chain(density, [fit], Schedule(1, _TUNE, count), rng).points


def with_coefficients(submodel: Submodel, first: Draws, context: Context) -> Draws:
    """The draws cut into stretches, each with one value of θ and a short chain of the coefficients given it."""
    from bayesfgp.inference.samplers.density import ModelDensity, compiling
    from bayesfgp.model.graph.build import coefficient_graph

    with compiling():
        graph = coefficient_graph(submodel)
        density = ModelDensity(graph.model)
    total = first.count
    stretch = math.ceil(total / _THETAS)
    thetas = first.flat(np.arange(0, total, stretch))["theta"]
    start, count = density.start, stretch if total > 1 else 0
    densities = [density.given("theta", theta) for theta in thetas]
    tasks = [(one, start, count, context.rng("coefficients", k)) for k, one in enumerate(densities)]
    points = np.vstack(run_tasks(_given, tasks))[:total].reshape(*first.shape, -1)
    at = np.divmod(np.arange(total).reshape(first.shape) // stretch * stretch, first.shape[1])
    second = named_draws(graph, density.expand(points), {})

    def joined(earlier: dict[str, Array], later: dict[str, Array]) -> dict[str, Array]:
        return {name: values[at] for name, values in earlier.items()} | later

    samples, others = joined(first.samples, second.samples), joined(first.others, second.others)
    return Draws(samples, others, first.statistics, walk=first, free=joined(first.free, second.free))
