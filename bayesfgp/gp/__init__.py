"""The algebra of Gaussian processes, given their hyperparameters θ."""
