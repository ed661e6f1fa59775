"""The slots and modes of the compiled likelihoods."""

# Every likelihood: integer OPTIONS and real NUMBERS, each one row.
OPTIONS, NUMBERS = range(2)
# OPTIONS
MODE, RESTRICTED = range(2)
# NUMBERS: ℓ = WEIGHT · (CONSTANT + …); the variance has DOF degrees of freedom and adds PRIOR_SQUARES.
WEIGHT, CONSTANT, DOF, PRIOR_SQUARES = range(4)
# MODE: the variance is one, integrated out for each output, or integrated out as a matrix.
KNOWN, EACH, MATRIX = range(3)

# The dense likelihood.
TREND, HOLES, DENSE_CORRELATION = range(2, 5)

# The Kronecker likelihood. AXES has a row (first θ, end of θ, whether Markov) for each axis.
AXES, LENGTHS, CONTRASTS, RUN_EFFECTS, INDEX_EFFECTS, SCALE_BASIS, AXIS_CORRELATIONS = range(2, 9)

# A correlation takes three slots in a row.
TABLE, CONSTANTS, POINTS = range(3)
