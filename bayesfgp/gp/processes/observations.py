"""What a process observes: the runs' values, and any slopes at the runs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfgp.gp.kernels.slopes import stacked
from bayesfgp.support.arrays import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Slopes:
    """Slopes of modelled outputs in encoded inputs, the most useful first.

    Attributes
    ----------
    points : (S, width + 1) as in `kernels/slopes.py`
    rows : (S,) the run of each
    values : (S, outputs)
    """

    points: Array
    rows: IntArray
    values: Array

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, some: BoolArray | slice) -> "Slopes":
        return Slopes(self.points[some], self.rows[some], self.values[some])

    def of_outputs(self, columns: IntArray) -> "Slopes":
        """Those that are known for all these outputs."""
        own = replace(self, values=self.values[:, columns])
        return own.take(np.isnan(own.values).sum(axis=1) == 0)


class Observations(NamedTuple):
    """Values, and then slopes: their points, their targets, and any known noise."""

    x: Array
    targets: Array
    known: Array | None

    def with_slopes(self, slopes: Slopes | None) -> "Observations":
        if not slopes:
            return self
        known = None if self.known is None else np.pad(self.known, (0, len(slopes)))
        return Observations(stacked(self.x, slopes.points), np.vstack([self.targets, slopes.values]), known)
