"""The log likelihood as an expression. Whatever is sampled is taken out of the outputs before the Op sees them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesfgp.gp.processes.process import Process
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.likelihood import Likelihood
from bayesfgp.model.graph.coefficients import Coefficients
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.op import as_data, scalar_result
from bayesfgp.support.native.sealing import seal


class SampledVariables(NamedTuple):
    """Tensors, or None for what is integrated out or absent."""

    beta: TensorVariable | None
    sigma2: TensorVariable | None
    root: TensorVariable | None
    mixing: TensorVariable | None


def log_likelihood(
    likelihoods: Sequence[Likelihood], theta: TensorVariable, y: TensorVariable | None = None, with_y: int = 0
) -> TensorVariable:
    """The sum of some likelihoods, each at its own row of θ.

    `y` takes the place of the outputs of the first `with_y` of them, end to end.
    """
    x, size = theta.ravel(), likelihoods[0].size
    extra = [one.y.size if k < with_y else 0 for k, one in enumerate(likelihoods)]
    if y is not None:
        x, y = pt.specify_shape(x, size * len(likelihoods)), pt.specify_shape(y.ravel(), sum(extra))
        x = pt.concatenate([x, y])
    if y is not None and len(likelihoods) > 1:
        starts = size * len(likelihoods) + np.cumsum([0, *extra])
        order = [np.r_[k * size : (k + 1) * size, starts[k] : starts[k + 1]] for k in range(len(likelihoods))]
        x = x[np.concatenate(order)]
    routine = likelihoods[0].routine
    pieces = [(size + count, one.data) for count, one in zip(extra, likelihoods, strict=True)]
    return scalar_result(routine, x, as_data(seal(routine, pieces)))


def _given(process: Process, sampled: SampledVariables) -> Process:
    """The process of what is left, once the sampled quantities are taken out of its outputs."""
    prior = process.conjugate
    if sampled.sigma2 is not None or sampled.root is not None:
        count = 1 if process.has_one_variance or process.is_direction else len(process.columns)
        prior = Conjugate(prior.beta_mean, prior.beta_covariance, known=np.ones(count))
    terms = process.terms if sampled.beta is None else replace(process.terms, terms=())
    return replace(process.untempered(), conjugate=prior, terms=terms)


class _Values(NamedTuple):
    """One process's likelihood given what is sampled, with the `trend`'s terms at each of its values.

    Each of its variances scales `sizes` values, of which `counts` are free and observed.
    """

    likelihood: Likelihood
    counts: Array
    sizes: list[int]
    trend: Array

    @classmethod
    def of(cls, submodel: Submodel, sampled: SampledVariables) -> "_Values":
        process = _given(submodel.process, sampled)
        likelihood = process.likelihood(submodel.x, submodel.y)
        counts = process.counts(submodel.x, submodel.y)
        f = submodel.process.trend(submodel.x, submodel.y)
        trend = np.vstack([f / unit for unit in process.conjugate.units(len(counts))])
        return cls(likelihood, counts, [likelihood.y.size // len(counts)] * len(counts), trend)


def stack_likelihood(stack: Stack, theta: TensorVariable) -> tuple[TensorVariable, SampledVariables]:
    """The log likelihood of all the processes, and the variables that were made for it."""
    coefficients = Coefficients(stack)
    sampled = SampledVariables(
        coefficients.beta(), coefficients.sigma2(), coefficients.covariance_root(), coefficients.mixing()
    )
    if all(value is None for value in sampled):
        return log_likelihood([submodel.likelihood for submodel in stack.submodels], theta), sampled
    each = [_Values.of(submodel, sampled) for submodel in stack.owners]
    sizes = [size for own in each for size in own.sizes]
    output = np.repeat(np.arange(len(sizes)), sizes)  # of each value
    counts = as_data(np.concatenate([own.counts for own in each]).astype(float))
    y = as_data(np.concatenate([own.likelihood.y.ravel() for own in each]))
    if sampled.beta is not None:
        y = y - pt.sum(as_data(np.vstack([own.trend for own in each])) * sampled.beta.T[output], axis=1)
    jacobian, by_output = 0.0, (len(sizes), sizes[0])
    if sampled.root is not None:
        y = pt.linalg.solve_triangular(sampled.root, y.reshape(by_output), lower=True, check_finite=False)
        jacobian = -pt.sum(counts * pt.log(pt.diag(sampled.root)))
    elif sampled.mixing is not None:
        y = sampled.mixing @ y.reshape(by_output)
        jacobian = counts[0] * pt.log(pt.abs(pt.linalg.det(sampled.mixing)))
    elif sampled.sigma2 is not None:
        y = y / pt.sqrt(sampled.sigma2)[output]
        jacobian = -pt.sum(counts * pt.log(sampled.sigma2)) / 2
    likelihoods = [own.likelihood for own in each] + [one.likelihood for one in stack.submodels[len(each) :]]
    return log_likelihood(likelihoods, theta, y, len(each)) + jacobian, sampled
