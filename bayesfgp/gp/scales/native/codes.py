"""How a scale is described to compiled code: one row of reals.

Between Z_LOWER and Z_UPPER the output is ORIGIN + SPAN · g(SIGN · z). Beyond them it is LOWER or UPPER.
"""

# Columns. Moments count no SIGN · z above CEILING as any higher, unless the prediction itself is near that.
KIND, ORIGIN, SPAN, SIGN, EXPONENT, Z_LOWER, Z_UPPER, LOWER, UPPER, CEILING = range(10)

# KIND: g(w) is w, exp(w), max(w, 0)^(1/EXPONENT) or 1/(1 + exp(−w)).
IDENTITY, LOG, POWER, LOGIT = range(4)
