"""The distribution of the inputs: independent, correlated, or a table of joint draws."""
