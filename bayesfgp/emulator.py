"""The emulator that users hold, with all its methods. The work is done in the folders that they call."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfgp.auto import records
from bayesfgp.auto.failures.suspect import as_table
from bayesfgp.auto.fit import Fit
from bayesfgp.calibrated import Calibration
from bayesfgp.data.runs import Layout, Runs
from bayesfgp.data.runs.units import units_of
from bayesfgp.data.space import Points, Space
from bayesfgp.data.space.constraints import LinearConstraints
from bayesfgp.gp.scales.words import in_brief
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.output.storage.file import write
from bayesfgp.posterior.interpolation import on_index, target_of
from bayesfgp.posterior.posterior import Posterior
from bayesfgp.posterior.prediction import Prediction
from bayesfgp.questions import summaries
from bayesfgp.questions.function import Function
from bayesfgp.questions.optimize.result import Front, Optimum
from bayesfgp.questions.risk.propagation import Propagation, propagate
from bayesfgp.questions.risk.result import Probability
from bayesfgp.questions.sensitivity import relevance
from bayesfgp.questions.sensitivity.analysis import Analysis
from bayesfgp.questions.sensitivity.effects import effects
from bayesfgp.questions.sensitivity.indices import Shapley, Sobol
from bayesfgp.questions.sensitivity.large_fields import of_whole
from bayesfgp.questions.sensitivity.shapley import shapley
from bayesfgp.questions.sensitivity.sobol import sobol
from bayesfgp.questions.validation import held_out
from bayesfgp.questions.validation.scores import Validation
from bayesfgp.support.checks import check_count, check_probability, make_seed
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError, UnusedLevel, warn
from bayesfgp.support.names import count
from bayesfgp.support.parallel import limited_to
from bayesfgp.support.types import (
    Constraints,
    Correlation,
    Distributions,
    EventLike,
    IndexLike,
    NoiseLike,
    PathLike,
    Seed,
    Summary,
    TableLike,
)

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable

    from bayesfgp.matched import HistoryMatch
    from bayesfgp.output.export import Exported

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

# The other methods are known by their initials.
_METHODS = {"laplace": "Laplace draws", "cv": "cross-validation", "given": "your own sampler"}


def _at_any_level(
    method: Callable[Concatenate["Emulator", Arguments], Answer],
) -> Callable[Concatenate["Emulator", Arguments], Answer]:
    """An emulator that does without its cheap runs puts a question about their level to one that has them."""

    @wraps(method)
    def ask(self: "Emulator", /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        try:
            return method(self, *arguments, **options)
        except InputError as error:
            if not UnusedLevel.is_behind(error):
                raise
        warn(
            "This emulator does without the cheap runs, so a second fit, with link=True, answers for their level. It "
            "may be less accurate at the finest. To keep such a fit, make it yourself."
        )
        return method(self._linked, *arguments, **options)

    return ask


class Emulator:
    """A fitted emulator. `bf.fit` and `bf.load` make one."""

    def __init__(self, fit: Fit, trace: Callable[[], xr.DataTree]) -> None:
        self._fit = fit
        self._trace = trace  # a function, so that it is read or finished only when it is wanted
        self._left_out: dict[float, Validation] = {}

    def __getstate__(self) -> dict[str, object]:
        # A PyMC model cannot be pickled, and is built again when it is wanted.
        return {name: value for name, value in self.__dict__.items() if name != "model"}

    @classmethod
    def _of(cls, fit: Fit, trace: Callable[[], xr.DataTree], known: tuple[str, ...] = ()) -> "Emulator":
        """A new fit's emulator, with each of its warnings that is not already `known`."""
        for note in fit.warnings:
            if note not in known:
                warn(note)
        return cls(fit, trace)

    @property
    def _runs(self) -> Runs:
        return self._fit.runs

    @property
    def _posterior(self) -> Posterior:
        return self._fit.posterior

    @property
    def _layout(self) -> Layout:
        return self._fit.runs.layout

    @cached_property
    def _linked(self) -> "Emulator":
        from bayesfgp.auto.infer import infer

        assert self._runs.whole is not None
        with limited_to(None):
            return Emulator(
                *infer(self._runs.whole, replace(self._fit.options, link=True), Context(self.seed))
            )

    def _seed_or_own(self, seed: Seed) -> int:
        return self.seed if seed is None else make_seed(seed)

    # What was fitted

    @property
    def space(self) -> Space:
        """The inputs, with their ranges and levels."""
        return self._fit.runs.space

    @property
    def units(self) -> dict[str, str]:
        """The units of each input, output and index that has any, by name."""
        return units_of(self.space, self._layout)

    @property
    def seed(self) -> int:
        """The seed of the fit, which also serves any later step that is given none."""
        return self._fit.seed

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs of the runs that were fitted."""
        return self.space.decode(self._runs.x).set_axis(pd.Index(self._runs.labels, name="run"))

    @property
    def outputs(self) -> xr.DataArray:
        """Their outputs, NaN where missing."""
        return self._layout.in_units(self._runs.y.copy(), {"run": self._runs.labels})

    @property
    def models(self) -> pd.DataFrame:
        """The models in the posterior, with the weight and method of each."""
        rows = [(model.description, model.weight, model.method) for model in self._fit.models]
        return pd.DataFrame(rows, columns=["model", "weight", "method"])

    @property
    def choices(self) -> pd.DataFrame:
        """A row for each automatic step: what was "chosen", "why", and the "option" of `bf.fit` that settles it."""
        return records.as_table(self._fit.decisions)

    @property
    def method(self) -> str:
        """The method that was used, for the heaviest model: never "auto"."""
        return self._fit.models[0].method if self._fit.models else "none"

    def _stack(self) -> Stack:
        """The processes of the heaviest model, with their priors."""
        posterior, model = self._posterior.core, self._fit.models[0]
        options = replace(self._fit.options, structure=model.structure)
        y = model.outputs(posterior.y, 0) if model.filled else posterior.y
        submodels = [Submodel.of(process, posterior.x, y, options) for process in model.processes]
        return Stack(submodels, model.structure, self._fit.core.runs.layout.labels)

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws, as ArviZ and PyMC read them: "beta", "sigma2", "length_scale", "nugget" and more in `posterior`.

        Length scales are fractions of an input's range, and β multiplies terms of inputs scaled to [0, 1].
        `posterior` also has the free variables of `model`, such as "log_length_scale". `log_likelihood` has the
        density of each run given the others. ArviZ 0.23 and PyMC 5 need `arviz.from_datatree(trace)`.

        If several models are blended, those groups are the heaviest's, and `posterior_2`, `log_likelihood_2` and so on
        are the others'. So `arviz.loo` scores the heaviest model alone. It cannot score a point estimate, which has no
        draws to weigh: its densities are in `point_log_likelihood`, and ArviZ says that it finds no log likelihood.
        `loo` scores any emulator, blend and all.
        """
        from bayesfgp.inference.trace import completed

        return completed(self._trace(), self._stack()) if self._fit.models else self._trace()

    @cached_property
    def model(self) -> "pm.Model":
        """The `pm.Model` of the heaviest model's hyperparameters, to sample or extend yourself.

        It goes with `trace`, as in `pm.sample_posterior_predictive`. A variable whose name the trace uses for other
        values, such as "beta" in another shape, is called "model_beta" in both. "reml", "ml" and "cv" use no priors:
        their model has the default ones, and their trace is one point of it, which is not its mode.
        """
        from bayesfgp.model.graph.build import model_for_trace
        from bayesfgp.support.native.op import allow_jax

        if not self._fit.models:
            raise InputError("The outputs never vary, so there is no model of them.")
        allow_jax()
        return model_for_trace(self._stack(), self.trace["posterior"].to_dataset())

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
    def notes(self) -> tuple[str, ...]:
        """Whatever was set aside, assumed or approximated."""
        return self._fit.notes

    @property
    def suspects(self) -> pd.DataFrame:
        """The runs that look failed, each with an "output", its "value" and the "reason". They were all fitted."""
        return as_table(self._fit.suspects, self._runs)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The median and a central interval of each hyperparameter, and of β and σ² unless they are many.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            One row a parameter of the heaviest model, with the columns "median", "lower" and "upper".

        Examples
        --------
        >>> em.summary().loc["length_scale[drag]"].index.tolist()
        ['median', 'lower', 'upper']
        """
        alone = (
            getattr(self._trace, "parameters", None)
            if self._fit.models and "trace" not in vars(self)
            else None
        )
        draws = alone() if alone else self.trace["posterior"].to_dataset()
        unmarked = draws.filter_by_attrs(restates=None)
        return summaries.summary(xr.DataTree.from_dict({"posterior": unmarked}), level)

    def coefficients(self, level: float = 0.95) -> xr.Dataset:
        """The trend's coefficients for each output, which for a curve are curves.

        They are on the modelled scale, and per unit of each input scaled to [0, 1]. Where a term has one
        coefficient times a shape along the index, their product is given.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        Dataset
            "mean", "lower" and "upper", along "term" and then the output's dimensions.
        """
        return summaries.coefficients(self._fit, level)

    # Predicting

    @_at_any_level
    def predict(
        self,
        inputs: TableLike,
        *,
        noise: bool = True,
        index: IndexLike | None = None,
        draws: int | None = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Prediction:
        """Predict the simulator at new inputs.

        Parameters
        ----------
        inputs : path, DataFrame, dict, array or xarray object
            One row a point. Named columns may come in any order. A fidelity that is left out is the finest.
        noise : bool
            Whether to predict a new run, noise and all, or the mean of repeated runs.
        index : array, dict of arrays for a map, table of coordinates or mesh file, optional
            Where to read the curves or fields, if not at their own points. A table has a row for each place.
        draws : int, optional
            Use this many of the posterior's draws. By default all are used, but for bands at 50,000 points or more.
        executor : concurrent.futures.Executor, optional
            Where to work on the chunks of a large prediction.
        cores : int, optional
            The most cores of this machine to use.

        Returns
        -------
        Prediction
            With a `mean`, an `sd`, intervals and samples. Beyond the runs it is wider than the Gaussian process alone.

        Examples
        --------
        >>> prediction = em.predict({"height": [0.3, 0.6], "drag": 0.5})
        >>> lower, upper = prediction.interval(0.9)
        >>> prediction.mean.shape, bool((lower < upper).all())
        ((2,), True)
        """
        points, posterior = self._fit.points(inputs), self._posterior
        if draws is not None:
            posterior = posterior.thinned(check_count(draws, "draws"))
        layout = target_of(self._layout, index)
        posterior = on_index(posterior, self._layout, layout)
        return Prediction(
            posterior,
            points,
            layout,
            noise=bool(noise),
            seed=self.seed,
            executor=executor,
            cores=cores,
            may_thin=draws is None,
        )

    def function(self, *, variance: bool = False, noise: bool = True, draws: int | None = None) -> Function:
        """The predictive mean as a plain function of arrays, which is quick enough to call a point at a time.

        Parameters
        ----------
        variance : bool
            Whether it returns the variances too, after the means.
        noise
            As for `predict`.
        draws : int, optional
            How many posterior draws to use. By default, as few as keep its `error` within 3% of the band's width.

        Returns
        -------
        Function
            It takes an array with one row a point, and the inputs in the order of `space`.

        Examples
        --------
        >>> em.function()(np.array([[0.3, 0.5], [0.6, 0.5]])).shape
        (2,)
        """
        draws = None if draws is None else check_count(draws, "draws")
        return Function(self._fit, variance=bool(variance), noise=bool(noise), draws=draws)

    def impute(self, level: float = 0.95) -> xr.Dataset:
        """The runs' outputs with the missing ones filled in.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        Dataset
            "mean", "lower" and "upper", which equal any value that was given, and which cells were "missing".
        """
        points, known = Points(self._runs.x, self._runs.labels), self.outputs
        prediction = Prediction(self._posterior, points, self._layout, noise=True, seed=self.seed)
        values = dict(zip(("lower", "upper"), prediction.interval(level), strict=True), mean=prediction.mean)
        filled = {name: known.fillna(value) for name, value in values.items()}
        return xr.Dataset(filled | {"missing": known.isnull()})

    @_at_any_level
    def expression(
        self,
        inputs: Mapping[str, object],
        *,
        noise: bool = True,
        index: IndexLike | None = None,
        draws: int = 16,
    ) -> tuple["TensorVariable", "TensorVariable"]:
        """The predictive mean and variance as differentiable PyTensor expressions, for your own `pm.Model`.

        Parameters
        ----------
        inputs : dict
            From each input's name to a value, a vector of values, or a scalar or vector tensor, in your
            units.
        noise, index, draws
            As for `predict`, whose mean and squared sd these equal, beyond the runs too.

        Returns
        -------
        mean, variance : tensors
            The shape is that of one run's output, after an axis for the points if any input is a vector.
        """
        from bayesfgp.questions.calibration.expression import moments

        target = target_of(self._layout, index)
        posterior = self._posterior.dense.thinned(check_count(draws, "draws"))
        if not noise and posterior.noise_moves_mean:
            warn(
                "On this output's scale, an expression with noise=False is of the median run, and not of the mean of "
                "repeated runs. For that, take the mean with noise=True."
            )
        return moments(posterior, self._layout, target, inputs, noise=bool(noise))

    # Checking

    def loo(self, level: float = 0.95) -> Validation:
        """Predict each run from the others, in closed form, and score that with bands of probability `level`.

        On a grid, a run is left out together with all those at its level of one input. A run's slopes go with it,
        and so do any runs at or very near its inputs. If that leaves few sites, or a fit by method="map" has
        few, the fit is repeated in five folds. With several fidelities, the finest runs are scored.
        The model's form and its basis were chosen with every run in view, so the scores are somewhat hopeful.
        `cross_validate` repeats the whole fit instead.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        Validation
            The scores, and each run's prediction.

        Examples
        --------
        >>> bool(em.loo().q2 > 0.99)
        True
        """
        if check_probability(level, "level") not in self._left_out:
            self._left_out[level] = held_out.left_out(self._fit, level)
        return self._left_out[level]

    @_at_any_level
    def validate(
        self,
        inputs: TableLike,
        outputs: TableLike | None = None,
        *,
        level: float = 0.95,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Validation:
        """Score the predictions of test runs that the emulator has not seen.

        Parameters
        ----------
        inputs, outputs
            The test runs, given as they are to `bf.fit`.
        level : float
            The probability of the intervals.
        executor, cores
            As for `predict`.

        Returns
        -------
        Validation
            The scores, and each test run's prediction.
        """
        with limited_to(cores):
            return held_out.on_test_set(self._fit, inputs, outputs, level, executor)

    def cross_validate(
        self,
        folds: int = 5,
        *,
        level: float = 0.95,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Validation:
        """Score by fitting again, automatic choices included, without each of `folds` random groups of runs.

        On a grid the groups are whole levels of an input.

        Parameters
        ----------
        folds : int
            How many groups. Each costs a fit.
        level : float
            The probability of the intervals.
        executor, cores
            As for `bf.fit`.

        Returns
        -------
        Validation
            The scores, and each run's prediction by the fit that lacked it.
        """
        with limited_to(cores):
            return held_out.in_folds(self._fit, folds, level, executor)

    # Which inputs matter

    @_at_any_level
    def sobol(
        self,
        distributions: Distributions | None = None,
        *,
        correlation: Correlation | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        functional: Summary | None = None,
        scale: str = "output",
        estimate: str = "draws",
        draws: int | None = None,
        points: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Sobol:
        """The posterior of each input's share of the output's variance.

        Beyond the runs, the emulator's doubt is widened as it is by `predict`.

        Parameters
        ----------
        distributions : dict, DataFrame or multivariate SciPy distribution, optional
            By input: (lower, upper), a value to hold it at, a dict from values or levels to probabilities,
            or a distribution from `scipy.stats`. The others are uniform over their ranges, values or levels.
            A table of joint draws, such as `cal.draws`, or a multivariate distribution may be given for a tuple
            of inputs, or in place of the dict for them all.
        correlation : DataFrame, optional
            That of the normal scores of some inputs, with their names on both axes.
        groups : dict, optional
            From a name to inputs that count as one. Inputs in no group keep their own indices. Inputs that depend on
            each other must be in one group; `shapley` can tell them apart.
        functional : str or function, optional
            Study one number of each curve: "max", "min", "argmax", "argmin", "integral", "mean", or
            your own function of a curve.
        scale : {"output", "modelled"}
            If the output has a scale or limits: whether to study it, or the value that is modelled.
        estimate : {"draws", "expectation", "plugin"}
            "draws" carries the uncertainty of the hyperparameters and of the function given them. The
            others give one value for each draw of the hyperparameters: from the expected variances, or from
            the mean function.
        draws : int, optional
            By default 200; 100 for more than 100 outputs; and 40 for a large field.
        points : int, optional
            How many quasi-Monte Carlo points to use where those are needed, rounded up to a power of two.
        seed : int, optional
            By default the emulator's, so the same call gives the same result.
        executor : concurrent.futures.Executor, optional
            Where to work on the draws.
        cores : int, optional
            The most cores of this machine to use.

        Returns
        -------
        Sobol
            Draws of the `first`-order and `total` indices, with a `summary` of them.

        Examples
        --------
        >>> indices = em.sobol({"drag": (0.2, 0.4)}, draws=20)
        >>> bool(indices.total.sel(input="height").mean() > 0.5)
        True
        """

        def ask(fit: Fit, draws: int | None) -> Sobol:
            analysis = Analysis.of(fit, distributions, functional, scale, draws, seed, correlation)
            return sobol(analysis, groups, estimate, points, executor)

        with limited_to(cores):
            return of_whole(self._fit, functional, draws, ask)

    @_at_any_level
    def shapley(
        self,
        distributions: Distributions | None = None,
        *,
        correlation: Correlation | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        functional: Summary | None = None,
        scale: str = "output",
        draws: int | None = None,
        points: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Shapley:
        """The posterior of each input's share of the output's variance, even if the inputs depend on each other.

        The shares add up to one. What several inputs have in common, by interacting or by being correlated, is split
        evenly among them.

        Parameters
        ----------
        groups : dict, optional
            From a name to inputs that count as one.
        distributions, correlation, functional, scale, draws, points, seed, executor, cores
            As for `sobol`.

        Returns
        -------
        Shapley
            Draws of the `effects`, with a `summary` of them.

        Examples
        --------
        >>> names = ["height", "drag"]
        >>> table = pd.DataFrame([[1, 0.6], [0.6, 1]], names, names)
        >>> em.shapley(correlation=table, draws=20, points=32).summary()["verdict"].tolist()
        ['active', 'active']
        """

        def ask(fit: Fit, draws: int | None) -> Shapley:
            analysis = Analysis.of(fit, distributions, functional, scale, draws, seed, correlation)
            return shapley(analysis, groups, points, executor)

        with limited_to(cores):
            return of_whole(self._fit, functional, draws, ask)

    @_at_any_level
    def effects(
        self,
        inputs: str | Sequence[str | Sequence[str]] | None = None,
        *,
        distributions: Distributions | None = None,
        correlation: Correlation | None = None,
        grid: int = 25,
        level: float = 0.95,
        centred: bool = False,
        functional: Summary | None = None,
        scale: str = "output",
        draws: int | None = None,
        points: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> dict[str | tuple[str, ...], xr.Dataset]:
        """The output as a function of one input or two, averaged over the others.

        If those depend on it, they are averaged over their distribution given its value.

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
        distributions, correlation, functional, scale, draws, points, seed, executor, cores
            As for `sobol`.

        Returns
        -------
        dict
            From each name or pair to a Dataset of "mean", "lower" and "upper". Its dimensions are the
            inputs, in your units, and then the output's.
        """
        with limited_to(cores):
            analysis = Analysis.of(self._fit, distributions, functional, scale, draws, seed, correlation)
            return effects(analysis, inputs, grid, level, centred, points, executor)

    @_at_any_level
    def propagate(
        self,
        distributions: Distributions | None = None,
        *,
        correlation: Correlation | None = None,
        quantiles: ArrayLike = (0.05, 0.5, 0.95),
        thresholds: ArrayLike = (),
        noise: bool = False,
        functional: Summary | None = None,
        scale: str = "output",
        draws: int | None = None,
        points: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Propagation:
        """The posterior of the output's mean, variance, quantiles and exceedance probabilities.

        Beyond the runs, the emulator's doubt is widened as it is by `predict`.

        Parameters
        ----------
        quantiles : probability or list
            The quantiles of the output that are wanted.
        thresholds : number or list
            Values of the output whose probability of being exceeded is wanted.
        noise : bool
            Whether to take single runs, noise and all, rather than the mean of repeated runs.
        distributions, correlation, functional, scale, draws, points, seed, executor, cores
            As for `sobol`.

        Returns
        -------
        Propagation
            Draws of the `mean`, `variance`, `quantiles` and `exceedance`, with a `summary` of them.

        Examples
        --------
        >>> result = em.propagate({"height": 0.5, "drag": (0.2, 0.4)}, thresholds=100, draws=20)
        >>> float(result.exceedance.max())
        0.0
        """
        with limited_to(cores):
            stated = distributions, functional, scale, draws, seed, correlation
            analysis = Analysis.of(self._fit, *stated, purpose="values")
            return propagate(self._fit, analysis, quantiles, thresholds, noise, points, executor)

    @_at_any_level
    def probability(
        self,
        event: EventLike,
        distributions: Distributions | None = None,
        *,
        correlation: Correlation | None = None,
        noise: bool = False,
        draws: int = 200,
        points: int | None = None,
        seed: Seed = None,
        cores: int | None = None,
    ) -> Probability:
        """The posterior of an event's probability, which may be as small as 10⁻⁹.

        Beyond the runs, the emulator's doubt is widened as it is by `predict`.

        Parameters
        ----------
        event : str, dict, function, or a list of them
            Comparisons such as "max(stress) > 300" or "stress > 0.9 * strength", joined by "and" and "or"; a dict
            from a quantity to (lower, upper); or a function that says True or False of one run's outputs. Those in a
            list must all happen.
        noise : bool
            Whether the event is of a single run, noise and all, rather than of the mean of repeated runs.
        draws : int
            How many draws of the function to use.
        points : int, optional
            How many points each of them gets: 2048 by default, and at least 256.
        distributions, correlation, seed, cores
            As for `sobol`.

        Returns
        -------
        Probability
            Its `median` and `interval`, the `likeliest` inputs in each region of the event, and runs to `suggest`.

        Examples
        --------
        >>> p = em.probability("time > 4 or time < 1", {"drag": (0.2, 0.4)}, draws=20, points=256)
        >>> bool(p.interval(0.95)[0] <= p.median <= p.interval(0.95)[1])
        True
        """
        from bayesfgp.questions.risk.probability import probability

        with limited_to(cores):
            return probability(
                self._fit,
                event,
                distributions,
                correlation=correlation,
                noise=noise,
                draws=draws,
                points=points,
                seed=seed,
            )

    def importance(self, level: float = 0.95) -> xr.Dataset:
        """How much each input matters to the correlation.

        It is one less the correlation across the input's whole range: 0 for an idle input, and near 1 for one
        whose effect is large or rough. It ranks inputs and is no share of the variance; `sobol` gives those.
        An effect that a jump or a `trend` of your own carries does not count, and an input that never varied gets 0.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        Dataset
            "mean", "lower" and "upper", along "input".

        Examples
        --------
        >>> em.importance()["input"].values.tolist()
        ['height', 'drag']
        """
        return relevance.importance(self._fit, level)

    def curve_weights(self, name: str | None = None, level: float = 0.95) -> xr.Dataset:
        """Which part of an input curve matters, as a weight along it.

        The weight is the B-spline whose coefficients are the weights of the input's own. It is 1 throughout
        if all parts matter equally.

        Parameters
        ----------
        name : str, optional
            The input. It may be left out if only one is a weighted curve.
        level : float
            The probability of the intervals.

        Returns
        -------
        Dataset
            The weight's "mean", "lower" and "upper", along "t".
        """
        return relevance.curve_weights(self._fit, name, level)

    # Measurements

    @_at_any_level
    def calibrate(
        self,
        field: TableLike,
        parameters: Sequence[str] | str | None = None,
        *,
        controls: Mapping[str, object] | None = None,
        priors: Mapping[Any, object] | None = None,
        constraints: LinearConstraints | None = None,
        noise: NoiseLike | None = None,
        noise_covariance: ArrayLike | None = None,
        discrepancy: bool = True,
        likelihood: str | Mapping[str, str] = "normal",
        systematic: float | str | Mapping[Any, float | str] | None = None,
        missing: ArrayLike | None = None,
        inference: str = "modular",
        sampler: str = "auto",
        emulator_draws: int | None = None,
        draws: int = 500,
        tune: int = 300,
        chains: int = 4,
        seed: Seed = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> Calibration["Emulator"]:
        """Learn unknown inputs θ from measurement = simulator(controls, θ) + discrepancy(controls) + noise.

        Beyond the runs, the emulator's doubt is widened as it is by `predict`.

        Parameters
        ----------
        field : path, DataFrame or dict
            The controls and the measured outputs, by name. Curves may be wide, with the index in the header,
            or long, with a column for it. Replicates, blanks and points off the simulator's grid are allowed.
            A cell such as "<8" or ">120" gives only a limit.
        parameters : sequence of str, optional
            The inputs to learn. By default, all that are neither in `field` nor in `controls`.
        controls : dict, optional
            Controls that had one value throughout, and so need no column.
        priors : dict, optional
            From a parameter's name to a range (lower, upper), a distribution from PyMC or `scipy.stats`,
            or a function of (name, shape), all in your units. The default is uniform over the design's range.
            The names of the noise and discrepancy in `Calibration.trace` take distributions too. A dict gives the
            chances of a few values or levels, and a tuple of names takes a joint prior.
        constraints : str or list of str, optional
            Linear limits on the parameters, such as "a <= b".
        noise : float, dict, str or array, optional
            The noise's standard deviation in your units: one value, one an output, the name of a column, or
            one a row or cell of the table. By default it is estimated for each output.
        noise_covariance : array, optional
            The noise's covariance instead, over the measurements taken row by row.
        discrepancy : bool
            Whether reality may differ from the simulator, by a Gaussian process over the controls and the
            index.
        likelihood : {"normal", "student_t", "lognormal", "poisson", "negative_binomial"}, or dict by output
            How a measurement scatters. Under "lognormal" the simulator gives the median, and `noise` is the sd of the
            logarithm. For counts it gives the mean.
        systematic : float, str or dict, optional
            The sd of an error that the measurements share: an offset such as 0.3, or a factor such as "5%". In a dict,
            the key is an output, a tuple of outputs, or a column whose values name groups.
        missing : number or list, optional
            Values that mark a missing measurement, such as −999, beside those that the emulator was given.
        inference : {"modular", "joint"}
            Whether the emulator's hyperparameters learn from the runs alone, or from the measurements too.
            "joint" is for an emulator of one number.
        sampler : {"auto", "nuts", "smc"}
            "auto" is importance sampling, with NUTS to fall back on if that fails its checks.
        emulator_draws : int, optional
            How many of the emulator's draws guide the sampler at first: by default 16, or 8 with many components. More
            are taken if they are needed, and the result is weighed by them all.
        draws, tune, chains : int
            A chain has `draws` draws, after `tune` steps of warm-up if it is of NUTS.
        seed : int, optional
            One seed gives one result. By default it is the emulator's.
        progress : bool, optional
            Whether to show progress. By default there are bars in a terminal or a notebook, and in a log a line now and
            then once a step has taken ten seconds.
        executor : concurrent.futures.Executor, optional
            Where to do the work. By default, on this machine's cores.
        cores : int, optional
            The most cores of this machine to use.

        Returns
        -------
        Calibration
            The posterior of the parameters, which also predicts reality and checks the fit to the measurements.
        """
        from bayesfgp.questions.calibration.calibrate import calibrate
        from bayesfgp.questions.calibration.options import Described, Sampling, Stated
        from bayesfgp.questions.calibration.posing import pose

        noises = {"noise": noise, "noise_covariance": noise_covariance, "systematic": systematic}
        options = {"controls": controls, "likelihood": likelihood, "missing": missing, **noises}
        described, sampling = (
            Described(self._fit, field, discrepancy, options),
            Sampling(sampler, draws, tune, chains),
        )
        stated = Stated(parameters, (), (), priors, constraints, inference, emulator_draws)
        context = Context(self._seed_or_own(seed), executor, progress)
        with limited_to(cores):
            return Calibration(calibrate(pose({"": described}, stated, context), sampling, context), [self])

    @_at_any_level
    def history_match(
        self,
        field: TableLike,
        parameters: Sequence[str] | str | None = None,
        *,
        controls: Mapping[str, object] | None = None,
        after: "HistoryMatch | None" = None,
        constraints: LinearConstraints | None = None,
        noise: NoiseLike | None = None,
        noise_covariance: ArrayLike | None = None,
        missing: ArrayLike | None = None,
        discrepancy: float | Mapping[str, float] = 0.0,
        threshold: float = 3.0,
        rank: int = 1,
        points: int = 4000,
        emulator_draws: int = 16,
        seed: Seed = None,
    ) -> "HistoryMatch":
        """Rule out the values of the parameters at which the simulator cannot match the measurements.

        Parameters
        ----------
        field, parameters, controls, constraints, noise, noise_covariance, missing
            As for `calibrate`. Noise that is not given is estimated from replicates.
        after : HistoryMatch, optional
            The wave before this one. What it or any earlier wave ruled out stays ruled out.
        discrepancy : float, or dict by output
            The standard deviation by which the simulator may miss reality, in your units.
        threshold : float
            The implausibility, in standard deviations, beyond which a value is ruled out. If it is 3 and so many
            measurements would exceed that by chance, it is raised.
        rank : int
            Judge a value by its worst measurement, its second worst, and so on.
        points : int
            How many values to try.
        emulator_draws : int
            How many of the emulator's draws to use.
        seed : int, optional
            For the values that are tried. By default it is the emulator's.

        Returns
        -------
        HistoryMatch
            The values that were tried, with the `implausibility` of each, and those that stay `plausible`.
        """
        from bayesfgp.matched import history_match

        noises = {"noise": noise, "noise_covariance": noise_covariance}
        return history_match(
            self,
            field,
            {"parameters": parameters, "controls": controls, "missing": missing, **noises},
            after=after,
            constraints=constraints,
            discrepancy=discrepancy,
            threshold=threshold,
            rank=rank,
            points=points,
            emulator_draws=emulator_draws,
            seed=self._seed_or_own(seed),
        )

    # The best setting, and further runs

    @_at_any_level
    def optimize(
        self,
        objective: Summary | None = None,
        *,
        maximize: bool = False,
        bounds: Mapping[str, object] | None = None,
        constraints: Constraints | None = None,
        environment: str | Sequence[str] | Distributions | None = None,
        correlation: Correlation | None = None,
        draws: int = 1000,
        seed: Seed = None,
    ) -> Optimum:
        """Find the setting of the inputs with the best predicted objective, away from where runs fail.

        Beyond the runs, the emulator's doubt is widened as it is by `predict`.

        Parameters
        ----------
        objective : str or function
            An output, "mass"; a functional of a curve, "max(stress)"; a point of one, "stress(0.5)"; or a
            function of one run's outputs. A lone output needs none. With an `environment` this is averaged,
            unless it is written as "sd(sag)", "var(sag)", "worst(sag)", "quantile(sag, 0.95)" or
            "probability(sag > 2)".
        maximize : bool
            Whether the best is the highest, rather than the lowest.
        bounds : dict, optional
            From an input to (lower, upper), to a list of levels, or to a value or curve to hold it at.
        constraints : str, dict, or a list of them, optional
            Limits on anything that can be an objective, as "mass <= 3" or {function: (lower, upper)}, and
            limits on inputs, as "a + 2*b <= 1" or "a*b <= 1".
        environment : names, dict, DataFrame or Path, optional
            The inputs that you cannot set: uniform within their bounds if named; a dict of their distributions, as
            `sobol` takes them; or a table of equally likely scenarios, such as `cal.draws`.
        correlation : DataFrame, optional
            That of the normal scores of some of those inputs, with their names on both axes.
        draws : int
            How many posterior draws describe the uncertainty at the optimum.
        seed : int, optional
            By default, the emulator's.

        Returns
        -------
        Optimum
            The best `inputs`, the predicted `value` there, and its uncertainty.

        Examples
        --------
        >>> best = em.optimize(bounds={"height": 0.5}, draws=50)
        >>> best.inputs["height"].tolist()
        [0.5]
        """
        from bayesfgp.questions.optimize.questions import optimize

        return optimize(
            self._fit,
            objective,
            maximize=maximize,
            bounds=bounds,
            constraints=constraints,
            environment=environment,
            correlation=correlation,
            draws=draws,
            seed=seed,
        )

    @_at_any_level
    def pareto(
        self,
        objectives: Sequence[Summary],
        *,
        maximize: bool | Summary | Sequence[bool | Summary] = False,
        bounds: Mapping[str, object] | None = None,
        constraints: Constraints | None = None,
        environment: str | Sequence[str] | Distributions | None = None,
        correlation: Correlation | None = None,
        draws: int = 1000,
        seed: Seed = None,
    ) -> Front:
        """Find the best trade-offs between two or three objectives: about 50 settings along their Pareto front.

        Parameters
        ----------
        objectives : list
            Two or three, each as for `optimize`.
        maximize : bool, str or list
            The objectives whose best is the highest, or True or False for each, or for all.
        bounds, constraints, environment, correlation
            As for `optimize`.
        draws : int
            About how many posterior draws describe the uncertainty at each setting.
        seed : int, optional
            By default, the emulator's.

        Returns
        -------
        Front
            The settings as `inputs`, the objectives' predicted `values` there, and their uncertainty.

        Examples
        --------
        >>> runs = bf.design.create({"depth": (1, 3)}, 8, seed=1)
        >>> beam = bf.fit(runs, {"mass": 2 * runs["depth"], "sag": runs["depth"] ** -3}, method="map", seed=1)
        >>> list(beam.pareto(["mass", "sag"]).values)
        ['mass', 'sag']
        """
        from bayesfgp.questions.optimize.questions import pareto

        return pareto(
            self._fit,
            objectives,
            maximize=maximize,
            bounds=bounds,
            constraints=constraints,
            environment=environment,
            correlation=correlation,
            draws=draws,
            seed=seed,
        )

    @_at_any_level
    def suggest(
        self,
        runs: int = 1,
        *,
        criterion: str = "improvement",
        objective: Summary | Sequence[Summary] | None = None,
        maximize: bool | Summary | Sequence[bool | Summary] = False,
        threshold: float | None = None,
        bounds: Mapping[str, object] | None = None,
        constraints: Constraints | None = None,
        environment: str | Sequence[str] | Distributions | None = None,
        correlation: Correlation | None = None,
        pending: TableLike | None = None,
        costs: Sequence[float] | Mapping[Any, float] | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Choose the next runs of the simulator, away from where runs fail. Add their results with `update`.

        Parameters
        ----------
        runs : int
            How many. Each is chosen as if those before it had come out as predicted, and keeps clear of them.
        criterion : {"improvement", "variance", "contour", "boundary"}
            To find the optimum or the front, by expected improvement; to predict better everywhere, by integrated
            variance; to find the level set on which the objective equals `threshold`; or to find where the
            output jumps.
        objective, maximize, bounds, constraints
            As for `optimize`, or with a list of objectives as for `pareto`. For "variance", the objective picks the
            outputs that count: by default, all.
        environment, correlation
            As for `optimize`. A run then has the values of those inputs that would teach most about its setting.
        threshold : float
            For "contour", in your units.
        pending : table, optional
            The inputs of runs that are under way. New runs keep clear of them.
        costs : list or dict, optional
            The cost of a run at each fidelity, from the cheapest or by level. Each run then gets the level that gains
            most for its cost. Without them, all are of the finest.
        seed : int, optional
            By default, the emulator's.

        Returns
        -------
        DataFrame
            One row a run, in your units. `attrs["score"]` lists the criterion's value for each. `attrs["share"]` has
            it without units: as a share of the objective's sd over the runs, or of the front's hypervolume. That is
            infinite while no run meets the constraints. A run with nothing to gain fills a gap, and has zero in both.
        """
        from bayesfgp.questions.optimize.questions import suggest

        return suggest(
            self._fit,
            runs,
            criterion=criterion,
            objective=objective,
            maximize=maximize,
            threshold=threshold,
            bounds=bounds,
            constraints=constraints,
            environment=environment,
            correlation=correlation,
            pending=pending,
            costs=costs,
            seed=seed,
        )

    def update(
        self,
        inputs: TableLike,
        outputs: TableLike | None = None,
        *,
        noise: NoiseLike | None = None,
        gradients: TableLike | None = None,
        seed: Seed = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> "Emulator":
        """A new emulator with these runs added. It keeps the chosen models, and starts from their estimates.

        Once the runs have grown by a quarter since the models were chosen, they are chosen again.

        Parameters
        ----------
        inputs, outputs, noise, gradients
            Those of the new runs, as for `bf.fit`. Known noise that was given as a number or the name of a column need
            not be given again.
        seed : int, optional
            By default, the emulator's.
        progress, executor, cores
            As for `bf.fit`.

        Returns
        -------
        Emulator
            Of the old runs and the new. This one is left as it is.
        """
        from bayesfgp.auto.infer import infer

        context = Context(self._seed_or_own(seed), executor, progress)
        runs = self._runs.extended(inputs, outputs, noise, gradients)
        with limited_to(cores):
            return self._of(*infer(runs, self._fit.options, context, like=self._fit), known=self._runs.notes)

    # Handing on

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bf.load` and ArviZ both read. It appears whole or not at all.

        Parameters
        ----------
        path : path
            The file, by custom with the ending ".nc".

        Examples
        --------
        >>> em.save("ball.nc")
        >>> bf.load("ball.nc").inputs.equals(em.inputs)
        True
        """
        write(path, "emulator", self._fit, {"": self.trace})

    def export(
        self, path: PathLike, *, level: float = 0.95, noise: bool = True, draws: int | None = None
    ) -> "Exported":
        """Write the mean, sd and band as a file that needs nothing of this package.

        Parameters
        ----------
        path : path
            Ending in ".onnx" for a model that onnxruntime runs, or in ".py" for one file that needs NumPy alone.
        level : float
            The probability of the band.
        noise : bool
            As for `predict`.
        draws : int, optional
            The most of the posterior's draws to keep. By default all that fit in 5 MB, and more if accuracy needs them.

        Returns
        -------
        Exported
            Print it for the file's `size`, its `draws`, and its measured `difference` from `predict`.

        Examples
        --------
        >>> bool(em.export("ball_emulator.py").difference < 0.05)
        True
        """
        from bayesfgp.output.export import export
        from bayesfgp.output.export.simulator import Simulator

        return export(Simulator(self._fit, bool(noise)), path, level, draws)

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        draws: int | None = None,
        risks: Probability | Sequence[Probability] = (),
        focus: Sequence[str] | str = (),
        text: Mapping[str, str | Sequence[str]] | None = None,
        tables: PathLike | None = None,
    ) -> None:
        """Write one self-contained HTML page, which opens with a verdict in plain words.

        Parameters
        ----------
        path : path
            The file to write.
        title : str, optional
            The page's heading.
        draws : int, optional
            How many of the posterior's draws to use. By default as many as is quick, and the page says how many.
        risks : Probability or list, optional
            Results of `probability`, each of which gets a section and a line in the verdict.
        focus : str or list, optional
            The inputs, parameters and outputs that lead the page. By default, those that matter most.
        text : dict, optional
            The "author", the "purpose" and "remarks", each as text or a list of paragraphs. They head the page.
        tables : path, optional
            A folder in which to save each table as CSV. The page also has a link under each.
        """
        from bayesfgp.output import report

        report.write(self, path, title=title, draws=draws, focus=focus, text=text, tables=tables, risks=risks)

    def _repr_html_(self) -> str:
        from bayesfgp.output import report

        return report.display(self)

    def __repr__(self) -> str:
        layout, what = self._layout, repr(self._layout.name) + in_brief(self._posterior.scales)
        sizes = [
            count(len(self._runs), "run"),
            count(len(self.space.plain), "input"),
            count(layout.size, "output"),
        ]
        lines = [f"Emulator of {what}: {', '.join(sizes)}"]
        for one in self._fit.models:
            method = _METHODS.get(one.method, one.method.upper())
            lines.append(f"  {one.weight:4.0%} {one.description}; by {method}")
        if self.diagnostics.draws or self.diagnostics.problems:
            lines.append(str(self.diagnostics))
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])
