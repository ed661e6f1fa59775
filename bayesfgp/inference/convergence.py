"""Whether a candidate's draws can be trusted: by their parameters, and by what they predict."""

from dataclasses import replace

import numpy as np

from bayesfgp.data.runs.levels import free_columns
from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.model import as_posterior, make_model
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.model.training import TrainingSet
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.support.arrays import Array

# Points at which the chains' predictions are compared, and draws of each. That costs less than one prediction.
_PROBES, _DRAWS_A_CHAIN = 32, 16


def _sampled_scalars(candidate: Candidate, draws: list[Draws]) -> dict[str, Array]:
    """Draws (chain, draw) of everything that NUTS moved, by a name for people."""
    scalars: dict[str, Array] = {}
    for submodel, own in zip(candidate.submodels, draws, strict=True):
        own = own.walk or own
        where = f" of {submodel.process.name}" if len(draws) > 1 else ""
        names = submodel.process.parameters.labels
        scalars |= {names[k] + where: own.samples["theta"][:, :, k] for k in submodel.limits.free}
        further = {**own.samples, **own.others, **{name: one.values for name, one in own.shared.items()}}
        for name in [name for name in further if name != "theta"]:
            entries = np.moveaxis(further[name].reshape(*own.shape, -1), 2, 0)
            of = "" if name in own.shared else where
            scalars |= {f"{name}[{k}]{of}": values for k, values in enumerate(entries) if np.ptp(values)}
    return scalars


def prediction_rhat(loc: Array, scale: Array) -> Array:
    """R-hat (m,) of predictions whose draws have this `loc` and `scale`, each (chain, draw, points, m).

    The chains' differences in centre and in width, less what chance would make, are set against the predictive
    variance.
    """
    variance = np.mean(scale**2, axis=(0, 1)) + np.var(loc, axis=1).mean(axis=0)
    between = sum(
        np.var(values.mean(axis=1), axis=0, ddof=1)
        - np.var(values, axis=1, ddof=1).mean(axis=0) / values.shape[1]
        for values in (loc, scale)
    )
    shares = np.divide(between, variance, out=np.zeros(variance.shape), where=variance > 0)
    return np.sqrt(1 + np.maximum(shares.mean(axis=0), 0))


def _probed(candidate: Candidate, draws: list[Draws], count: int, rng: np.random.Generator) -> Mixture:
    """The predictions of so many draws, midway between pairs of runs."""
    training = candidate.training
    posterior = as_posterior(training, [make_model(candidate, draws, count, rng)])
    rows = rng.integers(len(training.x), size=(2, _PROBES))
    x = training.x[rows[0]]
    for column in free_columns(training.space).values():
        x[:, column] = (x[:, column] + training.x[rows[1], column]) / 2
    return posterior.mixture(x, noise=True).take(outputs=training.varying)


def _of_worst_output(training: TrainingSet, figures: Array) -> float:
    """From a figure for each column that varies."""
    owners = training.varying * len(training.layout.output_names) // training.layout.size
    return max(float(figures[owners == k].mean()) for k in np.unique(owners))


def _of_predictions(candidate: Candidate, draws: list[Draws], rng: np.random.Generator) -> float:
    chains, length = draws[0].shape
    chains = max(chains, 2)  # halves of a lone chain stand in for chains
    each = min(_DRAWS_A_CHAIN, length // 4 * 2)
    mixture, shape = _probed(candidate, draws, chains * each, rng), (chains, each, _PROBES, -1)
    rhat = prediction_rhat(mixture.loc.reshape(shape), mixture.scale.reshape(shape))
    return _of_worst_output(candidate.training, rhat)


def share_between_draws(candidate: Candidate, draws: list[Draws], rng: np.random.Generator) -> float:
    """The share of the predictive variance that comes from the differences between the draws' means."""
    mixture = _probed(candidate, draws, min(_DRAWS_A_CHAIN, draws[0].count), rng)
    between = mixture.loc.var(axis=0)
    shares = between / np.maximum(between + np.mean(mixture.scale**2, axis=0), 1e-300)
    return _of_worst_output(candidate.training, shares.mean(axis=0))


def _of_parameters(candidate: Candidate, draws: list[Draws]) -> Diagnostics:
    diverging = np.any([own.statistics["diverging"] for own in draws if own.statistics], axis=0)
    return Diagnostics.of(_sampled_scalars(candidate, draws), diverging)


def chains_agree(candidate: Candidate, draws: list[Draws]) -> bool:
    return _of_parameters(candidate, draws).converged


def diagnose(candidate: Candidate, draws: list[Draws], rng: np.random.Generator) -> Diagnostics:
    """The figures of NUTS's chains, or of Laplace's weights."""
    if "diverging" not in draws[0].statistics:
        failed = [own.statistics["pareto_k"].max() for own in draws if own.has("unreliable")]
        return Diagnostics(pareto_k=float(max(failed, default=np.nan)))
    return replace(_of_parameters(candidate, draws), prediction_rhat=_of_predictions(candidate, draws, rng))
