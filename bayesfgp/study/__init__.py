"""Designs, and running a simulator over them."""
