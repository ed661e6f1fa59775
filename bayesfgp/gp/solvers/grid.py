"""The structure of a Kronecker model: its axes, and which cells of the grid are observed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.kernels.native import codes
from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.support.arrays import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Axis:
    """An axis of the outputs: a correlation over one input, and its encoded points (length, 1)."""

    name: str
    covariance: Covariance
    points: Array


def _noise_blocks(covariance: Covariance, *, silent: bool) -> list[Parameter]:
    return [replace(block, held=0.0) if silent else block for block in covariance.noise.parameters]


@dataclass(frozen=True, eq=False)
class Grid:
    """The covariance S (K_x ⊗ K_1 ⊗ … + τI) S, up to σ².

    S is a scale along the index whose logarithm is a combination of the rows of `scale_basis` (b, m).
    θ holds the parameters of the runs, then of each axis, then log τ if `noisy`, then the b coefficients.
    """

    runs: Covariance
    axes: tuple[Axis, ...]
    scale_basis: Array
    noisy: bool

    def is_markov(self, axis: Axis) -> bool:
        """Whether the axis is an exponential kernel, whose inverse root has two diagonals."""
        table = axis.covariance.signal.packed[0][0]
        plain = table[codes.KIND] == codes.NUMBER and table[codes.EXTRA] < 0
        return bool(plain and table[codes.FAMILY] == codes.MATERN12 and not self.noisy)

    @cached_property
    def parameters(self) -> Parameters:
        # A nugget would compete with the white noise, and give the posterior two modes.
        blocks = [*self.runs.signal.parameters, *_noise_blocks(self.runs, silent=self.noisy)]
        for axis in self.axes:
            length, *others = axis.covariance.signal.parameters
            # A curve may turn anywhere between a grid step and the whole range.
            length = replace(length, mean=length.mean - 2, sd=2.0, dim=None, labels=())
            noise = _noise_blocks(axis.covariance, silent=self.noisy or self.is_markov(axis))
            blocks += [block.renamed(f"{axis.name}_") for block in (length, *others, *noise)]
        if self.noisy:
            blocks.append(Parameter("white_noise", "log", -8.0, 4.0))
        if len(self.scale_basis):
            labels = tuple(str(b) for b in range(len(self.scale_basis)))
            blocks.append(Parameter("log_scale_coefficient", "identity", 0.0, 1.5, "scale_term", labels))
        return Parameters(tuple(blocks))

    @cached_property
    def bounds(self) -> list[int]:
        """Where in θ the parameters of the runs and of each axis begin, and where the last end."""
        sizes = [self.runs.parameters.size, *(axis.covariance.parameters.size for axis in self.axes)]
        return np.cumsum([0, *sizes]).tolist()

    def scale(self, theta: Array) -> Array:
        """The diagonal of S."""
        return np.exp(theta[len(theta) - len(self.scale_basis) :] @ self.scale_basis)


@dataclass(frozen=True, eq=False)
class Staircase:
    """The runs from longest to shortest (`order`), with their `lengths`. Gaps inside them are `holes`."""

    order: IntArray
    lengths: IntArray
    holes: BoolArray

    @classmethod
    def of(cls, y: Array, *, full: bool = False) -> "Staircase":
        """The staircase of y (n, m). With `full`, every run counts as whole and every NaN as a hole."""
        missing = np.isnan(y)
        lengths = y.shape[1] - np.argmin(missing[:, ::-1], axis=1) * (not full)
        order = np.argsort(-lengths, kind="stable")
        inside = np.arange(y.shape[1]) < lengths[order, None]
        return cls(order, lengths[order], missing[order] & inside)

    @property
    def mask(self) -> BoolArray:
        """The cells under the staircase, (n, m)."""
        return np.arange(self.holes.shape[1]) < self.lengths[:, None]


def contrasts(f: Array) -> tuple[Array, IntArray]:
    """Orthonormal rows C with Cf = 0, and the last run that each row uses.

    Each row is what a run adds to the runs before it (its recursive residual). The first rows therefore
    span the contrasts of the first runs, and a staircase of data stays a staircase.
    """
    n, p = f.shape
    rows, last = [], []
    span, carried = np.zeros((0, p)), np.zeros((0, n))  # carried @ f == span, with orthonormal `carried`
    tolerance = 1e-9 * max(np.abs(f).max(initial=0), 1e-300)
    for i in range(n):
        span, carried = np.vstack([span, f[i]]), np.vstack([carried, np.eye(1, n, i)])
        rotation, values, _ = np.linalg.svd(span) if p else (np.eye(1), np.zeros(0), None)
        span, carried = rotation.T @ span, rotation.T @ carried
        if np.sum(values > tolerance) < len(span):
            rows.append(carried[-1])
            last.append(i)
            span, carried = span[:-1], carried[:-1]
    return np.reshape(rows, (-1, n)), np.array(last, dtype=np.int64)


def contrast_steps(f: Array, rows: Array, last: IntArray) -> Array:
    """The contrasts in O(np) numbers: for each run (α, u, f), where its contrast is α e_i − Σ_{j<i} (u · f_j) e_j."""
    steps = np.hstack([np.zeros((len(f), 1 + f.shape[1])), f])
    for row, i in zip(rows, last, strict=True):
        steps[i, : 1 + f.shape[1]] = row[i], *np.linalg.lstsq(f[:i], -row[:i])[0]
    return steps
