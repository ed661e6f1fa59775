"""The kernels that users choose from. Below, h is a distance divided by its length scale."""

from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import ClassVar

from bayesfgp.gp.kernels.native import codes
from bayesfgp.support.errors import InputError

_FLAGS = {
    "isotropic": "one length scale",
    "warp": "warped inputs",
    "additive": "additive terms",
    "detail": "finer detail",
    "linear": "linear in the curves",
}


@dataclass(frozen=True)
class Kernel:
    """A family of correlation functions.

    Parameters
    ----------
    isotropic : bool
        Whether all inputs share one length scale. Lengths are fractions of an input's range.
    warp : bool
        Whether to learn a monotone warp expm1(cu)/expm1(c) of each numeric input.
    additive : bool
        Whether to add a Matérn 5/2 term for each numeric input alone, with its own length scale and weight. An
        input that was run at only a few values then has no warp, which could make any three values a straight line.
    detail : bool
        Whether to add a second term in all the inputs, with its own length scales and warps, for what the first misses.
    linear : bool
        Whether to add a term that is linear in the inputs that are curves or maps.
    alike, common
        The names of inputs that share a length scale, to within about a sixth, and that length.
    """

    _: KW_ONLY
    isotropic: bool = False
    warp: bool = False
    additive: bool = False
    detail: bool = False
    linear: bool = False
    alike: tuple[str, ...] = ()
    common: float = 1.0

    # The length scale at which the family decorrelates about as fast as a Matérn does at one.
    reach: ClassVar[float] = 1.0

    @property
    def code(self) -> int:
        """The family's number in compiled code."""
        raise NotImplementedError

    @property
    def shape(self) -> tuple[str, float | None] | None:
        """The name of the family's shape parameter and its value (None to estimate it), if it has one."""
        return None

    @property
    def takes_slopes(self) -> bool:
        """Whether slopes of the process can be observed."""
        return self.code in (codes.GAUSSIAN, codes.MATERN32, codes.MATERN52)

    @property
    def family(self) -> str:
        """The family in words."""
        return type(self).__name__

    def __str__(self) -> str:
        shared = [f"one length scale for {len(self.alike)} inputs"] * bool(self.alike)
        return ", ".join(
            [self.family, *(words for flag, words in _FLAGS.items() if getattr(self, flag)), *shared]
        )


@dataclass(frozen=True)
class Gaussian(Kernel):
    """exp(−h²/2), for very smooth simulators, where h is a distance over its length scale.

    The form exp(−θδ²) has the length scale (2θ)^(−½).

    Parameters
    ----------
    isotropic : bool
        Whether all inputs share one length scale.
    warp : bool
        Whether to learn a monotone stretching of each numeric input.
    additive : bool
        Whether to add a term for each numeric input alone.
    detail : bool
        Whether to add a second term in all the inputs, for finer detail.
    linear : bool
        Whether to add a term that is linear in the curves and maps among the inputs.
    alike, common
        The names of inputs that share a length scale, and that length.
    """

    code: ClassVar[int] = codes.GAUSSIAN


@dataclass(frozen=True)
class PowerExponential(Kernel):
    """exp(−h^power), where h is a distance over its length scale.

    Parameters
    ----------
    power : float, optional
        Above 0 and at most 2. A lower one suits a rougher simulator. By default it is estimated.
    isotropic : bool
        Whether all inputs share one length scale.
    warp : bool
        Whether to learn a monotone stretching of each numeric input.
    additive : bool
        Whether to add a term for each numeric input alone.
    detail : bool
        Whether to add a second term in all the inputs, for finer detail.
    linear : bool
        Whether to add a term that is linear in the curves and maps among the inputs.
    alike, common
        The names of inputs that share a length scale, and that length.
    """

    power: float | None = None
    code: ClassVar[int] = codes.POWER

    def __post_init__(self) -> None:
        if self.power is not None and not (isinstance(self.power, Real) and 0 < self.power <= 2):
            raise InputError(f"power={self.power!r} gives no correlation function. Use 0 < power <= 2.")

    @property
    def shape(self) -> tuple[str, float | None]:
        return "power", self.power

    @property
    def family(self) -> str:
        return f"power exponential (power {self.power or 'estimated'})"


@dataclass(frozen=True)
class Matern(Kernel):
    """The Matérn correlation, whose smoothness can be chosen.

    Parameters
    ----------
    nu : float or None
        The smoothness, from 0.1 to 100, or None to estimate it. ½, 3/2 and 5/2 are far quicker than the rest.
    isotropic : bool
        Whether all inputs share one length scale.
    warp : bool
        Whether to learn a monotone stretching of each numeric input.
    additive : bool
        Whether to add a term for each numeric input alone.
    detail : bool
        Whether to add a second term in all the inputs, for finer detail.
    linear : bool
        Whether to add a term that is linear in the curves and maps among the inputs.
    alike, common
        The names of inputs that share a length scale, and that length.

    Examples
    --------
    >>> print(bf.kernels.Matern(1.5, warp=True))
    Matérn 3/2, warped inputs
    """

    nu: float | None = 2.5

    def __post_init__(self) -> None:
        if self.nu is not None and not (isinstance(self.nu, Real) and 0.1 <= self.nu <= 100):
            raise InputError(f"nu={self.nu!r} is out of range. Use 0.1 to 100, or the Gaussian kernel.")

    @property
    def code(self) -> int:
        return {0.5: codes.MATERN12, 1.5: codes.MATERN32, 2.5: codes.MATERN52}.get(self.nu or 0, codes.MATERN)

    @property
    def shape(self) -> tuple[str, float | None] | None:
        return ("nu", self.nu) if self.code == codes.MATERN else None

    @property
    def family(self) -> str:
        return f"Matérn {2 * self.nu:g}/2" if self.nu else "Matérn (ν estimated)"


@dataclass(frozen=True)
class Cubic(Kernel):
    """The cubic correlation, which gives cubic splines. It is zero beyond one length scale.

    Parameters
    ----------
    isotropic : bool
        Whether all inputs share one length scale.
    warp : bool
        Whether to learn a monotone stretching of each numeric input.
    additive : bool
        Whether to add a term for each numeric input alone.
    detail : bool
        Whether to add a second term in all the inputs, for finer detail.
    linear : bool
        Whether to add a term that is linear in the curves and maps among the inputs.
    alike, common
        The names of inputs that share a length scale, and that length.
    """

    code: ClassVar[int] = codes.CUBIC
    reach: ClassVar[float] = 3.0


@dataclass(frozen=True)
class Bohman(Kernel):
    """(1 − h) cos πh + sin(πh)/π, where h is a distance over its length scale. It is zero beyond h = 1.

    Parameters
    ----------
    isotropic : bool
        Whether all inputs share one length scale.
    warp : bool
        Whether to learn a monotone stretching of each numeric input.
    additive : bool
        Whether to add a term for each numeric input alone.
    detail : bool
        Whether to add a second term in all the inputs, for finer detail.
    linear : bool
        Whether to add a term that is linear in the curves and maps among the inputs.
    alike, common
        The names of inputs that share a length scale, and that length.
    """

    code: ClassVar[int] = codes.BOHMAN
    reach: ClassVar[float] = 3.0


_NAMED = {
    "gaussian": Gaussian(),
    "power_exponential": PowerExponential(),
    "exponential": Matern(0.5),
    "matern12": Matern(0.5),
    "matern32": Matern(1.5),
    "matern52": Matern(2.5),
    "matern": Matern(None),
    "cubic": Cubic(),
    "bohman": Bohman(),
}


def as_kernel(kernel: object) -> Kernel:
    """A kernel from itself or from a name such as "matern52", "gaussian+warp" or "cubic+isotropic"."""
    if isinstance(kernel, Kernel):
        return kernel
    name, *flags = kernel.lower().split("+") if isinstance(kernel, str) else [""]
    if name not in _NAMED or not set(flags) <= set(_FLAGS):
        raise InputError(
            f"{kernel!r} is not a kernel. Give an object such as bf.kernels.Matern(2.5), or one of "
            f"{', '.join(_NAMED)}, with +warp, +isotropic, +additive, +detail or +linear added if wanted."
        )
    return replace(_NAMED[name], **dict.fromkeys(flags, True))  # type: ignore[arg-type]
