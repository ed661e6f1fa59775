"""The user's own priors as PyMC variables, and their density at many points at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor import TensorVariable as Tensor
from scipy.special import ndtri

from bayesfgp.data.files import read_table, to_matrix
from bayesfgp.data.space import Continuous
from bayesfgp.inference.samplers.density import compiling
from bayesfgp.inference.samplers.mixtures import Normals
from bayesfgp.model.graph.variables import HIDDEN, user_variable
from bayesfgp.questions.calibration.priors.kinds import OwnPrior
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_PRIOR_DRAWS = 200  # they only set the coordinates' origin and unit
_ROWS_A_PARAMETER = 20  # with fewer, a table says too little of the correlations


def variable_name(name: str) -> str:
    """PyMC forbids some signs in a name, so they give way to ones that look the same."""
    return name.replace("/", "∕").replace(":", "∶")


def to_unit(item: Continuous, value: Tensor) -> Tensor:
    """`Continuous.to_unit` for a tensor."""
    offset = np.float64(item.offset)
    value, lower, upper = value.astype("float64") + offset, item.lower + offset, item.upper + offset
    return pt.log(value / lower) / np.log(upper / lower) if item.log else (value - lower) / (upper - lower)


def from_unit(item: Continuous, unit: Tensor) -> Tensor:
    """Its inverse."""
    lower, upper = np.float64(item.lower + item.offset), np.float64(item.upper + item.offset)
    return (
        lower * (upper / lower) ** unit - np.float64(item.offset)
        if item.log
        else lower + unit * (upper - lower)
    )


def is_discrete(prior: object) -> bool:
    return (
        prior.dtype.startswith("int")
        if isinstance(prior, Tensor)
        else hasattr(getattr(prior, "dist", None), "pmf")
    )


def chances_at(name: str, prior: Any, values: Array) -> Array:
    """A distribution's chance or density at each of the few values that a parameter takes."""
    values = np.round(values) if is_discrete(prior) else values
    if isinstance(prior, Tensor):
        with compiling():
            return np.exp(pm.logp(prior, values).eval(mode="FAST_COMPILE"))
    if not hasattr(prior, "pdf") and not is_discrete(prior):
        raise InputError(
            f"{name!r} takes only a few values. Give a distribution, or a dict from each to its chance."
        )
    return np.asarray(prior.pmf(values) if is_discrete(prior) else prior.pdf(values), dtype=float)


def many_draws(prior: Tensor, count: int) -> Array:
    with compiling():
        return pm.draw(change_dist_size(prior, (count,)), random_seed=0, mode="FAST_COMPILE")


def _from_normals(normals: Normals, items: list[Continuous], box: Array, name: str, _: object) -> Tensor:
    shapes = [
        pm.MvNormal.dist(mean, chol=root) for mean, root in zip(normals.means, normals.roots, strict=True)
    ]
    hidden = f"{HIDDEN}{name}_scores"
    scores = (
        pm.Mixture(hidden, normals.weights, shapes)
        if shapes[1:]
        else pm.modelcontext(None).register_rv(shapes[0], hidden)
    )
    unit = box[0] + (box[1] - box[0]) * (1 + pt.erf(scores / np.sqrt(2))) / 2
    return pt.stack([from_unit(item, unit[k]) for k, item in enumerate(items)])


def joint_prior(names: list[str], items: list[Continuous], prior: Any, notes: list[str]) -> object:
    """What `user_variable` takes, from SciPy's normal or t, or from a table of draws."""
    kind = type(prior).__name__
    if kind == "multivariate_normal_frozen":
        return pm.MvNormal.dist(prior.mean, prior.cov)
    if kind == "multivariate_t_frozen":
        return pm.MvStudentT.dist(prior.df, mu=prior.loc, scale=prior.shape)
    if isinstance(prior, Tensor) or (callable(prior) and not hasattr(prior, "logpdf")):
        return prior
    if not isinstance(prior, pd.DataFrame):
        raise InputError(
            f"The joint prior on {listing(names)} is {prior!r:.60}. Give a multivariate distribution of PyMC's, "
            "SciPy's multivariate normal or t, a DataFrame of draws, or a function of (name, shape)."
        )
    table = read_table(prior)
    unit = np.column_stack(
        [item.to_unit(to_matrix(table, [name])[:, 0]) for name, item in zip(names, items, strict=True)]
    )
    if len(unit) < _ROWS_A_PARAMETER * len(names) or not np.all(np.ptp(unit, axis=0) > 0):
        raise InputError(
            f"The draws of {listing(names)} must vary, lie where their scales reach, and number "
            f"{_ROWS_A_PARAMETER * len(names)} or more. Give more draws, or a distribution."
        )
    margin = np.ptp(unit, axis=0) / len(unit)
    lower, upper = unit.min(axis=0), unit.max(axis=0)
    box = np.array([np.where(lower > 0, 0, lower - margin), np.where(upper < 1, 1, upper + margin)])
    normals = Normals.of(ndtri((unit - box[0]) / (box[1] - box[0])))
    notes.append(
        f"The prior on {listing(names)} is a smooth fit to your {len(unit):,} draws: a mixture of normals."
    )
    return partial(_from_normals, normals, items, box)


def own_variable(own: OwnPrior) -> tuple[Tensor, Tensor]:
    """The user's variable in the current model, as a vector; and as its entries of q."""
    shape = () if len(own.items) == 1 else own.places.shape
    value = pt.atleast_1d(user_variable(variable_name(own.name), own.prior, shape))
    if not own.items:
        return value, pt.log(value / own.units)
    return value, pt.stack([to_unit(item, value[k]) for k, item in enumerate(own.items)])


class OwnVariables:
    """The user's variables, in coordinates z: their unconstrained values, less their median, over their spread."""

    def __init__(self, priors: Sequence[OwnPrior]) -> None:
        with compiling(), pm.Model(model=None) as model:
            entries = pt.concatenate([own_variable(own)[1] for own in priors])
        if discrete := model.discrete_value_vars:
            raise InputError(f"The prior on {discrete[0].name!r} is discrete. Give a continuous one.")
        with compiling(), np.errstate(all="ignore"):
            draws = self._draws(model, entries)
        lower, self._centre, upper = np.quantile(
            np.hstack([own.reshape(len(own), -1) for own in draws]), [0.16, 0.5, 0.84], axis=0
        )
        self._spread, self.size = (upper - lower) / 2, len(lower)
        ours = {variable_name(own.name) for own in priors}
        shown = [one for one in (*model.free_RVs, *model.deterministics) if not one.name.startswith(HIDDEN)]
        others = [one for one in shown if one.name not in ours]
        self._names = [one.name for one in others]
        with compiling():
            point, points, views, start = (
                pt.vector(shape=(self.size,)),
                pt.matrix(shape=(None, self.size)),
                {},
                0,
            )
            for value, own in zip(model.value_vars, draws, strict=True):
                piece = point[start : start + own[0].size].reshape(own.shape[1:]).astype(value.dtype)
                views[value], start = value.type.filter_variable(piece), start + own[0].size
            graphs = clone_replace([model.logp(), *model.replace_rvs_by_values([entries, *others])], views)
            graphs = rewrite_graph(graphs, custom_rewrite=in2out(local_check_parameter_to_ninf_switch))
            batched = vectorize_graph(graphs, {point: points})
            self._density, self._others = (
                pytensor.function([points], own, mode="FAST_COMPILE", on_unused_input="ignore")
                for own in (batched[:2], batched[2:])
            )

    @staticmethod
    def _draws(model: pm.Model, entries: Tensor) -> list[Array]:
        """Those of each free variable, on its unconstrained scale."""
        transforms = [model.rvs_to_transforms[one] for one in model.free_RVs]
        pairs = zip(model.free_RVs, transforms, strict=True)
        free = [
            one if transform is None else transform.forward(one, *one.owner.inputs)
            for one, transform in pairs
        ]
        try:
            draws = pm.draw([*free, entries], _PRIOR_DRAWS, np.random.default_rng(0), mode="FAST_COMPILE")
        except NotImplementedError:
            raise InputError("A prior is improper, like pm.Flat. Give one that can be drawn from.") from None
        valid = np.all([np.isfinite(own.reshape(len(own), -1)).all(axis=1) for own in draws], axis=0)
        if valid.mean() < 0.25:
            raise InputError(
                "The priors mostly give impossible values. Standard deviations, lengths and parameters on a "
                "log scale must be above zero."
            )
        return [own[valid] for own in draws[:-1]]

    def at(self, z: Array) -> list[Array]:
        """The log density less a constant, and the entries of q, at points (N, size)."""
        with compiling():  # PyTensor's functions serve one thread at a time
            return self._density(self._centre + self._spread * z)

    def others(self, z: Array) -> dict[str, Array]:
        """The further variables that the priors made, at points (..., size)."""
        with compiling():
            values = self._others(self._centre + self._spread * z.reshape(-1, self.size))
        return {
            name: own.reshape(*z.shape[:-1], *own.shape[1:])
            for name, own in zip(self._names, values, strict=True)
        }
