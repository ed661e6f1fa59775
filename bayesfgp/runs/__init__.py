"""Tables to checked runs: their layout, long form and pairing."""

from bayesfgp.runs.layout import Layout
from bayesfgp.runs.runs import Runs, load_runs

__all__ = ["Layout", "Runs", "load_runs"]
