"""One latent process of a linear model of coregionalisation."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayesfgp.gp.processes.component import Component
from bayesfgp.gp.processes.dense import DenseProcess
from bayesfgp.gp.processes.observations import Slopes
from bayesfgp.gp.processes.process import Sample, sample_at
from bayesfgp.gp.processes.projection import Projection
from bayesfgp.support.arrays import Array


def _fields(process: DenseProcess, **changed: object) -> dict[str, Any]:
    return {field.name: getattr(process, field.name) for field in fields(DenseProcess)} | changed


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentProcess(DenseProcess):
    """Row `position` of W s, where s holds the scores of the principal `directions`, and W is a sample's "mixing".

    The outputs' loadings on it are that column of W⁻¹. With no mixing, it is one of the directions itself.
    `output_slopes` are those of its columns, to be mixed likewise.
    """

    directions: Array
    position: int
    output_slopes: Slopes | None = None

    @classmethod
    def of(
        cls, direction: DenseProcess, directions: Array, position: int, slopes: Slopes | None
    ) -> "LatentProcess":
        own = _fields(direction, name=f"latent {position + 1}")
        return cls(**own, directions=directions, position=position, output_slopes=slopes)

    def _at(self, sample: Sample) -> DenseProcess:
        assert self.projection is not None
        mixing, row = sample.get("mixing", np.eye(len(self.directions))), [self.position]
        loadings = np.linalg.inv(mixing).T[row] @ self.directions
        projection = Projection(mixing[row] @ self.directions, self.projection.scale, False, loadings)
        slopes = self.output_slopes and projection.of_slopes(self.output_slopes)
        return DenseProcess(**_fields(self, projection=projection, slopes=slopes))

    def component(self, x: Array, y: Array, sample: Sample) -> Component:
        return self._at(sample).component(x, y, sample)

    def prior_component(self, x: Array, y: Array, sample: Sample, rng: np.random.Generator) -> Component:
        return self._at(sample).prior_component(x, y, sample, rng)

    def coefficient_draws(
        self, x: Array, y: Array, samples: Sample, rng: np.random.Generator | None, *, profiled: bool
    ) -> dict[str, Array]:
        drawn = []
        for s in range(len(samples["theta"])):
            process, own = self._at(sample_at(samples, s)), sample_at(samples, np.array([s]))
            drawn.append(process.coefficient_draws(x, y, own, rng, profiled=profiled))
        return {name: np.concatenate([one[name] for one in drawn]) for name in drawn[0]}
