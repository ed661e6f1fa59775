"""The priors on β and σ² that can be integrated out (Santner, Williams and Notz, theorems 4.1 and 4.2)."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfgp.gp.solvers.native import codes
from bayesfgp.support.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Conjugate:
    """β | σ² is N(beta_mean, σ² beta_covariance), or flat. σ² is known, or squares/χ²_dof, or has density 1/σ².

    Shapes: `beta_mean` (p, m), `beta_covariance` (p, p), `known` and `squares` (m,). With `matrix`, the outputs'
    covariance is inverse Wishart with scale diag(squares), or Jeffreys's when `dof` is zero.
    """

    beta_mean: Array | None = None
    beta_covariance: Array | None = None
    known: Array | None = None
    squares: Array | None = None
    dof: float = 0.0
    matrix: bool = False

    @property
    def mode(self) -> int:
        return codes.KNOWN if self.known is not None else codes.MATRIX if self.matrix else codes.EACH

    def take(self, outputs: IntArray) -> "Conjugate":
        """The prior of some of the outputs."""
        fields = {name: getattr(self, name) for name in ("beta_mean", "known", "squares")}
        return replace(self, **{name: v[..., outputs] for name, v in fields.items() if v is not None})

    def beta_root(self, p: int) -> Array:
        """W with WᵀW = V⁻¹: rows that act as observations of β. A flat prior has none."""
        if self.beta_covariance is None:
            return np.zeros((0, p))
        return np.linalg.inv(np.linalg.cholesky(self.beta_covariance))

    def units(self, m: int) -> Array:
        """The scale of each output at which its known variance, or the prior's squares, are one."""
        reference = self.known if self.known is not None else self.squares
        return np.ones(m) if reference is None else np.sqrt(reference)

    def centre(self, f: Array, y: Array) -> Array:
        """Coefficients (p, m) to subtract first: the prior mean, or least squares, which only helps rounding."""
        if self.beta_mean is not None:
            return self.beta_mean
        if np.isnan(y).any():
            y = np.where(np.isnan(y), np.nanmean(y, axis=0), y)
        return f.T @ y / np.sum(f * f) if f.shape[1] == 1 else np.linalg.lstsq(f, y)[0]
