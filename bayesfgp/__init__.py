"""Bayesian emulators for computer experiments."""
