"""The `design` command."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesfgp.output.cli import common, distributions
from bayesfgp.support.errors import InputError

_METHODS = (
    "maximin, projection, minimax, latin, uniform, symmetric, orthogonal, orthogonal-array, cascading, sobol, "
    "halton, stratified or random."
)


def design(
    space: Annotated[Path, Argument(help="TOML file that describes the inputs.")],
    runs: Annotated[int | None, Option("--runs", "-n", help="Number of new runs.")] = None,
    output: Annotated[
        Path | None, common.output_option("TABLE", f"{common.FORMATS}. By default, standard output.")
    ] = None,
    method: Annotated[str, Option(help=_METHODS)] = "maximin",
    existing: Annotated[
        Path | None,
        Option(help="Runs already made. New runs fill their gaps; without --runs, they are measured."),
    ] = None,
    constraint: Annotated[
        list[str] | None, Option(help="A limit such as '5*x + 2*y <= 10' or 'x*y <= 1'. May be repeated.")
    ] = None,
    quality: Annotated[
        bool, Option("--quality", help="Also measure all the runs, on standard error.")
    ] = False,
    seed: common.Seed = None,
    q: Annotated[int | None, Option("--q", help="Power of the reciprocal distances, 1 to 50.")] = None,
    effort: Annotated[float | None, Option(help="Multiple of the usual length of the search.")] = None,
    projection: Annotated[
        list[int] | None,
        Option(help="Size of the projections of --method projection. May be repeated."),
    ] = None,
    clusters: Annotated[int | None, Option(help="Number of clusters of --method cascading.")] = None,
    finer: Annotated[
        list[int] | None,
        Option(help="How many of the runs to repeat at the next finer fidelity. May be repeated."),
    ] = None,
    fidelity: Annotated[
        str, Option(metavar="COLUMN", help="With --finer, the name of its column.")
    ] = "fidelity",
    vary: distributions.Vary = None,
    table: distributions.Table = None,
    correlation: distributions.Correlation = None,
) -> None:
    """Choose where to run the simulator, add runs to a design, or measure one."""
    import numpy as np

    from bayesfgp import data
    from bayesfgp import design as designs

    searching = method != "maximin" or any(
        option is not None for option in (seed, effort, clusters, vary, table, correlation)
    )
    if runs is None and (existing is None or searching or projection):
        raise InputError("Give --runs to make a design, or --existing alone to measure one.")
    common.check_output(output, space, existing, table, correlation)
    inputs = data.as_space(space)
    power = 10 if q is None else q
    if runs is None:
        common.write_table(designs.quality(existing, inputs, constraints=constraint, q=power), output)
        return

    if finer and (existing is not None or quality):
        raise InputError("--finer makes a whole new design. Leave out --existing and --quality.")
    make = partial(designs.create, inputs, runs, existing=existing)
    if finer:
        make = partial(designs.nested, inputs, [runs, *finer], fidelity=fidelity)
    made = make(
        method=method,
        seed=seed,
        constraints=constraint,
        q=q,
        effort=effort,
        projections=projection or None,
        clusters=clusters,
        distributions=distributions.read(inputs, vary, table),
        correlation=correlation,
    )
    if quality:
        parts = [inputs.encode(part) for part in (existing, made) if part is not None]
        whole = inputs.decode(np.vstack(parts))
        measures = designs.quality(whole, inputs, constraints=constraint, q=power)
        print(measures.rename_axis(None).to_string(float_format="{:.4g}".format), file=sys.stderr)
    # Without their run numbers, added runs have the columns of the design that they extend.
    common.write_table(made.reset_index(drop=True), output)
