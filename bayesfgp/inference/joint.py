"""Processes that are sampled together, as one PyMC model: a hierarchy, sampled loadings, or a shared prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesfgp.inference.candidate import Candidate
from bayesfgp.inference.densities import FAR, Draws, UnderOwnPriors, named_draws
from bayesfgp.inference.relabelling import relabelled
from bayesfgp.inference.samplers.laplace import approximate
from bayesfgp.inference.samplers.modes import Mode, climb
from bayesfgp.model.priors import is_function
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.arrays import SAMPLE_DIMS, Array
from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

    from bayesfgp.model.graph.build import Graph

_TIGHT = 0.05  # how near the start keeps each process to its own estimate: well within any default prior's sd
_WIDEST = 2.0  # about the sd of a default prior, so that a flat direction does not scatter the chains


def shares_a_prior(candidate: Candidate) -> bool:
    """Whether a prior function of the user's makes a variable that serves several processes."""
    if len(candidate.submodels) == 1 or not any(map(is_function, candidate.submodels[0].sampled.values())):
        return False
    from bayesfgp.inference.samplers.density import compiling
    from bayesfgp.model.graph.build import shares_variables

    with compiling():
        return shares_variables(candidate.stack)


def is_joint(candidate: Candidate, method: str) -> bool:
    """Whether this method needs all the processes in one density. A default hierarchy can be approximated apart."""
    structure, first = candidate.structure, candidate.submodels[0]
    if structure.is_hierarchy:
        return method == "nuts" or bool(first.sampled) or first.limits.is_bounded
    return (structure.has_loadings and len(candidate.submodels) > 1) or shares_a_prior(candidate)


def _near(submodel: Submodel, mode: Mode, rng: np.random.Generator) -> Array:
    """θ about half an sd from its mode, within its bounds."""
    limits = submodel.limits
    root = approximate(submodel.log_posterior, mode.point, submodel.prior.sd).root
    point = mode.point + 0.5 * root @ rng.standard_normal(len(root))
    point = np.clip(point, limits.lower[limits.free] + 0.01, limits.upper[limits.free] - 0.01)
    return limits.theta(point if np.isfinite(submodel.log_posterior(point)[0]) else mode.point)


@dataclass(frozen=True, eq=False)
class Together(UnderOwnPriors):
    """The posterior of all a candidate's processes, each of which has its own mode among the `estimates`."""

    estimates: tuple[Mode, ...]
    wants_mode: bool

    @classmethod
    def of(cls, candidate: Candidate, method: str) -> "Together":
        # With a spread among the parameters, the density is highest where that is zero. No draw lies there.
        has_spreads = candidate.structure.is_hierarchy or bool(candidate.submodels[0].sampled)
        return cls(candidate.stack, candidate.modes, method == "map" or not has_spreads)

    @property
    def is_near_normal(self) -> bool:
        return self.wants_mode

    @property
    def _spreads(self) -> Array:
        """The sd of what each process models, but for a remainder."""
        return np.array([one.process.targets(one.y)[1].std() for one in self.stack.owners])

    def _targets(self, rng: np.random.Generator) -> dict[str, Array]:
        """Plausible values of each process's parameters, which differ as draws would."""
        thetas, betas, variances = [], [], []
        for submodel, mode in zip(self.stack.submodels, self.estimates, strict=True):
            thetas.append(_near(submodel, mode, rng))
            process = submodel.process
            if not process.is_remainder:
                rows, targets = process.targets(submodel.y)
                beta = process.conjugate.centre(process.terms(submodel.x[rows]), targets)
                betas.append(beta + targets.std() * rng.standard_normal(beta.shape))
                drawn = process.coefficients(submodel.x, submodel.y, {"theta": thetas[-1]}, rng)
                variances.append(drawn["sigma2"])
        values = {"theta": np.array(thetas), "beta": np.hstack(betas), "sigma2": np.concatenate(variances)}
        return {name: values[key] for key, name in self.graph.reads.items() if key in values}

    def peak(self, mode: Mode, rng: np.random.Generator) -> Mode:
        """A typical point, from which to sample; or the mode, if that `wants_mode`."""
        start, targets, reads = self.compiled.start, self._targets(rng), self.graph.reads
        widths = dict.fromkeys(targets, np.asarray(_TIGHT))
        if "beta" in reads:  # which is in the outputs' units
            widths[reads["beta"]] = _TIGHT * self._spreads
        pulled = self.compiled.pulled(targets, widths, [reads.get("sigma2", "")])
        point = climb(pulled, start, start - FAR, start + FAR, tolerance=1e-2).point
        if self.wants_mode:
            point = climb(self, point, start - FAR, start + FAR, tolerance=1e-3).point
        value = self(point)[0]
        if not np.isfinite(value):
            raise InputError(
                "The posterior is zero near the outputs' own estimates. Check that each prior allows only values "
                "that its parameter can take: length scales, nuggets, variances and spreads are above zero."
            )
        return Mode(point, value)

    def scattered(self, count: int, rng: np.random.Generator) -> Array:
        return np.zeros((0, self.compiled.size))

    def widest(self, size: int) -> Array:
        return np.full(size, _WIDEST)

    def draws(self, points: Array, statistics: dict[str, Array]) -> Draws:
        """Of all the processes, stacked. `split` parts them."""
        stacked = whole_draws(self.graph, self.compiled.expand(points), statistics)
        # A user's priors may tell the latent processes apart.
        if "mixing" in stacked.samples and not self.submodel.sampled:
            return relabelled(stacked, self._spreads)
        return stacked


def labelled(model: "pm.Model", name: str, values: Array) -> xr.DataArray:
    """Draws of one of a model's variables, with its dims and coords."""
    given = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 2)
    dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(given)]
    coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
    return xr.DataArray(values, coords, (*SAMPLE_DIMS, *dims))


def whole_draws(graph: "Graph", values: Mapping[str, Array], statistics: dict[str, Array]) -> Draws:
    """Draws from the values of a model of all the processes, whose other variables belong to no one of them."""
    draws = named_draws(graph, values, statistics)
    shared = {name: labelled(graph.model, name, own) for name, own in draws.others.items()}
    return replace(draws, others={}, shared=shared)


def split(stacked: Draws, stack: Stack) -> list[Draws]:
    """Each process's share of the draws of a whole model."""
    if not stack.shape:
        return [stacked]
    draws, whole = [], stacked.samples
    for k, submodel in enumerate(stack.submodels):
        samples = {"theta": whole["theta"][:, :, k]}
        if not submodel.process.is_remainder:
            samples |= {key: whole[key][..., [k]] for key in ("beta", "sigma2") if key in whole}
            samples |= {"mixing": whole["mixing"]} if "mixing" in whole else {}
        draws.append(Draws(samples) if k else replace(stacked, samples=samples))
    return draws
