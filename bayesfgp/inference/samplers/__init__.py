"""Modes, Laplace draws, NUTS and diagnostics, for any log density."""
