"""The correlation of the discrepancy: Matérn 5/2 over the controls, times a blend of those over the index."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Space
from bayesfgp.gp.kernels.families import Matern
from bayesfgp.gp.kernels.sums import Sum
from bayesfgp.questions.calibration.field.cells import Columns
from bayesfgp.questions.calibration.field.roles import Roles
from bayesfgp.questions.calibration.native.likelihood import RUNG_WIDTH
from bayesfgp.support.arrays import Array

# Along the index, the correlation is a blend of fixed ones with these lengths, so that no matrix over a whole
# curve is built while sampling. The length that is sampled sets their weights. They go by factors of three, from
# about a grid step of a curve to the whole of it. Each is a rung of the ladder.
_LADDER = np.log([0.01, 0.03, 0.1, 0.3, 1.0])
_ALONG = Sum.of(Matern(2.5), Space([Continuous("distance", 0, 1)]))


def _plain(item: Input) -> Input:
    """The input with no parameter but its length scale."""
    if isinstance(item, Categorical):
        return replace(item, correlation="exchangeable")
    return replace(item, weighted=False) if isinstance(item, Functional) else item


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """Each output's discrepancy is independent of the others', and all have the same lengths."""

    roles: Roles
    is_curve: bool

    @cached_property
    def kernel(self) -> Sum | None:
        """The kernel over the controls, if there are any."""
        controls = self.roles.controls
        return None if controls is None else Sum.of(Matern(2.5), Space([_plain(item) for item in controls]))

    @property
    def names(self) -> tuple[str, ...]:
        """The controls, each of which has a length."""
        return () if self.kernel is None else self.kernel.space.names

    @property
    def rungs(self) -> Array:
        return _LADDER if self.is_curve else np.zeros(1)

    def over_controls(self, log_lengths: Array, x: Array) -> Array:
        """The correlation among encoded points."""
        if self.kernel is None:
            return np.ones((len(x), len(x)))
        x = self.roles.control_part(x)
        return self.kernel.at(log_lengths[: len(self.names)])(x, x)

    def ladder(self, a: Columns, b: Columns) -> Array:
        """Each rung's correlation between two sets of columns, shape (rungs, len(a), len(b))."""
        same = (a.output[:, None] == b.output).astype(float)
        if not self.is_curve:
            return same[None]
        distance = cdist(a.index, b.index).reshape(-1, 1)
        along = [_ALONG.at(rung)(np.zeros((1, 1)), distance) for rung in _LADDER]
        return np.reshape(along, (-1, *same.shape)) * same

    def weights(self, log_lengths: Array) -> Array:
        """The rungs' weights. The index's length is the last."""
        if not self.is_curve:
            return np.ones(1)
        return softmax(-0.5 * ((log_lengths[-1] - _LADDER) / RUNG_WIDTH) ** 2)
