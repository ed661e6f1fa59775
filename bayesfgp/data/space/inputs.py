"""The kinds of input: a number, a level of a factor or of fidelity, and a curve."""

import numbers
import re
import unicodedata
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesfgp.data.files.cells import is_blank, number_text, parse_number
from bayesfgp.data.files.units import checked_units, split_units
from bayesfgp.support.arrays import Array
from bayesfgp.support.errors import InputError, UnusedLevel
from bayesfgp.support.names import listing, tidy

Level = str | int | float | bool
_FULL_WIDTH = re.compile("[\uff01-\uffef]")
_STRAY = re.compile(r"(?<=\w)[.,;:。]+$|(?<=[^\W\d_])(?:\. ?|[ _-])(?=[^\W\d_])")
_ROUNDING = 1e-9  # a range that falls short of its period only in the tenth digit is a whole circle
CORRELATIONS = ("exchangeable", "mcmillan", "full")


def as_level(cell: object) -> Level:
    """A cell as a plain Python level."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if isinstance(cell, int | float) else tidy(cell)


def level_key(level: object) -> str:
    """A spelling shared by the ways of writing one level: 2, 2.0 and " 2" agree."""
    number = parse_number(level)
    return tidy(level) if number is None or not np.isfinite(number) else number_text(number)


def spelling(level: object) -> str:
    """What is left of a level without full-width forms, full stops, or the marks between its words."""
    text = level_key(level)
    if _FULL_WIDTH.search(str(level)):
        text = unicodedata.normalize("NFKC", text)
    return _STRAY.sub("", text) or text


def _store(item: "Input", **fields: object) -> None:
    """Put the checked, canonical form of each field into a frozen input."""
    if not isinstance(item.name, str) or not tidy(item.name):
        raise InputError(f"An input's name must be text, but got {item.name!r}.")
    if item.when is not None:
        if not isinstance(item.when, tuple | list) or len(item.when) != 2:
            raise InputError(f"Input {item.name!r}: `when` must be (parent input, level), not {item.when!r}.")
        fields["when"] = (tidy(item.when[0]), as_level(item.when[1]))
    fields["units"] = checked_units(item.units, item.name) or split_units(tidy(item.name))[1]
    for attribute, value in {"name": tidy(item.name), **fields}.items():
        object.__setattr__(item, attribute, value)


def _interval(name: str, what: str, ends: Any) -> tuple[float, float]:
    try:
        lower, upper = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(f"Input {name!r}: the {what} must be two numbers, but got {ends!r}.") from None
    if not 0 < upper - lower < np.inf:
        raise InputError(
            f"Input {name!r}: the {what} needs finite ends, lower first, not {lower} to {upper}."
        )
    return lower, upper


def _flag(name: str, option: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"Input {name!r}: `{option}` must be true or false, but got {value!r}.")
    return bool(value)


@dataclass(frozen=True)
class Continuous:
    """A numeric input.

    Parameters
    ----------
    name : str
    lower, upper : float
        The range, which is mapped to [0, 1].
    log : bool
        Whether that map is linear in the logarithm.
    offset : float
        What is added before the logarithm is taken, so that the range may start at zero.
    period : float, optional
        The input is an angle or a phase, and values that are so far apart are one point.
    values : sequence of float, optional
        The only values that the input takes. Prediction between them is still allowed.
    when : (str, level), optional
        The input exists only at this level of this categorical input.
    units : str, optional
        A label for results and reports. By default it is what the name ends in, as in "depth [mm]".

    Examples
    --------
    >>> viscosity = bf.Continuous("viscosity", 1e-5, 1e-1, log=True)
    >>> angle = bf.Continuous("angle", 17, 20, when=("edge", "chamfer"))
    """

    name: str
    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False
    offset: float = 0.0
    period: float | None = None
    values: tuple[float, ...] | None = None
    when: tuple[str, Level] | None = None
    units: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        lower, upper = _interval(self.name, "range", (self.lower, self.upper))
        _store(self, lower=lower, upper=upper, log=_flag(self.name, "log", self.log))
        offset = parse_number(self.offset)
        if offset is None or not 0 <= offset < np.inf or (offset and not self.log):
            raise InputError(
                f"Input {self.name!r}: `offset` goes with `log`, and is 0 or more, not {self.offset!r}."
            )
        _store(self, offset=float(offset))
        if lower <= self.bound:
            raise InputError(
                f"Input {self.name!r} is on a log scale, so `lower` must be above {self.bound:g}, not {lower}. "
                "To start at zero, give an `offset` about as large as the least value that matters."
            )
        if self.period is not None:
            period = parse_number(self.period)
            if self.log or period is None or not (upper - lower) * (1 - _ROUNDING) <= period < np.inf:
                raise InputError(
                    f"Input {self.name!r}: `period` goes without `log`, and is at least the range, {upper - lower:g}, "
                    f"not {self.period!r}. Narrow the range: values beyond it are wrapped."
                )
            _store(self, period=float(period))
        if self.values is not None:
            values = [parse_number(value) for value in np.atleast_1d(self.values)]
            if not values or not all(value is not None and lower <= value <= upper for value in values):
                raise InputError(f"Input {self.name!r}: `values` must be numbers from {lower} to {upper}.")
            _store(self, values=tuple(np.unique(np.array(values)).tolist()))

    @property
    def columns(self) -> tuple[str, ...]:
        """Its columns in a table."""
        return (self.name,)

    @property
    def bound(self) -> float:
        """What every value must exceed."""
        return 0 - self.offset if self.log else -np.inf

    @property
    def is_whole_circle(self) -> bool:
        """Whether its range is one whole period, and so has no ends."""
        return self.period is not None and self.period * (1 - _ROUNDING) <= self.upper - self.lower

    def wrapped(self, v: Array) -> Array:
        """Values moved by whole periods to lie nearest the range. Those inside a whole circle stay, but for its end."""
        if self.period is None:
            return v
        return v - self.period * np.floor((v - self.turn_start) / self.period)

    @property
    def turn_start(self) -> float:
        """Where the one period begins that `wrapped` moves values into."""
        return self.lower if self.is_whole_circle else (self.lower + self.upper - (self.period or 0)) / 2

    @property
    def _ratio(self) -> float:
        return (self.upper + self.offset) / (self.lower + self.offset)

    def to_unit(self, v: ArrayLike) -> Array:
        """Values in the user's units, on the scale where the range is [0, 1]."""
        v = np.asarray(v, dtype=float)
        if self.log:
            return np.log((v + self.offset) / (self.lower + self.offset)) / np.log(self._ratio)
        return (v - self.lower) / (self.upper - self.lower)

    def span_at(self, u: Array) -> Array:
        """The derivative of `from_unit`."""
        if self.log:
            return (self.from_unit(u) + self.offset) * np.log(self._ratio)
        return np.full(np.shape(u), self.upper - self.lower)

    def from_unit(self, u: ArrayLike) -> Array:
        """The inverse of `to_unit`. The ends of the range and discrete values come back exactly."""
        u = np.asarray(u, dtype=float)
        if self.log:
            v = (self.lower + self.offset) * self._ratio**u - self.offset
        else:
            v = self.lower + u * (self.upper - self.lower)
        for exact in (self.upper, *(self.values or ())):
            v = np.where(np.abs(u - self.to_unit(exact)) < 1e-15, exact, v)
        return v[()]


@dataclass(frozen=True)
class Categorical:
    """An input that takes one of a few unordered levels.

    Parameters
    ----------
    name : str
    levels : sequence of str or numbers
    correlation : {"exchangeable", "mcmillan", "full"}
        One correlation for all pairs of levels, one parameter a level, or one a pair.
    when : (str, level), optional
        The input exists only at this level of another categorical input.
    units : str, optional
        Those of levels that are numbers.

    Examples
    --------
    >>> edge = bf.Categorical("edge", ["chamfer", "hone"])
    """

    name: str
    levels: tuple[Level, ...]
    _: KW_ONLY
    correlation: str = "exchangeable"
    when: tuple[str, Level] | None = None
    units: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.levels, str | set) or not np.iterable(self.levels):
            raise InputError(f"Input {self.name!r}: `levels` must be a list, but got {self.levels!r}.")
        _store(self, levels=tuple(as_level(level) for level in self.levels))
        if not self.levels or len(set(map(level_key, self.levels))) < len(self.levels):
            raise InputError(f"Input {self.name!r} needs distinct levels, but got {listing(self.levels)}.")
        if blank := [level for level in self.levels if is_blank(level)]:
            raise InputError(f"Input {self.name!r}: the level {blank[0]!r} marks a missing value. Rename it.")
        if self.correlation not in CORRELATIONS:
            raise InputError(
                f"Input {self.name!r}: `correlation` is {self.correlation!r}. Choose from {listing(CORRELATIONS)}."
            )

    @property
    def columns(self) -> tuple[str, ...]:
        """Its columns in a table."""
        return (self.name,)

    @property
    def n_codes(self) -> int:
        """The number of levels, plus one for "absent" if the input is a branch."""
        return len(self.levels) + (self.when is not None)

    def find(self, level: object) -> int | None:
        """The position of a level, or None. Letter case and `spelling` are ignored where that leaves no doubt."""
        for simplify in (level_key, lambda c: level_key(c).casefold(), lambda c: spelling(c).casefold()):
            found = [code for code, known in enumerate(self.levels) if simplify(known) == simplify(level)]
            if len(found) == 1:
                return found[0]
        return None

    def code(self, level: object) -> int:
        """Like `find`, but an unknown level is an error."""
        code = self.find(level)
        if code is None:
            raise InputError(
                f"{as_level(level)!r} is not a level of {self.name!r}. "
                f"The known levels are {listing(self.levels, most=50)}."
            )
        return code


@dataclass(frozen=True)
class Fidelity(Categorical):
    """Which version of the simulator was run. Its levels go from the cheapest to the finest.

    An emulator that does without the cheap runs has only the finest level. The others are then `unused`.
    """

    _: KW_ONLY
    unused: tuple[Level, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _store(self, unused=tuple(as_level(level) for level in self.unused))
        if len(self.unused + self.levels) < 2 or self.when or self.correlation != "exchangeable":
            raise InputError(
                f"The fidelity {self.name!r} needs two or more levels, and no `when` or `correlation`. It has the "
                f"levels {listing(self.levels)}. With runs of one level only, leave `fidelity` out."
            )

    @property
    def whole(self) -> "Fidelity":
        """With all its levels in use."""
        return Fidelity(self.name, self.unused + self.levels, units=self.units)

    def code(self, level: object) -> int:
        if self.unused and self.find(level) is None and self.whole.find(level) is not None:
            raise UnusedLevel(
                f"This emulator knows only the finest {self.name!r}, {self.levels[-1]!r}, since it does without the "
                f"cheap runs. To predict at {as_level(level)!r}, fit those runs alone, or all with link=True."
            )
        return super().code(level)


@dataclass(frozen=True)
class Functional:
    """An input that is a curve: a B-spline on equidistant knots (Muehlenstaedt, Fruth and Roustant).

    Parameters
    ----------
    name : str
    size : int
        The number of coefficients. Their columns are ``name[0]`` to ``name[size-1]``.
    order : int
        The degree plus one: 1 for steps, 2 for broken lines, 4 for cubics.
    lower, upper : float
        The range of the coefficients, which also bounds the curve.
    domain : (float, float)
        The interval on which the curve is defined.
    weighted : bool
        Whether to learn which part of the curve matters.
    units : str, optional
        Those of the curve's values.
    """

    name: str
    size: int
    _: KW_ONLY
    order: int = 4
    lower: float = 0.0
    upper: float = 1.0
    domain: tuple[float, float] = (0.0, 1.0)
    weighted: bool = False
    units: str = field(default="", compare=False)
    when: ClassVar[None] = None

    def __post_init__(self) -> None:
        whole = isinstance(self.size, numbers.Integral) and isinstance(self.order, numbers.Integral)
        if not whole or not 1 <= self.order <= self.size:
            raise InputError(
                f"Input {self.name!r} needs whole numbers with 1 <= order <= size, but has order "
                f"{self.order!r} and size {self.size!r}. Lower the order or raise the size."
            )
        lower, upper = _interval(self.name, "range", (self.lower, self.upper))
        _store(self, size=int(self.size), order=int(self.order), lower=lower, upper=upper)
        _store(self, domain=_interval(self.name, "domain", self.domain))
        _store(self, weighted=_flag(self.name, "weighted", self.weighted))

    @property
    def columns(self) -> tuple[str, ...]:
        """Its columns in a table."""
        return tuple(f"{self.name}[{k}]" for k in range(self.size))

    @property
    def weighs_parts(self) -> bool:
        """Whether a fit learns which part of the curve's domain matters."""
        return self.weighted

    def basis(self, t: ArrayLike) -> Array:
        """Evaluate the B-splines. A curve is their sum, weighted by its coefficients.

        Parameters
        ----------
        t : array
            Points of the domain.

        Returns
        -------
        array of shape (len(t), size)

        Examples
        --------
        >>> bf.Functional("load", 3, order=2).basis([0.25]) @ [0, 4, 0]
        array([2.])
        """
        start, end = self.domain
        u = (np.atleast_1d(np.asarray(t, dtype=float)) - start) / (end - start)
        if not np.all(np.abs(u - 0.5) <= 0.5 + 1e-9):
            raise InputError(
                f"The curve {self.name!r} is defined from {start} to {end} only. Widen `domain`."
            )
        return self._splines()(np.clip(u, 0, 1))

    def gram(self) -> Array:
        """The L² products of the basis functions, shape (size, size), on the domain scaled to [0, 1]."""
        u, weights = self.quadrature(self.order)
        basis = self._splines()(u) * np.sqrt(weights)[:, None]
        return basis.T @ basis

    def peaks(self) -> Array:
        """Where on [0, 1] each basis function is largest, shape (size,). A step peaks at its middle."""
        if self.order == 1:
            return (np.arange(self.size) + 0.5) / self.size
        knots, slopes = self._knots(), self._splines().derivative()
        left, right = knots[: self.size], knots[self.order :]
        for _ in range(60):  # a B-spline is unimodal on its support, so bisect on the slope
            middle = (left + right) / 2
            rising = np.diag(slopes(middle)) > 0
            left, right = np.where(rising, middle, left), np.where(rising, right, middle)
        return np.round(middle, 15)

    def quadrature(self, points: int) -> tuple[Array, Array]:
        """Gauss nodes and weights on [0, 1], with `points` nodes between each pair of knots."""
        nodes, weights = np.polynomial.legendre.leggauss(points)
        spans = self.size - self.order + 1
        u = (np.arange(spans)[:, None] + (nodes + 1) / 2) / spans
        return u.ravel(), np.tile(weights / (2 * spans), spans)

    def _knots(self) -> Array:
        return np.pad(np.linspace(0, 1, self.size - self.order + 2), self.order - 1, mode="edge")

    def _splines(self) -> Any:
        from scipy.interpolate import BSpline

        return BSpline(self._knots(), np.eye(self.size), self.order - 1)


Input = Continuous | Categorical | Functional


def choices(item: Input) -> Array | None:
    """The encoded values of an input that has only a few, or else None."""
    if isinstance(item, Categorical):
        return np.arange(len(item.levels), dtype=float)
    return item.to_unit(item.values) if isinstance(item, Continuous) and item.values else None
