"""Which inputs matter: screening from the runs alone, and the results of `sobol` and `propagate`."""

from bayesfgp.questions.sensitivity.elementary import morris, morris_design
from bayesfgp.questions.sensitivity.indices import Sobol
from bayesfgp.questions.sensitivity.propagation import Propagation
from bayesfgp.questions.sensitivity.screening import forward_selection, regression

__all__ = ["Propagation", "Sobol", "forward_selection", "morris", "morris_design", "regression"]
