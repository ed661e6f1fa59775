"""The two ways to get an emulator."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from bayesfgp.calibrated import Calibration
from bayesfgp.checks import make_seed
from bayesfgp.data import load_runs
from bayesfgp.emulator import Emulator
from bayesfgp.errors import InputError
from bayesfgp.models.options import Options
from bayesfgp.storage.file import PathLike, Stored


def fit(
    inputs: Any,
    outputs: Any = None,
    *,
    index: Any = None,
    space: Any = None,
    input_names: Sequence[str] | None = None,
    method: str = "auto",
    kernel: Any = "auto",
    trend: Any = "constant",
    structure: Any = "auto",
    nugget: str | float = "estimate",
    transform: str = "auto",
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    penalty: float | bool = False,
    draws: int | None = None,
    tune: int = 300,
    chains: int = 4,
    starts: int | None = None,
    seed: Any = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Emulator:
    """Fit an emulator to the runs of a simulator.

    Parameters
    ----------
    inputs : path, DataFrame, dict, array or xarray object
        One row a run.
    outputs : the same, or the names of columns of `inputs`
        Shape (runs,), (runs, outputs) or (runs, *grid), or a long table of run, index and value. NaN marks a
        value that the simulator did not produce.
    index : array, or a tuple or dict of two for a map, optional
        The grid of a curve. A header of numbers is taken as one.
    space : Space, TOML path, list or dict, optional
        The inputs' ranges, log scales, levels and curves. What it leaves out is inferred from the table.
    input_names : sequence of str, optional
        Names for the columns of an array, or the columns of a table to use.
    method : {"auto", "nuts", "laplace", "map", "reml", "ml", "cv"}
        "auto" is NUTS where that takes about a minute, and otherwise Laplace draws.
    kernel : kernel or str
        Such as "gaussian", "matern52+warp" or one from `bf.kernels`. "auto" blends warped kernels by how well
        they predict runs left out; for "reml", "ml" and "cv" it is Matérn 5/2.
    trend : str, list, dict, or one from `bf.trends`
        "none", "constant", "linear", "quadratic"; terms such as ["a", "a*b", "b^2"]; or functions of a DataFrame
        of inputs, by name.
    structure : str, or one from `bf.structures`
        How the outputs depend on each other: "auto", "shared", "separable", "lkj", "low_rank", "kronecker",
        "basis" or "independent".
    nugget : "estimate", "floor" or float
        The noise's variance over the process's. "floor" is 1e-10, just enough for the arithmetic.
    transform : {"auto", "none", "log"}
        The scale on which outputs are modelled. Results are in your units either way.
    priors : dict, optional
        From a parameter's name to a prior; see `bf.priors`.
    fixed, bounds : dict, optional
        From a parameter's name to its value, or to (lower, upper). A dict by input affects only those inputs.
    penalty : float or bool
        For "ml" and "reml": λ in the penalty λ Σθ², where θ = 1/(2 length²). True is 1/√(n log n).
    draws, tune, chains : int
        For NUTS, a chain has `tune` steps of warm-up and `draws` draws (500 by default). `draws` also serves Laplace.
    starts : int, optional
        How many starting points the search for the mode has. By default up to 4, by cost.
    seed : int, optional
        One seed gives one result. Without one, the emulator records the seed that it drew.
    progress : bool, optional
        Whether to show progress bars. By default, in a terminal or a notebook.
    executor : concurrent.futures.Executor, optional
        Where to run the components and chains. By default, on this machine's cores.
    """
    from bayesfgp.inference.context import Context
    from bayesfgp.inference.infer import infer

    model = (kernel, trend, structure, nugget, transform, priors or {}, fixed or {}, bounds or {})
    options = Options(method, *model, penalty, draws, tune, chains, starts)
    context = Context(make_seed(seed), executor, progress)
    runs = load_runs(inputs, outputs, index=index, space=space, input_names=input_names)
    emulator = Emulator._of(*infer(runs, options, context))
    emulator._warn_of_data()
    return emulator


def load(path: PathLike, *, supply: Mapping[str, Any] | None = None) -> Any:
    """Open a saved emulator or calibration. No code in the file is ever run.

    Parameters
    ----------
    path : path
    supply : dict, optional
        Your trend functions and PyMC priors, by name, since a file cannot hold them. Predictions need the
        functions; only fitting again needs the priors.
    """
    stored = Stored.open(path)
    if stored.kind == "calibration":
        return Calibration._open(stored, supply or {})
    if stored.kind != "emulator":
        raise InputError(
            f"{path} holds a {stored.kind}, which this bayesfgp does not know. Upgrade bayesfgp."
        )
    return Emulator(stored.content(supply or {}), stored.trace)
