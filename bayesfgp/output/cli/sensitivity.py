"""The commands that rank a model's inputs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayesfgp.output.cli import common, distributions

if TYPE_CHECKING:
    from bayesfgp.questions.sensitivity.ranking import Indices

Output = Annotated[Path | None, common.output_option("FILE", f"Write the table: {common.FORMATS}.")]
Groups = Annotated[list[str] | None, Option(metavar="NAME=A,B", help="Inputs that count as one. Repeatable.")]
Functional = Annotated[str | None, Option(help="Of a curve: max, min, argmax, argmin, integral or mean.")]
Each = Annotated[bool, Option("--each", help="A row for each output, not pooled over them.")]
Scale = Annotated[str, Option(help="output, or modelled for the logarithm in a log model.")]
Draws = Annotated[int | None, Option(help="Draws of the function.")]
Points = Annotated[int | None, Option(help="Quasi-Monte Carlo points, where needed.")]


def _show(indices: "Indices", each: bool, level: float, output: Path | None) -> None:
    from bayesfgp.data.files.writing import records

    table = indices.to_frame(level) if each else indices.summary(level)
    pooled = ", pooled over the outputs" * (not each and indices.variance.ndim > 1)
    common.print_text(
        f"{indices._TITLE} of {indices.variance.name!r}{pooled}, with {100 * level:g}% intervals"
    )
    common.print_table(table.round(4))
    for note in indices._shown_notes:
        common.print_text(f"Note: {note}")
    if output is not None and output.suffix.lower() == ".json":
        about = {
            "level": level,
            "estimate": indices.estimate,
            "method": indices.method,
            "notes": indices.notes,
        }
        common.write_json(about | {"indices": records(table.reset_index())}, output)
    elif output is not None:
        common.write_table(table, output)


def _rank(
    method: str,
    model: Path,
    output: Path | None,
    *,
    vary: list[str] | None,
    table: Path | None,
    correlation: Path | None,
    group: list[str] | None,
    each: bool,
    level: float,
    scheduler: str | None,
    cores: int | None,  # already in force
    **options: object,
) -> None:
    from bayesfgp.support.checks import check_probability

    common.check_output(output, model, table, correlation)
    check_probability(level, "level")
    emulator = common.open_emulator(model)
    given, texts = (
        distributions.read(emulator.space, vary, table),
        distributions.assignments(group, "--group", "size=width,height"),
    )
    groups = {name: common.split_names([text]) for name, text in texts.items()}
    with common.cluster(scheduler) as executor:
        indices = getattr(emulator, method)(
            given, correlation=correlation, groups=groups, executor=executor, **options
        )
    _show(indices, each, level, output)


def sobol(
    model: common.Model,
    output: Output = None,
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
    group: Groups = None,
    functional: Functional = None,
    each: Each = False,
    scale: Scale = "output",
    estimate: Annotated[str, Option(help="draws, expectation or plugin.")] = "draws",
    draws: Draws = None,
    points: Points = None,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Rank the inputs by their Sobol indices, with intervals."""
    _rank("sobol", **locals())


def shapley(
    model: common.Model,
    output: Output = None,
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
    group: Groups = None,
    functional: Functional = None,
    each: Each = False,
    scale: Scale = "output",
    draws: Draws = None,
    points: Points = None,
    level: common.Level = 0.95,
    seed: common.Seed = None,
    scheduler: common.Scheduler = None,
    cores: common.Cores = None,
) -> None:
    """Rank the inputs by their Shapley effects, which allow them to depend on each other."""
    _rank("shapley", **locals())
