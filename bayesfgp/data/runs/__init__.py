"""Tables to checked runs: their layout, long form and pairing."""

from bayesfgp.data.runs.layout import Layout
from bayesfgp.data.runs.runs import Runs, load_runs

__all__ = ["Layout", "Runs", "load_runs"]
