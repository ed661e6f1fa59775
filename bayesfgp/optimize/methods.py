"""The emulator's methods that search it."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.checks import check_choice, check_count, make_rng
from bayesfgp.data import read_points
from bayesfgp.errors import InputError, warn
from bayesfgp.inference.fitted import Fitted
from bayesfgp.optimize.result import Optimum
from bayesfgp.parallel import one_blas_thread


class OptimizeMethods(Fitted):
    def optimize(
        self,
        objective: Any = None,
        *,
        maximize: bool = False,
        bounds: Mapping[str, Any] | None = None,
        constraints: Any = None,
        environment: Any = None,
        draws: int = 1000,
        seed: Any = None,
    ) -> Optimum:
        """Find the setting of the inputs with the best predicted objective.

        Parameters
        ----------
        objective : str or function
            An output, "mass"; a functional of a curve, "max(stress)"; a point of one, "stress(0.5)"; or a
            function of one run's outputs. A lone output needs none. With an `environment` this is averaged,
            unless it is wrapped in "sd(...)", "var(...)" or "worst(...)".
        maximize : bool
        bounds : dict, optional
            From an input to (lower, upper), to a list of levels, or to a value or curve to hold it at.
        constraints : str, dict, or a list of them, optional
            Limits on anything that can be an objective, as "mass <= 3" or {function: (lower, upper)}, and
            linear limits on inputs, as "a + 2*b <= 1".
        environment : names, dict, DataFrame or Path, optional
            The inputs that you cannot set: uniform within their bounds if named, or a dict of SciPy
            distributions, or a table of equally likely scenarios.
        draws : int
            How many posterior draws describe the uncertainty at the optimum.
        seed : int, optional
            By default, the emulator's.
        """
        from bayesfgp.optimize.best import Problem, solve
        from bayesfgp.optimize.domain import Domain
        from bayesfgp.optimize.environment import read_environment
        from bayesfgp.optimize.quantities import read_limits, read_quantity

        rng, draws = make_rng(self.seed if seed is None else seed), check_count(draws, "draws")
        quantity = read_quantity(objective, self._layout)
        limits, linear = read_limits(constraints, self._layout, self.space)
        domain = Domain.of(self.space, bounds, linear)
        statistics = {quantity.statistic, *(limit.quantity.statistic for limit in limits)}
        scenarios = read_environment(environment, domain, statistics, rng)
        with one_blas_thread():
            problem = Problem(quantity, -1 if maximize else 1, limits, scenarios)
            problem, x, met = solve(problem, self._posterior, domain, rng)
            values = problem.at(self._posterior, x[None])[0]
            samples = problem.draws(self._posterior, x, draws, rng).T
        table = self.space.decode(problem.environment.cross(x[None]))
        self._points(table)  # warns of extrapolation
        if not met:
            warn("No setting is predicted to meet the constraints. This is the one that comes closest.")
        chances = [
            np.mean((limit.lower <= own) & (own <= limit.upper)) if limit.lower < limit.upper else np.nan
            for limit, own in zip(limits, samples[1:], strict=True)
        ]
        names = pd.Index([str(limit) for limit in limits], name="constraint")
        return Optimum(
            quantity.name,
            bool(maximize),
            table[:1].drop(columns=table.columns[scenarios.columns]),
            float(values[0]),
            xr.DataArray(samples[0], {"draw": np.arange(draws)}, "draw", quantity.name),
            pd.DataFrame({"value": values[1:], "probability": chances}, names),
            met,
        )

    def suggest(
        self,
        runs: int = 1,
        *,
        criterion: str = "improvement",
        objective: Any = None,
        maximize: bool = False,
        threshold: float | None = None,
        bounds: Mapping[str, Any] | None = None,
        constraints: Any = None,
        pending: Any = None,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Choose the next runs of the simulator. Add their results with `update`.

        Parameters
        ----------
        runs : int
            How many. Each is chosen as if those before it had come out as predicted.
        criterion : {"improvement", "variance", "contour"}
            To find the optimum, by expected improvement; to predict better everywhere, by integrated
            variance; or to find the level set on which the objective equals `threshold`.
        objective, maximize, bounds, constraints
            As for `optimize`. For "variance", the objective picks the outputs that count: by default, all.
        threshold : float
            For "contour", in your units.
        pending : table, optional
            The inputs of runs that are under way, or that failed. New runs keep clear of them.
        seed : int, optional
            By default, the emulator's.

        Returns
        -------
        DataFrame
            One row a run, in your units. `attrs["score"]` lists the criterion's value for each.
        """
        from bayesfgp.optimize.batch import choose
        from bayesfgp.optimize.domain import Domain
        from bayesfgp.optimize.quantities import read_limits

        count, rng = check_count(runs, "runs"), make_rng(self.seed if seed is None else seed, len(self._runs))
        rule = self._criterion(criterion, objective, maximize, threshold)
        limits, linear = read_limits(constraints, self._layout, self.space)
        for limit in limits:
            _check_single_run(limit.quantity)
            if limit.lower == limit.upper:
                raise InputError(f"No run has a chance of meeting {str(limit)!r} exactly. Give it a range.")
        domain = Domain.of(self.space, bounds, linear)
        planned = self._runs.x[:0] if pending is None else read_points(self.space, pending).x
        with one_blas_thread():
            x, scores = choose(self._posterior, rule, limits, domain, planned, count, rng)
        table = self.space.decode(x)
        table.attrs["score"] = scores
        return table

    def _criterion(self, name: str, objective: Any, maximize: bool, threshold: Any) -> Any:
        from bayesfgp.data import find_name
        from bayesfgp.optimize.batch import Improvement, LevelSet, Variance
        from bayesfgp.optimize.quantities import output_columns, read_quantity
        from bayesfgp.optimize.variance import output_weights

        check_choice(name, "criterion", ("improvement", "variance", "contour"))
        if (name == "contour") != (threshold is not None):
            raise InputError("`threshold` and criterion='contour' go together. Give both or neither.")
        if maximize and name != "improvement":
            raise InputError(f"`maximize` means nothing for criterion={name!r}. Leave it out.")
        layout = self._layout
        if name == "variance":
            columns = np.arange(layout.size)
            if isinstance(objective, str) and find_name(objective, layout.output_names):
                columns = output_columns(layout, objective)
            elif objective is not None:
                columns = _check_single_run(read_quantity(objective, layout)).columns
            return Variance(output_weights(self._posterior.y, layout) * np.isin(range(layout.size), columns))
        quantity = _check_single_run(read_quantity(objective, layout))
        if name == "improvement":
            return Improvement(quantity, -1 if maximize else 1)
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise InputError(f"`threshold` must be a finite number, but is {threshold!r}.")
        return LevelSet(quantity, float(threshold))


def _check_single_run(quantity: Any) -> Any:
    if quantity.statistic != "mean":
        raise InputError(
            f"{quantity.name!r} is taken over an environment, which no single run shows. "
            "Use criterion='variance' on the output itself."
        )
    return quantity
