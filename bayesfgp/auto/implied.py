"""The few options that must settle a step besides their own, and the reasons."""

from collections.abc import Iterator, Mapping

from bayesfgp.model.options import Options
from bayesfgp.model.structures import Hierarchical, Separable
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.support.names import fold

_EVERY_TRIAL = ("limits", "scale", "regimes", "noise", "fidelities", "kernel", "structure", "widening")
_SIZES = {"nugget", "sigma2", "varianceratio"}  # the parameters that mean the same under any kernel
_OF_LINK = ("rho", "step", "freestep")


def _causes(options: Options) -> Iterator[tuple[str, tuple[str, ...]]]:
    trend, structure = options.trend, options.structure
    fixed = {fold(name): value for name, value in options.fixed.items()}
    if not options.is_bayesian:
        yield f"method={options.method!r} is the classical estimate of one stated model.", _EVERY_TRIAL
    if structure is not None and structure.is_two_step:
        yield "The two-step fit is the estimate of one stated model.", _EVERY_TRIAL
    if not isinstance(fixed.get("lengthscale", {}), Mapping):
        yield (
            "`fixed` gives every length scale, and so states the correlation.",
            ("fidelities", "kernel", "structure", "widening"),
        )
    if fixed.keys() - _SIZES:
        yield "The values in `fixed` have a meaning under one kernel only.", ("kernel",)
    if any(fold(name).startswith(_OF_LINK) for name in (*fixed, *options.priors, *options.bounds)):
        yield "You have set a parameter of the link between the fidelities.", ("fidelities",)
    if options.nugget != "estimate" or "nugget" in fixed:
        yield "A `fixed` or given `nugget` is the size of the noise everywhere.", ("noise",)
    for option, names in (("priors", options.priors), ("fixed", fixed)):
        if any("beta" in fold(name) or "sigma2" in fold(name) for name in names):
            yield (
                f"In `{option}`, beta and sigma2 are in each output's own units.",
                ("trend", "scale", "structure"),
            )
    if isinstance(trend, FunctionalLinear | Profiles):
        yield "This `trend` has coefficients in the output's own units.", ("limits", "scale")
    elif trend == "none" or (isinstance(trend, Mapping) and any(trend.values())):
        yield "This `trend` is a formula for the output in its own units.", ("scale",)
    has_scale = isinstance(structure, Separable) and structure.scale is not None
    if has_scale or (isinstance(structure, Hierarchical) and not structure.standardise):
        yield "This `structure` has priors in the outputs' own units.", ("scale",)
    if options.names_joint_model:
        yield "This `structure` is compiled anew for each kernel, which takes long.", ("blend",)


def implications(options: Options) -> dict[str, str]:
    """The steps that these options settle in passing, each with the first reason."""
    return {step: why for why, steps in reversed([*_causes(options)]) for step in steps}
