"""The process that the log of the noise follows over the inputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfgp.data.runs.sites import at_some_sites, number_sites
from bayesfgp.data.space import Space
from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.kernels.noise import Noise
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.gp.kernels.surface import Surface
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.gp.scales import Scales
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.inference.point import find_mode
from bayesfgp.model.options import Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.terms import at_whole_levels, constants
from bayesfgp.support.arrays import Array, evenly, varies

_OPTIONS = Options(method="map", starts=1)
# The log of the noise is smooth and roughly known, so these are ample for it.
_MOST_SITES, _MOST_COLUMNS, _MOST_ANCHORS = 300, 16, 48
_GENEROSITY, _LEAST_SD = 1.5, 1.0  # on the process's sd, which squared residuals understate
_WHITE = 30.0  # a log nugget beside which the process is nothing


class NoiseProcess(NamedTuple):
    """Its leading functions; and the `evidence` for it, as the log of its density over that of constant noise."""

    surface: Surface
    evidence: float


def known_variances(y: Array, sd: Array, scales: Scales) -> Array:
    """The variance on the modelled scale of values with this sd in the user's units.

    It comes from the width of y ± sd on that scale. Where one side nears a limit, the other side bounds it.
    """
    centre = scales.forward(y)
    with np.errstate(invalid="ignore"):
        halves = np.abs([scales.forward(y - sd) - centre, scales.forward(y + sd) - centre])
    halves = np.ma.masked_invalid(halves)
    width = np.ma.minimum(halves.mean(axis=0), 2 * halves.min(axis=0))
    return np.where(np.isnan(y), 0, width.filled(np.nanstd(centre, axis=0).max()) ** 2)


def noise_process(space: Space, x: Array, logs: Array, rng: np.random.Generator) -> NoiseProcess:
    """A Matérn 5/2 process at its mode, for noisy logs (n, columns) of variances. NaN marks those not known."""
    rows = at_some_sites(x, _MOST_SITES, rng)
    x, logs = x[rows], logs[rows]
    signal = Sum(space, (Product(Matern(), shorter=0.5, spread=1.0),))
    anchors = x[evenly(number_sites(x)[1], _MOST_ANCHORS)]
    terms = Terms(space, tuple(constants(space, at_whole_levels(space, x, logs))))
    columns = evenly(
        np.flatnonzero(varies(logs) & (np.isfinite(logs).sum(axis=0) > len(terms) + 1)), _MOST_COLUMNS
    )
    if not len(columns):
        return NoiseProcess(Surface.of_process(signal, signal.parameters.mean, anchors, _LEAST_SD), -np.inf)
    process = DenseProcess("noise", Covariance(signal, Noise(mean=0.0, sd=2.0)), terms, Conjugate(), columns)
    process = replace(process, weight=len(columns) ** -0.5)  # the columns are seldom independent
    submodel = Submodel.of(process, x, logs, _OPTIONS)
    mode = find_mode(submodel, _OPTIONS, rng, submodel.prior.mean)
    lengths = mode.point[: signal.parameters.size]
    sd = np.sqrt(process.coefficients(x, logs, {"theta": mode.point}, None)["sigma2"].mean())
    surface = Surface.of_process(signal, lengths, anchors, max(_GENEROSITY * sd, _LEAST_SD))
    return NoiseProcess(surface, mode.value - submodel.likelihood(np.r_[lengths, _WHITE])[0])
