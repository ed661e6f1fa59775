"""Priors, structures and PyMC models. Importing this package imports no PyMC."""
