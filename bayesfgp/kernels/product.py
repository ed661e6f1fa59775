"""A kernel laid over an input space, and that at one value of its hyperparameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.data import Categorical, Continuous, Functional, Space
from bayesfgp.kernels.families import Kernel
from bayesfgp.kernels.native import codes
from bayesfgp.kernels.parameters import Parameter, Parameters

# Always on the diagonal unless the user fixes the nugget. It keeps 10⁴ runs factorisable.
NUGGET_FLOOR = 1e-10

# The blocks of θ that belong to single inputs: link, prior mean, prior sd, and dimension.
_EXTRAS = {
    "warp": ("identity", 0.0, 1.0, "warped_input"),
    "level_offset": ("identity", 0.0, 0.7, "level"),
    "level_angle": ("identity", 0.0, 1.5, "level_pair"),
    "weight_shape": ("log", 0.0, 1.0, "weight_parameter"),
}
_SHAPES = {"power": ("power", 2.5, 1.5), "nu": ("log", float(np.log(2.5)), 0.7)}


def _native() -> Any:
    from bayesfgp.kernels.native import pairs  # imports Numba

    return pairs


@dataclass(frozen=True)
class Product:
    """The correlation Π_k r_k(x_k, x′_k) over a space, with `floor` plus a nugget on the diagonal.

    The nugget is the last entry of θ. A `local` process is a residual about a trend whose coefficients are
    of interest. Its priors favour short length scales and allow much noise, so that it cannot mimic that trend.
    """

    kernel: Kernel
    space: Space
    floor: float = NUGGET_FLOOR
    local: bool = False

    def _extra(self, item: Any) -> tuple[str, list[str]]:
        """The block that holds an input's parameters beyond its length scale, and their labels."""
        if isinstance(item, Continuous):
            bends = self.kernel.warp and not (item.values and len(item.values) <= 2)
            return "warp", [item.name] * bends
        if isinstance(item, Functional):
            return "weight_shape", [f"{item.name}:{end}" for end in ("alpha", "beta")] * item.weighted
        levels = [*map(str, item.levels), "(absent)"][: item.n_codes]
        if item.correlation == "full":
            return "level_angle", [f"{item.name}:{a},{b}" for i, a in enumerate(levels) for b in levels[:i]]
        return "level_offset", [f"{item.name}:{a}" for a in levels] * (item.correlation == "mcmillan")

    @cached_property
    def parameters(self) -> Parameters:
        # Distances in the unit cube grow like √d, and so must a typical length scale.
        centre = float(0.5 + 0.5 * np.log(len(self.space)) + np.log(self.kernel.reach))
        names = () if self.kernel.isotropic else self.space.names
        length, nugget = ((centre - 1.5, 0.8), (-6.0, 5.0)) if self.local else ((centre, 1.7), (-12.0, 4.0))
        blocks = [Parameter("length_scale", "log", *length, "input" if names else None, names)]
        extras = [self._extra(item) for item in self.space]
        for name, settings in _EXTRAS.items():
            if labels := tuple(label for block, own in extras if block == name for label in own):
                blocks.append(Parameter(name, *settings, labels))
        if self.kernel.shape:
            name, value = self.kernel.shape
            blocks.append(Parameter(name, *_SHAPES[name], held=value))
        return Parameters((*blocks, Parameter("nugget", "log", *nugget)))

    @cached_property
    def packed(self) -> tuple[IntArray, Array]:
        """The table and constants that compiled code reads."""
        starts = {name: where.start for name, where in self.parameters.slices.items()}
        shape = starts[self.kernel.shape[0]] if self.kernel.shape else -1
        rows, constants, feature = [], [self.floor], 0
        for k, item in enumerate(self.space):
            kind, family, size, first = codes.NUMBER, self.kernel.code, 1, len(constants)
            if isinstance(item, Categorical):
                full, size = item.correlation == "full", item.n_codes
                kind, family = (codes.SPHERE, codes.CHORD) if full else (codes.LEVELS, codes.GAUSSIAN)
            elif isinstance(item, Functional):
                kind, size = codes.CURVE, item.size
                constants += [*weight_points(item), *np.linalg.cholesky(item.gram()).ravel()]
            block, labels = self._extra(item)
            extra = starts[block] if labels else -1
            starts[block] = starts.get(block, 0) + len(labels)
            length, column = 0 if self.kernel.isotropic else k, self.space.slices[item.name].start
            rows.append([kind, family, column, feature, size, length, extra, shape, first])
            feature += size
        return np.array(rows, dtype=np.int64), np.array(constants)

    def at(self, theta: Array) -> "Correlation":
        """The correlation function at θ."""
        return Correlation(self, np.array(theta, dtype=float).reshape(self.parameters.size))


def weight_points(item: Functional) -> Array:
    """Where the beta density weights each spline: its peak, kept off the ends, where that is 0 or ∞."""
    margin = 0.25 / item.size
    return np.clip(item.peaks(), margin, 1 - margin)


def _points(x: Array, width: int) -> Array:
    # One memory layout means one compiled signature; and compiled code checks no shapes.
    return np.require(x, dtype=float, requirements=["C", "W"]).reshape(len(x), width)


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation function of encoded points."""

    product: Product
    theta: Array

    @property
    def nugget(self) -> float:
        """The variance of the noise over that of the process."""
        return self.product.floor + float(np.exp(self.theta[-1]))

    def __call__(self, a: Array, b: Array) -> Array:
        """The correlations, shape (len(a), len(b)), with no nugget."""
        width = self.product.space.width
        return _native().cross(*self.product.packed, self.theta, _points(a, width), _points(b, width))

    def matrix(self, x: Array) -> Array:
        """R + ηI at the runs."""
        out = self(x, x)
        out.flat[:: len(x) + 1] += self.nugget
        return out

    def factor(self, k: int, a: Array, b: Array) -> Array:
        """Input k's factor, given that input's encoded columns alone: shapes (N, width) and (M, width)."""
        table, constants = self.product.packed
        row = table[k : k + 1].copy()
        row[0, [codes.COLUMN, codes.FEATURE]] = 0
        width = len(self.product.space.inputs[k].columns)
        return _native().cross(row, constants, self.theta, _points(a, width), _points(b, width))

    def gradients(self, a: Array, b: Array, weight: Array) -> tuple[Array, Array]:
        """The gradients of Σ weight · r(a, b) in θ and in a. Columns of level codes get zero."""
        width, weight = self.product.space.width, _points(weight * self(a, b), len(b))
        return _native().cross_adjoint(
            *self.product.packed, self.theta, _points(a, width), _points(b, width), weight
        )
