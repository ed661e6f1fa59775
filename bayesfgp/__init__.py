"""Bayesian emulators for computer experiments.

>>> emulator = bayesfgp.fit(inputs, outputs, seed=1)  # doctest: +SKIP
>>> lower, upper = emulator.predict(new_inputs).interval(0.95)  # doctest: +SKIP
"""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfgp.support.caches import provide_caches
from bayesfgp.version import __version__

if TYPE_CHECKING:
    from bayesfgp import design, kernels, plots, sensitivity
    from bayesfgp.api import compare, fit, load, specify
    from bayesfgp.calibrated import Calibration
    from bayesfgp.data import load_example
    from bayesfgp.data.files import read_table
    from bayesfgp.data.space import Categorical, Continuous, Functional, Space
    from bayesfgp.emulator import Emulator
    from bayesfgp.experiments import Experiment, calibrate, specify_calibration
    from bayesfgp.model import priors, structures, trends
    from bayesfgp.model.expression import marginal_likelihood
    from bayesfgp.specification import Specification
    from bayesfgp.studies import Study
    from bayesfgp.study.running import Command
    from bayesfgp.support.errors import EmulatorWarning, InputError

# ArviZ 0.23 announces version 1 when PyMC imports it. Both are supported, so our users have nothing to do.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

provide_caches()

# Names are imported when first used, so that the command line starts at once.
_MODULES = {
    "design": "design",
    "kernels": "kernels",
    "plots": "plots",
    "priors": "model.priors",
    "sensitivity": "sensitivity",
    "structures": "model.structures",
    "trends": "model.trends",
}
_OBJECTS = {
    "api": ("compare", "fit", "load", "specify"),
    "specification": ("Specification",),
    "calibrated": ("Calibration",),
    "data": ("Categorical", "Continuous", "Functional", "Space", "load_example", "read_table"),
    "emulator": ("Emulator",),
    "studies": ("Study",),
    "study.running": ("Command",),
    "support.errors": ("EmulatorWarning", "InputError"),
    "model.expression": ("marginal_likelihood",),
    "experiments": ("Experiment", "calibrate", "specify_calibration"),
}

__all__ = [
    "Calibration",
    "Categorical",
    "Command",
    "Continuous",
    "Emulator",
    "EmulatorWarning",
    "Experiment",
    "Functional",
    "InputError",
    "Space",
    "Specification",
    "Study",
    "__version__",
    "calibrate",
    "compare",
    "design",
    "fit",
    "kernels",
    "load",
    "load_example",
    "marginal_likelihood",
    "plots",
    "priors",
    "read_table",
    "sensitivity",
    "specify",
    "specify_calibration",
    "structures",
    "trends",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"bayesfgp.{_MODULES[name]}")
    for module, names in _OBJECTS.items():
        if name in names:
            return getattr(import_module(f"bayesfgp.{module}"), name)
    raise AttributeError(f"module 'bayesfgp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
