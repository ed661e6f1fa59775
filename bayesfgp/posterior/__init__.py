"""Components and predictive distributions, in NumPy."""
