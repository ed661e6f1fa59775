"""Draws of a calibration's PyMC model: by PyMC's SMC, or by the user's own sampler."""

import logging
import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from bayesfgp.inference.given import read_trace
from bayesfgp.inference.samplers.density import compiling
from bayesfgp.questions.calibration.posing import Posed
from bayesfgp.questions.calibration.priors.graph import CalibrationGraph
from bayesfgp.questions.calibration.priors.target import Target
from bayesfgp.questions.calibration.sampling.drawn import Drawn
from bayesfgp.questions.calibration.sampling.guide import refined
from bayesfgp.support.arrays import Array
from bayesfgp.support.compat import as_datatree
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.parallel import run_tasks
from bayesfgp.support.progress import progress_bar

_FEWEST_DRAWS = 20  # a chain, as for our own samplers


def given(posed: Posed, graph: CalibrationGraph, trace: object) -> Drawn:
    """From any sampler's result."""
    posterior, statistics = read_trace(trace)
    if posterior.sizes["draw"] < _FEWEST_DRAWS:
        raise InputError(
            f"A calibration needs at least {_FEWEST_DRAWS} draws a chain, but the trace has "
            f"{posterior.sizes['draw']}. Give what a sampler returns, or a Dataset with the dimensions 'chain' and "
            "'draw'."
        )
    q, others = graph.read(posterior)
    is_stated = posed.stated.emulator_draws is not None  # the model then has the parts' own likelihoods
    unknowns = posed.priors.unknowns if is_stated else refined(posed, q.reshape(-1, q.shape[-1]))
    return Drawn("given", unknowns, q, others, statistics)


def _particles(target: Target, start: Array, draws: int, seed: int) -> xr.Dataset:
    logger, model = (
        logging.getLogger("pymc"),
        CalibrationGraph.of(target.priors, target.likelihoods, start).model,
    )
    with compiling():
        warnings.filterwarnings("ignore", ".*Potentials.*")  # those are the likelihood and the constraints
        level, options = logger.level, {"progressbar": False, "compute_convergence_checks": False}
        logger.setLevel(logging.WARNING)
        try:
            trace = pm.sample_smc(draws, model=model, chains=1, cores=1, random_seed=seed, **options)
        finally:
            logger.setLevel(level)
    return as_datatree(trace)["posterior"].to_dataset()


def smc(posed: Posed, start: Array, chains: int, draws: int, context: Context) -> Drawn:
    """Independent populations of particles, tempered from the prior. Each weighs the modes for itself."""
    target = posed.as_stated()
    jobs = [(target, start, draws, int(context.rng("chain", c).integers(2**31))) for c in range(chains)]
    with progress_bar("Sampling with SMC", chains, context.progress, logged=True) as advance:
        done = run_tasks(_particles, jobs, context.executor, done=advance, threads=1)
    posterior = xr.concat(done, "chain").assign_coords(chain=np.arange(chains))
    graph = CalibrationGraph.of(target.priors, target.likelihoods, start)
    return replace(given(posed, graph, posterior), sampler="smc")
