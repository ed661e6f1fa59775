"""How the variance enters a compiled likelihood."""

# It is one, or is integrated out for each output, or is integrated out as a matrix.
KNOWN, EACH, MATRIX = range(3)
