"""The PyMC model of a calibration, and its compiled density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from bayesfgp.data.space import Continuous
from bayesfgp.inference.samplers.density import Density, ModelDensity, Template, compiling
from bayesfgp.model.graph.variables import HIDDEN, user_variable
from bayesfgp.questions.calibration.likelihood.priors import Priors, UserPrior
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.native.op import as_data, scalar_result
from bayesfgp.support.native.sealing import seal

# They show the prior's outermost 2.5%, by which a pile at a bound is judged, with 25 draws.
_PRIOR_DRAWS = 1000
_P, _DEFAULTS = f"{HIDDEN}p", f"{HIDDEN}defaults"


def _defaults(offset: Tensor, width: Tensor, slope: Tensor) -> Tensor:
    z = pm.Logistic(_DEFAULTS, 0.0, 1.0, shape=offset.shape)
    return offset + width * pt.sigmoid(z) + slope * z


def _default_model(offset: Tensor, width: Tensor, slope: Tensor, data: Tensor) -> None:
    p = _defaults(offset, width, slope)
    pm.Potential("measurements", scalar_result(LIKELIHOOD_ROUTINE, p, data, private=True))


_DEFAULT_TEMPLATE = Template(_default_model)


def to_unit(item: Continuous, value: Tensor) -> Tensor:
    """`Continuous.to_unit` for a tensor."""
    offset = np.float64(item.offset)
    value, lower, upper = value.astype("float64") + offset, item.lower + offset, item.upper + offset
    return pt.log(value / lower) / np.log(upper / lower) if item.log else (value - lower) / (upper - lower)


def _variable_name(own: UserPrior) -> str:
    """PyMC forbids some signs in a name, so they give way to ones that look the same."""
    return own.name.replace("/", "∕").replace(":", "∶")


def _entries(own: UserPrior) -> Tensor:
    """The user's variable, as its entries of p."""
    name = _variable_name(own)
    if own.item is None:
        return pt.log(user_variable(name, own.prior, own.units.shape) / own.units)
    return to_unit(own.item, user_variable(name, own.prior, ()))


@dataclass(frozen=True, eq=False)
class ParameterPosterior:
    """The posterior of p, given the priors and the packed likelihood. It compiles itself where it is used."""

    priors: Priors
    data: Array

    def __getstate__(self) -> dict[str, object]:
        return {"priors": self.priors, "data": self.data}

    @property
    def _sealed(self) -> Array:
        return seal(LIKELIHOOD_ROUTINE, [(len(self.priors.offset), self.data)])

    @cached_property
    def model(self) -> pm.Model:
        priors, rest = self.priors, np.ones(len(self.priors.offset), dtype=bool)
        with compiling(), pm.Model(model=None) as model:
            p = pt.zeros(len(rest))
            for own in priors.own:
                p, rest[own.places] = pt.set_subtensor(p[own.places], _entries(own)), False
            if rest.any():
                constants = (values[rest] for values in (priors.offset, priors.width, priors.slope))
                p = pt.set_subtensor(p[np.flatnonzero(rest)], _defaults(*constants))
            p = pm.Deterministic(_P, p)
            pm.Potential("measurements", scalar_result(LIKELIHOOD_ROUTINE, p, as_data(self._sealed)))
        if discrete := model.discrete_value_vars:
            raise InputError(f"The prior on {discrete[0].name!r} is discrete. Give a continuous one.")
        return model

    @cached_property
    def compiled(self) -> Density:
        """The log density on the unconstrained scale."""
        priors = self.priors
        if priors.own:
            return ModelDensity(self.model)
        constants = {"offset": priors.offset, "width": priors.width, "slope": priors.slope}
        return _DEFAULT_TEMPLATE.density(len(priors.offset), data=self._sealed, **constants)

    def prior_draws(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of the unconstrained point, and of p."""
        if not self.priors.own:
            z = rng.logistic(size=(_PRIOR_DRAWS, len(self.priors.offset)))
            return z, self.priors.from_logistic(z)
        model, pieces = self.model, []
        for variable in model.free_RVs:
            transform = model.rvs_to_transforms[variable]
            free = variable if transform is None else transform.forward(variable, *variable.owner.inputs)
            pieces.append(free.ravel())
        try:
            with compiling(), np.errstate(all="ignore"):
                z, p = pm.draw([pt.concatenate(pieces), model[_P]], _PRIOR_DRAWS, rng, mode="FAST_COMPILE")
        except NotImplementedError:
            raise InputError("A prior is improper, like pm.Flat. Give one that can be drawn from.") from None
        valid = np.isfinite(z).all(axis=1) & np.isfinite(p).all(axis=1)
        if valid.mean() < 0.25:
            raise InputError(
                "The priors mostly give impossible values. Standard deviations, lengths and parameters on a "
                "log scale must be above zero."
            )
        return z[valid], p[valid]

    def expand(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """p at unconstrained points, and any further variables that the user's priors made."""
        if isinstance(self.compiled, ModelDensity):
            return self.split(self.compiled.expand(points))
        return self.priors.from_logistic(points), {}

    def split(self, values: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The same, from the values of the model's variables."""
        ours = {*map(_variable_name, self.priors.own), *(name for name in values if name.startswith(HIDDEN))}
        return values[_P], {name: value for name, value in values.items() if name not in ours}
