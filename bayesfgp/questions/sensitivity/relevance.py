"""Which inputs, and which parts of an input curve, matter to the correlation (Muehlenstaedt 4.1 and 5)."""

import numpy as np
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.data.space import Categorical, Continuous, Functional
from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.sums import weight_points
from bayesfgp.gp.processes.component import Component
from bayesfgp.posterior.functionals import output_weights
from bayesfgp.support.arrays import Array
from bayesfgp.support.checks import band_tail
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing
from bayesfgp.support.parallel import one_blas_thread

_CURVE_POINTS = 101  # steps of a hundredth of the domain, which plot as a smooth line


def _spline_weights(correlation: Correlation, item: Functional) -> Array:
    """The beta density at the splines' peaks, scaled to a mean of one."""
    if not item.weighted:
        return np.ones(item.size)
    weighted = [one for one in correlation.space if isinstance(one, Functional) and one.weighted]
    shapes = correlation.parameters.natural(correlation.theta)["weight_shape"].reshape(-1, 2)
    (alpha, beta), t = shapes[weighted.index(item)], weight_points(item)
    log_density = (alpha - 1) * np.log(t) + (beta - 1) * np.log1p(-t)
    density = np.exp(log_density - log_density.max())
    return density / density.mean()


def _along(correlation: Correlation, k: int, a: Array, b: Array) -> Array:
    """The correlation between points that differ only in input k, at the finest fidelity."""
    point = correlation.space.at_finest(np.zeros((1, correlation.space.width)))
    variances = [product.weight * product(point, point).item() for product in correlation.products]
    return np.average([product.factor(k, a, b) for product in correlation.products], 0, variances)


def _importance(correlation: Correlation, k: int) -> float:
    """1 − g(1): the correlation lost over a distance of one in input k, or on average between two levels."""
    item = correlation.space.inputs[k]
    if isinstance(item, Categorical):
        codes = np.arange(len(item.levels), dtype=float)[:, None]
        lost = 1 - _along(correlation, k, codes, codes)
        return float(lost.sum() / max(lost.size - len(codes), 1))
    step = np.ones((1, len(item.columns)))
    if isinstance(item, Continuous) and item.period:
        step = np.minimum(step, item.period / 2 / (item.upper - item.lower))
    if isinstance(item, Functional):
        weights = _spline_weights(correlation, item)
        step /= np.sqrt(weights @ item.gram() @ weights)
    return 1 - _along(correlation, k, 0 * step, step).item()


def _bands(values: Array, level: float, dim: str, coords: Array | list[str]) -> xr.Dataset:
    tail = band_tail(level)
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    named = {"mean": values.mean(axis=0), "lower": lower, "upper": upper}
    return xr.Dataset({name: (dim, value) for name, value in named.items()}, {dim: coords})


def importance(fit: Fit, level: float) -> xr.Dataset:
    """See `Emulator.importance`."""
    fit = fit.core
    space, names = fit.runs.space, list(fit.runs.space.plain.names)
    inputs = list(map(space.names.index, names))
    varies = [np.ptp(fit.runs.x[:, space.slices[name]], axis=0).any() for name in names]
    weights, firsts = (
        output_weights(fit.posterior.y, fit.runs.layout),
        [space.slices[name].start for name in names],
    )

    def of_component(one: Component) -> Array:
        """Half the mean square change across an input's range is σ² times the correlation lost, plus slope²/2."""
        lost = np.array([_importance(one.kriging.correlation, k) for k in inputs])
        sloped = _chosen_slopes(fit, one)[firsts] ** 2 @ weights / max(2 * one.diagonal @ weights, 1e-300)
        return (lost + sloped) / (1 + sloped.max())

    values = [shares @ np.array([*map(of_component, components)]) for components, shares in _components(fit)]
    return _bands(np.array(values) * varies, level, "input", names)


def curve_weights(fit: Fit, name: str | None, level: float) -> xr.Dataset:
    """See `Emulator.curve_weights`."""
    weighted = [item.name for item in fit.runs.space if isinstance(item, Functional) and item.weighs_parts]
    if name is None and len(weighted) > 1:
        raise InputError(f"Say which curve is meant: {listing(weighted)}.")
    item = fit.runs.space[name] if name is not None else fit.runs.space[weighted[0]] if weighted else None
    if not isinstance(item, Functional) or not item.weighs_parts:
        raise InputError(
            f"{'No input is' if item is None else f'{item.name!r} is not'} a weighted curve. "
            "Describe it as Functional(..., weighted=True), and fit again."
        )
    k, t, weights = fit.runs.space.names.index(item.name), np.linspace(*item.domain, _CURVE_POINTS), []
    for components, shares in _components(fit.core):
        correlations = [one.kriging.correlation for one in components]
        # A component that ignores the curve knows nothing of its weights.
        say = shares * [max(_importance(one, k), 1e-16) for one in correlations]
        weights.append(np.average([_spline_weights(one, item) for one in correlations], 0, say))
    return _bands(np.array(weights) @ item.basis(t).T, level, "t", t).assign_attrs(input=item.name)


def _chosen_slopes(fit: Fit, component: Component) -> Array:
    """Those (width, m) of a linear trend that the user did not ask for, and whose effects must therefore count."""
    slopes = np.zeros((fit.runs.space.width, component.beta.shape[1]))
    if fit.options.trend == "auto" and not fit.runs.space.has_cheap_levels:
        slopes[[term.powers[0][0] for term in component.terms.terms[1:]]] = component.beta[1:]
    return slopes


def _components(fit: Fit) -> list[tuple[tuple[Component, ...], Array]]:
    """For each draw: its components, and their shares of the variance among the runs."""
    posterior, draws = fit.posterior.dense, []
    if not posterior.draw(0):
        raise InputError("The outputs never vary, so no input matters to them.")
    weights = output_weights(posterior.y, fit.runs.layout)
    with one_blas_thread():
        for components in map(posterior.fitted_components, range(posterior.n_draws)):
            shares = np.ones(len(components))
            for at, one in enumerate(components if len(components) > 1 else ()):
                fitted = one.loading.apply(one.regressors(posterior.x)[0] @ one.weights)
                fitted += posterior.x @ _chosen_slopes(fit, one)
                shares[at] = fitted.var(axis=0) @ weights + 1e-200
            draws.append((components, shares / shares.sum()))
    return draws
