"""The names that files use for classes and fields, and the code's names for them.

The names on the left belong to the format. Rename anything in the code, and change only its entry on the right.
A field is written "stored:attribute" where the two differ.
"""

from functools import cache
from importlib import import_module
from typing import Any

_KERNEL = "isotropic warp additive detail linear alike common"  # the fields that every family has

# A class with no fields listed describes itself, through `to_dict` and `from_dict`.
_CLASSES: dict[str, tuple[str, str | None]] = {
    "Fit": (
        "auto.fit.Fit",
        "runs posterior options seed diagnostics log_likelihood versions chosen_on suspects decisions remarks",
    ),
    "Decision": ("auto.records.Decision", "step chosen why is_implied notes"),
    "Remark": ("auto.records.Remark", "topic text warns"),
    "Diagnostics": (
        "inference.samplers.diagnostics.Diagnostics",
        "rhat ess divergences draws worst prediction_rhat pareto_k",
    ),
    "Options": (
        "model.options.Options",
        "method kernel trend structure nugget transform priors fixed bounds penalty draws tune chains starts support "
        "noise neighbours repeats censor regimes blend widen link",
    ),
    "Unstored": ("model.options.Unstored", "name description"),
    "Runs": (
        "data.runs.runs.Runs",
        "space x y layout labels notes missing failed sd sd_source gradients is_reordered whole",
    ),
    "Space": ("data.space.space.Space", None),
    "Layout": ("data.runs.layout.Layout", None),
    "Posterior": (
        "posterior.posterior.Posterior",
        "space x y offset scales members:models view view_variance between beyond boundaries subset",
    ),
    "MeshLayout": (
        "data.runs.mesh_layout.MeshLayout",
        "name dims coords origin units mesh order carried is_whole",
    ),
    "Mesh": ("data.meshes.mesh.Mesh", "names points cells grid on_cells kept"),
    "LiftedPosterior": (
        "posterior.lifted.LiftedPosterior",
        "space x y offset scales members:models view view_variance between beyond boundaries subset fitted columns "
        "typical scores shapes",
    ),
    "Boundary": ("model.regimes.Boundary", "centre draws doubtful chances strays"),
    "BetweenLevels": ("posterior.widening.BetweenLevels", "levels loading terms"),
    "BeyondRuns": ("posterior.widening.BeyondRuns", "ends factors least unit corners"),
    "Member": (
        "posterior.model.Model",
        "parts:processes samples holes fill structure description weight method filled",
    ),
    "Scales": ("gp.scales.outputs.Scales", "each owner"),
    "Scale": ("gp.scales.scale.Scale", "lower upper censored"),
    "Log": ("gp.scales.scale.Log", "lower upper censored origin sign least ceiling"),
    "Power": ("gp.scales.scale.Power", "lower upper censored exponent origin sign"),
    "Logit": ("gp.scales.scale.Logit", "lower upper censored margin"),
    "Suspect": ("auto.failures.suspect.Suspect", "row output value reason"),
    "DensePart": (
        "gp.processes.dense.DenseProcess",
        "name product:covariance terms conjugate columns projection joint:coupled fitted weight anchor inherited "
        "slopes known_noise blocks",
    ),
    "LatentPart": (
        "gp.processes.latent.LatentProcess",
        "name product:covariance terms conjugate columns projection joint:coupled fitted weight anchor inherited "
        "slopes known_noise blocks directions position output_slopes",
    ),
    "Blocks": ("gp.solvers.neighbours.Blocks", "neighbours members starts before"),
    "Slopes": ("gp.processes.observations.Slopes", "points rows values"),
    "Projection": ("gp.processes.projection.Projection", "directions scale remainder loadings"),
    "GridPart": (
        "gp.processes.grid.GridProcess",
        "name product:covariance terms conjugate columns axes scale_basis noisy effect_terms profiles constant units",
    ),
    "Axis": ("gp.solvers.grid.Axis", "name product:covariance points"),
    "Conjugate": ("gp.solvers.conjugate.Conjugate", "beta_mean beta_covariance known squares dof matrix"),
    "Terms": ("gp.processes.terms.Terms", "space terms"),
    "Term": ("gp.processes.terms.Term", "name powers levels function"),
    "Covariance": ("gp.kernels.covariance.Covariance", "signal noise"),
    "Sum": ("gp.kernels.sums.Sum", "space products gates:switches is_linked"),
    "Product": (
        "gp.kernels.sums.Product",
        "kernel inputs prefix shorter spread weight unwarped margin level tied gate:switch",
    ),
    "Noise": ("gp.kernels.noise.Noise", "floor mean sd space surface sloped known"),
    "Surface": ("gp.kernels.surface.Surface", "signal theta anchors weights offset"),
    "Gaussian": ("gp.kernels.families.Gaussian", _KERNEL),
    "PowerExponential": ("gp.kernels.families.PowerExponential", f"{_KERNEL} power"),
    "Matern": ("gp.kernels.families.Matern", f"{_KERNEL} nu"),
    "Cubic": ("gp.kernels.families.Cubic", _KERNEL),
    "Bohman": ("gp.kernels.families.Bohman", _KERNEL),
    "JointlyRobust": ("model.priors.JointlyRobust", "a b"),
    "Normal": ("model.priors.Normal", "mean covariance"),
    "Pooled": ("model.priors.Pooled", "spread"),
    "ScaledInvChi2": ("model.priors.ScaledInvChi2", "dof scale"),
    "Basis": ("model.structures.Basis", "directions"),
    "Hierarchical": ("model.structures.Hierarchical", "directions standardise"),
    "Coregional": ("model.structures.Coregional", "directions"),
    "Independent": ("model.structures.Independent", "smooth pooled"),
    "Kronecker": ("model.structures.Kronecker", "kernel varying_scale white_noise"),
    "Regional": ("model.structures.Regional", "regions"),
    "Separable": ("model.structures.Separable", "prior rank dof scale"),
    "Shared": ("model.structures.Shared", "joint"),
    "FunctionalLinear": ("model.trends.FunctionalLinear", "varying constant smooth bandwidth"),
    "Profiles": ("model.trends.Profiles", "degree most"),
    "Result": (
        "questions.calibration.results.result.Result",
        "parts separate pooled joint sampler seed p prior others statistics kept owners modes diagnostics notes cover "
        "cover_weights log_evidence asked assumed",
    ),
    "Assumed": ("questions.calibration.priors.record.Assumed", "name words quantiles values chances"),
    "Asked": ("questions.calibration.options.Asked", None),
    "Experiment": (
        "questions.calibration.likelihood.part.Part",
        "name fit field with_discrepancy pooled factors draws notes subset",
    ),
    "Field": (
        "questions.calibration.field.measurements.Field",
        "roles x row setting output index y noise names likelihoods side systematic",
    ),
    "Match": ("questions.calibration.history.result.Match", "waves u spread inside record seed notes"),
    "Wave": (
        "questions.calibration.history.wave.Wave",
        "fit field draws variance threshold rank widening constraints",
    ),
    "Roles": ("questions.calibration.field.roles.Roles", "space parameters held"),
}
STORED_NAMES = tuple(_CLASSES)
_BY_PATH = {f"bayesfgp.{path}": name for name, (path, _) in _CLASSES.items()}


def stored_name(kind: type) -> str | None:
    """What files call a class, or None if they cannot hold it."""
    return _BY_PATH.get(f"{kind.__module__}.{kind.__qualname__}")


def stored_class(name: str) -> Any:
    """The class that files call this. It is imported only now, so that an emulator loads nothing of calibration."""
    module, kind = _CLASSES[name][0].rsplit(".", 1)
    return getattr(import_module(f"bayesfgp.{module}"), kind)


@cache
def stored_fields(name: str) -> dict[str, str] | None:
    """From each of a class's stored fields to its attribute; None if it describes itself."""
    listed = _CLASSES[name][1]
    if listed is None:
        return None
    return {entry.partition(":")[0]: entry.rpartition(":")[2] for entry in listed.split()}
