"""One wave: an emulator, some measurements, and the rule by which they judge values of the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.sites import count_sites
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.calibration.field.cells import Cells
from bayesfgp.questions.calibration.field.measurements import Field
from bayesfgp.questions.calibration.history.predictor import Predictor
from bayesfgp.questions.calibration.history.rules import Joint, Rule, Worst
from bayesfgp.support.arrays import Array, IntArray, root_mean_square
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing

_ERRORS = 16  # draws of the emulator's error at each value. Over some hundreds of values, a share is then good to 1%.


def noise_variance(cells: Cells, layout: Layout, notes: list[str]) -> Array:
    """The variance of each cell's mean, unless the noise is a matrix."""
    variance, names = cells.noise.diagonal(), layout.output_names
    if cells.field.noise is not None:
        return variance * (cells.field.noise.ndim == 1)
    squares, dof = cells.scatter(len(names)).T
    if lacking := [names[k] for k in np.unique(cells.output) if dof[k] < 3]:
        raise InputError(
            f"History matching needs the noise, and {listing(lacking)} has too few replicates to show it. "
            "Give its standard deviation in `noise`."
        )
    notes.append("The noise was estimated from the replicates.")
    return variance * squares[cells.output] / dof[cells.output]


@dataclass(frozen=True, eq=False)
class Wave:
    """Values of the parameters are `unit` (N, d), as this wave's emulator encodes them.

    Attributes
    ----------
    draws : how many of the emulator's are used
    variance : (cells,) that of the discrepancy, and of the noise if that is no matrix
    widening : (outputs,) factors on the emulator's sd. A first wave has none; one that has them is cautious too.
    constraints : (A, b), which say A θ ≤ b in the user's units
    """

    fit: Fit
    field: Field
    draws: int
    variance: Array
    threshold: float
    rank: int
    widening: Array | None
    constraints: tuple[Array, Array]

    @cached_property
    def posterior(self) -> Posterior:
        return self.fit.posterior.dense.thinned(self.draws)

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.field, self.posterior, self.fit.runs.layout)

    @cached_property
    def predictor(self) -> Predictor:
        factor = np.ones(len(self.cells)) if self.widening is None else self.widening[self.cells.output]
        return Predictor.of(self.cells, self.posterior, factor)

    @property
    def is_joint(self) -> bool:
        return self.field.noise is not None and self.field.noise.ndim == 2

    @property
    def discrepancy_variance(self) -> Array:
        """What is left of each cell's `variance` without the noise. Subtracting leaves rounding where there is none."""
        left = self.variance - noise_variance(self.cells, self.fit.runs.layout, [])
        return np.where(left > 1e-12 * self.variance, left, 0)

    @property
    def tolerance(self) -> Array:
        """The sd of each cell's noise and discrepancy together."""
        return np.sqrt(self.variance + self.is_joint * self.cells.noise.diagonal())

    @cached_property
    def _joint(self) -> tuple[Array, Array, Array]:
        sd = self.predictor.moments(self.predictor.typical())[1]
        typical = root_mean_square(np.where(np.isfinite(sd), sd, np.nan), axis=0)
        return (
            self.cells.noise.toarray() + np.diag(self.variance),
            self.predictor.error_correlation(),
            typical,
        )

    def _rule(self, cells: IntArray) -> Rule:
        if self.is_joint:
            return Joint.of(cells, *self._joint)
        side = self.cells.each(self.field.side)
        return Worst(cells, self.tolerance[cells], side[cells], min(self.rank, len(cells)))

    @cached_property
    def rule(self) -> Rule:
        return self._rule(np.arange(len(self.cells)))

    @cached_property
    def rules_by_output(self) -> dict[str, Rule]:
        """Each measured output's, were it the only one."""
        names, output = self.fit.runs.layout.renamed(self.field.names or {}).output_names, self.cells.output
        return {names[k]: self._rule(np.flatnonzero(output == k)) for k in np.unique(output)}

    def distances(self, unit: Array, predictor: Predictor, rules: list[Rule]) -> list[Array]:
        """Those of each rule."""
        mean, sd = predictor.moments(unit)
        return [rule.distances(self.cells.y - mean, sd, self.widening is not None) for rule in rules]

    def staying(self, unit: Array, rng: np.random.Generator) -> float:
        """The share of these values that a perfect emulator is expected to find plausible.

        Such an emulator still has the simulator's noise, if that was given or runs were repeated. Otherwise what looks
        like noise may be detail that more runs would resolve. It also still reads a curve between its points.
        """
        runs, (mean, sd) = self.fit.runs, self.predictor.moments(unit)
        is_noisy = runs.sd is not None or count_sites(runs.x) < len(runs)
        noise = np.minimum(self.predictor.noise_sd(unit), sd) if is_noisy else np.zeros(sd.shape)
        noise = np.minimum(np.hypot(noise, self.predictor.between_sd(unit, sd)), sd)
        errors, rule, stays = self.predictor.errors(len(unit), rng), self.rule, []
        doubt = np.sqrt(np.minimum(sd**2 - noise**2, np.finfo(float).max))
        for _ in range(_ERRORS):
            gap = self.cells.y - mean - doubt * rng.permutation(errors)
            stays.append(rule.implausibility(rule.distances(gap, noise, False)) <= self.threshold)
        return float(np.mean(stays))
