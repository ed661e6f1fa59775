"""Correlation functions, and the covariance of the runs that is made of them."""
