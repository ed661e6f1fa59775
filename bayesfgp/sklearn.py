"""An emulator as a scikit-learn regressor, for pipelines, searches and `cross_val_score`."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "bayesfgp.sklearn needs scikit-learn 1.6 or later. Install it with: pip install 'scikit-learn>=1.6'"
    ) from error

from bayesfgp import api
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.model.structures import Structure
from bayesfgp.model.trends import TrendLike
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.support.arrays import Array
from bayesfgp.support.types import Limits

__all__ = ["EmulatorRegressor"]


class EmulatorRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`bf.fit` for numeric features, and one target or several.

    Parameters
    ----------
    method : str
        As for `bf.fit`, but "laplace" by default, since searches and cross-validation fit many times.
    kernel, trend, structure, nugget, transform_target, support, priors, draws, noise, regimes, blend, widen
        As for `bf.fit`, where `transform_target` is called `transform`.
    random_state : int or RandomState, optional

    Attributes
    ----------
    emulator_ : Emulator
        For everything else, such as `sobol` and `report`. Its inputs have the features' names.
    n_features_in_ : int
    feature_names_in_ : array of str

    Examples
    --------
    >>> from bayesfgp.sklearn import EmulatorRegressor
    >>> model = EmulatorRegressor(method="map", random_state=1).fit(ball.inputs, ball.outputs["time"])
    >>> model.predict(ball.inputs[:3]).shape
    (3,)
    """

    def __init__(
        self,
        *,
        method: str = "laplace",
        kernel: Kernel | str = "auto",
        trend: TrendLike = "auto",
        structure: Structure | str = "auto",
        nugget: str | float = "estimate",
        transform_target: str = "auto",  # an attribute `transform` would make this pass for a transformer
        support: Limits | None = None,
        priors: Mapping[str, object] | None = None,
        draws: int | None = None,
        noise: str | float = "auto",
        regimes: bool | str = "auto",
        blend: bool | str = "auto",
        widen: bool | str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.method = method
        self.kernel = kernel
        self.trend = trend
        self.structure = structure
        self.nugget = nugget
        self.transform_target = transform_target
        self.support = support
        self.priors = priors
        self.draws = draws
        self.noise = noise
        self.regimes = regimes
        self.blend = blend
        self.widen = widen
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the emulator.

        Parameters
        ----------
        X : array or DataFrame of shape (runs, features)
        y : array of shape (runs,) or (runs, targets)

        Returns
        -------
        EmulatorRegressor
            Itself.
        """
        x, z = validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True, ensure_min_samples=2)
        options = self.get_params(deep=False)
        state, transform = options.pop("random_state"), options.pop("transform_target")
        seed = state if isinstance(state, int | np.integer) else check_random_state(state).randint(2**31 - 1)
        names = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        self._target_shape = z.shape[1:]
        self.emulator_ = api.fit(
            x, z.astype(float), input_names=names, transform=transform, seed=seed, progress=False, **options
        )
        return self

    def _prediction(self, X: ArrayLike) -> Prediction:
        check_is_fitted(self, "emulator_")
        return self.emulator_.predict(validate_data(self, X, dtype=float, reset=False))

    def _shaped(self, values: ArrayLike) -> Array:
        return np.array(values).reshape(-1, *self._target_shape)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the targets.

        Parameters
        ----------
        X : array or DataFrame of shape (points, features)
        return_std : bool
            Whether to return the standard deviations too, as is scikit-learn's custom.

        Returns
        -------
        array, or a pair of arrays
            The predictive mean, and perhaps the sd, shaped like the targets.
        """
        prediction = self._prediction(X)
        mean = self._shaped(prediction.mean)
        return (mean, self._shaped(prediction.sd)) if return_std else mean

    def predict_interval(self, X: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
        """Predict central bands for the targets.

        Parameters
        ----------
        X : array or DataFrame of shape (points, features)
        level : float
            The probability that a band holds its target.

        Returns
        -------
        lower, upper : array
            Each is shaped like the targets.
        """
        lower, upper = self._prediction(X).interval(level)
        return self._shaped(lower), self._shaped(upper)
