"""Plots in Matplotlib. Each takes `ax=`, or makes a figure, and returns the axes that it drew on.

Where a plot shows one output of several, `output=` picks it: a name, a point of a curve's index, or a dict of
those by dimension, such as {"output": "stress", "time": 0.5}. The nearest point of the grid is taken.
"""

from bayesfgp.output.plots.fields import field
from bayesfgp.output.plots.front import pareto
from bayesfgp.output.plots.inputs import coefficients, curve_weights, design
from bayesfgp.output.plots.measured import calibration, measurements, parameter
from bayesfgp.output.plots.pairs import pairs
from bayesfgp.output.plots.plausible import plausible
from bayesfgp.output.plots.predictions import bands, curves
from bayesfgp.output.plots.rounds import rounds
from bayesfgp.output.plots.sensitivity import contours, effect, sobol, sobol_by_output
from bayesfgp.output.plots.validation import accuracy, coverage, loo

__all__ = [
    "accuracy",
    "bands",
    "calibration",
    "coefficients",
    "contours",
    "coverage",
    "curve_weights",
    "curves",
    "design",
    "effect",
    "field",
    "loo",
    "measurements",
    "pairs",
    "parameter",
    "pareto",
    "plausible",
    "rounds",
    "sobol",
    "sobol_by_output",
]
