"""Handing results on: files, plots, reports and commands."""
