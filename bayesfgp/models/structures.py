"""How several outputs, or the points of a curve, depend on each other. For `bf.fit(..., structure=)`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesfgp.checks import check_choice, check_count
from bayesfgp.kernels.families import as_kernel

__all__ = ["Basis", "Independent", "Kronecker", "Separable", "Shared"]


@dataclass(frozen=True)
class Shared:
    """One correlation over the runs, and a variance for each output.

    Parameters
    ----------
    joint : bool
        Whether to allow for outputs that depend on each other. The likelihood then counts only their effective
        number, and joint draws have the covariance of the residuals. Otherwise they are independent.
    """

    _: KW_ONLY
    joint: bool = True

    def __str__(self) -> str:
        return "shared correlation"


@dataclass(frozen=True)
class Separable:
    """Multivariate kriging, R ⊗ Ψ, with a full covariance Ψ among the outputs.

    Parameters
    ----------
    prior : {"jeffreys", "inverse_wishart", "lkj", "low_rank"}
        Under the first two Ψ is integrated out. Under the others it is sampled: an LKJ correlation with
        scales, or `rank` factors plus a diagonal.
    dof, scale : optional
        The inverse Wishart's degrees of freedom, and the diagonal of its scale matrix. By default, one more
        than the number of outputs, which makes each correlation uniform, and the outputs' variances.
    """

    prior: str = "jeffreys"
    _: KW_ONLY
    rank: int = 2
    dof: float | None = None
    scale: Any = None

    def __post_init__(self) -> None:
        check_choice(self.prior, "prior", ("jeffreys", "inverse_wishart", "lkj", "low_rank"))
        check_count(self.rank, "rank")

    @property
    def is_sampled(self) -> bool:
        """Whether Ψ is sampled, rather than integrated out."""
        return self.prior in ("lkj", "low_rank")

    def __str__(self) -> str:
        return f"separable covariance ({self.prior.replace('_', ' ')})"


@dataclass(frozen=True)
class Kronecker:
    """σ² R_x ⊗ R_t for curves, with a further factor for a second index and one for several curves a run.

    Parameters
    ----------
    kernel : kernel or str
        The correlation along the index. The exponential kernel costs O(m) for m points, the others O(m³).
    varying_scale : bool
        Whether the standard deviation varies smoothly along the index.
    white_noise : bool
        Whether every value has independent noise.
    """

    kernel: Any = "exponential"
    _: KW_ONLY
    varying_scale: bool = False
    white_noise: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))

    def __str__(self) -> str:
        extras = ", varying scale" * self.varying_scale + ", white noise" * self.white_noise
        return f"Kronecker ({self.kernel} along the index{extras})"


@dataclass(frozen=True)
class Basis:
    """Coregionalisation on principal directions, each with its own correlation, and a remainder that shares one.

    Parameters
    ----------
    directions : int
        How many at most.
    """

    directions: int = 6

    def __post_init__(self) -> None:
        check_count(self.directions, "directions")

    def __str__(self) -> str:
        return "principal basis with a remainder"


@dataclass(frozen=True)
class Independent:
    """An emulator of its own for each output.

    Parameters
    ----------
    smooth : bool
        Zhang's two-step fit of a curve: estimate θ and σ² at each point, then smooth them along the index.
    pooled : bool
        Whether each output's prior is drawn towards the correlation that suits all the outputs together.
    """

    _: KW_ONLY
    smooth: bool = False
    pooled: bool = False

    def __str__(self) -> str:
        return (
            "independent outputs"
            + ", pooled priors" * self.pooled
            + ", smoothed along the index" * self.smooth
        )


Structure = Shared | Separable | Kronecker | Basis | Independent
_NAMED: dict[str, Structure] = {
    "shared": Shared(),
    "separable": Separable(),
    "lkj": Separable("lkj"),
    "low_rank": Separable("low_rank"),
    "kronecker": Kronecker(),
    "basis": Basis(),
    "independent": Independent(),
}


def as_structure(structure: Any) -> Structure:
    """A structure from itself or its name."""
    if isinstance(structure, Structure):
        return structure
    return _NAMED[check_choice(structure, "structure", ("auto", *_NAMED))]
