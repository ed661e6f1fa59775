"""The slots of the likelihoods' packed data."""

from bayesfgp.support.native.packing import slots

# θ has `size` entries, and ℓ = weight · (constant + …). The variance has `dof` degrees of freedom, and its prior
# adds `prior_squares`. `own` is packed in one of the layouts below.
LIKELIHOOD = slots("size y mode weight constant dof prior_squares own")

# `holes` has a row (output, site) for each. Without `restricted`, the trend is profiled rather than integrated out.
DENSE = slots("restricted trend holes covariance")

# `blocks` is packed as in `blocks.py`, and holds the covariance.
VECCHIA = slots("restricted trend blocks")

# `axes` has a row for the runs and for each other axis, with the columns below. Their covariances follow the slots.
# `lengths` counts the observed cells of each row, and `counts` the observed rows of each cell.
GRID = slots("axes lengths counts contrasts run_effects index_effects scale_basis")
START, STOP, MARKOV = range(3)
