"""A calibration as a PyMC model in the user's names and units, and its draws as q."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable as Tensor

from bayesfgp.data.space import Categorical, Continuous
from bayesfgp.inference.given import read_variables
from bayesfgp.inference.samplers.density import compiling
from bayesfgp.model.graph.variables import HIDDEN
from bayesfgp.questions.calibration.field.roles import Unknown, natural
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.questions.calibration.priors.own import from_unit, own_variable, to_unit, variable_name
from bayesfgp.questions.calibration.priors.priors import Priors
from bayesfgp.questions.calibration.priors.unknowns import Block, convert
from bayesfgp.support.arrays import SAMPLE_DIMS, Array
from bayesfgp.support.errors import InputError
from bayesfgp.support.native.op import as_data, scalar_result
from bayesfgp.support.native.sealing import seal


def _parameter(priors: Priors, name: str, item: Unknown, place: int, start: Array | None) -> Tensor:
    """A variable with the default kind of prior. That of a level is its position among the input's levels."""
    first = None if start is None else start[place]
    if place in priors.choices:
        values, chances = priors.choices[place]
        position = None if first is None else np.abs(values - first).argmin()
        shown = pt.constant(
            natural(item, values) if isinstance(item, Continuous) else values.astype(np.int64)
        )
        return pm.Deterministic(name, shown[pm.Categorical(f"{name}_choice", chances, initval=position)])
    assert isinstance(item, Continuous)
    ends = priors.offset[place] + np.array([0, priors.width[place]])
    if item.is_whole_circle and np.array_equal(ends, [0, 1]):
        turned = None if first is None else (2 * first - 1) * np.pi
        circular = pm.distributions.transforms.circular
        angle = pm.Uniform(f"{name}_angle", -np.pi, np.pi, default_transform=circular, initval=turned)
        return pm.Deterministic(name, from_unit(item, (angle / np.pi + 1) / 2))
    if item.log:
        return pm.Deterministic(name, from_unit(item, pm.Uniform(f"{name}_unit", *ends, initval=first)))
    return pm.Uniform(name, *item.from_unit(ends), initval=None if first is None else item.from_unit(first))


def _block(priors: Priors, block: Block) -> Tensor:
    """The same for a quantity above zero, as a vector. Outputs that share a multiple share its logarithm."""
    name, (places, which) = variable_name(block.name), np.unique(block.places, return_inverse=True)
    offset, width, slope = priors.offset[places], priors.width[places], priors.slope[places]
    logs = (
        pm.Uniform(f"{name}_log", offset, offset + width)
        if width.any()
        else pm.Logistic(f"{name}_log", offset, slope)
    )
    return block.units / (pt.exp(-logs) + np.exp(-priors.ceiling[places]))[which]


def _named(name: str, value: Tensor, dim: str = "", labels: Sequence[str] = ()) -> None:
    """Make sure that the model has this name for a vector along `dim`, or without one for a single number."""
    model, name = pm.modelcontext(None), variable_name(name)
    if name not in model:
        if dim:
            model.add_coord(variable_name(dim), labels)
        pm.Deterministic(name, value if dim else value[0], dims=variable_name(dim) if dim else None)


def _encoded(value: Tensor, source: Unknown, target: Unknown) -> Tensor:
    """A parameter as one experiment's emulator takes it."""
    if isinstance(source, Categorical) or isinstance(target, Categorical):
        assert isinstance(source, Categorical)
        return pt.constant(convert(np.arange(len(source.levels)), source, target))[value]
    if target.period is not None:
        start = np.float64(
            target.lower if target.is_whole_circle else (target.lower + target.upper - target.period) / 2
        )
        value = start + pt.mod(value - start, np.float64(target.period))
    return to_unit(target, value)


@dataclass(frozen=True, eq=False)
class CalibrationGraph:
    """The `model` of some `priors`. `ours` are the names in it that hold nothing but q."""

    priors: Priors
    model: pm.Model
    ours: frozenset[str]

    @classmethod
    def of(cls, priors: Priors, likelihoods: Sequence[Likelihood], start: Array) -> "CalibrationGraph":
        """`start` is a q that meets the constraints."""
        unknowns, (a, b) = priors.unknowns, priors.constraints
        with compiling(), pm.Model(model=None) as model:
            values: dict[int, Tensor] = {}
            for own in priors.own:
                value = own_variable(own)[0]
                values |= {place: value[k] for k, place in enumerate(own.places)}
            theirs = set(model.named_vars) - {variable_name(own.name) for own in priors.own}
            for name, item, place in unknowns.located:
                if place not in values:
                    values[place] = _parameter(
                        priors, variable_name(name), item, place, start if len(b) else None
                    )
                _named(name, values[place][None])
            logs: dict[int, Tensor] = {}
            for block in unknowns.blocks:
                is_own = block.places[0] in values
                value = (
                    pt.stack([values[place] for place in block.places]) if is_own else _block(priors, block)
                )
                _named(block.name, value, block.dim, block.labels)
                logs |= {place: pt.log(value[k] / block.units[k]) for k, place in enumerate(block.places)}
            for one in unknowns.populations:
                normal = pm.Normal.dist(to_unit(one.item, values[one.place]), pt.exp(logs[one.place + 1]))
                members = pt.stack([to_unit(one.item, values[k]) for k in one.members])
                pm.Potential(variable_name(f"{HIDDEN}{one.item.name}_population"), pm.logp(normal, members))
            if len(b):
                sums = sum(values[k] * a[:, k] for k in range(a.shape[1]) if a[:, k].any())
                pm.Potential(f"{HIDDEN}constraints", pt.switch(pt.all(pt.le(sums, b)), 0.0, -np.inf))
            for part, places, likelihood in zip(unknowns.parts, unknowns.places, likelihoods, strict=True):
                pairs = zip(places, part.field.roles.unknowns, strict=False)
                theta = [_encoded(values[k], unknowns.parameters[k].item, item) for k, item in pairs]
                p = pt.stack([*theta, *(logs[place] for place in places[len(theta) :])])
                data = as_data(seal(LIKELIHOOD_ROUTINE, [(len(places), likelihood.data)]))
                total = scalar_result(LIKELIHOOD_ROUTINE, p, data) + np.float64(likelihood.constant)
                pm.Potential(variable_name(HIDDEN + part.label("measurements")), total)
        return cls(priors, model, frozenset(model.named_vars) - theirs)

    def read(self, posterior: xr.Dataset) -> tuple[Array, dict[str, Array]]:
        """q (chain, draw, size) from a sampler's draws, and the variables that the user added."""
        unknowns = self.priors.unknowns

        def found(name: str) -> Array:
            return read_variables(self.model, [variable_name(name)], posterior)[variable_name(name)]

        q = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], unknowns.size))
        with np.errstate(all="ignore"):
            for name, item, place in unknowns.located:
                value = found(name)
                is_level = isinstance(item, Categorical) and np.isin(value, np.arange(len(item.levels)))
                q[..., place] = (
                    item.to_unit(value) if isinstance(item, Continuous) else np.where(is_level, value, np.nan)
                )
            for block in unknowns.blocks:
                value = found(block.name).reshape(*q.shape[:2], -1)
                q[..., block.places] = np.log(value / block.units)
        if not np.isfinite(q).all():
            raise InputError(
                "Some of the draws are values that the model cannot take. Sample `spec.model` itself."
            )
        added = [
            name for name in self.model.named_vars if name not in self.ours and not name.startswith(HIDDEN)
        ]
        return q, {
            name: posterior[name].transpose(*SAMPLE_DIMS, ...).values for name in added if name in posterior
        }
