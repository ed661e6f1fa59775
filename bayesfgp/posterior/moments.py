"""An emulator's mean and variance, packed for compiled code."""

import numpy as np

from bayesfgp.posterior.native.routines import MOMENTS
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.sources import inflation, no_derivative, pack_emulator, sources_of, trend_functions
from bayesfgp.support.arrays import Array
from bayesfgp.support.native.packing import pack


def pack_moments(posterior: Posterior, *, noise: bool) -> Array:
    """The data from which `MOMENTS_ROUTINE` gives the moments of `posterior.mixture`."""
    draws = [sources_of(posterior, draw, noisy=noise) for draw in range(posterior.n_draws)]
    if functions := trend_functions(draws):
        raise no_derivative(functions, "the inputs")
    owners: list[int] = []
    variances: list[Array] = []
    fixed = posterior.extra_variance * [inflation(posterior, draw) for draw in range(len(draws))]
    for draw, sources in enumerate(draws):
        for source in sources:
            *terms, nugget = (np.sum(loading**2, axis=0) for loading in source.loadings())
            owners, variances = owners + [draw] * len(terms), variances + terms
            fixed[draw] += nugget
    every, point = np.arange(posterior.n_outputs), posterior.space.at_finest(posterior.x[:1])
    return pack(
        MOMENTS,
        width=posterior.space.width,
        emulator=pack_emulator(posterior, draws, point, 0 * every, every),
        owners=np.array(owners, dtype=np.int64),
        variances=np.reshape(variances, (len(variances), len(every))),
        fixed=fixed,
        scales=posterior.scales.rows(len(every)),
    )
