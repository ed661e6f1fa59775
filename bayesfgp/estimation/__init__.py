"""Fitting one candidate model: its modes, its draws and its trace."""
