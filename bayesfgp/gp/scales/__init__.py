"""The scales on which outputs are modelled, and their limits."""

from bayesfgp.gp.scales.outputs import Scales
from bayesfgp.gp.scales.scale import Log, Logit, Power, Scale

__all__ = ["Log", "Logit", "Power", "Scale", "Scales"]
