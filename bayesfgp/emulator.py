"""The emulator that users hold."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.calibrated import CalibrationMethods
from bayesfgp.checks import band_tail, check_count, make_rng, make_seed
from bayesfgp.data import Points
from bayesfgp.errors import InputError, warn
from bayesfgp.inference.diagnostics import Diagnostics
from bayesfgp.inference.fitted import Fit
from bayesfgp.optimize.methods import OptimizeMethods
from bayesfgp.posterior.interpolation import on_index
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.relevance import RelevanceMethods
from bayesfgp.sensitivity.methods import SensitivityMethods
from bayesfgp.storage.file import PathLike, write
from bayesfgp.validation.methods import ValidationMethods

_METHODS = {
    "nuts": "NUTS",
    "laplace": "Laplace draws",
    "map": "MAP",
    "reml": "REML",
    "ml": "ML",
    "cv": "cross-validation",
}
_COEFFICIENT_DRAWS = 1000


class Emulator(ValidationMethods, CalibrationMethods, SensitivityMethods, OptimizeMethods, RelevanceMethods):
    """A fitted emulator. `bf.fit` and `bf.load` make one."""

    @classmethod
    def _of(cls, fit: Fit, trace: xr.DataTree) -> "Emulator":
        return cls(fit, partial(xr.DataTree.copy, trace))

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws, as ArviZ reads them: "beta", "sigma2", "length_scale", "nugget" and more in `posterior`.

        Length scales are fractions of an input's range, and β multiplies terms of inputs scaled to [0, 1]. If
        several models are blended, `posterior` is the heaviest's, and `posterior_2` and so on are the others'.
        ArviZ 0.23 needs `arviz.from_datatree(trace)`.
        """
        return self._trace()

    @property
    def method(self) -> str:
        """The method that was used, for the heaviest model: never "auto"."""
        return self._fit.choices[0].method if self._fit.choices else "none"

    @property
    def models(self) -> pd.DataFrame:
        """The models in the posterior, with the weight and method of each."""
        rows = [(choice.description, choice.weight, choice.method) for choice in self._fit.choices]
        return pd.DataFrame(rows, columns=["model", "weight", "method"])

    @property
    def notes(self) -> tuple[str, ...]:
        """Whatever was set aside, assumed or approximated."""
        return self._fit.notes

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size and divergences. Print it for plain words."""
        return self._fit.diagnostics

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the modelled outputs at the estimate, or at the mode under the default priors.

        β and σ² are at their maxima for method="ml", and integrated out otherwise.
        """
        return self._fit.log_likelihood

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs of the runs that were fitted."""
        return self.space.decode(self._runs.x).set_axis(pd.Index(self._runs.labels, name="run"))

    @property
    def outputs(self) -> xr.DataArray:
        """Their outputs, NaN where missing."""
        return self._layout.wrap(self._runs.y.copy(), {"run": self._runs.labels})

    @cached_property
    def model(self) -> Any:
        """The `pm.Model` of the heaviest model's hyperparameters, to sample or extend yourself."""
        from bayesfgp.models.problem import Problem
        from bayesfgp.models.pymc_model import build_model

        posterior, fit = self._posterior, self._fit
        if not fit.choices:
            raise InputError("The outputs never vary, so there is no model of them.")
        member, options = posterior.members[0], replace(fit.options, structure=fit.choices[0].structure)
        y = member.outputs(posterior.y, 0) if fit.choices[0].filled else posterior.y
        return build_model([Problem.of(part, posterior.x, y, options) for part in member.parts])

    def predict(
        self,
        inputs: Any,
        *,
        noise: bool = True,
        index: Any = None,
        draws: int | None = None,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the simulator at new inputs.

        Parameters
        ----------
        inputs : path, DataFrame, dict, array or xarray object
            One row a point. Named columns may come in any order.
        noise : bool
            Whether to predict a new run, noise and all, or the smooth function under the noise.
        index : array, or dict of arrays for a map, optional
            Where to read the curves, if not on their grid.
        draws : int, optional
            Use only this many of the posterior's draws, which is quicker.
        executor : concurrent.futures.Executor, optional
            Where to work on the chunks of a large prediction.
        """
        return self._predict(self._points(inputs), noise=noise, index=index, draws=draws, executor=executor)

    def _predict(
        self,
        points: Points,
        *,
        noise: bool,
        index: Any = None,
        draws: int | None = None,
        executor: Executor | None = None,
    ) -> Prediction:
        posterior, layout = self._posterior, self._layout
        if draws is not None:
            posterior = posterior.thinned(check_count(draws, "draws"))
        if index is not None:
            layout = layout.with_index(index)
            posterior = on_index(posterior, self._layout, layout)
        return Prediction(posterior, points, layout, noise=bool(noise), seed=self.seed, executor=executor)

    def impute(self, level: float = 0.95) -> xr.Dataset:
        """The runs' outputs with the missing ones filled in: "mean", "lower", "upper", and which were "missing"."""
        prediction, known = self._predict(Points(self._runs.x, self._runs.labels), noise=True), self.outputs
        values = dict(zip(("lower", "upper"), prediction.interval(level), strict=True), mean=prediction.mean)
        return xr.Dataset(
            {name: known.fillna(value) for name, value in values.items()} | {"missing": known.isnull()}
        )

    def coefficients(self, level: float = 0.95) -> xr.Dataset:
        """The trend's coefficients for each output, which for a curve are curves: "mean", "lower" and "upper".

        They are on the modelled scale, and per unit of each input scaled to [0, 1]. Where a term has one
        coefficient times a shape along the index, their product is given.
        """
        posterior = replace(self._posterior, members=self._posterior.members[:1])
        if not self._fit.choices or not len(terms := posterior.draw(0)[0].terms):
            raise InputError("This emulator has no trend, and so no coefficients.")
        rng, tail, means, values = make_rng(self.seed), band_tail(level), [], []
        for components in map(posterior.draw, range(posterior.n_draws)):
            means.append(
                sum(c.beta for c in components) + np.outer(np.array(terms.names) == "1", posterior.offset)
            )
            repeats = range(-(-_COEFFICIENT_DRAWS // posterior.n_draws))
            values += [means[-1] + sum(c.beta_deviation(rng) for c in components) for _ in repeats]
        results = [np.mean(means, axis=0), *np.quantile(values, [tail, 1 - tail], axis=0)]
        wrap = partial(self._layout.wrap, leading={"term": terms.names})
        return xr.Dataset(dict(zip(("mean", "lower", "upper"), map(wrap, results), strict=True)))

    def update(
        self,
        inputs: Any,
        outputs: Any = None,
        *,
        seed: Any = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> "Emulator":
        """A new emulator with these runs added. It keeps the chosen models, and starts from their estimates.

        Once the runs have grown by a quarter since the models were chosen, they are chosen again.
        """
        from bayesfgp.inference.context import Context
        from bayesfgp.inference.infer import infer

        context = Context(self.seed if seed is None else make_seed(seed), executor, progress)
        updated = self._of(
            *infer(self._runs.extended(inputs, outputs), self._fit.options, context, like=self._fit)
        )
        updated._warn_of_data(known=self._runs.notes)
        return updated

    def _warn_of_data(self, known: tuple[str, ...] = ()) -> None:
        for note in self._runs.notes:
            if note not in known:
                warn(note)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The median and a central interval of each hyperparameter, and of β and σ² unless they are many."""
        tail, rows = band_tail(level), {}
        for name, values in self.trace["posterior"].data_vars.items():
            if values[0, 0].size <= 200 or name not in ("beta", "sigma2", "psi"):
                quantiles = np.quantile(values.values, [0.5, tail, 1 - tail], axis=(0, 1))
                for at in np.ndindex(values.shape[2:]):
                    labels = ", ".join(
                        str(values[dim].values[k]) for dim, k in zip(values.dims[2:], at, strict=True)
                    )
                    rows[f"{name}[{labels}]" if at else str(name)] = quantiles[(slice(None), *at)]
        return pd.DataFrame(
            list(rows.values()), pd.Index(list(rows), name="parameter"), ["median", "lower", "upper"]
        )

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bf.load` and ArviZ both read. It appears whole or not at all."""
        write(path, "emulator", self._fit, {"": self.trace})

    def report(self, path: PathLike, *, title: str | None = None, draws: int | None = None) -> None:
        """Write one self-contained HTML page, which opens with a verdict in plain words.

        Parameters
        ----------
        path : path
        title : str, optional
            The page's heading.
        draws : int, optional
            How many of the posterior's draws to use. By default as many as is quick, and the page says how many.
        """
        from bayesfgp import report

        report.write(self, path, title, draws)

    def _repr_html_(self) -> str:
        from bayesfgp import report

        return report.display(self)

    def __repr__(self) -> str:
        layout = self._layout
        what = repr(layout.name) + " on the log scale" * (not self._posterior.transform.is_identity)
        lines = [
            f"Emulator of {what}: {len(self._runs)} runs, {len(self.space)} inputs, {layout.size} outputs"
        ]
        lines += [f"  {c.weight:4.0%} {c.description}; by {_METHODS[c.method]}" for c in self._fit.choices]
        lines += [str(self.diagnostics)] * bool(self.diagnostics.draws)
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
