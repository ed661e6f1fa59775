"""The compiled likelihoods and their gradients."""
