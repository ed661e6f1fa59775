"""Correlation functions. That of two runs is a weighted sum of products of one factor an input."""

from bayesfgp.gp.kernels.families import Bohman, Cubic, Gaussian, Matern, PowerExponential

__all__ = ["Bohman", "Cubic", "Gaussian", "Matern", "PowerExponential"]
