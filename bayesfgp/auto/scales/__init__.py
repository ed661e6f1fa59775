"""Choosing each output's limits, scale and censoring."""
