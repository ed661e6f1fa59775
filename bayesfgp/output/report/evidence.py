"""The results that a report is made from, each computed once and from as many draws as is quick."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.emulator import Emulator
from bayesfgp.output.plots.sensitivity import pooled_shares, ranked
from bayesfgp.questions.sensitivity.indices import Sobol
from bayesfgp.questions.sensitivity.ranking import averaged, interval
from bayesfgp.questions.validation.fidelities import without_cheap_runs
from bayesfgp.questions.validation.held_out import refitted
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.arrays import BoolArray, varies
from bayesfgp.support.errors import EmulatorWarning

LEVEL = 0.95
# Draws for the plots and indices. With 40, a band's ends typically move by 1% of its width, which a plot hardly shows.
# Eight still hold several models of a blend, and several pairs of draws.
_MOST_DRAWS, _FEWEST_DRAWS = 40, 8
# Budgets that keep a section to seconds: each value needs a quantile, and each draw factorises its matrices.
_LOO_VALUES = 400_000  # draws × runs × outputs
_MATRIX_VALUES = 40_000_000  # draws × components × runs²
_MANY_OUTPUTS = 100  # beyond which Sobol indices take fewer paths and points, since their cost is per output


Effects = dict[str | tuple[str, ...], xr.Dataset]
unwarned = partial(warnings.catch_warnings, action="ignore", category=EmulatorWarning)


def thinned(emulator: Emulator, count: int) -> Emulator:
    """The emulator with about `count` of its draws."""
    posterior = emulator._posterior.thinned(count)
    if posterior is emulator._posterior:
        return emulator
    return Emulator(replace(emulator._fit, posterior=posterior), emulator._trace)


class Evidence:
    """The `emulator`, and three forms of it that have `draws` draws if that is given.

    Otherwise `quick`, for plots and indices, and `scored`, for leaving runs out, have as many as their cost allows.
    `explored` has them all, since a reader can compare its numbers with those of `predict`. The inputs and outputs in
    `focus` lead the page.
    """

    def __init__(self, emulator: Emulator, draws: int | None = None, focus: Sequence[str] = ()) -> None:
        self.focus = focus
        self.emulator, self.layout, self.runs = emulator, emulator._layout, emulator._runs
        parts = max((len(model.processes) for model in emulator._posterior.models), default=1)
        affordable = _MATRIX_VALUES // (max(parts, 1) * self.runs.observations**2)
        self.quick = thinned(emulator, draws or int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS)))
        scored = max(min(affordable, _LOO_VALUES // emulator._posterior.core.y.size), _FEWEST_DRAWS)
        self.scored = thinned(emulator, draws or scored)
        self.explored = thinned(emulator, draws) if draws else emulator
        self.paths = max(draws or 0, 100 if self.layout.size <= _MANY_OUTPUTS else 40)

    @cached_property
    def varies(self) -> BoolArray:
        """Whether each of the flat outputs differs among the runs."""
        return varies(self.emulator._posterior.y)

    @cached_property
    def names(self) -> list[str]:
        """The numbers, curves or maps that vary."""
        names = self.layout.output_names
        return np.array(names)[self.varies.reshape(len(names), -1).any(axis=1)].tolist()

    @cached_property
    def refitted(self) -> Validation | None:
        """Where runs are few for the inputs, scores from fitting again, with the choice of model, by quick draws."""
        return refitted(self.emulator._fit, LEVEL)

    @cached_property
    def loo(self) -> Validation:
        """The scores on which the verdict rests."""
        return self.refitted or self.scored.loo(LEVEL)

    @cached_property
    def fine_alone(self) -> Validation | None:
        """The scores of an emulator that lacks the cheap runs."""
        return without_cheap_runs(self.emulator._fit, LEVEL)

    @cached_property
    def inside(self) -> xr.DataArray:
        """1 where a value left out lies in its band and 0 where not. NaN if it is unknown or constant."""
        values = self.loo.values
        observed, slack = values["observed"], 1e-14 * np.abs(values["observed"])
        inside = (values["lower"] - slack <= observed) & (observed <= values["upper"] + slack)
        scored = self.loo._layout
        moves = self.varies if scored.size == self.layout.size else varies(self.loo._table[0])
        return inside.where((scored.wrap(moves) == 1) & (observed + values["mean"]).notnull())

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The "q2", "rmse" and "coverage" of each of `names`."""
        held = self.inside.values.reshape(len(self.runs.finest), len(self.layout.output_names), -1)
        coverage = np.nansum(held, axis=(0, 2)) / np.maximum(np.isfinite(held).sum(axis=(0, 2)), 1)
        return self.loo.to_frame().assign(coverage=coverage).loc[self.names, ["q2", "rmse", "coverage"]]

    @cached_property
    def sobol(self) -> Sobol:
        points = 512 if self.layout.size <= _MANY_OUTPUTS else 64 if self.layout.is_large else 256
        with unwarned():  # the warnings are among its notes, which the page shows
            return self.quick.sobol(draws=self.paths, points=points)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """The "mean", "lower" and "upper" of each input's total index, the largest first.

        "first" is its first-order index, and "verdict" is that of `Sobol.summary`.
        """
        shares = ranked(averaged(pooled_shares(self.sobol)[0]), len(self.emulator.space))
        table = interval(shares["total"], LEVEL).assign(first=shares["first"].mean("draw")).to_dataframe()
        return table.assign(verdict=self.sobol._verdicts)

    @property
    def scale(self) -> str:
        """That of the `effects`. On any other, the mean of a large field would need all its values at every point."""
        return "modelled" if self.layout.is_large else "output"

    def effects(self, inputs: list[str | tuple[str, str]], grid: int) -> Effects:
        """Effects on each number, on the mean of each map, or on each curve less the average curve."""
        functional = "mean" if self.layout.is_field else None
        options = {
            "centred": self.layout.is_curve and not functional,
            "functional": functional,
            "scale": self.scale,
        }
        with unwarned():  # the warnings are those of the indices
            return self.quick.effects(inputs, grid=grid, draws=self.paths, points=128, **options)  # type: ignore[arg-type]

    def thinning(self, used: Emulator) -> str:
        """A sentence on how many of the draws went into `used`, if not all."""
        some, every = used._posterior.n_draws, self.emulator._posterior.n_draws
        return f" For speed, this uses {some} of the emulator's {every} draws." if some < every else ""
