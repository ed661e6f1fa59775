"""What all the waves so far leave of the parameters' space."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfgp.data.space import Categorical, Space
from bayesfgp.posterior.posterior import slices
from bayesfgp.questions.calibration.field.roles import Roles, Unknown, discrete_values, natural
from bayesfgp.questions.calibration.history.predictor import Predictor
from bayesfgp.questions.calibration.history.wave import Wave
from bayesfgp.support.arrays import Array, BoolArray

# How far beyond its ranges an emulator still judges, as a share of them. Ranges taken from 10 runs or more fall short
# of the region that those were spread over by less. Farther out lie other pieces, of which the runs say nothing.
REACH = 0.25
# Above any implausibility. A score beyond it grows with the breach of a constraint, and leads back.
BARRED = 1e12
_VALUES = 4_000_000  # points × cells at a time: 32 MB an array


def recoded(unit: Array, source: Unknown, target: Unknown) -> Array:
    """One parameter's values as another emulator encodes them. A level that it lacks is NaN."""
    if source == target:
        return unit
    if isinstance(target, Categorical):
        assert isinstance(source, Categorical)
        return np.array([*map(target.find, source.levels)], dtype=float)[unit.astype(int)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return target.to_unit(target.wrapped(natural(source, unit)))


@dataclass(frozen=True, eq=False)
class Region:
    """Its parameters are those of all the `waves`, each as the first wave that had it describes it.

    Values of them are `unit` (N, d), encoded by those descriptions.
    """

    waves: tuple[Wave, ...]

    @cached_property
    def roles(self) -> Roles:
        items: dict[str, Unknown] = {}
        for wave in self.waves:
            items |= {item.name: item for item in wave.field.roles.unknowns if item.name not in items}
        return Roles(Space([*items.values()]), tuple(items), {})

    @property
    def threshold(self) -> float:
        return self.waves[-1].threshold

    def for_wave(self, wave: Wave, unit: Array) -> tuple[Array, BoolArray]:
        """Values as a wave's emulator encodes them, and which of them it can judge."""
        columns, is_known = [], np.ones(len(unit), dtype=bool)
        for item in wave.field.roles.unknowns:
            k = self.roles.parameters.index(item.name)
            columns.append(own := recoded(unit[:, k], self.roles.unknowns[k], item))
            if item != self.roles.unknowns[k]:
                is_known &= (
                    ~np.isnan(own) if isinstance(item, Categorical) else np.abs(own - 0.5) <= 0.5 + REACH
                )
        return np.column_stack(columns), is_known

    def runs_in_cube(self) -> Array:
        """The latest runs' parameters, as points that `Roles.spread_over` takes to them or to the nearest in range."""
        roles, x = self.waves[-1].field.roles, self.waves[-1].fit.runs.x
        u = np.full((len(x), len(self.roles.parameters)), 0.5)
        for item, column in zip(roles.unknowns, roles.parameter_columns, strict=True):
            k = self.roles.parameters.index(item.name)
            u[:, k] = np.nan_to_num(recoded(x[:, column], item, self.roles.unknowns[k]))
            if (few := discrete_values(self.roles.unknowns[k])) is not None:
                u[:, k] = (np.abs(u[:, [k]] - few).argmin(axis=1) + 0.5) / len(few)
        return np.clip(u, 0, np.nextafter(1, 0))

    def breaches(self, unit: Array) -> Array:
        """By how much each constraint is broken (N, constraints), as a share of what its left side can span."""
        found = [np.zeros((len(unit), 0))]
        for wave in self.waves:
            a, b = wave.constraints
            values, spans = np.zeros((len(unit), a.shape[1])), np.zeros(a.shape[1])
            for j in np.flatnonzero(a.any(axis=0)):
                k = self.roles.parameters.index(wave.field.roles.parameters[j])
                values[:, j] = natural(self.roles.unknowns[k], unit[:, k])
                spans[j] = np.ptp(natural(self.roles.unknowns[k], np.arange(2.0)))
            # Whole numbers and tenths may meet a limit exactly, which rounding must not undo.
            found.append(np.maximum((values @ a.T - b) / np.maximum(np.abs(a) @ spans, 1e-300) - 1e-12, 0))
        return np.hstack(found)

    def _judged(self, wave: Wave, unit: Array, wanted: BoolArray | bool) -> Iterator[tuple[Array, Array]]:
        """Rows that are `wanted` and that the wave can judge, some at a time, with their values in its encoding."""
        own, is_known = self.for_wave(wave, unit)
        rows = np.flatnonzero(is_known & wanted)
        for at in slices(len(rows), _VALUES // len(wave.cells)):
            yield rows[at], own[rows[at]]

    def score(self, unit: Array, bound: float = np.inf, predictors: list[Predictor] | None = None) -> Array:
        """The largest of the waves' implausibilities, each scaled to the latest threshold.

        A value that one wave puts above the `bound` is spared the rest. The latest wave goes first, as the sharpest.
        """
        breach = self.breaches(unit).sum(axis=1)
        out = np.where(breach > 0, BARRED * (2 + breach), 0)
        predictors = predictors or [wave.predictor for wave in self.waves]
        for wave, predictor in zip(self.waves[::-1], predictors[::-1], strict=True):
            for rows, own in self._judged(wave, unit, out <= min(bound, BARRED)):
                found = wave.rule.implausibility(*wave.distances(own, predictor, [wave.rule]))
                out[rows] = np.clip(found * (self.threshold / wave.threshold), out[rows], BARRED)
        return out

    def distances(self, unit: Array) -> Array:
        """Numbers (N, any) that are all small where a value is plausible."""
        # A thousandth of the range counts as the threshold.
        found = [1e3 * self.threshold * self.breaches(unit)]
        for wave in self.waves:
            found.append(np.zeros((len(unit), len(wave.cells))))
            for rows, own in self._judged(wave, unit, True):
                found[-1][rows] = wave.distances(own, wave.predictor, [wave.rule])[0]
        return np.clip(np.hstack(found), -BARRED, BARRED)

    def judge(self, unit: Array) -> tuple[Array, pd.DataFrame]:
        """The implausibility, which is infinite where a constraint is broken; and that by each output alone."""
        whole, each = np.where(self.breaches(unit).any(axis=1), np.inf, 0), dict[str, Array]()
        for wave in self.waves:
            rules = [wave.rule, *wave.rules_by_output.values()]
            outs = [whole, *(each.setdefault(name, np.zeros(len(unit))) for name in wave.rules_by_output)]
            for rows, own in self._judged(wave, unit, True):
                for rule, out, found in zip(
                    rules, outs, wave.distances(own, wave.predictor, rules), strict=True
                ):
                    out[rows] = np.maximum(
                        out[rows], rule.implausibility(found) * (self.threshold / wave.threshold)
                    )
        return whole, pd.DataFrame(each)
