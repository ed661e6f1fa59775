"""NUTS, Laplace draws and point estimates, and the automatic choices."""
