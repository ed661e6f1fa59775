"""The emulator's methods that ask which inputs matter, how, and with what result."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from bayesfgp.inference.fitted import Fitted
from bayesfgp.sensitivity.effects import effects
from bayesfgp.sensitivity.indices import Sobol
from bayesfgp.sensitivity.propagation import Propagation, propagate
from bayesfgp.sensitivity.sobol import sobol
from bayesfgp.sensitivity.study import Study


class SensitivityMethods(Fitted):
    def sobol(
        self,
        distributions: Mapping[str, Any] | None = None,
        *,
        groups: Mapping[str, Sequence[str]] | None = None,
        functional: Any = None,
        scale: str = "output",
        estimate: str = "draws",
        draws: int | None = None,
        points: int | None = None,
        seed: Any = None,
        executor: Executor | None = None,
    ) -> Sobol:
        """The posterior of each input's share of the output's variance.

        Parameters
        ----------
        distributions : dict, optional
            By input: (lower, upper), a value to hold it at, a dict from values or levels to probabilities,
            or a distribution from `scipy.stats`. The others are uniform over their ranges, values or levels.
        groups : dict, optional
            From a name to inputs that count as one. Inputs in no group keep their own indices.
        functional : str or function, optional
            Study one number of each curve: "max", "min", "argmax", "argmin", "integral", "mean", or
            your own function of a curve.
        scale : {"output", "modelled"}
            If the output is modelled on the log scale: whether to study it, or its logarithm.
        estimate : {"draws", "expectation", "plugin"}
            "draws" carries the uncertainty of the hyperparameters and of the function given them. The
            others give one value for each draw of the hyperparameters: from the expected variances, or from
            the mean function.
        draws : int, optional
            By default 200, or 100 for more than 100 outputs.
        points : int, optional
            How many quasi-Monte Carlo points to use where those are needed, rounded up to a power of two.
        seed : int, optional
            By default the emulator's, so the same call gives the same result.
        executor : concurrent.futures.Executor, optional
            Where to work on the draws.
        """
        study = Study.of(self._fit, distributions, functional, scale, draws, seed)
        return sobol(study, groups, estimate, points, executor)

    def effects(
        self,
        inputs: Any = None,
        *,
        distributions: Mapping[str, Any] | None = None,
        grid: int = 25,
        level: float = 0.95,
        centred: bool = False,
        functional: Any = None,
        scale: str = "output",
        draws: int | None = None,
        points: int | None = None,
        seed: Any = None,
        executor: Executor | None = None,
    ) -> dict[Any, xr.Dataset]:
        """The output as a function of one input or two, averaged over the others.

        Parameters
        ----------
        inputs : name or list, optional
            A name gives a main effect and a pair of names a joint one, as in ["a", ("a", "b")]. By
            default, the main effect of every input that is not a curve.
        grid : int
            The number of points along a continuous input.
        level : float
            The probability of the bands.
        centred : bool
            Whether to subtract the overall mean.
        distributions, functional, scale, draws, points, seed, executor
            As for `sobol`.

        Returns
        -------
        dict
            From each name or pair to a Dataset of "mean", "lower" and "upper". Its dimensions are the
            inputs, in your units, and then the output's.
        """
        study = Study.of(self._fit, distributions, functional, scale, draws, seed)
        return effects(study, inputs, grid, level, centred, points, executor)

    def propagate(
        self,
        distributions: Mapping[str, Any] | None = None,
        *,
        quantiles: Any = (0.05, 0.5, 0.95),
        thresholds: Any = (),
        noise: bool = False,
        functional: Any = None,
        scale: str = "output",
        draws: int | None = None,
        points: int | None = None,
        seed: Any = None,
        executor: Executor | None = None,
    ) -> Propagation:
        """The posterior of the output's mean, variance, quantiles and exceedance probabilities.

        Parameters
        ----------
        quantiles : probability or list
        thresholds : number or list
            Values of the output whose probability of being exceeded is wanted.
        noise : bool
            Whether to add the simulator's noise to the smooth function.
        distributions, functional, scale, draws, points, seed, executor
            As for `sobol`.
        """
        study = Study.of(self._fit, distributions, functional, scale, draws, seed)
        return propagate(study, quantiles, thresholds, noise, points, executor)
