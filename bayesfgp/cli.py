"""The command `bayesfgp`, under the name that scripts import."""

from bayesfgp.output.cli import app, main

__all__ = ["app", "main"]
