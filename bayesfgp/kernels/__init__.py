"""Correlation functions. The correlation of two runs is the product of one factor an input."""

from bayesfgp.kernels.families import Bohman, Cubic, Gaussian, Matern, PowerExponential

__all__ = ["Bohman", "Cubic", "Gaussian", "Matern", "PowerExponential"]
