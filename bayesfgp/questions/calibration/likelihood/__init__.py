"""The likelihood of measurements, its priors, and their PyMC model."""
