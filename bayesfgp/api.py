"""The ways to get an emulator, and to compare several."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bayesfgp.calibrated import Calibration, trace_prefixes
from bayesfgp.data.files.limits import check_size
from bayesfgp.data.runs import load_runs
from bayesfgp.data.space import SpaceLike
from bayesfgp.emulator import Emulator
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.matched import HistoryMatch
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Structure
from bayesfgp.model.trends import TrendLike
from bayesfgp.output.storage.file import Stored
from bayesfgp.questions.arguments import as_list
from bayesfgp.specification import Specification
from bayesfgp.support.checks import make_seed
from bayesfgp.support.context import Context
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing
from bayesfgp.support.parallel import limited_to
from bayesfgp.support.types import FidelityLike, IndexLike, Limits, NoiseLike, PathLike, Seed, TableLike


def fit(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    method: str = "auto",
    kernel: Kernel | str = "auto",
    trend: TrendLike = "auto",
    structure: Structure | str = "auto",
    nugget: str | float = "estimate",
    transform: str | Mapping[str, str] = "auto",
    support: Limits | Mapping[str, Limits] | None = None,
    missing: ArrayLike | None = None,
    noise: NoiseLike = "auto",
    fidelity: FidelityLike | None = None,
    gradients: TableLike | None = None,
    units: Mapping[str, str] | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    penalty: float | bool = False,
    draws: int | None = None,
    tune: int = 300,
    chains: int = 4,
    starts: int | None = None,
    neighbours: int | str = "auto",
    repeats: str = "auto",
    censor: bool | str = "auto",
    regimes: bool | str = "auto",
    blend: bool | str = "auto",
    widen: bool | str = "auto",
    link: bool | str = "auto",
    seed: Seed = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    cores: int | None = None,
) -> Emulator:
    """Fit an emulator to the runs of a simulator.

    Whatever is left at "auto" is chosen from the runs, and the emulator's `choices` say how. An option settles only
    what it names, unless a note says otherwise. For `regimes`, `blend` and `widen`, True overrules such a note.

    Parameters
    ----------
    inputs : path, DataFrame, dict, array or xarray object
        One row a run.
    outputs : the same, or the names of columns of `inputs`
        Shape (runs,), (runs, outputs) or (runs, *grid), or a long table of run, index and value. NaN marks a
        value that the simulator did not produce. A pattern such as "case_*/probe.dat", a folder or a list of
        paths gives one file a run.
    index : array, a tuple or dict of two for a map, a table of coordinates or a mesh file, optional
        The grid of a curve; a header of numbers is taken as one. For a field, its nodes: a row for each value, with
        one to three coordinates and perhaps a "time".
    space : Space, list, dict, TOML file or SALib's parameter file, optional
        The inputs' ranges, log scales, levels and curves. What it leaves out is inferred from the table.
    input_names, output_names : sequence of str, optional
        Names for the columns of an array, or the columns of a table to use.
    method : {"auto", "nuts", "laplace", "map", "reml", "ml", "cv"}
        "auto" makes only the draws that predictions need: short chains of NUTS for the heaviest model where they are
        quick, and otherwise Laplace draws. With neighbours it is "map". If the parameters matter, give "nuts".
    kernel : kernel or str
        Such as "gaussian", "matern52+warp" or one from `bf.kernels`. "auto" blends warped kernels by how well
        they predict runs left out; for "reml", "ml" and "cv" it is Matérn 5/2.
    trend : str, list, dict, or one from `bf.trends`
        "none", "constant", "linear", "quadratic"; terms such as ["a", "a*b", "b^2"]; or functions of a DataFrame
        of inputs, by name. "auto" is a constant, but a linear trend competes with it while the kernel is chosen.
    structure : str, or one from `bf.structures`
        How the outputs depend on each other: "auto", "shared", "separable", "lkj", "low_rank", "kronecker",
        "basis", "regional", "independent", "hierarchical" or "lmc".
    nugget : "estimate", "floor" or float
        The noise's variance over the process's. "floor" is 1e-10, just enough for the arithmetic.
    transform : {"auto", "none", "log", "shifted_log", "power", "logit"}, or a dict of those by output
        The scale on which an output is modelled. "auto" decides for each. Results are in your units either way.
    support : (lower, upper), or a dict of those by output, optional
        Limits that predictions stay within, with None for an open end. By default, "not negative" and "at most 1"
        are inferred where the runs make that plain. (None, None) infers nothing.
    missing : number or list, optional
        Values that mark a failed run, such as −999.
    noise : {"auto", "constant", "varying"}, or known standard deviations
        Whether the noise that is learnt may vary with the inputs; "auto" lets it where the runs ask for that. Known
        noise is in your units: a number, the name of a column, a dict of those by output, or an array or table with
        one sd a run or a value.
    fidelity : str or dict, optional
        The input column that ranks versions of the simulator. Its largest value is the finest, which is predicted.
        A dict such as {"mesh": [0.1, 0.01]} lists its levels instead, from the cheapest.
    gradients : table or array, optional
        Slopes at the runs, in your units: columns named d_OUTPUT_d_INPUT, or an array (runs, inputs[, outputs]).
        NaN marks one that is not known.
    units : dict, optional
        From the name of an input, an output or an index to its units, such as {"depth": "mm"}. They label results and
        reports, and convert nothing. By default they come from the space, names such as "depth [mm]", a row of units
        under a header, and the attributes of netCDF variables.
    priors : dict, optional
        From a parameter's name to a prior; see `bf.priors`.
    fixed, bounds : dict, optional
        From a parameter's name to its value, or to (lower, upper). A dict by input affects only those inputs.
    penalty : float or bool
        For "ml" and "reml": λ in the penalty λ Σθ², where θ = 1/(2 length²). True is 1/√(n log n).
    draws, tune, chains : int
        For NUTS, a chain has `tune` steps of warm-up and `draws` draws: 500, unless all is left to "auto".
        `draws` also serves Laplace.
    starts : int, optional
        How many starting points the search for the mode has. By default up to 4, by cost.
    neighbours : "auto", "all" or int
        How many nearby runs each run is given, in Vecchia's approximation. "auto" is 200 beyond 4,000 distinct runs,
        and otherwise "all", which is exact.
    repeats : {"auto", "keep", "merge"}
        Whether a run that repeats another exactly counts once. "auto" merges them unless the simulator is noisy.
    censor : "auto" or bool
        Whether a value that lies on a limit says only that a smooth value went beyond it. "auto" takes it so where
        many do.
    regimes : "auto" or bool
        Whether to search for jumps.
    blend : "auto" or bool
        Whether to keep several models, or only the best. "auto" keeps one for "map" and for many runs.
    widen : "auto" or bool
        Whether to widen the bands beyond the runs, between the levels of a grid, and under method="map".
    link : "auto" or bool
        Whether the finest fidelity learns from the cheaper ones. "auto" lets it where they clearly help. Otherwise
        its runs are fitted alone.
    seed : int, optional
        One seed gives one result. Without one, the emulator records the seed that it drew.
    progress : bool, optional
        Whether to show progress bars. By default, in a terminal or a notebook.
    executor : concurrent.futures.Executor, optional
        Where to run the components and chains. By default, on this machine's cores.
    cores : int, optional
        The most of those to use. By default, all that the process, its container and its batch job are allowed.

    Returns
    -------
    Emulator

    Examples
    --------
    >>> ball = bf.load_example("ball_drop")
    >>> emulator = bf.fit(ball.inputs, ball.outputs, method="map", seed=1)
    >>> emulator.predict({"height": [0.3, 0.6], "drag": 0.5}).mean.shape
    (2,)
    """
    from bayesfgp.auto.infer import infer

    given = locals()
    options = Options(**{one.name: given[one.name] for one in fields(Options)})
    context = Context(make_seed(seed), executor, progress)
    runs = load_runs(
        inputs,
        outputs,
        index=index,
        space=space,
        input_names=input_names,
        output_names=output_names,
        missing=missing,
        noise=noise,
        fidelity=fidelity,
        gradients=gradients,
        units=units,
    )
    with limited_to(cores):
        return Emulator._of(*infer(runs, options, context))


def specify(
    inputs: TableLike,
    outputs: TableLike | None = None,
    *,
    index: IndexLike | None = None,
    space: SpaceLike | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    missing: ArrayLike | None = None,
    fidelity: FidelityLike | None = None,
    gradients: TableLike | None = None,
    units: Mapping[str, str] | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    cores: int | None = None,
    **options: Any,
) -> Specification:
    """The PyMC model that `fit` would sample, with nothing drawn from it.

    What is left to "auto" is chosen as in `fit`, which takes some quick trial fits. The model is then the heaviest
    of the blend.

    Parameters
    ----------
    inputs, outputs, index, space, input_names, output_names, missing, fidelity, gradients, units
        The runs, as for `fit`.
    seed, progress, executor, cores
        As for `fit`. They serve the trial fits.
    **options
        Any other option of `fit`, such as `kernel`, `structure` or `priors`.

    Returns
    -------
    Specification
    """
    from bayesfgp.auto.planning import plan_models

    known = [field.name for field in fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"There is no option {listing(unknown)}. Choose from {listing(known, most=30)}.")
    checked, context = Options(**options), Context(make_seed(seed), executor, progress)
    if not checked.is_bayesian:
        raise InputError(
            f"method={checked.method!r} has no priors, and so no PyMC model. Leave it out, or use `fit`."
        )
    runs = load_runs(
        inputs,
        outputs,
        index=index,
        space=space,
        input_names=input_names,
        output_names=output_names,
        missing=missing,
        noise=options.get("noise"),
        fidelity=fidelity,
        gradients=gradients,
        units=units,
    )
    check_size(*runs.y.shape)  # a large field is not cut down here, as it is by `fit`
    with limited_to(cores):
        return Specification(plan_models(runs, checked, context, only_one=True), context)


def load(
    path: PathLike, *, supply: Mapping[str, Any] | None = None
) -> Emulator | Calibration[Emulator] | HistoryMatch[Emulator]:
    """Open a saved emulator, calibration or history match. No code in the file is ever run.

    Parameters
    ----------
    path : path
    supply : dict, optional
        Your trend functions and PyMC priors, by name, since a file cannot hold them. Predictions need the
        functions; only fitting again needs the priors.

    Returns
    -------
    Emulator, Calibration or HistoryMatch
        Whichever was saved.

    Examples
    --------
    >>> em.save("ball.nc")
    >>> bf.load("ball.nc").choices.equals(em.choices)
    True
    """
    stored = Stored.open(path)
    if stored.kind == "calibration":
        result = stored.content(supply or {})
        fits = dict(zip(prefixes := trace_prefixes(result), (part.fit for part in result.parts), strict=True))
        emulators = {prefix: Emulator(own, partial(stored.trace, prefix)) for prefix, own in fits.items()}
        return Calibration(result, [emulators[prefix] for prefix in prefixes])
    if stored.kind == "history match":
        match = stored.content(supply or {})
        return HistoryMatch(match, Emulator(match.waves[-1].fit, partial(stored.trace, "emulator_")))
    if stored.kind != "emulator":
        raise InputError(
            f"{path} holds a {stored.kind}, which this bayesfgp does not know. Upgrade bayesfgp."
        )
    return Emulator(stored.content(supply or {}), stored.trace)


def compare(
    emulators: Mapping[Any, Emulator | Calibration] | Iterable[Emulator | Calibration],
) -> pd.DataFrame:
    """Rank emulators of the same runs, or calibrations against the same measurements, the best first.

    Both are judged by how well they predict each run or measurement from the others.

    Parameters
    ----------
    emulators : dict by name, or list
        Of emulators, or of calibrations.

    Returns
    -------
    DataFrame
        One row each. Emulators are ranked by their "crps", and calibrations by their "elpd": the sum of the log
        densities of the measurements left out. "difference" is how much worse each is than the best, and
        "difference_se" the standard error of that. A difference below twice its error may well be chance.
        Calibrations also have their "log_evidence", and the "misfit" and "matches" of their `check`.

    Examples
    --------
    >>> rough = bf.fit(ball.inputs, ball.outputs, kernel="exponential", method="reml")
    >>> bf.compare({"default": em, "rough": rough}).index[0]
    'default'
    """
    from bayesfgp.questions.validation.scores import rank

    named = dict(emulators if isinstance(emulators, Mapping) else enumerate(as_list(emulators)))
    results = {name: one._result for name, one in named.items() if isinstance(one, Calibration)}
    fitted = {name: one for name, one in named.items() if isinstance(one, Emulator)}
    if len(named) not in (len(results), len(fitted)):
        raise InputError(
            "Give only emulators, or only calibrations. A calibration's emulator is its `emulator`."
        )
    if not results:
        return rank({name: one.loo() for name, one in fitted.items()})
    from bayesfgp.questions.calibration.results.comparison import compare_results

    return compare_results(results)
