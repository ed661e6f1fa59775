"""The compiled PyMC posterior of a submodel that has the default priors."""

from functools import cache
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfgp.inference.samplers.density import Density, Template
from bayesfgp.model.default_prior import DefaultPrior
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.native.op import scalar_result
from bayesfgp.support.native.sealing import seal


@cache
def _default_template(routine: str) -> Template:
    def build(mean: Any, sd: Any, places: Any, held: Any, data: Any) -> None:
        theta = pt.set_subtensor(held[places.astype("int64")], DefaultPrior(mean, sd).variable("free"))
        pm.Potential("log_marginal_likelihood", scalar_result(routine, theta, data, private=True))

    return Template(build)


def default_density(submodel: Submodel) -> Density:
    """Each routine is compiled only once, since the sizes, the kernel and the runs are all data."""
    limits, prior, likelihood = submodel.limits, submodel.prior, submodel.likelihood
    return _default_template(likelihood.routine).density(
        len(limits.free),
        mean=prior.mean,
        sd=prior.sd,
        places=limits.free.astype(float),
        held=limits.held,
        data=seal(likelihood.routine, [(likelihood.size, likelihood.data)]),
    )
