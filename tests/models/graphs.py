"""Evaluating PyMC models without compiling them."""

import numpy as np
import pytensor


def evaluate(model, outputs, point):
    function = pytensor.function(model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    return function(*(point[variable.name] for variable in model.value_vars))


def moved_point(model, rng):
    """The initial point, with some noise."""
    return {
        name: value + 0.3 * rng.normal(size=np.shape(value)) for name, value in model.initial_point().items()
    }
