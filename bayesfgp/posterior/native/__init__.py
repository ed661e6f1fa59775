"""An emulator's mean and covariance with their gradients, compiled by Numba."""
