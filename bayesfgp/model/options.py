"""The options of a fit, checked once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from bayesfgp.data.runs.noise import is_learnt
from bayesfgp.gp.kernels.families import as_kernel
from bayesfgp.model.priors import JointlyRobust, Pooled
from bayesfgp.model.structures import as_structure
from bayesfgp.model.terms import normalise
from bayesfgp.model.trends import FunctionalLinear, Profiles
from bayesfgp.model.words import in_words
from bayesfgp.support.checks import as_numbers, check_choice, check_count
from bayesfgp.support.errors import InputError

METHODS = ("auto", "nuts", "laplace", "map", "reml", "ml", "cv")
POINT_METHODS = ("map", "reml", "ml", "cv")
TRANSFORMS = ("auto", "none", "log", "shifted_log", "power", "logit")
_NAMED_PRIORS = {"pooled": Pooled(), "jointly_robust": JointlyRobust()}


@dataclass(frozen=True)
class Unstored:
    """Stands for a user's function or PyMC prior in an emulator that was loaded without it."""

    name: str
    description: str

    @classmethod
    def of(cls, name: str, value: Any) -> "Unstored":
        family, bracket, parameters = (words := in_words(value)).partition("(")
        return cls(name, f"PyMC {family.lower()}{bracket}{parameters}" if hasattr(value, "owner") else words)

    def __call__(self, *_: Any) -> Any:
        raise InputError(
            f"This needs your {self.description} for {self.name!r}, and a file holds no code. Supply it again: "
            f"bf.load(path, supply={{{self.name!r}: ...}})."
        )


@dataclass(frozen=True)
class Options:
    """What `bf.fit` was asked for; it describes each field. "auto" becomes None for a kernel or structure."""

    method: str = "auto"
    kernel: Any = None
    trend: Any = "auto"
    structure: Any = None
    nugget: Any = "estimate"
    transform: str | Mapping[str, str] = "auto"
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, Any] = field(default_factory=dict)
    penalty: float | bool = False
    draws: int | None = None
    tune: int = 300
    chains: int = 4
    starts: int | None = None
    support: Any = None
    noise: Any = "auto"
    neighbours: int | str = "auto"
    repeats: str = "auto"
    censor: bool | str = "auto"
    regimes: bool | str = "auto"
    blend: bool | str = "auto"
    widen: bool | str = "auto"
    link: bool | str = "auto"

    def __post_init__(self) -> None:
        def store(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        check_choice(self.method, "method", METHODS)
        if not is_learnt(self.noise):  # the runs hold its sds
            store("noise", "known")
        store("noise", self.noise or "auto")
        store("transform", _by_output(self.transform, _transform))
        store("support", _by_output(self.support, _limits))
        for name, convert in (("kernel", as_kernel), ("structure", as_structure)):
            value = getattr(self, name)
            store(
                name,
                None if value is None or (isinstance(value, str) and value == "auto") else convert(value),
            )
        if not isinstance(self.trend, FunctionalLinear | Profiles):
            store("trend", normalise("none" if self.trend is None else self.trend))
        if not (isinstance(self.nugget, Real) and 0 <= float(self.nugget) < float("inf")):
            check_choice(
                self.nugget, "nugget", ("estimate", "floor"), besides=["a number that is not negative"]
            )
        for name in ("priors", "fixed", "bounds"):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise InputError(f"`{name}` must be a dict from parameter names, such as 'length_scale'.")
            store(name, dict(getattr(self, name) or {}))
        store("priors", {name: _named_prior(prior) for name, prior in self.priors.items()})
        for name, least in (("draws", 4), ("tune", 20), ("chains", 1), ("starts", 1)):
            if getattr(self, name) is not None:
                store(name, check_count(getattr(self, name), name, least=least))
        if isinstance(self.neighbours, str):
            check_choice(self.neighbours, "neighbours", ("auto", "all"), besides=["a number"])
        else:
            store("neighbours", check_count(self.neighbours, "neighbours", least=3))
        check_choice(self.repeats, "repeats", ("auto", "keep", "merge"))
        for name in ("censor", "regimes", "blend", "widen", "link"):
            if isinstance(value := getattr(self, name), bool | np.bool_):
                store(name, bool(value))
            else:
                check_choice(value, name, ("auto",), besides=["True", "False"])
        self._check_together()

    def _check_together(self) -> None:
        if not isinstance(self.penalty, bool):
            as_numbers(self.penalty, (), "`penalty`", positive=True)
        if self.penalty and self.method not in ("ml", "reml"):
            raise InputError(
                "`penalty` is for method='ml' or 'reml'. The Bayesian methods have priors instead."
            )
        held = {*self.fixed} if self.nugget == "estimate" else {*self.fixed, "nugget"}
        if both := sorted(held & {*self.priors}):
            raise InputError(f"{both[0]!r} is both fixed and given a prior. Choose one.")
        if self.noise == "varying" and self.nugget != "estimate":
            raise InputError("noise='varying' learns the noise, so it needs nugget='estimate'.")
        if self.noise == "known" and "sigma2" in {*self.priors, *self.fixed}:
            raise InputError(
                "Beside known noise, sigma2 is the outputs' variance over the runs times 'variance_ratio'. Fix that, "
                "or give it the prior."
            )

    @property
    def possible_limits(self) -> list[float]:
        """The limits that an output may have: those that can be inferred, and any in `support`."""
        given = self.support.values() if isinstance(self.support, dict) else [self.support]
        return [0.0, 1.0, *(end for ends in given for end in ends or () if np.isfinite(end))]

    @property
    def is_bayesian(self) -> bool:
        """Whether the priors on the correlation count."""
        return self.method not in ("reml", "ml", "cv")

    @property
    def leaves_the_draws_open(self) -> bool:
        """Whether the user said nothing of how to sample."""
        return (self.method, self.draws, self.tune) == ("auto", None, Options.tune)

    @property
    def names_joint_model(self) -> bool:
        """Whether the user asked for a structure whose processes are sampled together."""
        return self.structure is not None and (self.structure.is_hierarchy or self.structure.has_loadings)


def _by_output(value: Any, check: Callable[[Any], Any]) -> Any:
    """One setting for all the outputs, or a dict of them."""
    return (
        {str(name): check(own) for name, own in value.items()} if isinstance(value, Mapping) else check(value)
    )


def _transform(name: Any) -> str:
    return check_choice(name or "none", "transform", TRANSFORMS)


def _limits(ends: Any) -> tuple[float, float] | None:
    if ends is None:
        return None
    is_pair = isinstance(ends, tuple | list | np.ndarray) and np.shape(ends) == (2,)
    if is_pair and all(end is None or isinstance(end, Real) for end in ends):
        lower = -np.inf if ends[0] is None else float(ends[0])
        upper = np.inf if ends[1] is None else float(ends[1])
        if lower < upper:
            return lower, upper
    raise InputError(
        f"`support` takes (lower, upper) with the lower first and None for no limit, or a dict of such pairs by "
        f"output, not {ends!r:.60}."
    )


def _named_prior(prior: Any) -> Any:
    return (
        _NAMED_PRIORS[check_choice(prior, "prior", tuple(_NAMED_PRIORS))] if isinstance(prior, str) else prior
    )
