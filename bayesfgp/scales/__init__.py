"""The scales on which outputs are modelled."""

from bayesfgp.scales.outputs import Scales
from bayesfgp.scales.scale import Log, Scale

__all__ = ["Log", "Scale", "Scales"]
