"""The best settings of the inputs, and the best runs to make next, from the users' arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfgp.auto.fit import Fit
from bayesfgp.data.files.units import units_attribute, units_for
from bayesfgp.data.space import read_points
from bayesfgp.posterior.functionals import output_weights
from bayesfgp.questions.arguments import as_list
from bayesfgp.questions.optimize import criteria
from bayesfgp.questions.optimize.batch import FOR_A_RUN, choose
from bayesfgp.questions.optimize.best import Minimisation, predicted, solve
from bayesfgp.questions.optimize.domain import Domain
from bayesfgp.questions.optimize.environment import FEW_SCENARIOS, SCENARIOS, read_environment
from bayesfgp.questions.optimize.fidelities import read_costs
from bayesfgp.questions.optimize.focusing import to_search
from bayesfgp.questions.optimize.front import trace
from bayesfgp.questions.optimize.lookahead import paths_of
from bayesfgp.questions.optimize.quantities import (
    RAREST,
    TAILS,
    Quantity,
    output_columns,
    read_limits,
    read_objectives,
    read_quantity,
)
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.support.arrays import Array, evenly
from bayesfgp.support.checks import check_choice, check_count, make_rng
from bayesfgp.support.errors import InputError, warn
from bayesfgp.support.names import find_name
from bayesfgp.support.parallel import one_blas_thread
from bayesfgp.support.types import Seed, TableLike

_FOR_AN_ANSWER = 0.9  # the chance of success that an answer needs, as a share of the best to be had
# The chance below which failure is likelier, and how nearly a search meets a limit.
_EVEN, _AT_THE_EDGE = 0.5, 0.005
_IN_A_TAIL = 10  # with fewer sampled scenarios beyond it, a probability may be off by more than a third


def _read(
    fit: Fit,
    objectives: list[tuple[Quantity, int]],
    bounds: Mapping[str, object] | None,
    constraints: object,
    environment: object,
    correlation: object,
    rng: np.random.Generator,
    *,
    is_for_runs: bool = False,
) -> tuple[Minimisation, Domain]:
    limits, on_inputs = read_limits(constraints, fit.runs.layout, fit.runs.space)
    domain = Domain.of(fit.runs.space, bounds, on_inputs)
    statistics = {one.statistic for one in [*dict(objectives), *(limit.quantity for limit in limits)]}
    statistics |= set() if objectives else {"mean"}  # a variance is averaged over the environment
    most = FEW_SCENARIOS if is_for_runs else SCENARIOS
    problem = Minimisation(
        objectives, limits, read_environment(environment, correlation, domain, statistics, most, rng)
    )
    if (success := fit.chance_of_success)(fit.tried).min() == 1:
        return problem, domain
    problem = replace(problem, success=lambda x: success(fit.runs.space.mask_absent(x)))
    if not (is_for_runs or success.gather):  # failures at random say nothing against a setting
        return problem, domain
    some = np.vstack(
        [domain.points(domain.spread(64, rng)), fit.runs.x[evenly(np.arange(len(fit.runs)), 64)]]
    )
    best = problem.chance(domain.moved_in(some)).max()
    return replace(problem, least_chance=best * (FOR_A_RUN if is_for_runs else _FOR_AN_ANSWER)), domain


def _values(fit: Fit, problem: Minimisation, x: Array, met: bool) -> tuple[Array, Array]:
    """The quantities at the settings that were found, and by how much the few scenarios overstate them."""
    values = problem.in_full(fit.posterior, x)
    errors = 0 * values if problem.environment.whole is None else problem.at(fit.posterior, x) - values
    for k, limit in enumerate(problem.limits, len(problem.objectives)):
        if met and limit.quantity.statistic == "probability" and problem.environment.whole is None:
            # The search leaves one scenario right on the threshold, where rounding must not decide.
            values[:, k] = np.clip(values[:, k], limit.lower, limit.upper)
    return values, errors


def _drawn(problem: Minimisation, samples: Array) -> tuple[Array, Array]:
    """From the quantities' draws (draws, N, ·): the objectives', and the chance (N, ·) that each limit holds."""
    count = len(problem.objectives)
    is_share = [quantity.statistic == "probability" for quantity, _ in problem.quantities]
    samples = np.where(is_share, np.clip(samples, 0, 1), samples)
    lower, upper = np.reshape([(limit.lower, limit.upper) for limit in problem.limits], (-1, 2)).T
    held = np.mean((lower <= samples[..., count:]) & (samples[..., count:] <= upper), axis=0)
    return samples[..., :count], np.where(lower < upper, held, np.nan)


def _settings(fit: Fit, problem: Minimisation, x: Array, values: Array, met: bool) -> pd.DataFrame:
    """Those that were found, as a table, with the warnings that they need."""
    environment, space = problem.environment, fit.runs.space
    # Scenarios far out in a tail are often beyond the runs, but too rare to matter.
    levels = [one.level for one, _ in problem.as_searched.quantities if one.statistic == "quantile"]
    for (one, _), own in zip(problem.objectives, values.T, strict=False):
        levels += list(own) if one.statistic == "probability" else []
    tails = [max(min(level, 1 - level), RAREST) for level in levels]
    order = np.argsort(environment.weights)
    is_rare = np.cumsum(environment.weights[order])[np.argsort(order)] < min(tails, default=0) / 10
    fit.warn_of(space.mask_absent(environment.cross(x)[np.tile(environment.extreme | ~is_rare, len(x))]))
    if not met:
        warn(
            "No setting is predicted to meet the constraints"
            + ("" if problem.success is None else " where runs are likely to succeed")
            + ". This is the one that comes closest."
        )
    if (chance := problem.chance(x).min()) < _EVEN:
        warn(
            f"Runs have failed nearby, and one at this setting may have only a {chance:.0%} chance of a result. "
            "Try it, or find out why they fail."
        )
    elif chance < problem.least_chance + _AT_THE_EDGE:
        warn(
            "The answer was kept away from where runs fail. The emulator predicts better values there, so find out "
            "whether those settings are impossible or only hard to simulate."
        )
    _warn_of_thin_tails(fit, problem.as_searched, x[:1])
    table = space.decode(environment.cross(x)[:: len(environment.scenarios)])
    return table.drop(columns=table.columns[environment.columns])


def _warn_of_thin_tails(fit: Fit, problem: Minimisation, x: Array) -> None:
    """Scenarios that are all the levels of some inputs are no sample, and have no tail to miss."""
    environment = problem.environment if problem.environment.whole is None else problem.environment.in_full()
    tails = [quantity for quantity, _ in problem.quantities if quantity.statistic in TAILS]
    if not tails or (problem.environment.whole is None and not environment.tables):
        return
    y = predicted(fit.posterior.thinned(2), environment.cross(x)[environment.weights > 0])
    environment = replace(environment, weights=environment.weights[environment.weights > 0])
    rows = min((len(table.rows) for table in environment.tables), default=np.inf)
    for quantity in tails:
        values, found = quantity(y), environment.summarise(quantity(y), quantity, 1)
        edge, share = (found, quantity.level) if quantity.statistic == "quantile" else (0, found)
        beyond = min(
            np.sum(values >= edge), np.sum(values <= edge), max(min(share, 1 - share), 1e-300) * rows + 0.5
        )
        if beyond < _IN_A_TAIL or not RAREST / 2 < share < 1 - RAREST / 2:
            warn(
                f"Few scenarios or none reach the tail in {quantity.name!r}, so it is known only roughly there. "
                "Check the setting with `probability`"
                + (", or give a longer table." if rows < np.inf else ".")
            )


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
    if isinstance(objective, list | tuple):
        raise InputError("`optimize` takes one objective, and not a list. For two or three, use `pareto`.")
    quantity = read_quantity(objective, fit.runs.layout)
    objectives = [(quantity, -1 if maximize else 1)]
    problem, domain = _read(fit, objectives, bounds, constraints, environment, correlation, rng)
    with one_blas_thread():
        posterior = to_search(problem, fit.posterior, domain, rng)
        scenarios, x, met = solve(problem.as_searched, posterior, domain, rng)
        problem = replace(problem, environment=scenarios)
        values, errors = _values(fit, problem, x[None], met)
        samples, held = _drawn(problem, problem.draws(fit.posterior, x, draws, rng)[:, None] - errors)
        setting = _settings(fit, problem, x[None], values, met)
    names = pd.Index([str(limit) for limit in problem.limits], name="constraint")
    limited = pd.DataFrame({"value": values[0, 1:], "probability": held[0]}, names)
    drawn = xr.DataArray(samples[:, 0, 0], {"draw": np.arange(draws)}, "draw", quantity.name)
    drawn.attrs = units_attribute(units_for(quantity.name, fit.runs.layout.units))
    return Optimum(
        quantity.name,
        bool(maximize),
        setting,
        float(values[0, 0]),
        drawn,
        limited,
        met,
        problem.environment.words,
    )


def pareto(
    fit: Fit,
    objectives: object,
    *,
    maximize: object,
    bounds: Mapping[str, object] | None,
    constraints: object,
    environment: object,
    correlation: object,
    draws: int,
    seed: Seed,
) -> Front:
    """`Emulator.pareto` describes the options."""
    rng, draws = make_rng(fit.seed if seed is None else seed), check_count(draws, "draws")
    if len(aims := read_objectives(objectives, maximize, fit.runs.layout)) < 2:
        raise InputError("A front needs a list of two or three objectives. For one, use `optimize`.")
    problem, domain = _read(fit, aims, bounds, constraints, environment, correlation, rng)
    with one_blas_thread():
        posterior, searched = fit.posterior.dense, to_search(problem, fit.posterior, domain, rng)
        scenarios, x, met = trace(problem.as_searched, searched, domain, rng)
        problem = replace(problem, environment=scenarios)
        values, errors = _values(fit, problem, x, met)
        # Over an environment, each draw of the posterior costs a joint distribution at every setting.
        some, samples = posterior.thinned(12) if len(scenarios.columns) else posterior, []
        for quantity, sign in problem.quantities:
            paths = paths_of(quantity, some, scenarios, draws, rng)(x)
            samples.append(scenarios.summarise(paths, quantity, sign).reshape(-1, len(x)))
        if some is not fit.posterior:
            errors = problem.at(some, x) - values
        drawn, held = _drawn(problem, np.stack(samples, axis=-1) - errors)
        settings = _settings(fit, problem, x, values, met)
    names, limits = [quantity.name for quantity, _ in aims], [str(limit) for limit in problem.limits]
    both = {"value": values[:, len(aims) :], "probability": held}
    limited = pd.concat({kind: pd.DataFrame(own, columns=limits) for kind, own in both.items()}, axis=1)
    maximized = tuple(sign < 0 for _, sign in aims)
    return Front(
        maximized,
        settings,
        pd.DataFrame(values[:, : len(aims)], columns=names),
        limited,
        met,
        drawn,
        problem.environment.words,
        fit.runs.layout.units,
    )


def suggest(
    fit: Fit,
    runs: int,
    *,
    criterion: str,
    objective: object,
    maximize: object,
    threshold: float | None,
    bounds: Mapping[str, object] | None,
    constraints: object,
    environment: object,
    correlation: object,
    pending: TableLike | None,
    costs: Sequence[float] | Mapping[Any, float] | None,
    seed: Seed,
) -> pd.DataFrame:
    """`Emulator.suggest` describes the options."""
    count, rng = check_count(runs, "runs"), make_rng(fit.seed if seed is None else seed, len(fit.tried))
    rule, objectives = _criterion(fit, criterion, objective, maximize, threshold)
    problem, domain = _read(
        fit, objectives, bounds, constraints, environment, correlation, rng, is_for_runs=True
    )
    if criterion == "boundary" and len(problem.environment.columns):
        raise InputError("`environment` means nothing for criterion='boundary'. Leave it out.")
    if exact := [str(limit) for limit in problem.limits if limit.lower == limit.upper]:
        raise InputError(f"No run has a chance of meeting {exact[0]!r} exactly. Give it a range.")
    planned = fit.runs.x[:0] if pending is None else read_points(fit.runs.space, pending).x
    prices, fidelity = None if costs is None else read_costs(fit.runs.space, costs), fit.runs.space.fidelity
    if prices is not None and fidelity and any(find_name(name, [fidelity.name]) for name in bounds or ()):
        raise InputError("With `costs` the fidelity is chosen for you. Leave it out of `bounds`.")
    with one_blas_thread():
        x, scores, shares = choose(
            fit.posterior.dense,
            rule,
            problem.as_searched,
            domain,
            tried=fit.tried,
            pending=planned,
            count=count,
            costs=prices,
            rng=rng,
        )
    if doubt := fit.among_failures(x):
        warn(doubt)
    table = fit.runs.space.decode(x)
    table.attrs.update(score=scores, share=shares)
    return table


def _criterion(
    fit: Fit, name: str, objective: object, maximize: object, threshold: object
) -> tuple[criteria.Criterion, list[tuple[Quantity, int]]]:
    """The criterion, and the objectives that it is about."""
    posterior, layout = fit.posterior.dense, fit.runs.layout
    check_choice(name, "criterion", ("improvement", "variance", "contour", "boundary"))
    if (name == "contour") != (threshold is not None):
        raise InputError("`threshold` and criterion='contour' go together. Give both or neither.")
    if any(as_list(maximize)) and name != "improvement":
        raise InputError(f"`maximize` means nothing for criterion={name!r}. Leave it out.")
    if name == "boundary":
        if not posterior.boundaries or objective is not None:
            raise InputError(
                "criterion='boundary' takes no objective, and needs an emulator that found a jump. To explore, use "
                "criterion='variance'."
            )
        return criteria.find_boundaries, []
    if name == "variance":
        counts = np.full(layout.size, objective is None)
        for one in [] if objective is None else as_list(objective):
            is_output = isinstance(one, str) and find_name(one, layout.output_names)
            counts[output_columns(layout, one) if is_output else read_quantity(one, layout).columns] = True
        return partial(criteria.lower_variance, output_weights(posterior.y, layout) * counts), []
    objectives = read_objectives(objective, maximize, layout)
    if name == "improvement":
        return criteria.improve_optimum if len(objectives) == 1 else criteria.improve_front, objectives
    if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise InputError(f"`threshold` must be a finite number, but is {threshold!r}.")
    if len(objectives) > 1:
        raise InputError(
            "A contour is that of one objective. Give one, and limit any others in `constraints`."
        )
    return partial(criteria.find_contour, float(threshold)), objectives
