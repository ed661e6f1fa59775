"""What a fit leaves behind."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfgp.models.options import Options
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.runs import Runs
from bayesfgp.runs.reach import Reach
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.space import Points, Space, read_points
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import warn
from bayesfgp.support.types import TableLike


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything but the trace. The models were chosen when there were `chosen_on` runs."""

    runs: Runs
    posterior: Posterior
    options: Options
    seed: int
    diagnostics: Diagnostics
    log_likelihood: float
    notes: tuple[str, ...]
    versions: dict[str, str]
    chosen_on: int = 0

    @property
    def models(self) -> tuple[Model, ...]:
        """The models in the blend, the heaviest first. There are none if the outputs never vary."""
        return tuple(model for model in self.posterior.models if model.processes)

    @cached_property
    def reach(self) -> Reach:
        return Reach(self.runs.space, self.runs.x)

    def warn_of(self, x: Array, ignoring: Sequence[str] = ()) -> None:
        """Warn of encoded points that the runs say little about, `ignoring` the values of some inputs."""
        space, reach = self.runs.space, self.reach
        if ignoring:
            kept = [item for item in space if item.name not in ignoring]
            if not kept:
                return
            columns = np.concatenate([np.arange(space.width)[space.slices[item.name]] for item in kept])
            reach, x = Reach(Space(kept), self.runs.x[:, columns]), x[:, columns]
        for doubt in reach.doubts(x):
            warn(doubt)

    def points(self, inputs: TableLike) -> Points:
        """New inputs, encoded, with those warnings."""
        points = read_points(self.runs.space, inputs)
        self.warn_of(points.x)
        return points
