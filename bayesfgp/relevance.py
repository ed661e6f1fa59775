"""Which inputs, and which parts of an input curve, matter to the correlation (Muehlenstaedt 4.1 and 5)."""

import numpy as np
import xarray as xr

from bayesfgp.arrays import Array
from bayesfgp.checks import band_tail
from bayesfgp.data import Categorical, Functional
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError
from bayesfgp.inference.fitted import Fitted
from bayesfgp.kernels.product import Correlation, weight_points
from bayesfgp.optimize.variance import output_weights
from bayesfgp.parallel import one_blas_thread

_CURVE_POINTS = 101


def _spline_weights(correlation: Correlation, item: Functional) -> Array:
    """The beta density at the splines' peaks, scaled to a mean of one."""
    if not item.weighted:
        return np.ones(item.size)
    weighted = [one for one in correlation.product.space if getattr(one, "weighted", False)]
    shapes = correlation.product.parameters.natural(correlation.theta)["weight_shape"].reshape(-1, 2)
    (alpha, beta), t = shapes[weighted.index(item)], weight_points(item)
    log_density = (alpha - 1) * np.log(t) + (beta - 1) * np.log1p(-t)
    density = np.exp(log_density - log_density.max())
    return density / density.mean()


def _importance(correlation: Correlation, k: int) -> float:
    """1 − g(1): the correlation lost over a distance of one in input k, or on average between two levels."""
    item = correlation.product.space.inputs[k]
    if isinstance(item, Categorical):
        codes = np.arange(len(item.levels), dtype=float)[:, None]
        lost = 1 - correlation.factor(k, codes, codes)
        return float(lost.sum() / max(lost.size - len(codes), 1))
    step = np.ones((1, len(item.columns)))
    if isinstance(item, Functional):
        weights = _spline_weights(correlation, item)
        step /= np.sqrt(weights @ item.gram() @ weights)
    return 1 - correlation.factor(k, 0 * step, step).item()


def _bands(values: Array, level: float, dim: str, coords: Array | list[str]) -> xr.Dataset:
    tail = band_tail(level)
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    named = {"mean": values.mean(axis=0), "lower": lower, "upper": upper}
    return xr.Dataset({name: (dim, value) for name, value in named.items()}, {dim: coords})


class RelevanceMethods(Fitted):
    def importance(self, level: float = 0.95) -> xr.Dataset:
        """How much each input matters to the correlation: "mean", "lower" and "upper" along "input".

        It is one less the correlation across the input's whole range: 0 for an idle input, and near 1 for one
        whose effect is large or rough. It ranks inputs and is no share of the variance; `sobol` gives those.
        An effect that the trend carries does not count, and an input that never varied gets 0.
        """
        x, inputs = self._runs.x, range(len(self.space))
        varies = [np.ptp(x[:, at], axis=0).any() for at in self.space.slices.values()]
        values = [
            shares @ np.array([[_importance(one, k) for k in inputs] for one in correlations])
            for correlations, shares in self._correlations()
        ]
        return _bands(np.array(values) * varies, level, "input", list(self.space.names))

    def curve_weights(self, name: str | None = None, level: float = 0.95) -> xr.Dataset:
        """Which part of an input curve matters: the weight's "mean", "lower" and "upper" along "t".

        The weight is the B-spline whose coefficients are the weights of the input's own. It is 1 throughout
        if all parts matter equally. `name` may be left out if only one input is a weighted curve.
        """
        weighted = [item.name for item in self.space if getattr(item, "weighted", False)]
        if name is None and len(weighted) > 1:
            raise InputError(f"Say which curve is meant: {listing(weighted)}.")
        item = self.space[name] if name is not None else self.space[weighted[0]] if weighted else None
        if not isinstance(item, Functional) or not item.weighted:
            raise InputError(
                f"{'No input is' if item is None else f'{item.name!r} is not'} a weighted curve. "
                "Describe it as Functional(..., weighted=True), and fit again."
            )
        k, t, weights = self.space.names.index(item.name), np.linspace(*item.domain, _CURVE_POINTS), []
        for correlations, shares in self._correlations():
            # A component that ignores the curve knows nothing of its weights.
            say = shares * [max(_importance(one, k), 1e-16) for one in correlations]
            weights.append(np.average([_spline_weights(one, item) for one in correlations], 0, say))
        return _bands(np.array(weights) @ item.basis(t).T, level, "t", t).assign_attrs(input=item.name)

    def _correlations(self) -> list[tuple[list[Correlation], Array]]:
        """For each draw: its components' correlations, and their shares of the variance among the runs."""
        posterior, draws = self._posterior, []
        if not posterior.draw(0):
            raise InputError("The outputs never vary, so no input matters to them.")
        weights = output_weights(posterior.y, self._layout)
        with one_blas_thread():
            for components in map(posterior.draw, range(posterior.n_draws)):
                shares = np.ones(len(components))
                for at, one in enumerate(components if len(components) > 1 else ()):
                    fitted = one.loading.apply(one.regressors(posterior.x)[0] @ one.weights)
                    shares[at] = fitted.var(axis=0) @ weights + 1e-200
                draws.append(([one.process.correlation for one in components], shares / shares.sum()))
        return draws
