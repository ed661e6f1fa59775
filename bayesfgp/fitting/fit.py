"""What a fit leaves behind."""

from dataclasses import dataclass

from bayesfgp.models.options import Options
from bayesfgp.posterior.model import Model
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.runs import Runs
from bayesfgp.sampling.diagnostics import Diagnostics
from bayesfgp.space import Points, read_points
from bayesfgp.support.errors import warn
from bayesfgp.support.names import listing
from bayesfgp.support.types import TableLike

# Of an input's range. A space-filling design leaves smaller margins than this unvisited.
_EXTRAPOLATION = 0.25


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

    def points(self, inputs: TableLike) -> Points:
        """New inputs, encoded, with a warning if they lie far outside the runs."""
        space = self.runs.space
        points = read_points(space, inputs)
        margin = max(_EXTRAPOLATION, 2 / len(self.runs))
        if far := {name: by for name, by in space.outside(points.x).items() if by > margin}:
            warn(
                f"This is extrapolation: {listing(far)} goes beyond its range by up to {max(far.values()):.0%} of "
                "that range. The runs say little there, and the bands may be too narrow."
            )
        return points
