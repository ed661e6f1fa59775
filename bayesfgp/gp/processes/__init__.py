"""Gaussian processes for the outputs, and the component that each becomes at one draw."""
