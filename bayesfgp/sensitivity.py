"""Screening from the runs alone, and the results of `sobol`, `shapley`, `propagate` and `probability`."""

from bayesfgp.questions.risk.propagation import Propagation
from bayesfgp.questions.risk.result import Probability
from bayesfgp.questions.sensitivity.elementary import morris, morris_design
from bayesfgp.questions.sensitivity.indices import Shapley, Sobol
from bayesfgp.questions.sensitivity.screening import forward_selection, regression

__all__ = [
    "Probability",
    "Propagation",
    "Shapley",
    "Sobol",
    "forward_selection",
    "morris",
    "morris_design",
    "regression",
]
