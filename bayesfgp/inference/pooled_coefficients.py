"""β and σ² under the default hierarchy, given draws of θ that were made with those two integrated out.

Given θ, flat priors leave σ² = squares/χ²_dof and β ~ N(estimate, σ² precision⁻¹). The hierarchy's posterior is that
times its own normal priors, from which Gibbs sweeps draw. Every draw of θ has a chain, and all move at once.
"""

from dataclasses import replace

import numpy as np

from bayesfgp.data.runs.sites import number_sites
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws, draws_of
from bayesfgp.inference.free_variables import marked
from bayesfgp.inference.pooling import mean_and_spread
from bayesfgp.model.hierarchy import BETA, SIGMA2, Level, levels_drawn, standards
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array

_SWEEPS = 30  # the prior keeps τ from zero, so μ and the values below it soon forget where they began
# A point estimate takes the median of so many, which is good to a tenth of a posterior sd. Being odd, it is one of
# them, and so agrees on every scale.
_CHAINS = 201


def _regressions(submodel: Submodel, thetas: Array) -> list[Array]:
    """The estimate, precision, squares and dof of one process, at each θ. Resampling repeats some."""
    process, (which, firsts), rows = submodel.process, number_sites(thetas), []
    assert isinstance(process, DenseProcess)
    prior = 0 if process.conjugate.squares is None else process.conjugate.squares[0]
    for theta in thetas[firsts]:
        fit = process.regression(submodel.x, *process.targets(submodel.y), {"theta": theta})
        root = np.linalg.inv(fit.kriging.beta_spread[0])
        rows.append((fit.beta[:, 0], root.T @ root, np.sum(fit.squares**2) + prior, fit.dof))
    return [np.array(column)[which] for column in zip(*rows, strict=True)]


def _sweeps(stack: Stack, thetas: list[Array], rng: np.random.Generator) -> dict[str, Array]:
    """The last state of each chain, by the model's names. The processes are on the last axis."""
    owners, first, levels = stack.owners, stack.first.process, levels_drawn(stack.first.process)
    each = [_regressions(submodel, own) for submodel, own in zip(owners, thetas, strict=False)]
    estimate, precision, squares, dof = (np.stack(column, axis=1) for column in zip(*each, strict=True))
    targets = [one.process.targets(one.y)[1] for one in owners]
    offset, scale = standards(stack.structure, first.terms.names, targets)
    estimate, squares = (estimate - offset.T) / scale[:, None], squares / scale**2
    beta, variance, terms, state = estimate, squares / dof, len(first.terms), dict[str, Array]()
    if first.conjugate.known is not None:
        variance = np.concatenate([np.asarray(one.process.conjugate.known) for one in owners]) / scale**2

    def upper(level: Level, values: Array) -> tuple[Array, Array]:
        mean, spread = mean_and_spread(level, values, rng)
        state.update(zip(level.names, (mean if level is BETA else mean[:, 0], spread), strict=True))
        return mean[:, None], spread[:, None, None]

    for _ in range(_SWEEPS):
        if BETA in levels:
            (mean, spread), own = upper(BETA, beta), precision / variance[..., None, None]
            root = np.linalg.cholesky(own + np.eye(terms) / spread[..., None] ** 2)
            pull = own @ estimate[..., None] + (mean / spread**2)[..., None]
            white = np.linalg.solve(root, pull) + rng.standard_normal(pull.shape)
            beta = np.linalg.solve(root.mT, white)[..., 0]
            state |= {"standard_beta": beta.mT, "beta": offset + scale * beta.mT}
        if first.conjugate.known is None:
            misfit = np.einsum("sja,sjab,sjb->sj", beta - estimate, precision, beta - estimate)
            proposal = (squares + misfit) / rng.chisquare(dof + terms * (BETA in levels))
            if SIGMA2 in levels:  # Metropolis's step, from the posterior under the flat prior
                mean, spread = upper(SIGMA2, np.log(variance)[..., None])
                old, new = ((np.log([variance, proposal])[..., None] - mean) / spread)[..., 0] ** 2 / 2
                proposal = np.where(rng.exponential(size=new.shape) > new - old, proposal, variance)
                state |= {"log_sigma2": np.log(proposal), "sigma2": scale**2 * proposal}
            variance = proposal
    return state


def with_pooled_coefficients(
    candidate: Candidate, draws: list[Draws], rng: np.random.Generator, dim: str
) -> list[Draws]:
    """The draws with β, σ² and their upper levels, as NUTS would give them. `dim` names the processes' axis."""
    owners, total, terms = candidate.stack.owners, draws[0].count, {"term": candidate.training.terms.names}
    positions = np.arange(total) if total > 1 else np.zeros(_CHAINS, dtype=int)
    state = _sweeps(candidate.stack, [own.flat(positions)["theta"] for own in draws], rng)
    state = {name: (own if total > 1 else np.median(own, axis=0)[None])[None] for name, own in state.items()}
    processes = {dim if len(owners) == len(draws) else "direction": [one.process.name for one in owners]}
    coords = {"beta_mean": terms, "standard_beta": terms | processes, "log_sigma2": processes}
    sampled, shared = {name: state.pop(name) for name in ("beta", "sigma2") if name in state}, {}
    for name, values in state.items():
        own = draws_of(values, coords.get(name, {}))
        shared[name] = own if name.endswith(("_mean", "_sd")) else marked(own)
    draws = [replace(draws[0], shared=draws[0].shared | shared), *draws[1:]]
    for k in range(len(owners)):
        own_share = {name: values[..., [k]] for name, values in sampled.items()}
        draws[k] = replace(draws[k], samples=draws[k].samples | own_share)
    return draws
