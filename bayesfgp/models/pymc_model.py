"""The PyMC model of a submodel, with a named variable for every parameter."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from bayesfgp.kernels.parameters import Parameter
from bayesfgp.models.default_prior import DefaultPrior
from bayesfgp.models.priors import JointlyRobust, Pooled
from bayesfgp.models.structures import Separable
from bayesfgp.models.submodel import Submodel
from bayesfgp.native.op import scalar_result
from bayesfgp.sampling.density import Density, Template
from bayesfgp.solvers.conjugate import Conjugate
from bayesfgp.solvers.likelihood import Likelihood
from bayesfgp.support.errors import InputError


def log_likelihood(likelihood: Likelihood, theta: Any, y: Any = None) -> Any:
    """The likelihood as an expression of θ, and of `y` if that is given in place of its own outputs."""
    x = pt.specify_shape(theta, likelihood.size)
    if y is not None:
        x = pt.concatenate([x, pt.specify_shape(y, likelihood.y.shape).ravel()])
    return scalar_result(likelihood.core, x, pytensor.shared(likelihood.data))


def user_variable(name: str, prior: Any, shape: tuple[int, ...]) -> Any:
    """A variable of the current model from a `.dist()` distribution, or from a function of (name, shape)."""
    model = pm.modelcontext(None)
    if isinstance(prior, pt.TensorVariable) and prior.owner is not None and prior.name is None:
        if prior.ndim == 0:
            return model.register_rv(change_dist_size(prior, shape), name)
        batch = tuple(prior.shape.eval(mode="FAST_COMPILE"))[: prior.ndim - prior.owner.op.ndim_supp]
        value = model.register_rv(change_dist_size(prior, batch), name)  # a copy, with its own generator
    elif callable(prior) and not isinstance(prior, type):
        value = pt.as_tensor(prior(name, shape))
    else:
        raise InputError(
            f"The prior on {name!r} is {prior!r:.60}. Give a PyMC distribution made with .dist(), such as "
            "pm.Gamma.dist(2, 1), or a function of (name, shape). To hold a value, use `fixed`."
        )
    given = tuple(value.shape.eval(mode="FAST_COMPILE"))
    if given not in ((), shape) and ((len(given) > 1 and given != shape) or np.prod(given) != np.prod(shape)):
        raise InputError(
            f"The prior on {name!r} has shape {given}. It must be a scalar or have shape {shape}."
        )
    return pt.broadcast_to(value, shape) if not given else value.reshape(shape)


def _free_entries(submodel: Submodel, block: Parameter, free: Any, robust: bool) -> Any:
    """A block's free entries on the unconstrained scale."""
    where, prior = submodel.process.parameters.slices[block.name], submodel.sampled.get(block.name)
    lower, upper = submodel.limits.lower[where][free], submodel.limits.upper[where][free]
    name, shape = {"log": "log_", "power": "logit_", "identity": ""}[block.link] + block.name, (len(free),)
    default = DefaultPrior(*submodel.process.prior).take(where).take(free)
    bounded = np.isfinite([lower, upper]).any()
    if bounded and (prior is not None or robust):
        raise InputError(f"{block.name!r} has both bounds and a prior. Bound the prior, with pm.Truncated.")
    if robust:
        return pm.Flat(name, shape=shape, initval=default.mean)
    if isinstance(prior, Pooled):
        centre, spread = pm.Normal(f"{name}_mean", block.mean, 1.2), pm.HalfNormal(f"{name}_sd", prior.spread)
        return pm.Normal(name, centre, spread, shape=shape)
    if prior is not None:
        return block.unconstrained(user_variable(block.name, prior, shape), pt)
    return default.variable(name, (lower, upper) if bounded else None)


def _theta(submodel: Submodel) -> Any:
    model, prior, pieces = pm.modelcontext(None), submodel.sampled.get("length_scale"), []
    # The jointly robust prior covers the nugget too, unless that has a prior of its own.
    covered = set()
    if isinstance(prior, JointlyRobust):
        covered = {"length_scale"} if "nugget" in submodel.sampled else {"length_scale", "nugget"}
    logs: dict[str, Any] = {}
    for block in submodel.process.parameters:
        held = submodel.limits.held[submodel.process.parameters.slices[block.name]]
        free, piece = np.flatnonzero(np.isnan(held)), pt.constant(np.where(np.isnan(held), 0, held))
        if len(free):
            logs[block.name] = entries = _free_entries(submodel, block, free, block.name in covered)
            piece = entries if len(free) == len(held) else pt.set_subtensor(piece[free], entries)
            if model.name_for(block.name) not in model.named_vars:
                pm.Deterministic(block.name, block.natural(piece if block.labels else piece[0], pt))
        pieces.append(piece)
    if isinstance(prior, JointlyRobust):
        logs = {name: logs[name] for name in covered & logs.keys()}
        pm.Potential(
            "jointly_robust",
            _jointly_robust(prior, logs, len(submodel.x), len(submodel.process.covariance.space)),
        )
    return pm.Deterministic("theta", pt.concatenate(pieces))


def _jointly_robust(prior: JointlyRobust, logs: dict[str, Any], runs: int, inputs: int) -> Any:
    spacing = runs ** (-1 / inputs)
    rate = spacing * (prior.a + inputs) if prior.b is None else prior.b
    # The density is over 1/ℓ and η, and the variables are log ℓ and log η: the last two terms are the Jacobian.
    total = spacing * pt.exp(-logs["length_scale"]).sum() + (
        pt.exp(logs["nugget"]).sum() if "nugget" in logs else 0
    )
    return prior.a * pt.log(total) - rate * total - logs["length_scale"].sum() + pt.sum(logs.get("nugget", 0))


def _covariance_root(structure: Separable, spread: Any) -> Any:
    """The Cholesky factor of a sampled Ψ. A smooth process may well have a σ far above its outputs' spread."""
    m, spread = len(spread), pytensor.shared(spread)
    if structure.prior == "lkj" and m > 1:
        packed = pm.LKJCholeskyCov(
            "psi_root", n=m, eta=2.0, sd_dist=pm.LogNormal.dist(0.5, 1.5, shape=m), compute_corr=False
        )
        return spread[:, None] * pm.expand_packed_triangular(m, packed)
    rank = min(structure.rank, m)
    # Factors are unique only up to a rotation, which a triangle with a positive diagonal fixes.
    rows, columns = np.tril_indices(m, -1, rank)
    factors = pt.set_subtensor(
        pt.zeros((m, rank))[np.arange(rank), np.arange(rank)], pm.HalfNormal("factor_diagonal", 1, shape=rank)
    )
    if len(rows):
        factors = pt.set_subtensor(factors[rows, columns], pm.Normal("factor_loading", 0, 1, shape=len(rows)))
    psi = factors @ factors.T + pt.diag(pm.LogNormal("factor_remainder", -1, 1, shape=m) ** 2)
    return pm.LogNormal("factor_scale", 0.5, 1.5) * spread[:, None] * pt.linalg.cholesky(psi, on_error="nan")


def _likelihood(submodel: Submodel, theta: Any) -> Any:
    """The log likelihood. Whatever is sampled is taken out of the outputs before the Op sees them.

    Data are shared variables rather than constants, so that PyTensor's cache serves other data too.
    """
    process, sampled, x = submodel.process, submodel.sampled, submodel.x
    if not {"beta", "sigma2", "covariance"} & {*sampled}:
        return log_likelihood(submodel.likelihood, theta)
    prior, m = process.conjugate, 1 if process.has_one_variance else len(process.columns)
    if {"sigma2", "covariance"} & {*sampled}:
        prior = Conjugate(prior.beta_mean, prior.beta_covariance, known=np.ones(m))
    inner = replace(process.untempered(), conjugate=prior)
    if "beta" in sampled:
        inner = replace(inner, terms=replace(process.terms, terms=()))
    likelihood = inner.likelihood(x, submodel.y)
    y = pytensor.shared(likelihood.y)
    rows, targets = inner.targets(submodel.y)
    counts = inner.counts(x, submodel.y)
    if "beta" in sampled:
        beta = pm.Deterministic("beta_used", user_variable("beta", sampled["beta"], (len(process.terms), m)))
        y = (
            y
            - pt.dot(pytensor.shared(process.terms(x[rows])), beta).T
            / pytensor.shared(prior.units(m))[:, None]
        )
    if "covariance" in sampled:
        root = _covariance_root(sampled["covariance"], np.std(targets, axis=0))
        pm.Deterministic("covariance_used", root @ root.T)
        y, sd = pt.linalg.solve_triangular(root, y, lower=True, check_finite=False), pt.diag(root)
    elif "sigma2" in sampled:
        sd = pt.sqrt(pm.Deterministic("sigma2_used", user_variable("sigma2", sampled["sigma2"], (m,))))
        y = y / sd[:, None]
    else:
        return log_likelihood(likelihood, theta, y)
    return log_likelihood(likelihood, theta, y) - pt.sum(pytensor.shared(counts.astype(float)) * pt.log(sd))


def build_model(submodels: list[Submodel]) -> Any:
    """One `pm.Model`. With several submodels, each one's variables are prefixed "part0::", "part1::" and so on."""
    with pm.Model() as model:
        for k, submodel in enumerate(submodels):
            with pm.Model(name=f"part{k}") if len(submodels) > 1 else model:
                pm.Potential("log_marginal_likelihood", _likelihood(submodel, _theta(submodel)))
    return model


def coefficient_model(submodel: Submodel) -> Any:
    """The model of β and σ² alone. θ is its shared variable "theta"."""
    with pm.Model(model=None) as model:
        theta = pytensor.shared(submodel.process.parameters.mean, "theta")
        pm.Potential("log_marginal_likelihood", _likelihood(submodel, theta))
    return model


@cache
def _default_template(core: str) -> Template:
    def build(mean: Any, sd: Any, places: Any, held: Any, data: Any) -> None:
        theta = pt.set_subtensor(held[places.astype("int64")], DefaultPrior(mean, sd).variable("free"))
        pm.Potential("log_marginal_likelihood", scalar_result(core, theta, data))

    return Template(build)


def default_density(submodel: Submodel) -> Density:
    """The compiled PyMC posterior of a submodel that has the default priors. Each core is compiled only once."""
    limits, prior, likelihood = submodel.limits, submodel.prior, submodel.likelihood
    return _default_template(likelihood.core).density(
        len(limits.free),
        mean=prior.mean,
        sd=prior.sd,
        places=limits.free.astype(float),
        held=limits.held,
        data=likelihood.data,
    )
