"""Choosing kernels and output structures, and weighing them in a blend."""
