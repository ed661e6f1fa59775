"""The commands that make an emulator, use it and check it."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.models import OptionInfo

from bayesfgp.output.cli import common, reading
from bayesfgp.output.cli.reading import Columns, Index, Inputs, Outputs
from bayesfgp.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from bayesfgp.model.structures import Structure
    from bayesfgp.posterior.prediction import Prediction

_STRUCTURES = "auto, shared, separable, lkj, low_rank, kronecker, basis, independent, hierarchical or lmc."
_TRANSFORMS = "auto, none, log, shifted_log, power or logit; or by output, as yield=logit,rate=log."
_SUPPORT = "Limits of the outputs, or of one, such as 0:1 or flux=0:. May be repeated."
_NOISE = "auto, constant or varying; or its known sd: a number, a column, a file, or NAME=each of those."
_FIDELITY = "The input that ranks the fidelities. The largest is the finest; or list them from the cheapest."
_REPEATS = "Whether exact repeats of a run count once: auto, keep or merge."


def _switch(what: str) -> OptionInfo:
    """An option such as --blend/--no-blend, which is automatic unless it is given."""
    return Option(help=f"Whether {what}. By default, chosen automatically.")


def _structure(
    name: str, index_kernel: str | None, varying_scale: bool, white_noise: bool
) -> "Structure | str":
    from bayesfgp.model.structures import Kronecker

    if not (index_kernel or varying_scale or white_noise):
        return name
    if name not in ("auto", "kronecker"):
        raise InputError("--index-kernel, --varying-scale and --white-noise are for --structure kronecker.")
    return Kronecker(index_kernel or "exponential", varying_scale=varying_scale, white_noise=white_noise)


def _fidelity(text: str | None) -> str | dict[str, list[Any]] | None:
    name, _, levels = (text or "").rpartition("=")
    if not name or "," not in levels:
        return text
    cells = [common.number_or_name(level.strip()) for level in levels.split(",")]
    return {name: [int(one) if isinstance(one, float) and one.is_integer() else one for one in cells]}


def _limits(text: str) -> tuple[float | None, float | None]:
    try:
        lower, upper = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise InputError(
            f"--support takes LOWER:UPPER, with nothing for an open end, not {text!r}."
        ) from None
    return lower, upper


def _by_output(values: list[str] | None, option: str, convert: Callable[[str], object]) -> Any:
    """One setting for all the outputs, or a dict from settings written as NAME=VALUE."""
    pieces = [piece.rpartition("=") for piece in common.split_names(values)]
    if all(name for name, _, _ in pieces):
        return {name: convert(value.strip()) for name, _, value in pieces} or None
    if len(pieces) > 1:
        raise InputError(
            f"{option} takes one setting for all the outputs, or NAME=VALUE for each, but not both."
        )
    return convert(pieces[0][2])


def _targets(model: Path | None, report: bool) -> tuple[Path, Path | None]:
    """Where the model goes, and the report if there is one."""
    if model is None and not report:
        raise typer.BadParameter(
            "name the model file to write, or ask for --report.", param_hint="'--output' / '-o'"
        )
    if model is None:
        model = Path("emulator.nc")
        if taken := [path for path in (model, model.with_suffix(".html")) if path.exists()]:
            raise InputError(f"{taken[0]} exists already. Name the model with -o, which may replace it.")
    if report and model.suffix.lower() == ".html":
        raise InputError(
            f"-o names the model, and the report is written beside it. Give -o {model.with_suffix('.nc')}."
        )
    return model, model.parent / f"{model.stem}.html" if report else None


def fit(
    inputs: Inputs,
    outputs: Outputs = None,
    *,
    output: Annotated[
        Path | None,
        common.output_option("MODEL", "The model file to write. With --report, emulator.nc by default."),
    ] = None,
    report: Annotated[bool, Option("--report", help="Also write a report: MODEL, ending in .html.")] = False,
    columns: Columns = None,
    input_names: reading.InputNames = None,
    space: reading.SpaceFile = None,
    index: Index = None,
    steps: reading.Steps = None,
    transpose: reading.Transpose = None,
    units: Annotated[
        list[str] | None,
        Option(metavar="NAME=UNITS", help="Those of inputs, outputs or the index, between commas."),
    ] = None,
    method: Annotated[str, Option(help="auto, nuts, laplace, map, reml, ml or cv.")] = "auto",
    kernel: Annotated[str, Option(help="auto, or such as gaussian, matern52 or matern32+warp.")] = "auto",
    trend: Annotated[
        str, Option(help="auto, none, constant, linear, quadratic, or terms such as a,a*b.")
    ] = "auto",
    structure: Annotated[str, Option(help=_STRUCTURES)] = "auto",
    index_kernel: Annotated[str | None, Option(help="Kronecker: the kernel along the index.")] = None,
    varying_scale: Annotated[bool, Option("--varying-scale", help="Kronecker: let the scale vary.")] = False,
    white_noise: Annotated[bool, Option("--white-noise", help="Kronecker: add white noise.")] = False,
    nugget: Annotated[str, Option(help="estimate, floor or a number.")] = "estimate",
    transform: Annotated[str, Option(help=_TRANSFORMS)] = "auto",
    support: Annotated[list[str] | None, Option(metavar="[NAME=]LOWER:UPPER", help=_SUPPORT)] = None,
    missing: reading.Missing = None,
    noise: Annotated[str, Option(help=_NOISE)] = "auto",
    fidelity: Annotated[
        str | None,
        Option(metavar="COLUMN[=LEVELS]", help=_FIDELITY),
    ] = None,
    gradients: Annotated[
        Path | None,
        Option(metavar="TABLE", help="Slopes at the runs, in columns named d_OUTPUT_d_INPUT."),
    ] = None,
    draws: Annotated[int | None, Option(help="Draws for each chain, or Laplace draws.")] = None,
    neighbours: Annotated[
        str, Option(help="For many runs, how many nearby ones each is given: auto, all or a number.")
    ] = "auto",
    repeats: Annotated[str, Option(help=_REPEATS)] = "auto",
    censor: Annotated[bool | None, _switch("a value on a limit stands for one that went beyond it")] = None,
    regimes: Annotated[bool | None, _switch("to search for jumps in the outputs")] = None,
    blend: Annotated[bool | None, _switch("to keep several models, and not only the best")] = None,
    widen: Annotated[bool | None, _switch("to widen the bands beyond the runs and between levels")] = None,
    link: Annotated[bool | None, _switch("the finest fidelity learns from the cheaper ones")] = None,
    starts: Annotated[int | None, Option(help="How many starting points each model's search has.")] = None,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Fit an emulator to a simulator's runs, and save it."""
    from bayesfgp import api

    output, page = _targets(output, report)
    for path, kind in (output, "model"), (page, "report"):
        common.check_output(path, inputs, space, gradients, Path(noise), *outputs or (), kind=kind)
    with common.cluster(scheduler) as executor:
        emulator = api.fit(
            *reading.tables(inputs, outputs, transpose),
            **reading.options(columns, input_names, space, index, steps, missing),
            units=dict(common.split_assignments(common.split_names(units), "--units", "NAME=UNITS")),
            method=method,
            kernel=kernel,
            trend=trend,
            structure=_structure(structure, index_kernel, varying_scale, white_noise),
            nugget=common.number_or_name(nugget),
            transform=_by_output([transform], "--transform", str),
            support=_by_output(support, "--support", _limits),
            noise=noise if Path(noise).is_file() else _by_output([noise], "--noise", common.number_or_name),
            fidelity=_fidelity(fidelity),
            gradients=gradients,
            neighbours=int(neighbours) if neighbours.isdecimal() else neighbours,
            repeats=repeats,
            starts=starts,
            censor="auto" if censor is None else censor,
            regimes="auto" if regimes is None else regimes,
            link="auto" if link is None else link,
            blend="auto" if blend is None else blend,
            widen="auto" if widen is None else widen,
            draws=draws,
            seed=seed,
            executor=executor,
        )
    emulator.save(output)
    typer.echo(f"{emulator}\nSaved to {output} (seed {emulator.seed}).")
    if page is not None:
        emulator.report(page)
        typer.echo(f"Wrote {page}")


def predict(
    model: common.Model,
    inputs: Inputs,
    output: common.Csv = None,
    level: common.Level = 0.95,
    noise: Annotated[bool, Option(help="Whether the bands include the simulator's noise.")] = True,
    index: Index = None,
    noise_sd: Annotated[bool, Option("--noise-sd", help="Add a column for the noise's sd.")] = False,
    gradient: Annotated[
        bool,
        Option("--gradient", help="Add columns for the slope in each numeric input, with its band."),
    ] = False,
    draws: Annotated[int | None, Option(min=1, help="Use this many of the posterior's draws.")] = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Predict new runs: a CSV of the mean, sd and band, with one row for each run and output.

    An output that ends in .nc is netCDF, and one that ends in .vtu has the fields on their mesh.
    """
    from bayesfgp.posterior.saving import MESHES, NETCDF

    is_table = output is None or output.suffix.lower() not in NETCDF + MESHES
    common.check_output(output, model, inputs, kind="table" if is_table else None)
    if not is_table and (noise_sd or gradient):
        raise InputError("--noise-sd and --gradient add columns to a table. End the output in .csv.")
    points = common.read_index(index)
    with common.cluster(scheduler) as executor:
        prediction = common.open_emulator(model).predict(
            inputs, noise=noise, index=points, draws=draws, executor=executor
        )
        if output is not None and not is_table:
            prediction.save(output, level)
        else:
            common.write_table(_as_table(prediction, level, noise_sd, gradient), output)
    for note in prediction.notes:
        typer.echo(f"Note: {note}", err=True)


def _as_table(prediction: "Prediction", level: float, noise_sd: bool, gradient: bool) -> "pd.DataFrame":
    table = prediction.to_frame(level)
    if noise_sd:
        table["noise_sd"] = prediction.noise_sd.values.ravel()
    if gradient:
        ends = zip(("_lower", "_upper"), prediction.gradient_interval(level), strict=True)
        slopes = {"": prediction.gradient, **dict(ends)}
        for name in prediction.gradient["input"].values:
            for suffix, values in slopes.items():
                table[f"d_{name}{suffix}"] = values.sel(input=name).values.ravel()
    return table.reset_index()


def summary(model: common.Model, level: common.Level = 0.95) -> None:
    """Describe a model: what was chosen, whether sampling converged, and the parameters."""
    from bayesfgp.api import load
    from bayesfgp.emulator import Emulator
    from bayesfgp.matched import HistoryMatch

    loaded = load(model)
    if isinstance(loaded, HistoryMatch) and level != 0.95:
        raise InputError(
            "A history match has plausible ranges, and no intervals with a probability. Leave out --level."
        )
    lines = [f"{loaded}\n"]
    if decisions := (loaded if isinstance(loaded, Emulator) else loaded.emulator)._fit.decisions:
        lines.append("What was chosen, and why. In brackets is the option of `fit` that sets it.")
    for one in decisions:
        chosen, indent = f"  {one.step:<12}{one.chosen} [--{one.option}]", " " * 14
        lines += textwrap.wrap(chosen, 110, subsequent_indent=indent, break_on_hyphens=False)
        lines += textwrap.wrap(one.why, 110, initial_indent=indent, subsequent_indent=indent)
    common.print_text("\n".join([*lines, "\nParameters" if decisions else "Parameters"]))
    common.print_table(loaded.summary() if isinstance(loaded, HistoryMatch) else loaded.summary(level))


def validate(
    model: common.Model,
    inputs: Annotated[Path | None, Argument(metavar="[INPUTS]", help="Test runs.")] = None,
    outputs: Outputs = None,
    columns: Columns = None,
    folds: Annotated[int | None, Option(help="Fit again without each of this many groups of runs.")] = None,
    level: common.Level = 0.95,
    output: common.Csv = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Score a model on test runs, or else on its own runs, each left out in turn."""
    if inputs is not None and folds is not None:
        raise InputError("Give either test runs or --folds, not both.")
    if outputs and columns:
        raise InputError("Give either a file of outputs or --outputs, not both.")
    common.check_output(output, model, inputs, *outputs or ())
    emulator = common.open_emulator(model)
    with common.cluster(scheduler) as executor:
        if inputs is not None:
            runs, results = reading.tables(inputs, outputs)
            results = results or common.split_names(columns) or None
            result = emulator.validate(runs, results, level=level, executor=executor)
        elif folds is None:
            result = emulator.loo(level)
        else:
            result = emulator.cross_validate(folds, level=level, executor=executor)
    typer.echo(repr(result)[1:-1])
    common.print_table(result.to_frame())
    if output is not None:
        common.write_table(result.to_frame(), output)
