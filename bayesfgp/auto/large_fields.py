"""A large field is fitted at some of its values, and the result is then lifted to all of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayesfgp.auto.fit import Fit
from bayesfgp.auto.records import Decision
from bayesfgp.data.files.limits import check_size
from bayesfgp.data.runs import Runs
from bayesfgp.data.runs.mesh_layout import MeshLayout
from bayesfgp.gp.scales import Scales
from bayesfgp.model.options import Options
from bayesfgp.model.structures import Basis, Regional, Shared
from bayesfgp.posterior.leave_one_out import leave_one_out
from bayesfgp.posterior.lifted import LiftedPosterior
from bayesfgp.posterior.likeness import cells_wanted, likeness, representative_cells, typical_cells
from bayesfgp.posterior.posterior import Posterior, slices
from bayesfgp.support.arrays import Array, IntArray, root_mean_square, varies
from bayesfgp.support.errors import InputError

_MOST_SHAPES, _ROUNDING = 256, 1e-7  # a shape whose size is less than this of the first's is lost in rounding
_MISSED = 0.1  # of each fitted value's error on runs left out: what the shapes may miss
# Draws × values. A prediction at one point then takes a second or so.
_DRAWN_VALUES, _FEWEST_DRAWS = 1_600_000, 16
_BLOCK = 8192  # columns at a time


def _obstacle(runs: Runs, options: Options) -> str | None:
    """Why some values cannot stand for all. That needs one linear predictor to serve each of them."""
    if np.isnan(runs.y.min()):
        return "some runs lack some of their values"
    if runs.sd is not None or runs.gradients is not None:
        return "`noise` or `gradients` is given for each value"
    if options.censor is True:
        return "censor=True gives each value on a limit its own draws"
    structure = options.structure
    is_linear = structure is None or structure == Shared() or isinstance(structure, Basis | Regional)
    if not is_linear or {"beta", "sigma2"} & {*options.priors, *options.fixed}:
        return "this `structure`, or what is given of beta or sigma2, treats each value apart"
    return None


def some_values(runs: Runs, options: Options) -> tuple[Runs, IntArray] | None:
    """The runs at the cells that are to be fitted, and those cells. None if all are."""
    layout = runs.layout
    if not (isinstance(layout, MeshLayout) and layout.is_large):
        return None
    if obstacle := _obstacle(runs, options):
        try:
            check_size(*runs.y.shape)
        except InputError as error:
            raise InputError(
                f"The whole of these fields would have to be fitted, since {obstacle}. {error}"
            ) from None
        return None
    outputs = len(layout.output_names)
    cells = representative_cells(runs.y, outputs)
    return runs.at_cells(cells), cells


def like_for(earlier: Fit, some: Runs) -> Fit:
    """An earlier fit, with its scales laid over the values that are now to be fitted."""
    scales = Scales.of(earlier.posterior.scales.each, some.layout.size)
    return replace(earlier, posterior=replace(earlier.posterior.core, scales=scales))


def _modelled(y: Array, scales: Scales) -> Array:
    """On their scales. Any value beyond a limit is so only by round-off, since the extremes were fitted."""
    if not any(scale.is_curved for scale in scales.each):
        return y
    z = np.empty(y.shape)
    for scale, own, out in zip(
        scales.each, *(np.split(one, len(scales.each), axis=1) for one in (y, z)), strict=True
    ):
        for run, row in zip(own, out, strict=True):
            row[:] = scale.forward(np.clip(run, scale.lower, scale.upper))
    return z


def _regions(posterior: Posterior) -> IntArray:
    """Of each fitted value. All are in one, unless some model has regions."""
    region = np.zeros(posterior.n_outputs, dtype=np.int64)
    for model in posterior.models:
        for k, process in enumerate(model.processes if isinstance(model.structure, Regional) else ()):
            region[process.columns] = k
    return region


def _principal(centred: Array, allowed: Array, most: int) -> tuple[Array, Array]:
    """The leading scores (n, r) of some values, which are orthonormal, and the matrix (k, r) that gives them.

    They are as few as leave no more than the `allowed` mean square of any value.
    """
    left, sizes, right = np.linalg.svd(centred, full_matrices=False)
    usable = min(int(np.sum(sizes > _ROUNDING * sizes[:1])), most)
    missed = np.cumsum((sizes[:, None] * right)[::-1] ** 2, axis=0)[::-1] / len(centred)
    count = min(int(np.sum(np.any(missed > allowed, axis=1))), usable)
    return left[:, :count], right[:count].T / sizes[:count]


def _bases(core: Posterior, outputs: int, region: IntArray) -> tuple[list[Array], Array]:
    """Each region's scores of the runs, and the matrix (k, all the scores) that gives those from the fitted values."""
    plain = replace(core.thinned(2), scales=Scales())
    errors = root_mean_square(core.y - leave_one_out(plain).loc.mean(axis=0), 0)
    centred = (core.y - core.y.mean(axis=0)) * varies(core.y)
    spread = np.repeat(root_mean_square(centred.T.reshape(outputs, -1), 1), core.n_outputs // outputs)
    spread[spread == 0] = 1
    groups = [np.flatnonzero((region == k) & varies(core.y)) for k in range(region.max() + 1)]
    allowed, most = (_MISSED * errors / spread) ** 2, _MOST_SHAPES // len(groups)
    found = [_principal(centred[:, own] / spread[own], allowed[own], most) for own in groups]
    matrix = np.zeros((core.n_outputs, sum(scores.shape[1] for scores, _ in found)))
    matrix[np.concatenate(groups)] = block_diag(*(own for _, own in found))
    return [scores for scores, _ in found], matrix / spread[:, None]


def _lifted(core: Posterior, runs: Runs, cells: IntArray) -> LiftedPosterior:
    layout, outputs = runs.layout, len(runs.layout.output_names)
    columns, scales = layout.columns_at(cells), Scales.of(core.scales.each, layout.size)
    z, own_region = _modelled(runs.y, scales), _regions(core)
    region = (
        own_region[likeness(z, outputs, cells, 1).like[:, 0]] if own_region.any() else np.zeros(layout.size)
    )
    bases, scores = _bases(core, outputs, own_region)
    basis, owner = np.hstack(bases), np.repeat(np.arange(len(bases)), [own.shape[1] for own in bases])
    shapes, mean, variance = np.empty((len(owner), layout.size)), np.empty(layout.size), np.empty(layout.size)
    for at in slices(layout.size, _BLOCK):
        block = z[:, at] - z[0, at]  # which leaves a constant at exactly zero
        mean[at] = z[0, at] + (middle := block.mean(axis=0))
        block -= middle
        shapes[:, at] = basis.T @ block * (owner[:, None] == region[at])
        variance[at] = np.mean((block - basis @ shapes[:, at]) ** 2, axis=0)
    is_constant, was_constant = ~varies(z), ~varies(core.y)
    by_chance = was_constant & (core.extra_variance > 0)  # and so may vary in a new run
    for value in np.unique(core.y[0, by_chance]):
        variance[is_constant & (mean == value)] = core.extra_variance[by_chance & (core.y[0] == value)].max()
    # An allowance for skewed noise is one number for all that varies in an output.
    skew = [own[np.abs(own).argmax()] for own in np.split(core.offset * ~was_constant, outputs)]
    offset = (
        mean - core.y.mean(axis=0) @ scores @ shapes + np.repeat(skew, layout.size // outputs) * ~is_constant
    )
    between = core.between and replace(
        core.between, loading=likeness(z, outputs, cells, 1).spread(core.between.loading, 1)
    )
    parts = (
        core.space,
        core.x,
        z,
        offset,
        scales,
        core.models,
        None,
        variance,
        between,
        core.beyond,
        core.boundaries,
    )
    is_typical = np.isin(cells, typical_cells(layout.size // outputs, cells_wanted(outputs) // 2))
    typical = np.flatnonzero(np.tile(is_typical, outputs))
    return LiftedPosterior(
        *parts, core.subset, fitted=core, columns=columns, typical=typical, scores=scores, shapes=shapes
    )


def lift(fit: Fit, runs: Runs, cells: IntArray) -> Fit:
    """The fit of all the `runs`' values, from that of some `cells`. It lacks any runs that the other set aside."""
    own = (
        runs
        if len(fit.runs) == len(runs)
        else runs.take(pd.Index(runs.labels).get_indexer(pd.Index(fit.runs.labels)))
    )
    whole = replace(fit.runs, y=own.y, layout=runs.layout, whole=fit.runs.whole and runs)
    core = fit.posterior.thinned(max(_DRAWN_VALUES // runs.layout.size, _FEWEST_DRAWS))
    posterior = _lifted(core, whole, cells)
    missed = np.sqrt(posterior.extra_variance.mean()) / (root_mean_square(core.y - core.y.mean(axis=0)) or 1)
    note = (
        f"The model was fitted to {core.n_outputs:,} of a run's {runs.layout.size:,} values, and reaches the rest "
        f"through {len(posterior.shapes)} shapes. Those miss {missed:.2%} of the runs' spread. The bands allow for it."
    )
    why = "A large field is a linear function of some of its values."
    decision = Decision("values", f"{core.n_outputs:,} of {runs.layout.size:,}", why, notes=(note,))
    decisions = [
        replace(one, why=f"{why} Censoring would undo that.", is_implied=False)
        if one.step == "censoring"
        else one
        for one in fit.decisions
    ]
    return replace(fit, runs=whole, posterior=posterior, decisions=(*decisions[:1], decision, *decisions[1:]))


def with_carrying(fit: Fit) -> Fit:
    """With the error of carrying the runs to one mesh, which the noise that is learnt may have missed."""
    layout, posterior = fit.runs.layout, fit.posterior
    if not isinstance(layout, MeshLayout) or layout.carried is None:
        return fit
    slope = posterior.scales.slope(np.nanmean(posterior.y, axis=0))
    variance = np.divide(layout.carried, slope**2, out=np.zeros(layout.size), where=slope != 0)
    return replace(fit, posterior=replace(posterior, view_variance=posterior.extra_variance + variance))
