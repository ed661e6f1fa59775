"""The commands that make an emulator, use it and check it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesfgp.output.cli import common, reading
from bayesfgp.output.cli.reading import Columns, Index, Inputs, Outputs
from bayesfgp.support.errors import InputError


def _structure(name: str, index_kernel: str | None, varying_scale: bool, white_noise: bool) -> Any:
    from bayesfgp.model.structures import Kronecker

    if not (index_kernel or varying_scale or white_noise):
        return name
    if name not in ("auto", "kronecker"):
        raise InputError("--index-kernel, --varying-scale and --white-noise are for --structure kronecker.")
    return Kronecker(index_kernel or "exponential", varying_scale=varying_scale, white_noise=white_noise)


def _limits(text: str) -> tuple[float | None, float | None]:
    try:
        lower, upper = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise InputError(
            f"--support takes LOWER:UPPER, with nothing for an open end, not {text!r}."
        ) from None
    return lower, upper


def _number_or_name(text: str) -> float | str:
    from bayesfgp.data.files.cells import parse_number

    number = parse_number(text)
    return text if number is None else number


def _by_output(values: list[str] | None, option: str, convert: Callable[[str], Any]) -> Any:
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
    if not report:
        return model, None
    if model.suffix.lower() == ".html":
        raise InputError(
            f"-o names the model, and the report is written beside it. Give -o {model.with_suffix('.nc')}."
        )
    return model, model.parent / f"{model.stem}.html"


def fit(
    inputs: Inputs,
    outputs: Outputs = None,
    *,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="MODEL",
            help="The model file to write. With --report, emulator.nc by default.",
        ),
    ] = None,
    report: Annotated[
        bool, typer.Option("--report", help="Also write a report: MODEL, ending in .html.")
    ] = False,
    columns: Columns = None,
    input_names: reading.InputNames = None,
    space: reading.SpaceFile = None,
    index: Index = None,
    steps: reading.Steps = None,
    transpose: reading.Transpose = None,
    method: Annotated[str, typer.Option(help="auto, nuts, laplace, map, reml, ml or cv.")] = "auto",
    kernel: Annotated[
        str, typer.Option(help="auto, or such as gaussian, matern52 or matern32+warp.")
    ] = "auto",
    trend: Annotated[
        str, typer.Option(help="none, constant, linear, quadratic, or terms such as a,a*b.")
    ] = "constant",
    structure: Annotated[
        str,
        typer.Option(
            help="auto, shared, separable, lkj, low_rank, kronecker, basis, independent, hierarchical or lmc."
        ),
    ] = "auto",
    index_kernel: Annotated[str | None, typer.Option(help="Kronecker: the kernel along the index.")] = None,
    varying_scale: Annotated[
        bool, typer.Option("--varying-scale", help="Kronecker: let the scale vary.")
    ] = False,
    white_noise: Annotated[bool, typer.Option("--white-noise", help="Kronecker: add white noise.")] = False,
    nugget: Annotated[str, typer.Option(help="estimate, floor or a number.")] = "estimate",
    transform: Annotated[
        str,
        typer.Option(
            help="auto, none, log, shifted_log, power or logit; or by output, as yield=logit,rate=log."
        ),
    ] = "auto",
    support: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]LOWER:UPPER",
            help="Limits of the outputs, or of one, such as 0:1 or flux=0:. May be repeated.",
        ),
    ] = None,
    missing: reading.Missing = None,
    noise: Annotated[
        str,
        typer.Option(
            help="auto, constant or varying; or its known sd: a number, a column, a file, or NAME=each of those."
        ),
    ] = "auto",
    fidelity: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN", help="The input that ranks the fidelities; the largest is the finest."
        ),
    ] = None,
    gradients: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Slopes at the runs, in columns named d_OUTPUT_d_INPUT."),
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Draws for each chain, or Laplace draws.")] = None,
    neighbours: Annotated[
        str, typer.Option(help="For many runs, how many nearby ones each is given: auto, all or a number.")
    ] = "auto",
    repeats: Annotated[str, typer.Option(help="Runs that repeat exactly: auto, keep or merge.")] = "auto",
    censor: Annotated[bool | None, typer.Option(help="Whether values on a limit are censored.")] = None,
    regimes: Annotated[bool | None, typer.Option(help="Whether to search for jumps.")] = None,
    blend: Annotated[bool | None, typer.Option(help="Whether to keep several models.")] = None,
    widen: Annotated[bool | None, typer.Option(help="Whether to widen the bands beyond the runs.")] = None,
    starts: Annotated[int | None, typer.Option(help="Starting points in the search for a mode.")] = None,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Fit an emulator to a simulator's runs, and save it."""
    from bayesfgp import api

    output, page = _targets(output, report)
    for path in (output, page):
        common.check_output(path, inputs, space, gradients, Path(noise), *outputs or ())
    with common.cluster(scheduler) as executor:
        emulator = api.fit(
            *reading.tables(inputs, outputs, transpose),
            **reading.options(
                columns=columns,
                input_names=input_names,
                space=space,
                index=index,
                steps=steps,
                missing=missing,
            ),
            method=method,
            kernel=kernel,
            trend=trend,
            structure=_structure(structure, index_kernel, varying_scale, white_noise),
            nugget=_number_or_name(nugget),
            transform=_by_output([transform], "--transform", str),
            support=_by_output(support, "--support", _limits),
            noise=noise if Path(noise).is_file() else _by_output([noise], "--noise", _number_or_name),
            fidelity=fidelity,
            gradients=gradients,
            neighbours=int(neighbours) if neighbours.isdecimal() else neighbours,
            repeats=repeats,
            starts=starts,
            censor="auto" if censor is None else censor,
            regimes="auto" if regimes is None else regimes,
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
    noise: Annotated[bool, typer.Option(help="Whether the bands include the simulator's noise.")] = True,
    index: Index = None,
    noise_sd: Annotated[bool, typer.Option("--noise-sd", help="Add a column for the noise's sd.")] = False,
    gradient: Annotated[
        bool,
        typer.Option("--gradient", help="Add columns for the slope in each numeric input, with its band."),
    ] = False,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Predict new runs: a CSV of the mean, sd and band, with one row for each run and output."""
    common.check_output(output, model, inputs)
    points = None if index is None else common.split_numbers(index, "--index")
    with common.cluster(scheduler) as executor:
        prediction = common.open_emulator(model).predict(inputs, noise=noise, index=points, executor=executor)
        table = prediction.to_frame(level)
        if noise_sd:
            table["noise_sd"] = prediction.noise_sd.values.ravel()
        if gradient:
            ends = zip(("_lower", "_upper"), prediction.gradient_interval(level), strict=True)
            slopes = {"": prediction.gradient, **dict(ends)}
            for name in prediction.gradient["input"].values:
                for suffix, values in slopes.items():
                    table[f"d_{name}{suffix}"] = values.sel(input=name).values.ravel()
        common.write_table(table.reset_index(), output)


def summary(model: common.Model, level: common.Level = 0.95) -> None:
    """Describe a model: what was chosen, whether sampling converged, and the parameters."""
    from bayesfgp.api import load

    loaded = load(model)
    typer.echo(f"{loaded}\n")
    emulator: Any = getattr(loaded, "emulator", loaded)
    for step, chosen, why, option in emulator.choices.to_numpy():
        typer.echo(f"{step}: {chosen}. {why} [{option}]")
    typer.echo()
    common.print_table(loaded.summary(level))


def validate(
    model: common.Model,
    inputs: Annotated[Path | None, typer.Argument(metavar="[INPUTS]", help="Test runs.")] = None,
    outputs: Outputs = None,
    columns: Columns = None,
    folds: Annotated[
        int | None, typer.Option(help="Fit again without each of this many groups of runs.")
    ] = None,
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
            result = emulator.validate(
                runs, results or common.split_names(columns) or None, level=level, executor=executor
            )
        else:
            result = (
                emulator.loo(level)
                if folds is None
                else emulator.cross_validate(folds, level=level, executor=executor)
            )
    typer.echo(repr(result)[1:-1])
    common.print_table(result.to_frame())
    if output is not None:
        common.write_table(result.to_frame(), output)
