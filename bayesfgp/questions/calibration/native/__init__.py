"""The likelihood of measurements and its gradient, compiled by Numba."""
