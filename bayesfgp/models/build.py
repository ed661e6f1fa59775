"""From a structure and a kernel to the parts that are fitted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfgp.arrays import Array, IntArray
from bayesfgp.data import Layout, Space
from bayesfgp.data.names import listing
from bayesfgp.errors import InputError
from bayesfgp.kernels.families import Kernel
from bayesfgp.kernels.parameters import Parameters
from bayesfgp.kernels.product import NUGGET_FLOOR, Product
from bayesfgp.models.options import Options
from bayesfgp.models.priors import Normal, ScaledInvChi2, as_numbers
from bayesfgp.models.structures import Basis, Independent, Separable, Shared
from bayesfgp.models.terms import independent
from bayesfgp.models.trends import FunctionalLinear, Profiles
from bayesfgp.posterior.dense_part import DensePart, Projection
from bayesfgp.posterior.terms import Terms
from bayesfgp.posterior.transform import Transform
from bayesfgp.solvers.conjugate import Conjugate

_MOST_INDEPENDENT = 2000
# The remainder's outputs are worth only a handful of independent ones, so this many tell as much of θ as all.
_REMAINDER_OUTPUTS = 128


@dataclass(frozen=True, eq=False)
class Start:
    """Starting values on the unconstrained scale, for the parameters that have them."""

    values: dict[str, Array]

    def theta(self, parameters: Parameters) -> Array:
        theta = parameters.mean
        for name in self.values.keys() & parameters.slices.keys():
            theta[parameters.slices[name]] = self.values[name]
        return theta


@dataclass(frozen=True, eq=False)
class Training:
    """What parts are built from: encoded runs, outputs on the modelled scale, the trend and the options.

    Each of `terms` has a coefficient for every output. Effect a is effect_terms[a](x) · profiles[a], and has one.
    """

    space: Space
    layout: Layout
    x: Array
    y: Array
    transform: Transform
    terms: Terms
    options: Options
    effect_terms: Terms
    profiles: Array
    start: Start | None = None

    @cached_property
    def varying(self) -> IntArray:
        """The outputs that are not constant. The range tells exactly, where a variance would hold rounding."""
        return np.flatnonzero(np.nanmax(self.y, axis=0) > np.nanmin(self.y, axis=0))

    @property
    def offset(self) -> Array:
        """The value of each constant output, and zero for the rest."""
        offset = np.nanmax(self.y, axis=0)
        offset[self.varying] = 0
        return offset

    @cached_property
    def scale(self) -> Array:
        """A scale for each output. The points of one curve share their units, and so their scale."""
        variance = np.nanvar(self.y, axis=0).reshape(len(self.layout.output_names), -1)
        return np.repeat(np.sqrt(variance.mean(axis=1)), variance.shape[1])

    def product(self, kernel: Kernel) -> Product:
        floor = NUGGET_FLOOR if isinstance(self.options.nugget, str) else 0.0
        return Product(kernel, self.space, floor, isinstance(self.options.trend, FunctionalLinear | Profiles))

    def conjugate(self, outputs: int) -> Conjugate:
        """The user's conjugate priors, for this many variances."""
        priors, fields = self.options.priors, dict[str, Any]()
        if isinstance(priors.get("beta"), Normal):
            fields["beta_mean"], fields["beta_covariance"] = priors["beta"].arrays(len(self.terms), outputs)
        if isinstance(prior := priors.get("sigma2"), ScaledInvChi2):
            fields["dof"] = float(as_numbers(prior.dof, (), "The dof of sigma2", positive=True))
            fields["squares"] = prior.dof * as_numbers(
                prior.scale, (outputs,), "The scale of sigma2", positive=True
            )
        if "sigma2" in self.options.fixed:
            fields["known"] = as_numbers(self.options.fixed["sigma2"], (outputs,), "sigma2", positive=True)
        return Conjugate(**fields)

    def dense(self, name: str, kernel: Kernel, columns: IntArray, **fields: Any) -> DensePart:
        prior = self.conjugate(self.layout.size).take(columns) if "projection" not in fields else Conjugate()
        part = DensePart(name, self.product(kernel), self.terms, prior, columns, **fields)
        return _guarded(part, self)


def _guarded(part: DensePart, training: Training) -> DensePart:
    """The part, once its trend is known to leave something to estimate in every target."""
    rows, targets = part.targets(training.y)
    f, seen = training.terms(training.x[rows]), ~np.isnan(targets)
    if (part.conjugate.beta_mean is None and not seen.all()) or len(rows) < len(training.x):
        short = [
            j
            for j in range(seen.shape[1])
            if seen[:, j].sum() <= f.shape[1] or not all(independent(f[seen[:, j]]))
        ]
        if short:
            raise InputError(
                f"Output {listing(training.layout.labels[part.columns[j]] for j in short)} has too few runs to "
                f"estimate a trend with {f.shape[1]} terms. Use fewer terms, or remove that output."
            )
    # Where the trend fits exactly, the sum of squares is zero and its logarithm undefined. Rounding's size stands in.
    size = np.nanmax(np.abs(targets), axis=0)
    left = np.nanmax(np.abs(targets - f @ part.conjugate.centre(f, targets)), axis=0)
    if part.conjugate.known is None and part.conjugate.squares is None and np.any(left < 1e-14 * size):
        return replace(part, conjugate=replace(part.conjugate, squares=(1e-15 * size) ** 2))
    return part


def effective_outputs(residuals: Array) -> float:
    """m²/Σρ² over all pairs of the columns' correlations ρ, less the 1/n that chance adds to each ρ².

    The score of m outputs with correlations ρ has the variance of Σρ² independent ones. Raising the likelihood to
    the power m/Σρ² therefore gives the posterior the spread that the estimate really has.
    """
    (n, m), norms = residuals.shape, np.linalg.norm(residuals, axis=0)
    unit = residuals / np.where(norms > 0, norms, 1)
    squares = np.sum((unit @ unit.T if m > n else unit.T @ unit) ** 2)
    excess = max((squares - m) - m * (m - 1) / max(n - 1, 1), 0) * (n - 1) / max(n - 2, 1)
    return float(np.clip(m * m / (m + excess), 1, m))


def tempered(part: DensePart, training: Training, theta: Array) -> DensePart:
    """The part with its likelihood weighted by the effective number of outputs, judged at θ."""
    sample, y = {"theta": theta}, training.y.copy()
    if count := part.count_unknowns(y):
        y[:, part.columns] = part.unknowns(training.x, y, sample, np.zeros(count)).y
    residual = part.regression(training.x, *part.targets(y), sample).residual
    residual = residual if part.fitted is None else residual[:, part.fitted]
    return replace(part, weight=effective_outputs(residual) / residual.shape[1])


def _shared(structure: Shared, training: Training, kernel: Kernel) -> list[DensePart]:
    return [training.dense("outputs", kernel, training.varying, joint=structure.joint)]


def _independent(_: Independent, training: Training, kernel: Kernel) -> list[DensePart]:
    if len(training.varying) > _MOST_INDEPENDENT:
        raise InputError(
            f"{len(training.varying):,} independent emulators are too many; the limit is {_MOST_INDEPENDENT:,}. "
            "Use structure='basis' or 'shared'."
        )
    return [training.dense(training.layout.labels[j], kernel, np.array([j])) for j in training.varying]


def _separable(structure: Separable, training: Training, kernel: Kernel) -> list[DensePart]:
    part, y = training.dense("outputs", kernel, training.varying), training.y[:, training.varying]
    if structure.is_sampled:
        return [part]
    m, spare = y.shape[1], len(y) - len(training.terms)
    standard = np.nan_to_num((y - np.nanmean(y, axis=0)) / np.nanstd(y, axis=0))
    if m >= spare or (structure.prior == "jeffreys" and np.linalg.matrix_rank(standard, tol=1e-8) < m):
        cause = (
            f"{m} outputs needs more than {len(y)} runs"
            if m >= spare
            else "outputs that repeat each other is singular"
        )
        raise InputError(f"A full covariance among {cause}. Use structure='basis', 'shared' or 'low_rank'.")
    prior = replace(part.conjugate, matrix=True)
    if structure.prior == "inverse_wishart":
        dof = float(as_numbers(structure.dof or m + 1, (), "The inverse Wishart's dof"))
        if dof <= m - 1:
            raise InputError(f"An inverse Wishart for {m} outputs needs dof above {m - 1}, not {dof:g}.")
        scale = np.nanvar(training.y, axis=0) if structure.scale is None else structure.scale
        scale = as_numbers(scale, (training.layout.size,), "The inverse Wishart's scale")[training.varying]
        prior = replace(prior, dof=dof, squares=as_numbers(scale, (m,), "That scale", positive=True))
    return [replace(part, conjugate=prior)]


def _basis(structure: Basis, training: Training, kernel: Kernel) -> list[DensePart]:
    columns = training.varying
    y, scale = training.y[:, columns], training.scale[columns]
    _, values, directions = np.linalg.svd(
        (y - y.mean(axis=0) * bool(len(training.terms))) / scale, full_matrices=False
    )
    directions *= np.sign(directions[np.arange(len(values)), np.argmax(np.abs(directions), axis=1)])[:, None]
    count = min(structure.directions, int(np.sum(values > 1e-9 * values[0])))
    parts = [
        training.dense(
            f"direction {k + 1}", kernel, columns, projection=Projection(directions[k : k + 1], scale, False)
        )
        for k in range(count)
    ]
    if count < len(columns):
        # Even a remainder that does not vary holds the part of the mean that the directions miss.
        rest = Projection(directions[:count], scale, True)
        spread = np.std(rest.apply(y), axis=0) / scale
        fitted = np.flatnonzero(spread >= 1e-4 * spread.max())
        fitted = fitted[:: -(-len(fitted) // _REMAINDER_OUTPUTS)]
        parts.append(training.dense("remainder", kernel, columns, projection=rest, joint=True, fitted=fitted))
    return parts


def dense_parts(structure: Any, training: Training, kernel: Kernel) -> list[DensePart]:
    """The parts of any structure but the Kronecker."""
    for name in {"beta", "sigma2"} & {*training.options.priors, *training.options.fixed}:
        if isinstance(structure, Basis) or (isinstance(structure, Separable) and name == "sigma2"):
            raise InputError(
                f"The {structure} has its own prior for {name}. Use structure='shared' to set it."
            )
    builders: dict[type, Any] = {
        Shared: _shared,
        Independent: _independent,
        Separable: _separable,
        Basis: _basis,
    }
    return builders[type(structure)](structure, training, kernel)
