"""An input that is a map, or a curve with fine detail, described by the shapes that the runs' own ones have.

The runs lose nothing by that, and their L² distances stay as they are. The shapes are found apart in a few bands, from
the smoothest to the roughest, so that a fit can learn how much each band matters. What a new curve has beyond the runs'
shapes is one more coefficient a band. It takes that curve equally far from every run, just as the L² distance does.
"""

import base64
import io
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.data.meshes.mesh import Mesh
from bayesfgp.data.space.inputs import Functional
from bayesfgp.support.arrays import Array, IntArray
from bayesfgp.support.errors import InputError

# How many cosines there are up to the end of each band. On a map, their wavelength about halves.
_BANDS = (1, 3, 10, 36)
# Shapes in a band. Each is a dimension, and the runs that need more are too many to gain from them.
_MOST = 60
_ROUNDING = 1e-5  # of the runs' spread: a shape so small may be only the digits that a file dropped
# In sds. A coefficient that is uniform on [−1, 1] then varies as it does among the runs.
_HALF_RANGE = np.sqrt(3)


class Samples(NamedTuple):
    """Each run's `values` (n, P) at some `points` (P, 1 or 2), which on a `grid` of that shape are in C order."""

    points: Array
    values: Array
    grid: tuple[int, ...] = ()

    @property
    def root_weights(self) -> Array:
        """The root of each point's share of the domain. It is zero where no run has a value."""
        mesh = Mesh(("u", "v")[: self.points.shape[1]], self.points, grid=self.grid)
        weights = mesh.weights * ~np.isnan(self.values).all(axis=0)
        return np.sqrt(weights / weights.sum())


class _Parts(NamedTuple):
    """`directions` (size, P) are orthonormal, after the points are weighed by `root`. A residual's is zero.

    A coefficient of one stands for `sizes` times its direction. The `cosines` are orthonormal too, and a residual
    leaves out scores below its `floor`, which the runs themselves have.
    """

    points: Array
    grid: IntArray
    root: Array
    centre: Array
    directions: Array
    sizes: Array
    band: IntArray
    floors: Array
    cosines: Array


def _cosines(points: Array, root: Array) -> Array:
    """The smoothest few (count, P), made orthonormal in order."""
    u = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    orders = sorted(product(range(_BANDS[-1]), repeat=u.shape[1]), key=lambda own: np.sum(np.square(own)))
    waves = np.prod(np.cos(np.pi * u[:, None] * np.array(orders[: _BANDS[-1]])), axis=2)
    return np.linalg.qr(root[:, None] * waves)[0].T


def _in_bands(centred: Array, cosines: Array) -> list[Array]:
    """The parts that add up to these weighed curves. With no cosines there is one band."""
    parts = [centred @ own.T @ own for own in np.split(cosines, _BANDS[:-1]) if len(own)]
    return [*parts, centred - sum(parts)]


def _principal(part: Array, least: float) -> tuple[Array, Array, float, float]:
    """Directions and their scores' sds; the most that those miss of a run; and the usual miss of a run left out."""
    left, sizes, directions = np.linalg.svd(part, full_matrices=False)
    count = min(int(np.sum(sizes > least)), _MOST)
    floor = np.linalg.norm(left[:, count:] * sizes[count:], axis=1).max(initial=0)
    # Where there are as many shapes as the runs allow, a run's distance from the others' is 1/‖its scores over sizes²‖.
    is_full = count == len(part) - 1
    usual = np.median(1 / np.linalg.norm(left[:, :count] / sizes[:count], axis=1)) if is_full else floor
    return directions[:count], sizes[:count] / np.sqrt(len(part)), floor, max(usual, least)


def _learnt(samples: Samples) -> _Parts:
    root = samples.root_weights
    centre = np.nan_to_num(samples.values).mean(axis=0)
    centred = np.nan_to_num(samples.values - centre) * root
    sizes = np.linalg.svd(centred, compute_uv=False)
    least = _ROUNDING * (sizes[0] or 1.0)
    # Curves that have few shapes among them are a family, to which new ones will belong too.
    is_family = 2 * np.sum(sizes > least) <= len(centred)
    cosines = np.zeros((0, len(root))) if is_family else _cosines(samples.points, root)
    found = [_principal(part, least) for part in _in_bands(centred, cosines)]
    return _Parts(
        samples.points,
        np.array(samples.grid, dtype=np.int64),
        root,
        centre,
        np.vstack([np.pad(directions, ((0, 1), (0, 0))) for directions, *_ in found]),
        _HALF_RANGE * np.concatenate([np.r_[sds, usual] for _, sds, _, usual in found]),
        np.concatenate([np.full(len(sds) + 1, k) for k, (_, sds, *_) in enumerate(found)]),
        np.array([max(floor, least) for *_, floor, _ in found]),
        cosines,
    )


@dataclass(frozen=True)
class Shaped(Functional):
    """A curve or a map that is the runs' mean plus some of their shapes, each times a coefficient. `fit` makes it.

    `packed` holds those as text, so that it is compared and stored as any other input is.
    """

    _: KW_ONLY
    packed: str = field(default="", repr=False)

    @classmethod
    def of(cls, name: str, samples: Samples, units: str = "") -> "Shaped":
        parts, file = _learnt(samples), io.BytesIO()
        for array in parts:
            np.save(file, array, allow_pickle=False)
        packed = base64.b64encode(file.getvalue()).decode()
        domain = float(parts.points[:, 0].min()), float(parts.points[:, 0].max())
        fixed: dict[str, Any] = {"order": 1, "lower": -1, "upper": 1, "weighted": True}
        return cls(name, len(parts.sizes), domain=domain, units=units, packed=packed, **fixed)

    @cached_property
    def _parts(self) -> _Parts:
        file = io.BytesIO(base64.b64decode(self.packed))
        return _Parts(*(np.load(file, allow_pickle=False) for _ in _Parts._fields))

    @property
    def points(self) -> Array:
        """Where the runs' values were given: shape (P, 1) for a curve, and (P, 2) for a map."""
        return self._parts.points

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self._parts.grid.tolist())

    @property
    def is_known(self) -> Array:
        """Which points have values."""
        return self._parts.root > 0

    @property
    def kind(self) -> str:
        return "curve" if self.points.shape[1] == 1 else "map"

    @property
    def weighs_parts(self) -> bool:
        return False

    def sampled(self, coefficients: pd.DataFrame | Array) -> Array:
        """The curves or maps at the `points`, from a table of inputs or from its `columns` as an array."""
        own = coefficients[list(self.columns)] if isinstance(coefficients, pd.DataFrame) else coefficients
        parts = self._parts
        weighed = np.asarray(own, dtype=float) * parts.sizes @ parts.directions
        values = parts.centre + weighed / np.where(self.is_known, parts.root, np.nan)
        return values.reshape(*values.shape[:-1], *(self.grid or (-1,)))

    def coefficients(self, values: Array) -> Array:
        """Those (n, size) of values (n, P)."""
        parts = self._parts
        centred = np.where(self.is_known, values - parts.centre, 0) * parts.root
        scores = centred @ parts.directions.T
        for k, (part, floor) in enumerate(zip(_in_bands(centred, parts.cosines), parts.floors, strict=True)):
            own = np.flatnonzero(parts.band == k)
            missed = np.sum((part - scores[:, own] @ parts.directions[own]) ** 2, axis=1)
            scores[:, own[-1]] = np.sqrt(np.maximum(missed - (1 + 1e-6) * floor**2, 0))
        return scores / parts.sizes

    def is_new(self, coefficients: Array) -> bool:
        """Whether some curves have shapes that the runs lack."""
        return bool(coefficients[:, ~self._parts.directions.any(axis=1)].any())

    def beyond(self, encoded: Array, runs: Array) -> float:
        """How much further than any of the runs some encoded curves lie from their mean, over the runs' diameter."""
        far, most = (np.linalg.norm((own - 0.5) * self._parts.sizes, axis=1).max() for own in (encoded, runs))
        return float((far - most) / (2 * most)) if most else 0.0

    def gram(self) -> Array:
        """Scaled so that the runs are as far apart as they are along one number that fills its range."""
        squares = self._parts.sizes**2
        return np.diag(squares / (squares @ self._parts.directions.any(axis=1) or 1.0))

    def peaks(self) -> Array:
        """Each coefficient's place from the smoothest band to the roughest; or in a lone band, from the largest."""
        band = self._parts.band if self._parts.band.any() else np.arange(self.size)
        return (band + 0.5) / (band.max() + 1)

    def basis(self, t: ArrayLike) -> Array:
        raise InputError(
            f"Input {self.name!r} has no splines. Its `sampled` turns coefficients into a {self.kind}."
        )
