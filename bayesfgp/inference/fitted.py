"""What a fit leaves behind, and the base of every class that asks questions of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayesfgp.data import Layout, Points, Runs, Space, read_points
from bayesfgp.data.names import listing
from bayesfgp.errors import warn
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.models.options import Options
from bayesfgp.posterior.posterior import Posterior

_EXTRAPOLATION = (
    0.25  # of an input's range. A space-filling design leaves smaller margins than this unvisited.
)


@dataclass(frozen=True)
class Choice:
    """One of the models in the posterior: `filled` if θ was fitted with values put in the holes."""

    description: str
    structure: Any
    weight: float
    method: str
    filled: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """Everything but the trace. `choices` go with the posterior's members, the heaviest first.

    They were chosen when there were `chosen_on` runs.
    """

    runs: Runs
    posterior: Posterior
    options: Options
    seed: int
    choices: tuple[Choice, ...]
    diagnostics: Diagnostics
    log_likelihood: float
    notes: tuple[str, ...]
    versions: dict[str, str]
    chosen_on: int = 0


class Fitted:
    """Holds a fit. The trace comes from a function, so that a stored one is read only when it is wanted."""

    def __init__(self, fit: Fit, trace: Callable[[], xr.DataTree]) -> None:
        self._fit, self._trace = fit, trace

    @property
    def _runs(self) -> Runs:
        return self._fit.runs

    @property
    def _posterior(self) -> Posterior:
        return self._fit.posterior

    @property
    def _layout(self) -> Layout:
        return self._fit.runs.layout

    @property
    def space(self) -> Space:
        """The inputs, with their ranges and levels."""
        return self._fit.runs.space

    @property
    def seed(self) -> int:
        """The seed of the fit, which also serves any later step that is given none."""
        return self._fit.seed

    def _points(self, inputs: Any) -> Points:
        """New inputs, encoded, with a warning if they lie far outside the runs."""
        points = read_points(self.space, inputs)
        margin = max(_EXTRAPOLATION, 2 / len(self._runs))
        if far := {name: by for name, by in self.space.outside(points.x).items() if by > margin}:
            warn(
                f"This is extrapolation: {listing(far)} goes beyond its range by up to {max(far.values()):.0%} of "
                "that range. The runs say little there, and the bands may be too narrow."
            )
        return points
