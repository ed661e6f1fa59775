"""The marginal likelihood, for a PyMC model of the user's own."""

from typing import TYPE_CHECKING

import numpy as np

from bayesfgp.data.runs import load_runs
from bayesfgp.data.runs.levels import shared_levels
from bayesfgp.data.space import SpaceLike
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Kernel, as_kernel
from bayesfgp.gp.kernels.sums import Product
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.dense import dense_likelihood
from bayesfgp.model.terms import make_terms
from bayesfgp.model.training import signal_of
from bayesfgp.model.trends import TrendLike
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import match_name
from bayesfgp.support.types import TableLike

if TYPE_CHECKING:
    from pytensor.tensor import TensorLike, TensorVariable


def marginal_likelihood(
    inputs: TableLike,
    outputs: TableLike,
    *,
    kernel: Kernel | str = "matern52",
    trend: TrendLike = "auto",
    space: SpaceLike | None = None,
    mean: "TensorLike | None" = None,
    sigma2: "TensorLike | None" = None,
    **parameters: "TensorLike",
) -> "TensorVariable":
    """The log likelihood of runs as a PyTensor expression, to put in a `pm.Potential`.

    The outputs share one correlation. The trend's coefficients are integrated out under a flat prior.

    Parameters
    ----------
    inputs, outputs, kernel, trend, space
        As for `bf.fit`.
    mean : tensor, optional
        Subtracted from the outputs first: shape (runs,) or (runs, outputs).
    sigma2 : tensor, optional
        The variance, or one for each output. By default it is integrated out under the prior 1/σ².
    **parameters : tensors
        `length_scale`, as fractions of the inputs' ranges; `nugget`, zero by default; and `warp`, `power`,
        `nu`, or those that begin with `additive_` or `detail_`, if the kernel has them.

    Returns
    -------
    tensor
        A scalar, with first derivatives in the tensors that were given.
    """
    import pytensor.tensor as pt

    from bayesfgp.model.graph.likelihood import log_likelihood
    from bayesfgp.support.native.op import allow_jax

    allow_jax()
    runs = load_runs(inputs, outputs, space=space)
    notes, (n, m) = list(runs.notes), runs.y.shape
    levels = shared_levels(runs.space, runs.x)
    covariance = Covariance(signal_of(Product(as_kernel(kernel)), runs.space, levels))
    f = make_terms(trend, runs.space, runs.x, notes)(runs.x)
    for note in notes:
        warn(note)
    names, pieces = covariance.parameters.slices, []
    given = {match_name(name, names, what="parameter"): value for name, value in parameters.items()}
    for block in covariance.parameters:
        value = given.get(block.name, 0.0 if block.name == "nugget" else block.held)
        if value is None:
            raise InputError(f"This kernel needs {block.name}=, a number or a tensor of size {block.size}.")
        unconstrained = block.unconstrained(pt.as_tensor(value).astype("float64"), pt)
        pieces.append(pt.broadcast_to(unconstrained, (block.size,)))
    prior = Conjugate(known=None if sigma2 is None else np.ones(m))
    likelihood, theta = dense_likelihood(covariance, runs.x, f, runs.y, prior), pt.concatenate(pieces)
    if mean is None and sigma2 is None:
        return log_likelihood([likelihood], theta)
    y = pt.constant(likelihood.y)
    if mean is not None:
        mean = pt.as_tensor(mean)
        y = y - (mean.T if mean.ndim == 2 else mean)
    sd = pt.broadcast_to(pt.sqrt(pt.as_tensor(1.0 if sigma2 is None else sigma2).astype("float64")), (m,))
    counts = n - f.shape[1] - np.isnan(runs.y).sum(axis=0)
    return log_likelihood([likelihood], theta, y / sd[:, None], 1) - pt.sum(counts * pt.log(sd))
