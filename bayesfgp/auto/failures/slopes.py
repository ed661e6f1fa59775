"""Gradients that the values contradict: a wrong sign, or wrong units.

A model of the values alone suggests a factor for an input's slopes. With few runs it may only have missed a wiggle.
So the slopes are accused only if values and slopes together are far likelier once that factor is divided out.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfgp.auto.quick import QuickModel
from bayesfgp.data.runs.sites import at_some_sites
from bayesfgp.gp.kernels.slopes import directions
from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.inference.point import find_mode
from bayesfgp.model.options import Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.training import TrainingSet
from bayesfgp.support.arrays import Array, evenly, root_mean_square
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError

# Fewer values suggest no slope. The limits keep the check quicker than the fit, and its warning readable.
_FEWEST_RUNS, _MOST_SITES, _MOST_COLUMNS, _MOST_NAMED = 4, 200, 12, 8
# Enough to show a wrong factor, while each trial's matrix stays small.
_SLOPES_AN_INPUT, _MOST_SLOPES = 40, 200
# Sds by which the values must show the slopes' direction, or by which the slopes must be too steep.
_SURE = 3.0
# By which slopes must be too large or too small. Slips of units are larger, and a model's own errors smaller.
_FACTOR = 2.0
# Of the output's range, over that of the input. The values cannot show a gentler slope.
_MATTERS = 0.05
# In log likelihood: odds of 400 to 1, since several factors are tried for each input.
_EVIDENCE = 6.0
_OPTIONS = Options(method="map", starts=2)


class _Suggestion(NamedTuple):
    factor: float
    is_clear: bool


def _suggestion(component: Component, slopes: Slopes, spread: float) -> _Suggestion | None:
    """Some slopes along one input over those that the values suggest, unless they may well agree."""
    given, expected = slopes.values[:, 0], component.mean(slopes.points)[:, 0]
    covariance = component.correlations(slopes.points, noise=False)[0] * component.diagonal[0]
    if max(root_mean_square(given), root_mean_square(expected)) < _MATTERS * spread or not given.any():
        return None
    plausible = np.sqrt(np.mean(expected**2 + np.diag(covariance)))
    # Both are measured along the expected slopes, which gives the factor between them and its sd.
    size = max(expected @ expected, 1e-300)
    factor, sd = expected @ given / size, np.sqrt(max(expected @ covariance @ expected, 0)) / size
    if sd < 1 / _SURE:
        return _Suggestion(float(factor), True) if factor and not 1 / _FACTOR < factor < _FACTOR else None
    steepness = float(root_mean_square(given) / max(plausible, _MATTERS * spread))
    if not _MATTERS < steepness < _SURE * _FACTOR:
        return _Suggestion(steepness, steepness > 1)
    return _Suggestion(-1.0, False) if factor < 0 else None


@dataclass(frozen=True, eq=False)
class _ValuesAndSlopes:
    """One output's values z (n, 1) and its slopes, which lie `along` these columns."""

    model: QuickModel
    z: Array
    slopes: Slopes
    along: Array

    def log_density(self, factors: dict[int, float]) -> float:
        """At the mode, if the slopes along some columns are so many times too large."""
        divisors = np.array([factors.get(column, 1.0) for column in self.along])
        process = self.model.process(self.z)
        covariance = replace(process.covariance, noise=replace(process.covariance.noise, sloped=True))
        slopes = replace(self.slopes, values=self.slopes.values / divisors[:, None])
        submodel = Submodel.of(
            replace(process, covariance=covariance, slopes=slopes), self.model.x, self.z, _OPTIONS
        )
        return find_mode(submodel, _OPTIONS, np.random.default_rng(0)).value - np.log(np.abs(divisors)).sum()

    def confirmed(self, suggested: dict[int, _Suggestion]) -> dict[int, float]:
        """The factors that the evidence bears out. Each is judged with the others divided out.

        One wrong input makes the others look wrong too, so those that stand accused are judged once more.
        """
        clear = {column: own.factor for column, own in suggested.items() if own.is_clear}
        accused = self._judged(clear, suggested)
        return (
            self._judged(accused, {column: suggested[column] for column in accused})
            if len(accused) > 1
            else accused
        )

    def _judged(self, start: dict[int, float], suggested: dict[int, _Suggestion]) -> dict[int, float]:
        factors = dict(start)
        for column, (guess, _) in suggested.items():
            options = (1.0, -1.0) if 1 / _FACTOR < abs(guess) < _FACTOR else (1.0, -1.0, guess, -guess)
            densities = {factor: self.log_density(factors | {column: factor}) for factor in options}
            densities[1.0] += _EVIDENCE
            factors[column] = max(options, key=densities.__getitem__)
        return {column: factor for column, factor in factors.items() if factor != 1}


def _wrong_factors(model: QuickModel, z: Array, slopes: Slopes) -> dict[int, float]:
    """By encoded column, for one output."""
    ((_, component),), along = model.components(z), directions(slopes.points, model.space.width)
    suggested, spread = {}, float(np.nanmax(z) - np.nanmin(z))
    for column in np.unique(along).tolist():
        own = slopes.take(along == column).take(slice(_SLOPES_AN_INPUT))
        if (suggestion := _suggestion(component, own, spread)) is not None:
            suggested[column] = suggestion
    # The suspects' slopes go first, and then as many others as are quick.
    first = np.argsort(~np.isin(along, [*suggested]), kind="stable")[:_MOST_SLOPES]
    return _ValuesAndSlopes(model, z, slopes.take(first), along[first]).confirmed(suggested)


def contradicted_slopes(training: TrainingSet, context: Context) -> list[str]:
    """A sentence that names them, if there are any."""
    space, found = training.space, []
    if training.slopes is None or len(training.x) < _FEWEST_RUNS:
        return []
    rows = at_some_sites(training.x, _MOST_SITES, context.rng("slope sites"))
    names = {at.start: name for name, at in space.slices.items()}
    for j in evenly(training.varying, _MOST_COLUMNS):
        model, slopes = QuickModel(space, training.x[rows]), training.slopes.of_outputs(np.array([j]))
        # With no model of the values, there is no case against the slopes.
        with suppress(InputError, np.linalg.LinAlgError):
            for column, factor in _wrong_factors(model, training.y[rows][:, [j]], slopes).items():
                fault = (
                    "has the wrong sign"
                    if factor == -1
                    else f"is about {float(f'{factor:.2g}'):g} times what they show"
                )
                found.append(f"d_{training.layout.labels[j]}_d_{names[column]} {fault}")
        if len(found) >= _MOST_NAMED:
            found[_MOST_NAMED:] = ["and perhaps more"]
            break
    if not found:
        return []
    return [
        f"The values contradict some gradients: {'; '.join(found)}. They were fitted as given. Check their signs and "
        "their units, which are those of the outputs and inputs; or blank them."
    ]
