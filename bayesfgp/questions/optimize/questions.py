"""The best setting of the inputs, and the best runs to make next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.data.runs import Layout
from bayesfgp.data.space import read_points
from bayesfgp.posterior.functionals import output_weights
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.questions.optimize.batch import Boundaries, Criterion, Improvement, LevelSet, Variance, choose
from bayesfgp.questions.optimize.best import Minimisation, solve
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.environment import read_environment
from bayesfgp.questions.optimize.fidelities import read_costs
from bayesfgp.questions.optimize.quantities import Quantity, output_columns, read_limits, read_quantity
from bayesfgp.questions.optimize.result import Optimum
from bayesfgp.support.checks import check_choice, check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import Seed, TableLike


def optimize(
    fit: Fit,
    objective: object,
    *,
    maximize: bool,
    bounds: Mapping[str, object] | None,
    constraints: object,
    environment: object,
    correlation: object,
    draws: int,
    seed: Seed,
) -> Optimum:
    """`Emulator.optimize` describes the options."""
    rng, draws = make_rng(fit.seed if seed is None else seed), check_count(draws, "draws")
    quantity = read_quantity(objective, fit.runs.layout)
    limits, linear = read_limits(constraints, fit.runs.layout, fit.runs.space)
    domain = Domain.of(fit.runs.space, bounds, linear)
    statistics = {quantity.statistic, *(limit.quantity.statistic for limit in limits)}
    scenarios = read_environment(environment, correlation, domain, statistics, rng)
    with one_blas_thread():
        problem = Minimisation(quantity, -1 if maximize else 1, limits, scenarios)
        problem, x, met = solve(problem, fit.posterior.dense, domain, rng)
        if limits and scenarios.whole is not None:  # once more, allowing for what the few scenarios get wrong
            errors = problem.errors(fit.posterior.dense, x)[1:]
            moved = [
                replace(one, lower=one.lower + by, upper=one.upper + by)
                for one, by in zip(limits, errors, strict=True)
            ]
            problem, x, met = solve(replace(problem, limits=moved), fit.posterior.dense, domain, rng)
        errors = problem.errors(fit.posterior, x)
        values = problem.at(fit.posterior, x[None])[0] - errors
        samples = (problem.draws(fit.posterior, x, draws, rng) - errors).T
    table = fit.runs.space.decode(problem.environment.cross(x[None]))
    fit.points(table)  # warns of extrapolation
    if not met:
        warn("No setting is predicted to meet the constraints. This is the one that comes closest.")
    chances = [
        np.mean((limit.lower <= own) & (own <= limit.upper)) if limit.lower < limit.upper else np.nan
        for limit, own in zip(limits, samples[1:], strict=True)
    ]
    names = pd.Index([str(limit) for limit in limits], name="constraint")
    limited = pd.DataFrame({"value": values[1:], "probability": chances}, names)
    setting = table[:1].drop(columns=table.columns[scenarios.columns])
    drawn = xr.DataArray(samples[0], {"draw": np.arange(draws)}, "draw", quantity.name)
    return Optimum(quantity.name, bool(maximize), setting, float(values[0]), drawn, limited, met)


def suggest(
    fit: Fit,
    runs: int,
    *,
    criterion: str,
    objective: object,
    maximize: bool,
    threshold: float | None,
    bounds: Mapping[str, object] | None,
    constraints: object,
    pending: TableLike | None,
    costs: Sequence[float] | Mapping[Any, float] | None,
    seed: Seed,
) -> pd.DataFrame:
    """`Emulator.suggest` describes the options."""
    count, rng = check_count(runs, "runs"), make_rng(fit.seed if seed is None else seed, len(fit.runs))
    rule = _criterion(fit.posterior.dense, fit.runs.layout, criterion, objective, maximize, threshold)
    limits, linear = read_limits(constraints, fit.runs.layout, fit.runs.space)
    for limit in limits:
        _check_single_run(limit.quantity)
        if limit.lower == limit.upper:
            raise InputError(f"No run has a chance of meeting {str(limit)!r} exactly. Give it a range.")
    domain = Domain.of(fit.runs.space, bounds, linear)
    planned = fit.runs.x[:0] if pending is None else read_points(fit.runs.space, pending).x
    prices, fidelity = None if costs is None else read_costs(fit.runs.space, costs), fit.runs.space.fidelity
    if prices is not None and fidelity and any(find_name(name, [fidelity.name]) for name in bounds or ()):
        raise InputError("With `costs` the fidelity is chosen for you. Leave it out of `bounds`.")
    with one_blas_thread():
        x, scores = choose(fit.posterior.dense, rule, limits, domain, planned, count, rng, prices)
    if doubt := fit.among_failures(x):
        warn(doubt)
    table = fit.runs.space.decode(x)
    table.attrs["score"] = scores
    return table


def _criterion(
    posterior: Posterior, layout: Layout, name: str, objective: object, maximize: bool, threshold: object
) -> Criterion:
    check_choice(name, "criterion", ("improvement", "variance", "contour", "boundary"))
    if (name == "contour") != (threshold is not None):
        raise InputError("`threshold` and criterion='contour' go together. Give both or neither.")
    if maximize and name != "improvement":
        raise InputError(f"`maximize` means nothing for criterion={name!r}. Leave it out.")
    if name == "boundary":
        if not posterior.boundaries or objective is not None:
            raise InputError(
                "criterion='boundary' takes no objective, and needs an emulator that found a jump. To explore, use "
                "criterion='variance'."
            )
        return Boundaries()
    if name == "variance":
        columns = np.arange(layout.size)
        if isinstance(objective, str) and find_name(objective, layout.output_names):
            columns = output_columns(layout, objective)
        elif objective is not None:
            columns = _check_single_run(read_quantity(objective, layout)).columns
        return Variance(output_weights(posterior.y, layout) * np.isin(range(layout.size), columns))
    quantity = _check_single_run(read_quantity(objective, layout))
    if name == "improvement":
        return Improvement(quantity, -1 if maximize else 1)
    if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise InputError(f"`threshold` must be a finite number, but is {threshold!r}.")
    return LevelSet(quantity, float(threshold))


def _check_single_run(quantity: Quantity) -> Quantity:
    if quantity.statistic != "mean":
        raise InputError(
            f"{quantity.name!r} is taken over an environment, which no single run shows. "
            "Use criterion='variance' on the output itself."
        )
    return quantity
