"""The command that compiles beforehand."""

import typer

from bayesfgp.output.cli import common


def warm(cores: common.Cores = None) -> None:
    """Compile all the numerical code now, as for a container or a cluster, so that no later run waits for it."""
    from bayesfgp.output.warming import compile_all

    typer.echo("Compiling for this processor. That takes a minute or two the first time.")
    typer.echo(f"Done. The result is cached in {compile_all()}")
