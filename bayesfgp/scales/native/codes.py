"""How a scale is described to compiled code: one row of reals."""

# Columns.
KIND = 0

# KIND
IDENTITY, LOG = range(2)
