"""Draws from the posterior of a calibration."""
