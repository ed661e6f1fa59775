"""The integer table by which a product correlation is described to compiled code: one row a factor."""

# Columns. LENGTH, EXTRA and SHAPE are positions in θ (-1 for none); CONSTANTS is one in the constants.
KIND, FAMILY, COLUMN, FEATURE, FEATURES, LENGTH, EXTRA, SHAPE, CONSTANTS = range(9)

# KIND: how an input becomes features. EXTRA holds the warp, level offsets, level angles or beta weights.
NUMBER, LEVELS, SPHERE, CURVE = range(4)

# FAMILY: how the distance between features becomes a correlation.
GAUSSIAN, MATERN12, MATERN32, MATERN52, MATERN, POWER, CUBIC, BOHMAN, CHORD = range(9)
