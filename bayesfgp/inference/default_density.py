"""The compiled PyMC posterior of a submodel that has the default priors."""

from functools import cache

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Vector

from bayesfgp.inference.samplers.density import Density, Template
from bayesfgp.model.default_prior import DefaultPrior
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.native.op import scalar_result
from bayesfgp.support.native.sealing import seal


@cache
def _default_template(routine: str) -> Template:
    def build(mean: Vector, sd: Vector, places: Vector, held: Vector, data: Vector) -> None:
        theta = pt.set_subtensor(held[places.astype("int64")], DefaultPrior(mean, sd).variable("free"))
        pm.Potential("log_marginal_likelihood", scalar_result(routine, theta, data, private=True))

    return Template(build)


def default_density(submodel: Submodel) -> Density:
    """Each routine is compiled only once, since the sizes, the kernel and the runs are all data."""
    limits, prior, likelihood = submodel.limits, submodel.prior, submodel.likelihood
    data = seal(likelihood.routine, [(likelihood.size, likelihood.data)])
    template, places = _default_template(likelihood.routine), limits.free.astype(float)
    vectors = {"mean": prior.mean, "sd": prior.sd, "places": places, "held": limits.held, "data": data}
    return template.density(len(places), **vectors)
