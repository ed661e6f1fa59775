"""Likelihoods and linear algebra: dense, Kronecker and ragged."""
