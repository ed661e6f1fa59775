"""The best setting of the inputs, and the best runs to make next."""
