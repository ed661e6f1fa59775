"""The compiled posterior of a submodel that has the default priors."""

from bayesfgp.inference.samplers.compiled import Density
from bayesfgp.inference.samplers.native.normal_prior import POSTERIOR, posterior_function
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.native.export import compiled
from bayesfgp.support.native.packing import pack


def default_density(submodel: Submodel) -> Density:
    """That of its PyMC model. One function serves all models, whose routine, sizes and runs are its data."""
    limits, prior, likelihood = submodel.limits, submodel.prior, submodel.likelihood
    data = pack(
        POSTERIOR,
        routine=compiled(likelihood.routine).address,
        data=likelihood.data,
        mean=prior.mean,
        sd=prior.sd,
        places=limits.free.astype(float),
        held=limits.held,
    )
    return Density(posterior_function(), data, len(limits.free))
