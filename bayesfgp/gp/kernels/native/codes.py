"""The integer table by which a sum of products is described to compiled code: one row a factor.

The factors of a product are consecutive rows.
"""

# Columns. LENGTH, EXTRA and SHAPE are positions in θ, and CONSTANTS is one in the constants. EXTRA is -1 for none.
# A family with no shape ignores SHAPE.
KIND, FAMILY, COLUMN, FEATURE, FEATURES, LENGTH, EXTRA, SHAPE, CONSTANTS = range(9)
# The row after the product's last, and the position in θ of its log weight. That is -1 for a log weight of zero.
END, WEIGHT = range(9, 11)

# KIND: how an input becomes features. EXTRA holds the warp, level offsets, level angles or beta weights.
# For a fidelity it holds θ of each ρ = 1 + RHO_UNIT sinh θ, with the constants (own level, number of levels).
NUMBER, LEVELS, SPHERE, CURVE, FIDELITY, CIRCLE, SWITCH = range(7)
# Two meshes of one code have a ρ within a few per cent of one. The sinh still reaches any other.
RHO_UNIT = 0.05

# FAMILY: how the distance between features becomes a correlation. A LOADING is the product of the features instead.
GAUSSIAN, MATERN12, MATERN32, MATERN52, MATERN, POWER, CUBIC, BOHMAN, CHORD, LOADING = range(10)
LAST_USUAL = MATERN52
