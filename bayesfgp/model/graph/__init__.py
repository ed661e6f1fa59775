"""Submodels as PyMC models. Only this folder of `model/` imports PyMC."""
