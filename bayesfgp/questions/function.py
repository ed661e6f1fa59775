"""An emulator as a plain function of arrays, for the user's own loops."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space import Continuous, read_points
from bayesfgp.posterior.thinning import representative
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import count, listing
from bayesfgp.support.parallel import one_blas_thread

# Of the 95% band's width: about an eighth of an sd, which hardly changes what a band covers.
_TOLERANCE = 0.03
_NEAR = 0.04  # of the runs' range: just short of where warnings start, so nearer points skip that slow check
_COMPILED_POINTS = 64  # beyond which matrix products are quicker than a loop over the points


class Function:
    """From an array of inputs to an array of means, or to the means and the variances.

    Call it with one point, whose values are in the order of `names`, or with one point a row. The result has the
    shape of one run's output, after an axis for the points if there are rows. Tables and dicts work too, but slowly.

    Attributes
    ----------
    names : tuple of str
        The inputs, in order. A fidelity is left out, and is the finest.
    draws : int
        How many of the emulator's posterior draws it uses.
    error : float
        How far that typically puts its mean or its sd from those of `predict`, as a share of the 95% band's width.

    Examples
    --------
    >>> f = em.function(variance=True)
    >>> f.names
    ('height', 'drag')
    >>> mean, variance = f([0.5, 0.4])
    """

    def __init__(self, fit: Fit, *, variance: bool, noise: bool, draws: int | None) -> None:
        with one_blas_thread():
            rng = make_rng(fit.seed)
            few, self.error = representative(fit.posterior, _TOLERANCE, draws, noise=noise, rng=rng)
        self._fit, self._posterior, self._variance, self._noise = fit, few, variance, noise
        self.names, self.draws = tuple(item.name for item in fit.runs.space.plain), few.n_draws
        ends = np.array([fit.runs.x.min(axis=0), fit.runs.x.max(axis=0)])
        self._ends = ends + _NEAR * (ends - ends[::-1])

    def __repr__(self) -> str:
        text = f"<Function of {listing(self.names)}"
        if self.draws < (every := self._fit.posterior.n_draws):
            text += f", from {self.draws} of {every} draws: "
            text += f"its error is {self.error:.1%} of the 95% band's width"
        return text + ">"

    @cached_property
    def _data(self) -> Array | None:
        """What the compiled routine reads; or None if it cannot take this emulator."""
        from bayesfgp.posterior.moments import pack_moments  # imports Numba

        if self._posterior.neighbours is not None or not self._fit.models or self._fit.core is not self._fit:
            return None
        if not self._noise and self._posterior.noise_moves_mean:
            return None
        try:
            with one_blas_thread():
                return pack_moments(self._posterior, noise=self._noise)
        except InputError:  # the trend has a function of the user's, or the variance is infinite
            return None

    @cached_property
    def _lines(self) -> tuple[Array, Array, Array, Array] | None:
        """Which inputs are logged, and their offsets, origins and spans; or None unless all are plain numbers."""
        items = [item for item in self._fit.runs.space if isinstance(item, Continuous) and not item.when]
        if len(items) < len(self._fit.runs.space) or any(item.period for item in items):
            return None
        logged = np.flatnonzero([item.log for item in items])
        offsets = np.array([item.offset for item in items])
        ends = np.array([[item.lower, item.upper] for item in items], dtype=float).T
        ends[:, logged] = np.log(ends[:, logged] + offsets[logged])
        return logged, offsets[logged], ends[0], np.where(ends[1] > ends[0], ends[1] - ends[0], np.nan)

    def _encoded(self, inputs: ArrayLike) -> tuple[Array, bool]:
        """The points, and whether they came as one rather than as rows."""
        if not isinstance(inputs, np.ndarray | list | tuple | float | int):
            return read_points(self._fit.runs.space, inputs).x, False
        values = np.asarray(inputs, dtype=None if self._lines else object)
        if values.ndim > 2 or (values.shape[-1:] or (1,)) != (len(self.names),):
            raise InputError(
                f"Give {count(len(self.names), 'value')} for a point, in the order {listing(self.names)}, or one such "
                f"row for each point. These have the shape {values.shape}."
            )
        rows = values.reshape(-1, len(self.names))
        if self._lines is not None and rows.dtype.kind in "fiu":
            logged, offsets, origins, spans = self._lines
            x = rows.astype(float)
            if len(logged):
                with np.errstate(all="ignore"):
                    x[:, logged] = np.log(x[:, logged] + offsets)
            x = (x - origins) / spans
            if np.isfinite(x).all():  # otherwise the usual reader says what is wrong
                return x, values.ndim < 2
        columns = dict(zip(self.names, rows.T.tolist(), strict=True))
        return read_points(self._fit.runs.space, columns).x, values.ndim < 2

    def _moments(self, x: Array) -> Array:
        """Shape (N, 2, m)."""
        if not ((self._ends[0] <= x) & (x <= self._ends[1])).all():
            self._fit.warn_of(x)
        elif doubt := self._fit.design.on_empty_side(x):
            warn(doubt)
        if 0 < len(x) <= _COMPILED_POINTS and self._data is not None:
            from bayesfgp.posterior.native.routines import MOMENTS_ROUTINE
            from bayesfgp.support.native.export import evaluate

            weights = np.zeros(2 * len(x) * self._posterior.n_outputs)
            return evaluate(MOMENTS_ROUTINE, x.ravel(), self._data, weights)[0].reshape(len(x), 2, -1)
        with one_blas_thread():
            chunks = self._posterior.chunks(len(x))
            pieces = [self._posterior.mixture(x[at], noise=self._noise).moments() for at in chunks]
        mean, sd = np.concatenate(pieces, axis=1)
        return np.stack([mean, sd**2], axis=1)

    def __call__(self, inputs: ArrayLike) -> Array | tuple[Array, Array]:
        x, is_one = self._encoded(inputs)
        both = self._fit.runs.layout.shaped(self._moments(x))
        mean, variance = both[0] if is_one else both.swapaxes(0, 1)
        return (mean, variance) if self._variance else mean
