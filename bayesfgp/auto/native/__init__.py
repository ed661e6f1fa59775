"""The compiled step of drawing censored values."""
