"""How several outputs, or the points of a curve, depend on each other. For `bf.fit(..., structure=)`."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from bayesfgp.gp.kernels.families import Kernel, Matern, as_kernel
from bayesfgp.support.checks import check_choice, check_count

__all__ = [
    "Basis",
    "Coregional",
    "Hierarchical",
    "Independent",
    "Kronecker",
    "Regional",
    "Separable",
    "Shared",
]


class Structure:
    """What the steps of a fit need to know of any structure. These are not options."""

    # Whether it is a single process, rather than a sum of several.
    is_one_process: ClassVar[bool] = True
    # Whether its processes' parameters are drawn from common hyperpriors.
    is_hierarchy: ClassVar[bool] = False
    # Whether it samples how latent processes make up the outputs.
    has_loadings: ClassVar[bool] = False
    # Whether its likelihood is always that of contrasts, from which the trend is gone.
    uses_contrasts: ClassVar[bool] = False

    def suited_to(self, is_curve: bool) -> "Structure":
        """With whatever it leaves to the kind of output settled."""
        return self

    def takes_known_noise(self, outputs: int) -> bool:
        """Whether each of its processes can have its own noise, and a σ² to go with it."""
        return False

    def takes_slopes(self, *, has_holes: bool) -> bool:
        """Whether it can observe slopes, beside outputs that may have holes."""
        return True

    def takes_many_runs(self, *, has_holes: bool) -> bool:
        """Whether Vecchia's approximation can serve it, for outputs that may have holes."""
        return not has_holes

    @property
    def is_on_basis(self) -> bool:
        """Whether its processes model principal directions, and so need a value in every cell."""
        return False

    @property
    def is_sampled(self) -> bool:
        """Whether a covariance among the outputs is sampled, rather than integrated out."""
        return False

    @property
    def borrows_strength(self) -> bool:
        """Whether its processes' priors are drawn towards the correlation that suits all the outputs."""
        return False

    @property
    def is_two_step(self) -> bool:
        """Whether its estimates are smoothed along the index."""
        return False

    @property
    def index_kernel(self) -> Kernel:
        """The correlation along the index, where a step of the fit needs one."""
        return Matern(0.5)


@dataclass(frozen=True)
class Shared(Structure):
    """One correlation over the runs, and a variance for each output.

    Parameters
    ----------
    joint : bool
        Whether to allow for outputs that depend on each other. The likelihood then counts only their effective
        number, and joint draws have the covariance of the residuals. Otherwise they are independent.
    """

    _: KW_ONLY
    joint: bool = True

    def takes_known_noise(self, outputs: int) -> bool:
        return outputs == 1

    def __str__(self) -> str:
        return "shared correlation"


@dataclass(frozen=True)
class Separable(Structure):
    """Multivariate kriging, R ⊗ Ψ, with a full covariance Ψ among the outputs.

    Parameters
    ----------
    prior : {"jeffreys", "inverse_wishart", "lkj", "low_rank"}
        Under the first two Ψ is integrated out. Under the others it is sampled: an LKJ correlation with
        scales, or `rank` factors plus a diagonal.
    rank : int
        The number of factors, for "low_rank".
    dof, scale : optional
        The inverse Wishart's degrees of freedom, and the diagonal of its scale matrix. By default, one more
        than the number of outputs, which makes each correlation uniform, and the outputs' variances.
    """

    prior: str = "jeffreys"
    _: KW_ONLY
    rank: int = 2
    dof: float | None = None
    scale: ArrayLike | None = None

    def __post_init__(self) -> None:
        check_choice(self.prior, "prior", ("jeffreys", "inverse_wishart", "lkj", "low_rank"))
        check_count(self.rank, "rank")

    def takes_slopes(self, *, has_holes: bool) -> bool:
        return not has_holes  # which are filled by Gibbs sweeps over the values alone

    @property
    def is_sampled(self) -> bool:
        """Whether Ψ is sampled, rather than integrated out."""
        return self.prior in ("lkj", "low_rank")

    def __str__(self) -> str:
        return f"separable covariance ({self.prior.replace('_', ' ')})"


@dataclass(frozen=True)
class Kronecker(Structure):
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

    uses_contrasts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", as_kernel(self.kernel))

    def takes_many_runs(self, *, has_holes: bool) -> bool:
        return False

    def takes_slopes(self, *, has_holes: bool) -> bool:
        return False

    @property
    def index_kernel(self) -> Kernel:
        return self.kernel

    def __str__(self) -> str:
        words = [f"{self.kernel} along the index"]
        if self.varying_scale:
            words.append("varying scale")
        if self.white_noise:
            words.append("white noise")
        return f"Kronecker ({', '.join(words)})"


@dataclass(frozen=True)
class Basis(Structure):
    """Coregionalisation on principal directions, each with its own correlation, and a remainder that shares one.

    Parameters
    ----------
    directions : int
        How many at most.
    """

    directions: int = 6

    is_one_process: ClassVar[bool] = False
    is_on_basis: ClassVar[bool] = True
    borrows_strength: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count(self.directions, "directions")

    def takes_known_noise(self, outputs: int) -> bool:
        return True

    def __str__(self) -> str:
        return "principal basis with a remainder"


@dataclass(frozen=True)
class Regional(Structure):
    """For a field or a map: a correlation for each of a few regions, whose values lie together and answer alike.

    Parameters
    ----------
    regions : int
        How many at most.
    """

    regions: int = 6

    is_one_process: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count(self.regions, "regions")

    def __str__(self) -> str:
        return "a correlation for each region"


@dataclass(frozen=True)
class Independent(Structure):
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

    is_one_process: ClassVar[bool] = False

    def takes_known_noise(self, outputs: int) -> bool:
        return not self.smooth

    def takes_many_runs(self, *, has_holes: bool) -> bool:
        return not (self.smooth or (self.pooled and has_holes))

    def takes_slopes(self, *, has_holes: bool) -> bool:
        return not self.smooth

    @property
    def borrows_strength(self) -> bool:
        return self.pooled

    @property
    def is_two_step(self) -> bool:
        return self.smooth

    def __str__(self) -> str:
        words = ["independent outputs"]
        if self.pooled:
            words.append("pooled priors")
        if self.smooth:
            words.append("smoothed along the index")
        return ", ".join(words)


@dataclass(frozen=True)
class Hierarchical(Structure):
    """Each output has its own length scales, warps, nugget, σ² and β, drawn from common hyperpriors.

    Parameters
    ----------
    directions : int, optional
        Give so many principal directions their own parameters, in place of the outputs. By default six for a
        curve or a map.
    standardise : bool
        Whether the hyperpriors of β and σ² are in units of each output's mean and sd, or in its own units.
    """

    directions: int | None = None
    _: KW_ONLY
    standardise: bool = True

    is_one_process: ClassVar[bool] = False
    is_hierarchy: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.directions is not None:
            check_count(self.directions, "directions")

    def suited_to(self, is_curve: bool) -> Structure:
        return replace(self, directions=Basis().directions) if is_curve and self.directions is None else self

    @property
    def is_on_basis(self) -> bool:
        return self.directions is not None

    def __str__(self) -> str:
        return f"hierarchy across {'principal directions' if self.is_on_basis else 'outputs'}"


@dataclass(frozen=True)
class Coregional(Structure):
    """The linear model of coregionalisation: latent processes with their own correlations, and sampled loadings.

    Parameters
    ----------
    directions : int
        How many latent processes at most. With more outputs than that, the loadings lie among so many principal
        directions, and the remainder shares one correlation.
    """

    directions: int = 6

    is_one_process: ClassVar[bool] = False
    is_on_basis: ClassVar[bool] = True
    has_loadings: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count(self.directions, "directions")

    def __str__(self) -> str:
        return "latent processes with sampled loadings"


_NAMED: dict[str, Structure] = {
    "shared": Shared(),
    "separable": Separable(),
    "lkj": Separable("lkj"),
    "low_rank": Separable("low_rank"),
    "kronecker": Kronecker(),
    "basis": Basis(),
    "regional": Regional(),
    "independent": Independent(),
    "hierarchical": Hierarchical(),
    "lmc": Coregional(),
}


def as_structure(structure: object) -> Structure:
    """A structure from itself or its name."""
    if isinstance(structure, Structure):
        return structure
    return _NAMED[check_choice(structure, "structure", ("auto", *_NAMED))]
