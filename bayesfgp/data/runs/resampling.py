"""Put curves that have their own steps on one grid."""

import numpy as np

from bayesfgp.support.arrays import Array, root_mean_square

Curve = tuple[Array, Array]  # increasing steps (s,), and the values (s, k) of k curves at them


def interpolate(t: Array, values: Array, grid: Array) -> Array:
    """Values (len(t),) at the points of a grid: NaN beyond the ends and next to a missing value.

    The interpolant is a monotone cubic, which does not overshoot at a steep front.
    """
    from scipy.interpolate import PchipInterpolator

    known = np.isfinite(values)
    if known.sum() < 2:
        return np.where(np.isin(grid, t[known]), values[known].sum(), np.nan)
    # A grid point that misses a step only by rounding is on it.
    nearest = t[np.rint(np.interp(grid, t, np.arange(len(t)))).astype(int)]
    grid = np.where(np.abs(grid - nearest) <= 1e-9 * np.diff(t).min(), nearest, grid)
    result = PchipInterpolator(t[known], values[known], extrapolate=False)(grid)
    result[np.interp(grid, t, ~known) > 0] = np.nan
    return result


def resample(curves: list[Curve], grid: Array) -> tuple[Array, Array]:
    """The curves on a grid (n, k, len(grid)), and the root-mean-square and largest error (k, 2).

    The error is what is lost in going from each run's own steps to the grid and back.
    """
    y = np.array([[interpolate(t, column, grid) for column in values.T] for t, values in curves])
    errors = np.zeros((y.shape[1], 2))
    for k in range(y.shape[1]):
        back = [interpolate(grid, row[k], t) - v[:, k] for row, (t, v) in zip(y, curves, strict=True)]
        lost = np.concatenate(back)
        if np.isfinite(lost).any():
            errors[k] = np.sqrt(np.nanmean(lost**2)), np.nanmax(np.abs(lost))
    return y, errors


def common_grid(curves: list[Curve]) -> Array:
    """A grid as fine as a typical run's steps: even, unless one that follows their density loses far less."""
    starts, ends = np.array([(t[0], t[-1]) for t, _ in curves]).T
    step = np.median([np.ptp(t) / (len(t) - 1) for t, _ in curves if len(t) > 1])
    # Ends that differ by a step or two are an accident of stepping, and not worth holes in the outputs.
    start = starts[starts <= starts.min() + 2 * step].max()
    end = ends[ends >= ends.max() - 2 * step].min()
    if end - start < 4 * step:
        start, end = starts.min(), ends.max()
    count = int(np.clip(round((end - start) / step) + 1, 2, 4 * max(len(t) for t, _ in curves)))
    even = np.linspace(start, end, count)
    pooled = np.concatenate([t for t, _ in curves])
    inside = np.concatenate([[start], pooled[(start < pooled) & (pooled < end)], [end]])
    dense = np.unique(np.quantile(inside, np.linspace(0, 1, count)))
    trial = curves[:: max(1, len(curves) // 20)]
    even_error, dense_error = (resample(trial, grid)[1][:, 0] for grid in (even, dense))
    return dense if (dense_error < even_error / 3).all() else even


def resampling_note(names: list[str], dim: str, grid: Array, y: Array, errors: Array) -> str:
    """What `resample` did, in words."""
    ranges = np.fmax.reduce(y, axis=(0, 2)) - np.fmin.reduce(y, axis=(0, 2))
    sizes = [
        f"{rms:.2g} root mean square ({rms / span if span > 0 else 0:.2%} of the range of {name!r}) and "
        f"{most:.2g} at most"
        for name, (rms, most), span in zip(names, errors, ranges, strict=True)
    ]
    return (
        f"The {len(y)} runs were resampled from their own steps onto {len(grid)} common points of {dim!r}, "
        f"from {grid[0]:g} to {grid[-1]:g}, and are missing beyond their own ends. Going to this grid and "
        f"back loses {'; '.join(sizes)}."
    )


def on_all_points(t: Array, y: Array, dim: str, notes: list[str]) -> Array:
    """Curves y (n, k, len(t)), interpolated at the points that most runs pass over, if one run is alone at any.

    That is the table of runs that each took their own steps. In others, a hole is left for the model to fill.
    """
    known = ~np.isnan(y)
    passes = np.maximum.accumulate(known, axis=2) & np.maximum.accumulate(known[..., ::-1], axis=2)[..., ::-1]
    wanted = passes & ~known & (2 * known.sum(axis=0) <= passes.sum(axis=0))
    if not np.any(wanted & (known.sum(axis=0) == 1)):
        return y
    y, misses = y.copy(), [np.zeros(0)]
    for at in np.argwhere(wanted.any(axis=2)):
        curve, own, new = y[*at], known[*at], wanted[*at]
        curve[new] = interpolate(t[own], curve[own], t[new])
        misses.append(interpolate(t[own][::2], curve[own][::2], t[own][1::2]) - curve[own][1::2])
    notes.append(
        f"The runs have points of {dim!r} of their own, so {wanted.sum():,} values were interpolated along the curves. "
        f"Across gaps twice as long, that errs by {root_mean_square(np.concatenate(misses)):.2g} (root mean square). "
        "The bands do not allow for it."
    )
    return y
