"""Which inputs matter: screening from the runs alone, and the results of `sobol` and `propagate`."""

from bayesfgp.sensitivity.elementary import morris, morris_design
from bayesfgp.sensitivity.indices import Sobol
from bayesfgp.sensitivity.propagation import Propagation
from bayesfgp.sensitivity.screening import forward_selection, regression

__all__ = ["Propagation", "Sobol", "forward_selection", "morris", "morris_design", "regression"]
