"""The log likelihood as an expression. Whatever is sampled is taken out of the outputs before the Op sees them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesfgp.models.graph.coefficients import Coefficients
from bayesfgp.models.graph.stack import Stack
from bayesfgp.native.op import as_data, scalar_result
from bayesfgp.native.sealing import seal
from bayesfgp.processes.process import Process
from bayesfgp.solvers.conjugate import Conjugate
from bayesfgp.solvers.likelihood import Likelihood


class Sampled(NamedTuple):
    """Tensors, or None for what is integrated out or absent."""

    beta: Any
    sigma2: Any
    root: Any
    mixing: Any


def log_likelihood(likelihoods: Sequence[Likelihood], theta: Any, y: Any = None, with_y: int = 0) -> Any:
    """The sum of some likelihoods, each at its own row of θ.

    `y` takes the place of the outputs of the first `with_y` of them, end to end.
    """
    x, size = theta.ravel(), likelihoods[0].size
    extra = [one.y.size if k < with_y else 0 for k, one in enumerate(likelihoods)]
    if y is not None:
        x = pt.concatenate(
            [pt.specify_shape(x, size * len(likelihoods)), pt.specify_shape(y.ravel(), sum(extra))]
        )
    if y is not None and len(likelihoods) > 1:
        starts = size * len(likelihoods) + np.cumsum([0, *extra])
        order = [np.r_[k * size : (k + 1) * size, starts[k] : starts[k + 1]] for k in range(len(likelihoods))]
        x = x[np.concatenate(order)]
    core = likelihoods[0].core
    pieces = [(size + count, one.data) for count, one in zip(extra, likelihoods, strict=True)]
    return scalar_result(core, x, as_data(seal(core, pieces)))


def _given(process: Process, sampled: Sampled) -> Process:
    """The process of what is left, once the sampled quantities are taken out of its outputs."""
    prior = process.conjugate
    if sampled.sigma2 is not None or sampled.root is not None:
        count = 1 if process.has_one_variance or process.is_direction else len(process.columns)
        prior = Conjugate(prior.beta_mean, prior.beta_covariance, known=np.ones(count))
    terms = process.terms if sampled.beta is None else replace(process.terms, terms=())
    return replace(process.untempered(), conjugate=prior, terms=terms)


def stack_likelihood(stack: Stack, theta: Any) -> tuple[Any, Sampled]:
    """The log likelihood of all the processes, and the variables that were made for it."""
    coefficients = Coefficients(stack)
    sampled = Sampled(
        coefficients.beta(), coefficients.sigma2(), coefficients.covariance_root(), coefficients.mixing()
    )
    if all(value is None for value in sampled):
        return log_likelihood([submodel.likelihood for submodel in stack.submodels], theta), sampled
    owners = coefficients.owners
    inner = [_given(submodel.process, sampled) for submodel in owners]
    likelihoods = [process.likelihood(one.x, one.y) for process, one in zip(inner, owners, strict=True)]
    counts = as_data(
        np.concatenate([p.counts(one.x, one.y) for p, one in zip(inner, owners, strict=True)]).astype(float)
    )
    # Each value's output, and so its β and σ².
    lengths = [
        [one.y.size] if p.has_one_variance else [one.y.shape[1]] * len(one.y)
        for p, one in zip(inner, likelihoods, strict=True)
    ]
    output = np.repeat(np.arange(len(coefficients.targets)), np.concatenate(lengths))
    y, jacobian = as_data(np.concatenate([one.y.ravel() for one in likelihoods])), 0.0
    if sampled.beta is not None:
        trends = []
        for submodel, process, likelihood in zip(owners, inner, likelihoods, strict=True):
            f = submodel.process.terms(submodel.x[process.targets(submodel.y)[0]])
            trends += [f / unit for unit in process.conjugate.units(len(likelihood.y))]
        y = y - pt.sum(as_data(np.vstack(trends)) * sampled.beta.T[output], axis=1)
    if sampled.root is not None:
        y = pt.linalg.solve_triangular(
            sampled.root, y.reshape(likelihoods[0].y.shape), lower=True, check_finite=False
        )
        jacobian = -pt.sum(counts * pt.log(pt.diag(sampled.root)))
    elif sampled.mixing is not None:
        y = sampled.mixing @ y.reshape((len(owners), likelihoods[0].y.size))
        jacobian = counts[0] * pt.log(pt.abs(pt.linalg.det(sampled.mixing)))
    elif sampled.sigma2 is not None:
        y = y / pt.sqrt(sampled.sigma2)[output]
        jacobian = -pt.sum(counts * pt.log(sampled.sigma2)) / 2
    rest = [submodel.likelihood for submodel in stack.submodels[len(owners) :]]
    return log_likelihood([*likelihoods, *rest], theta, y, len(owners)) + jacobian, sampled
