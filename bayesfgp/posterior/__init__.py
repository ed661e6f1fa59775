"""The blend of models, and the predictive distributions that it gives."""
