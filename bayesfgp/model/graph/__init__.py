"""Submodels as PyMC models. Only this folder of `models/` imports PyMC."""
