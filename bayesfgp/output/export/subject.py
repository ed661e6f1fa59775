"""What can be exported: a mixture over posterior draws, as a function of some inputs."""

from abc import ABC, abstractmethod

import numpy as np

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.runs.levels import free_columns
from bayesfgp.data.space import Input
from bayesfgp.data.space.shapes import Shaped
from bayesfgp.output.export.predictor import Part
from bayesfgp.posterior.mixture import Mixture
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.thinning import between_runs
from bayesfgp.posterior.widening import NEAR
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError


def cautions(fit: Fit) -> list[str]:
    """The doubts of a fit, without the notes on reading its runs, which may name the user's files."""
    return [text for text in fit.warnings if text not in fit.runs.notes]


class Subject(ABC):
    """`what` it predicts, of the `inputs` that the file takes. The other encoded columns are as in `held`.

    `cautions` are the warnings that came with the fit, which the file passes on.
    """

    what: str
    fit: Fit
    posterior: Posterior
    layout: Layout
    inputs: list[Input]
    held: Array
    n_draws: int
    n_probes: int
    held_values: dict[str, str]
    cautions: list[str]

    @abstractmethod
    def draw(self, s: int) -> Part:
        """What the predictor needs of one draw."""

    @abstractmethod
    def shared(self) -> Part:
        """And what it needs of them all, beside the inputs and the scales."""

    @abstractmethod
    def mixture(self, x: Array, outputs: IntArray) -> Mixture:
        """What `predict` gives for some outputs, at encoded points."""

    def check(self) -> None:
        if not self.fit.models:
            raise InputError("The outputs never vary, so there is nothing to export. Hand on their values.")
        if shaped := [item.name for item in self.inputs if isinstance(item, Shaped)]:
            raise InputError(
                f"Input {shaped[0]!r} is described by the runs' own shapes, which the file cannot take. If it is a "
                "curve, declare it in `space` as a Functional with enough splines, and fit again."
            )
        if self.layout.is_curve and not self.layout.is_grid:
            raise InputError(
                f"A {self.layout.kind} over {self.layout.extent} cannot be exported, since the file has no place "
                "for its mesh or mask. Fit the values that are needed as plain outputs, and export that."
            )

    def probes(self, rng: np.random.Generator) -> Array:
        """Encoded points. A third lie between runs, a third anywhere in the ranges, and a third just beyond one."""
        space, third = self.posterior.space, self.n_probes // 3
        between, beyond = (between_runs(self.posterior, third, rng) for _ in range(2))
        if free := [column for name, column in free_columns(space).items() if space[name] in self.inputs]:
            steps = rng.uniform(-NEAR, NEAR, third)
            beyond[np.arange(third), rng.choice(free, third)] = steps + (steps > 0)
        x = np.vstack([between, space.from_uniform(rng.random((third, space.width))), beyond])
        for item in space:
            if item not in self.inputs:
                x[:, space.slices[item.name]] = self.held[space.slices[item.name]]
        return space.mask_absent(x)
