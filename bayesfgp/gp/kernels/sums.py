"""A weighted sum of products over an input space: its parameters, and its table for compiled code."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfgp.data.space import Categorical, Continuous, Functional, Input, Space
from bayesfgp.gp.kernels.correlation import Correlation
from bayesfgp.gp.kernels.families import Kernel
from bayesfgp.gp.kernels.native import codes
from bayesfgp.gp.kernels.parameters import Parameter, Parameters
from bayesfgp.support.arrays import Array, IntArray

# The blocks of θ that belong to single inputs: link, prior mean, prior sd, and dimension. Each prior is
# centred on the plain case: no warp, levels that are all alike, or even weights.
_EXTRAS = {
    "warp": ("identity", 0.0, 1.0, "warped_input"),
    "level_offset": ("identity", 0.0, 0.7, "level"),
    "level_angle": ("identity", 0.0, 1.5, "level_pair"),
    "weight_shape": ("log", 0.0, 1.0, "weight_parameter"),
}
# The same for a family's shape. They are centred on smooth simulators: a power of 1.85, and ν = 5/2.
_SHAPES = {"power": ("power", 2.5, 1.5), "nu": ("log", float(np.log(2.5)), 0.7)}

_ALIKE = 0.15  # the sd of a log length scale about the one that it shares

# A factor's kind, family, column and number of features; the places in θ of its length, extra and shape; its constants.
_Factor = tuple[int, int, int, int, tuple[int, int, int], list[float]]


@dataclass(frozen=True)
class Product:
    """Π_k r_k(x_k, x′_k) over some `inputs`, or over all, with factors from one family.

    Attributes
    ----------
    prefix : begins the names of its parameters. Products that have the same one share blocks of θ.
    shorter, spread : its log length scales are N(μ − shorter, spread²), where μ suits its number of inputs
    weight : the mean and sd of the log of its weight over that of the first product in a sum
    unwarped : inputs that have no warp, whatever the kernel says
    margin : how far outside its range an input keeps its warp's bend. Going straight at the very edge would put
        a kink in the second derivative just where the runs end.
    level : the fidelity at which it enters. Each finer one has it times a further ρ (Kennedy and O'Hagan). With
        None, it is the same at all.
    tied : whether it has the first product's length scales, warps and shape, and only a weight of its own
    switch : which of the sum's switches confines it, and to which side, 1 or −1
    """

    kernel: Kernel
    inputs: tuple[str, ...] | None = None
    prefix: str = ""
    shorter: float = 0.0
    spread: float = 1.7
    weight: tuple[float, float] = (0.0, 1.5)
    unwarped: tuple[str, ...] = ()
    margin: float = 0.25
    level: int | None = None
    tied: bool = False
    switch: tuple[int, int] | None = None

    def items(self, space: Space) -> list[Input]:
        """The inputs that have a length scale."""
        return [item for item in space.plain if self.inputs is None or item.name in self.inputs]

    def extra(self, item: Input) -> tuple[str, list[str]]:
        """The block that holds an input's parameters beyond its length scale, and their labels."""
        if isinstance(item, Continuous):
            has_two_values = bool(item.values) and len(item.values or ()) <= 2
            is_exempt = has_two_values or item.period or item.name in self.unwarped
            return "warp", [item.name] if self.kernel.warp and not is_exempt else []
        if isinstance(item, Functional):
            return "weight_shape", [f"{item.name}:alpha", f"{item.name}:beta"] if item.weighted else []
        levels = [*map(str, item.levels), "(absent)"][: item.n_codes]
        if item.correlation == "full":
            return "level_angle", [f"{item.name}:{a},{b}" for i, a in enumerate(levels) for b in levels[:i]]
        return "level_offset", [f"{item.name}:{a}" for a in levels] if item.correlation == "mcmillan" else []

    def parameters(self, space: Space, *, weighted: bool) -> Parameters:
        """Its own entries of θ."""
        items = self.items(space)
        # Distances in the unit cube grow like √d, and so must a typical length scale.
        usual = float(0.5 + 0.5 * np.log(max(len(items), 1)) + np.log(self.kernel.reach))
        names = tuple(item.name for item in items)
        length = Parameter("length_scale", "log", usual - self.shorter, self.spread)
        if self.kernel.alike and not (self.prefix or self.kernel.isotropic):
            shared, own = (float(np.log(self.kernel.common)), _ALIKE), (length.mean, length.sd)
            alike = [space[one].name for one in self.kernel.alike]
            mean, sd = zip(*(shared if name in alike else own for name in names), strict=True)
            length = replace(length, mean=mean, sd=sd)
        blocks = [length if self.kernel.isotropic else replace(length, dim="input", labels=names)]
        extras = [self.extra(item) for item in items]
        for name, settings in _EXTRAS.items():
            if labels := tuple(label for block, own in extras if block == name for label in own):
                blocks.append(Parameter(name, *settings, labels))
        if self.kernel.shape:
            name, value = self.kernel.shape
            blocks.append(Parameter(name, *_SHAPES[name], held=value))
        if self.tied or not items:
            blocks = []
        if weighted:
            blocks.append(Parameter("weight", "log", *self.weight, "term", ("*".join(names) or "1",)))
        return Parameters(tuple(block.renamed(self.prefix) for block in blocks))


@dataclass(frozen=True)
class Sum:
    """The correlation Σ_t w_t Π_k r_tk(x_k, x′_k), whose weights add up to one.

    With fidelities or switches it is a covariance, since the variance then differs from place to place. Each of the
    `switches` holds the coefficients of a boundary between regimes, as in `switches.py`. Unless it `is_linked`, each ρ
    between fidelities is zero, as only in files of format 4.
    """

    space: Space
    products: tuple[Product, ...]
    switches: tuple[tuple[float, ...], ...] = ()
    is_linked: bool = True

    @classmethod
    def of(cls, kernel: Kernel, space: Space) -> "Sum":
        """One product over all the inputs."""
        return cls(space, (Product(kernel),))

    @cached_property
    def _own_parameters(self) -> list[Parameters]:
        return [product.parameters(self.space, weighted=t > 0) for t, product in enumerate(self.products)]

    @cached_property
    def parameters(self) -> Parameters:
        """The products' blocks in order. Those of one name are joined."""
        joined: dict[str, Parameter] = {}
        for own in self._own_parameters:
            for block in own:
                earlier = joined[block.name].labels if block.name in joined else ()
                joined[block.name] = replace(block, labels=earlier + block.labels)
        if (fidelity := self.space.fidelity) and any(one.level is not None for one in self.products):
            # Two meshes of one code have a ρ within a few per cent of one. Other codes may need any size or sign.
            labels = tuple(map(str, fidelity.levels[1:]))
            held = None if self.is_linked else 0.0
            joined["rho"] = Parameter("rho", "asinh", 0.0, 2.5, "finer_fidelity", labels, held)
        return Parameters(tuple(joined.values()))

    def _factors(self, product: Product, starts: dict[str, int]) -> Iterator[_Factor]:
        """The factor of each input, given where the product's blocks start in θ. Those starts are moved on."""
        shape = starts.get(product.kernel.shape[0] if product.kernel.shape else "length_scale", 0)
        for k, item in enumerate(product.items(self.space)):
            kind, family, size, constants = _encoding(item, product)
            block, labels = product.extra(item)
            extra = -1
            if labels:
                extra = starts[block]
                starts[block] += len(labels)
            length = starts["length_scale"] + (0 if product.kernel.isotropic else k)
            yield kind, family, self.space.slices[item.name].start, size, (length, extra, shape), constants

    def _loadings(self, product: Product) -> Iterator[_Factor]:
        """The factors by which a fidelity and a switch multiply a product."""
        if product.level is not None:
            (column,), rho = self.space.fidelity_columns, self.parameters.slices["rho"].start
            constants: list[float] = [product.level, self.space.finest + 1]
            yield codes.FIDELITY, codes.LOADING, column, 1, (0, rho, 0), constants
        if product.switch is not None:
            number, side = product.switch
            constants = [side, self.space.width, *self.switches[number]]
            # It has no one column. Nor may it have −1, which among slopes marks a value.
            yield codes.SWITCH, codes.LOADING, -2, 1, (0, -1, 0), constants

    @cached_property
    def packed(self) -> tuple[IntArray, Array]:
        """The table and constants that compiled code reads."""
        firsts = {name: where.start for name, where in self.parameters.slices.items()}
        unused = dict(firsts)
        rows: list[list[int]] = []
        constants: list[float] = []
        feature = 0
        for product, own in zip(self.products, self._own_parameters, strict=True):
            starts = {block.name.removeprefix(product.prefix): unused[block.name] for block in own}
            if product.tied:
                starts |= {block.name: firsts[block.name] for block in self._own_parameters[0]}
            for block in own:
                unused[block.name] += len(block.labels)
            factors = [*self._factors(product, starts), *self._loadings(product)]
            end, weight = len(rows) + len(factors), starts.get("weight", -1)
            for kind, family, column, size, places, own_constants in factors:
                rows.append([kind, family, column, feature, size, *places, len(constants), end, weight])
                constants += own_constants
                feature += size
        return np.array(rows, dtype=np.int64), np.array(constants, dtype=float)

    def at(self, theta: Array) -> Correlation:
        """The correlation function at θ."""
        theta = np.array(theta, dtype=float).reshape(self.parameters.size)
        return Correlation(self.space, self.parameters, *self.packed, theta)


def _encoding(item: Input, product: Product) -> tuple[int, int, int, list[float]]:
    """How an input becomes features: its kind, its family, their number, and its constants."""
    if isinstance(item, Functional):
        root = np.linalg.cholesky(item.gram())
        return codes.CURVE, product.kernel.code, item.size, [*weight_points(item), *root.ravel()]
    if isinstance(item, Continuous) and item.period:
        return codes.CIRCLE, product.kernel.code, 2, [item.period / (item.upper - item.lower)]
    if not isinstance(item, Categorical):
        return codes.NUMBER, product.kernel.code, 1, [product.margin]
    if item.correlation == "full":
        return codes.SPHERE, codes.CHORD, item.n_codes, []
    return codes.LEVELS, codes.GAUSSIAN, item.n_codes, []


def weight_points(item: Functional) -> Array:
    """Where the beta density weights each spline: its peak, kept off the ends, where that is 0 or ∞."""
    margin = 0.25 / item.size
    return np.clip(item.peaks(), margin, 1 - margin)
